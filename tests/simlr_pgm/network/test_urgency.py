import numpy as np
import pytest
import torch

from epibase import InputError
from simlr_pgm import Urgency


def test_the_network_fits_its_soft_labels():
    table = Urgency().fit().to_frame()
    for label in ("relax", "keep", "tighten"):
        np.testing.assert_allclose(table[f"fitted_{label}"], table[label], atol=0.08)


def test_urgency_rises_with_cases_and_growth_far_outside_the_training_box():
    answer = (
        Urgency().fit().probabilities(np.linspace(0, 2000, 81), np.linspace(-400, 400, 81)[:, None])
    )
    lean = answer[..., 2] - answer[..., 0]
    assert np.diff(lean, axis=0).min() > -0.01
    assert np.diff(lean, axis=1).min() > -0.01
    assert lean[-1, -1] > 0.95
    assert lean[0, 0] < -0.95


def test_the_torch_module_gives_the_same_answers():
    fitted = Urgency().fit()
    module = fitted.to_torch()
    assert module[0].out_features == 64
    scaled = torch.tensor([0.6, -0.5], dtype=torch.float64)
    np.testing.assert_allclose(module(scaled).detach(), fitted.probabilities(200, -20), atol=1e-5)


def test_it_retrains_on_a_users_points_and_leaves_the_global_seed_alone():
    points = Urgency().points.rename(columns={"relax": "tighten", "tighten": "relax"})
    state = torch.get_rng_state()
    assert Urgency(points, seed=4).fit().probabilities(250, 40)[0] > 0.9
    assert torch.equal(state, torch.get_rng_state())


def test_labels_must_be_probabilities():
    with pytest.raises(InputError, match="Row 0"):
        Urgency(Urgency().points.assign(keep=0.5))
