from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epibase
from epibase import InputError
from epiinfer._comparison.distance import two_sample_accuracy
from ilm_bayes import ILMFit, Nuts, calibrate, compare, parts, task


@dataclass(frozen=True)
class FromNormals:
    """Draws whose normal scores are N(shift, width²). A larger budget shrinks the shift."""

    priors: object
    shift: float = 0.0
    width: float = 1.0

    def with_budget(self, factor):
        return replace(self, shift=self.shift / factor)

    def fit(self, data, *, seed=0):
        z = np.random.default_rng([seed, int(100 * self.width)]).normal(size=(600, 5))
        return self.priors._from_scores(self.shift + self.width * z)


def test_two_sample_accuracy_is_near_the_best_possible():
    a, b = np.random.default_rng(0).normal(size=(2, 1000, 4))
    assert two_sample_accuracy(a, b) == pytest.approx(0.5, abs=0.035)
    assert two_sample_accuracy(a + np.eye(4)[0], b) == pytest.approx(stats.norm.cdf(0.5), abs=0.03)
    assert two_sample_accuracy(a / 2, b) > 0.78
    # A chain's repeats, or a resampler's, are no difference between the distributions.
    for copies in (np.repeat(a[:200], 5, axis=0), np.tile(a[:200], (5, 1))):
        assert two_sample_accuracy(copies, b) < 0.56


def test_shift_and_width_count_in_the_references_deviations():
    easy = task("easy")
    methods = {"exact": FromNormals(easy.priors), "off": FromNormals(easy.priors, 0.8, 0.5)}
    compared = compare(
        methods, easy.outbreak()[1], model=easy.model, priors=easy.priors, reference="exact"
    )
    found = compared.distances().loc["off"].loc[list(easy.priors.free)]
    np.testing.assert_allclose(found[["shift", "width"]], [[0.8, 0.5]] * 5, atol=0.13)
    assert compared.to_frame()["c2st"].isna().tolist() == [True, False]


def test_a_new_method_joins_the_plot_of_error_against_seconds(tmp_path):
    easy = task("easy")
    methods = {"mine": FromNormals(easy.priors, 0.5, 0.9), "exact": FromNormals(easy.priors)}
    study = calibrate(methods, task=easy, outbreaks=2, reference="exact", budgets=(0.25, 1, 4))
    error = study.cost()["c2st"]
    assert error["mine ×0.25"] > error["mine"] > error["mine ×4"]
    np.testing.assert_allclose(study.plot("cost").axes[0].lines[0].get_ydata(), error.dropna())
    with pytest.raises(InputError, match="either a task, or steps"):
        calibrate(methods, task=easy, steps=30)


def test_a_budget_scales_the_effort_of_a_built_in_method(towns):
    small = Nuts(towns).with_budget(0.1)
    assert (small.warmup, small.draws) == (75, 50)


@dataclass
class Knows:
    """Holds fixed parameters for true, and remembers what it was shown."""

    model: object
    priors: object
    values: dict

    def fit(self, data, *, seed=0):
        self.shown = data
        draws = {name: np.full(200, x) for name, x in self.values.items()}
        return ILMFit.from_draws("knows", self.model, self.priors, data, draws)


def test_a_holdout_ranks_structures_and_hides_its_days_from_the_cleaning(towns, priors, truth):
    values = truth | {"residual": 0.5}
    table = towns.outbreak(values, 50, seed=1).to_frame()
    model = replace(towns, start="2020-01-01")
    methods = {
        "dead": Knows(model, priors, truth),
        "goes on": Knows(model, replace(priors, residual=0.5), values),
    }
    with pytest.raises(InputError, match="holdout"):
        compare(methods, epibase.read(table))
    scores = compare(methods, epibase.read(table), holdout=14).to_frame()
    assert scores["holdout_crps"]["goes on"] < scores["holdout_crps"]["dead"] / 2
    shown = methods["dead"].shown.counts
    assert len(shown) == 36
    # The cleaning would spread this spike over the days before it.
    table.loc[table["date"] == pd.Timestamp("2020-02-07"), "cases"] += 3_000
    compare(methods, epibase.read(table), holdout=14)
    np.testing.assert_array_equal(methods["dead"].shown.counts, shown)
    with pytest.raises(InputError, match="Hold back less"):
        compare(methods, epibase.read(table), holdout=48)


@pytest.mark.parametrize(
    ("other", "alike"),
    [
        ({"latent_period": 2}, False),
        ({"infectious_period": "geometric"}, False),
        ({"mixing": "frequency"}, False),
        ({"origin": "B"}, False),
        ({"mixing": "density", "nowcast": False}, True),
    ],
)
def test_only_fits_of_one_structure_have_a_distance(towns, priors, truth, outbreak, other, alike):
    data = epibase.read(outbreak.to_frame())
    model = replace(towns, start="2020-01-01", reporting=parts.Reporting(lambda t: 1 + 0 * t))
    values = truth | {"t_stop": np.linspace(20, 24, 200)}
    methods = {
        "a": Knows(model, priors, values),
        "b": Knows(replace(model, **other), priors, values),
    }
    compared = compare(methods, data, holdout=7, reference="a")
    assert ("b" in compared.distances().index) == alike
