import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
from numpyro.infer import SVI, Predictive, Trace_ELBO
from numpyro.infer.autoguide import AutoNormal
from scipy import stats

import epibase
from epibase._baselines.growth import MOMENTUM, PREDICTORS, PRIOR, GrowthState, to_counts, to_level
from epibase._core.arviz import import_arviz
from simlr_pgm import FittedSimlrBayes, Simlr, SimlrBayes
from simlr_pgm._bayes.arrays import log_volatility

MEANS = np.array([mean for mean, _ in PRIOR.values()])


def simulated(weeks, regions, effect, seed=0):
    """Weekly cases from the model, where a tightening adds `effect` two to four weeks later."""
    rng, zero = np.random.default_rng(seed), np.zeros(regions)
    state = GrowthState(zero + 9, (zero,) * 3, zero + 0.1, zero + np.exp(9), zero + 3, zero)
    tightened = (np.arange(weeks)[:, None] + rng.integers(9, size=regions)) % 9 == 0
    cases = []
    for week in range(weeks):
        turned = tightened[max(week - 4, 0) : max(week - 1, 0)].any(axis=0)
        growth = state.predictors(np.zeros((4, regions)), zero + np.nan) @ MEANS + effect * turned
        scale = np.sqrt(0.01 * np.exp(1.34 * log_volatility(state)) + 2 / np.exp(state.level))
        noise = scale * rng.standard_t(4, regions) + rng.normal(0, 0.04)
        cases.append(to_counts(state.level + growth + noise).round())
        state = state.advance(to_level(cases[-1]))
    dates = pd.date_range("2020-01-04", periods=weeks, freq="7D")
    index = pd.MultiIndex.from_product(
        [dates, [f"r{i}" for i in range(regions)]], names=["date", "region"]
    )
    table = pd.DataFrame({"cases": np.ravel(cases), "C2": tightened.cumsum(axis=0).ravel()}, index)
    return epibase.read(table.reset_index(), cumulative=False)


@pytest.fixture(scope="module")
def data():
    return simulated(60, 8, -0.1)


@pytest.fixture(scope="module")
def fitted(data):
    return SimlrBayes().fit(data)


def test_the_effect_of_a_tightening_is_learned(fitted):
    row = fitted.to_frame().set_index("parameter").loc["policy_effect[after tightening]"]
    assert row["mean"] == pytest.approx(-0.1, abs=0.025)


def test_the_data_overturn_the_experts_where_they_disagree(fitted):
    # These governments wait nine weeks and never relax, whatever the experts say.
    table = fitted.compare_tables().set_index(["given", "outcome"])
    assert table.loc[("O(t)=1, U(t)=-1", "CP(t+1)=-1"), "disagrees"]
    assert not table.loc[("CP(t-3)=-1, CP(t-2)=-1, CP(t-1)=-1", "CT(t+1)=-1"), "disagrees"]
    assert Simlr(tables=fitted.tables()).tables.policy[1, 0, 0] < 0.4
    assert fitted.plot()._repr_png_().startswith(b"\x89PNG")


def test_the_posterior_opens_in_arviz(fitted):
    summary = import_arviz().summary(fitted.to_arviz(), var_names=["coefficient"], kind="stats")
    assert summary.index.tolist() == [f"coefficient[{name}]" for name in PREDICTORS]


def test_intervals_cover_data_that_follow_the_model(data):
    result = epibase.backtest(SimlrBayes(), data, "2020-10-03", "2021-01-23", horizon=2)
    summary = result.summary().iloc[0]
    assert 40 <= summary["coverage_50"] <= 65
    assert 85 <= summary["coverage_90"] <= 98


