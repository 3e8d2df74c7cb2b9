import numpy as np
import pytest
from scipy import stats

from epibase import QUANTILES
from epibase._baselines.growth import to_counts, to_level
from epiweave._ensemble import combination
from epiweave._ensemble.leading import learn_lead

NORMAL = stats.norm.ppf(QUANTILES)
SHAPE = (16, 200, 4)


def claims(mean, deviation, shape=SHAPE):
    return np.broadcast_to(mean + deviation * NORMAL, (*shape, len(NORMAL))).copy()


@pytest.mark.parametrize("deviation", [0.5, 1, 2])
def test_recalibration_finds_the_true_spread(deviation):
    truth = np.random.default_rng(0).normal(size=SHAPE)
    past = claims(0, deviation)
    fixed = combination.stretched(past[-1], combination.learn_stretch(past, truth))
    np.testing.assert_allclose(fixed.mean(axis=(0, 1)), NORMAL, rtol=0.15, atol=0.02)


def test_weeks_beyond_the_learned_ones_widen_but_never_narrow():
    stretch = np.array([0.5, 2.0])[:, None, None] * np.ones((2, 1, len(NORMAL)))
    found = combination.stretched(claims(0, 1, (2, 2)), stretch)
    np.testing.assert_allclose(found[..., -1] / NORMAL[-1], [[0.5, 1], [2, 2]])


def test_a_noisy_region_gets_wider_intervals():
    truth = np.random.default_rng(0).normal(size=SHAPE)
    truth[:, 0] *= 3
    stretch = combination.learn_stretch(claims(0, 1), truth)
    assert stretch[0, 0, 0] > 1.3 * np.median(stretch[:, 0, 0])


@pytest.mark.parametrize("origins", [0, 3])
def test_with_no_known_truth_nothing_is_learned(origins):
    past, truth = claims(0, 1, (origins, 2, 4)), np.full((origins, 2, 4), np.nan)
    np.testing.assert_allclose(combination.learn_stretch(past, truth), 1)
    weights = combination.learn_weights(np.array([past, past + 1]), truth)
    assert weights.tolist() == [0.5, 0.5]


def test_the_better_member_weighs_more_even_if_it_missed_some_origins():
    truth = np.random.default_rng(0).normal(size=SHAPE)
    good, biased = claims(0, 1), claims(2, 1)
    good[:8] = np.nan
    assert combination.learn_weights(np.array([good, biased]), truth)[0] > 0.65


@pytest.mark.parametrize(
    ("values", "weights", "expected"),
    [
        ([900, 1, 2, 4], [1, 1, 1, 1], 3),
        ([0, 10], [3, 1], 2.5),
        ([np.nan, 5], [9, 1], 5),
        ([np.nan, np.nan], [1, 1], np.nan),
    ],
)
def test_the_weighted_median(values, weights, expected):
    found = combination.middle(np.array(values, float), np.array(weights))
    assert found == pytest.approx(expected, nan_ok=True)


def test_a_whole_moves_towards_the_sum_of_its_parts():
    levels = to_level(np.array([100.0, 300.0, 800.0]))[:, None, None] + 0.1 * NORMAL
    moved = to_counts(combination.draw_on_parts(levels, {2: ([0, 1], 1.0)}))[:, 0, 11]
    assert moved[:2] == pytest.approx([100, 300])
    assert 400 <= moved[2] < 600


def test_a_lead_is_learned_even_if_some_quantiles_are_out_of_order():
    rng = np.random.default_rng(0)
    jumps = rng.normal(0, 0.2, (10, 40, 1))
    truth = 0.8 * jumps + rng.normal(0, 0.05, (10, 40, 2))
    past = np.broadcast_to(0.2 * stats.norm.ppf(QUANTILES), (*truth.shape, 23)).copy()
    past[0, 0] *= -0.125
    coefficients, left = learn_lead(past, truth, jumps)
    np.testing.assert_allclose(coefficients, 0.8, atol=0.07)
    assert ((left > 0.2) & (left < 0.5)).all()
