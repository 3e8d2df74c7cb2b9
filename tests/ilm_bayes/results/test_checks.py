"""Each check passes a right fit and fails a wrong one. benchmarks/ilm_checks.py has their power."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import epibase
from epiinfer._checks import priors as prior_checks
from epiinfer._checks import sampler
from ilm_bayes import ILM, Nuts, Regions, Verdict, parts
from ilm_bayes._checks.residuals import _normal_scores


def failed(fit):
    table = fit.verdict().to_frame()
    return dict(table.loc[~table["ok"], ["check", "message"]].to_numpy())


@pytest.fixture(scope="module")
def refit(towns, priors):
    return Nuts(towns, priors, chains=2, warmup=100, draws=200, thin=1).fit


def test_a_right_model_fails_no_check_of_fit(towns, truth, refit):
    fit = refit(towns.outbreak(truth, 40, seed=3))
    table = fit.verdict().to_frame()
    assert list(table) == ["check", "ok", "message"] and table["check"].is_unique
    assert {"dead_stop", "course", "fresh_shape", "first_region", "energy"} <= set(table["check"])
    assert set(failed(fit)) <= {"r_hat", "ess", "tail_ess", "divergences"}


def test_too_little_coupling_shows_in_fresh_epidemics_though_the_path_hides_it(nuts_fit):
    found = failed(
        replace(nuts_fit, draws=dict(nuts_fit.draws, alpha1=nuts_fit.draws["alpha1"] / 150))
    )
    assert "noise" not in found and "course" not in found
    assert "fresh epidemics" in found["fresh_totals"] and "alpha1" in found["fresh_totals"]
    assert "alpha1 is below" in found["prior_conflict"]


@pytest.mark.parametrize(
    ("name", "factor", "check"),
    [
        ("t_stop", 0.7, "fresh_timing"),
        ("p_delay", 0.3, "fresh_shape"),
        ("alpha0", 0.02, "fresh_totals"),
    ],
)
def test_fresh_epidemics_notice_wrong_parameters(nuts_fit, name, factor, check):
    draws = dict(nuts_fit.draws, **{name: factor * nuts_fit.draws[name]})
    assert check in failed(replace(nuts_fit, draws=draws))


def test_an_outbreak_that_usually_dies_out_raises_no_alarm(towns, priors, truth, nuts_fit):
    fragile = truth | {"alpha0": 4e-6, "alpha1": 1e-5, "initial_infected": 1.0, "t_stop": 39.0}
    totals = towns.simulate(fragile, 40, count=300).sum(axis=(1, 2))
    assert np.median(totals) < 10
    lucky = next(
        x for s in range(99) if (x := towns.outbreak(fragile, 40, seed=s)).counts.sum() > 60
    )
    draws = {n: np.full_like(x, fragile.get(n, 0.0)) for n, x in nuts_fit.draws.items()}
    found = failed(replace(nuts_fit, outbreak=lucky, draws=draws))
    assert not [check for check in found if check.startswith("fresh")]


def test_transmission_that_goes_on_contradicts_the_stop(towns, truth, refit):
    fit = refit(towns.outbreak(truth | {"residual": 0.4, "t_stop": 20}, 40, seed=2))
    assert "--transmission walk" in failed(fit)["dead_stop"]


@pytest.mark.slow
def test_the_loose_paths_of_a_laplace_approximation_raise_no_false_alarm():
    places = np.array([[0, 0], [18, 10], [-35, 25]])
    regions = Regions(tuple("ABC"), [100_000] * 3, np.linalg.norm(places[:, None] - places, axis=2))
    model = ILM(regions, generation_interval="Gamma(4, 0.8)", delay="Gamma(4, 1)")
    truth = {"alpha0": 2.2e-5, "alpha1": 3e-5, "beta": 1.2, "t_stop": 28, "residual": 0.33}
    truth |= {"p_report": 0.5, "initial_infected": 10, "dispersion": 1}
    outbreak = model.outbreak(truth, 63, seed=1)
    right = replace(model, transmission=parts.Steps(dates=[outbreak.dates[29]]))
    assert "course" not in failed(Nuts(right, laplace=True).fit(outbreak))
    assert "course" in failed(Nuts(model, laplace=True).fit(outbreak))


def test_a_jump_in_reporting_shows_in_the_course(outbreak, refit):
    counts = outbreak.counts.copy()
    counts[27:] *= 3
    assert "--reporting change" in failed(refit(replace(outbreak, counts=counts)))["course"]


def test_a_wrong_first_region_is_named(outbreak, refit):
    assert "--first-region 'A'" in failed(refit(replace(outbreak, origin="C")))["first_region"]


def test_residuals_have_the_mean_and_variance_that_the_tests_assume():
    mean, excess = np.array([[[0.7, 4.0, 300.0]]]), np.array([[[0.5, 2.0, 0.001]]])
    counts = stats.nbinom.rvs(
        mean[0] / excess[0], 1 / (1 + excess[0]), size=(20_000, 3), random_state=0
    )
    scores, variance = _normal_scores(counts, mean, excess)
    np.testing.assert_allclose(scores[0].mean(axis=0), 0, atol=0.02)
    np.testing.assert_allclose(scores[0].var(axis=0), variance[0], rtol=0.08)


def test_sensitivity_is_that_of_a_normal_posterior():
    # Counting the prior N(0, 1) twice moves the mean of N(m, s²) by about m s of its deviations.
    z = np.random.default_rng(0).normal(size=40_000)
    (calm,), (tense,) = (prior_checks.sensitivity({"x": m + 0.7 * z}, {}) for m in (1, 4))
    assert calm.ok and "by 0.7 posterior" in calm.message
    assert not tense.ok and "by 2.8 posterior" in tense.message and "--prior x=" in tense.message


def test_one_region_that_has_not_converged_fails_the_fit():
    rng = np.random.default_rng(0)
    shared, regional = {"beta": rng.normal(size=(4, 500))}, rng.normal(size=(4, 500, 30))
    assert all(row.ok for row in sampler.chain_checks(shared, {"p by region": regional}))
    regional[0, :, 17] += 1
    rows = sampler.chain_checks(shared, {"p by region": regional})
    assert [row.check for row in rows if not row.ok] == ["regional_convergence"]


def test_the_samplers_faults_each_fail_their_row(nuts_fit):
    apart = dict(nuts_fit.draws, beta=nuts_fit.draws["beta"] + [[0], [3]])
    always = np.ones((2, 200), bool)
    statistics = {
        "diverging": always,
        "reached_max_treedepth": always,
        "energy": np.random.default_rng(0).normal(size=(2, 200)).cumsum(axis=1),
    }
    found = failed(replace(nuts_fit, draws=apart, sample_stats=statistics))
    assert {"r_hat", "ess", "divergences", "tree_depth", "energy"} <= set(found)


def test_reports_far_noisier_than_the_model_fail(nuts_fit):
    counts = nuts_fit.outbreak.counts * (2 * (np.arange(40)[:, None] % 2))
    assert "noise" in failed(replace(nuts_fit, outbreak=replace(nuts_fit.outbreak, counts=counts)))


def test_a_verdict_made_by_hand_has_rows_too():
    assert Verdict(("Bad.",), ("Good.",)).to_frame()["ok"].tolist() == [False, True]


@pytest.mark.slow
def test_lombardy_contradicts_the_stop(data_folder):
    folder = data_folder / "outbreaks/lombardy"
    method = Nuts(
        ILM(folder / "regions.csv", start="2020-01-20"), chains=2, warmup=100, draws=100, thin=1
    )
    assert (
        "--transmission walk" in failed(method.fit(epibase.read(folder / "cases.csv")))["dead_stop"]
    )