def test_the_likelihood_is_a_weighted_sum_of_student_t_densities():
    from numpyro import handlers

    from simlr_pgm._bayes.story import model

    rng = np.random.default_rng(0)
    arrays = {name: rng.uniform(0.1, 1, (3, 2)) for name in ("growth", "log_volatility", "weight")}
    arrays |= {"count": np.full((3, 2), 50.0), "predictors": rng.normal(0, 0.1, (3, 2, len(PRIOR)))}
    arrays["reports"] = 50 * np.exp(arrays["growth"]) - 3
    trace = handlers.trace(handlers.seed(model, 0)).get_trace(arrays, {})
    p = {name: np.asarray(site["value"]) for name, site in trace.items()}
    terms = arrays["predictors"] * p["coefficient"]
    mean = terms.sum(-1) + terms[..., :MOMENTUM].sum(-1) * p["region_persistence"]
    noise = p["noise"] * np.exp(
        p["region_noise"] + p["volatility_power"] * arrays["log_volatility"]
    )
    law = stats.t(
        p["degrees_of_freedom"],
        mean + p["week_shock"][:, None],
        np.sqrt(noise**2 + p["dispersion"] / 50),
    )
    expected = np.sum(arrays["weight"] * law.logpdf(arrays["growth"]))
    assert float(trace["reports"]["fn"].log_prob(arrays["reports"]).sum()) == pytest.approx(
        expected, rel=1e-4
    )


@pytest.mark.slow
def test_the_fast_approximation_forecasts_like_nuts(data, fitted):
    exact = SimlrBayes(inference="nuts").fit(data)
    assert "Do not rely" not in exact.notes[-1]
    fast, slow = (np.log(f.forecast().summary()[["25%", "point", "75%"]]) for f in (fitted, exact))
    width = slow["75%"] - slow["25%"]
    assert ((fast["point"] - slow["point"]).abs() / width).mean() < 0.1
    assert ((fast["75%"] - fast["25%"]) / width).mean() == pytest.approx(1, abs=0.1)


@pytest.fixture(scope="module")
def two_regions():
    return epibase.example().select("Corvale", "Dunmere").until("2021-08-07")


@pytest.mark.slow
def test_numpyros_svi_on_the_public_model_agrees_with_ours(two_regions):
    settings, key = SimlrBayes(), jax.random.key(0)
    model = settings.numpyro_model(two_regions)
    guide = AutoNormal(model)
    svi = SVI(model, guide, numpyro.optim.Adam(lambda i: 0.05 * 0.999**i), Trace_ELBO())
    found = svi.run(key, 3_000, progress_bar=False).params
    draws = guide.sample_posterior(key, found, sample_shape=(1_000,))
    theirs, ours = (
        FittedSimlrBayes.from_draws(settings, two_regions, draws),
        settings.fit(two_regions),
    )
    table, other = ours.to_frame(), theirs.to_frame()
    assert (
        (table.set_index("parameter")["mean"] - other.set_index("parameter")["mean"]).abs()
        < 0.25 * (table["high"] - table["low"]).set_axis(table["parameter"])
    ).all()
    np.testing.assert_allclose(
        *(x.forecast(2).summary()["point"] for x in (theirs, ours)), rtol=0.04
    )


def test_the_public_model_draws_reports_like_the_observed(two_regions):
    model, key = SimlrBayes().numpyro_model(two_regions), jax.random.key(0)
    observed = Predictive(model, num_samples=1)(key)["reports"][0]
    assert observed[-1].tolist() == pytest.approx(two_regions.weekly().iloc[-1].tolist(), rel=0.01)
    drawn = Predictive(model, num_samples=400)(key, observe=False)["reports"]
    low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
    assert ((low < observed) & (observed < high)).mean() > 0.8 and np.median(high / low) < 3
    assert "noise -> reports" in numpyro.render_model(model).source


@pytest.mark.slow
def test_it_gets_a_verdict_and_the_methods_of_any_program(tmp_path):
    import epiweave as ew

    data = ew.example().until("2021-07-03")
    fitted = SimlrBayes(draws=400).fit(data)
    fitted.save(tmp_path / "fitted.epw")
    checks = ew.load(tmp_path / "fitted.epw").verdict().to_frame().set_index("check")["ok"]
    assert not checks["method"] and checks["prior_conflict"] and "predictive_reports" in checks
    fit = ew.Nuts(SimlrBayes(), chains=2, draws=150, thin=1).fit(data)
    assert fit.estimate["noise"] == pytest.approx(
        float(fitted.posterior["noise"].median()), rel=0.3
    )
    assert "r_hat" in set(fit.verdict().to_frame()["check"])
