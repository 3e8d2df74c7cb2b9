from dataclasses import replace

import jax
import numpy as np
import pytest

import epibase
from epibase._core.arviz import import_arviz
from ilm_bayes import ILM, ILMFit, Nuts, Priors, calibrate
from ilm_bayes._problems.gradient import shared
from ilm_bayes._structure.growth import derive


def test_the_truth_is_recovered(nuts_fit, truth, towns):
    draws = nuts_fit.to_frame()
    known = truth | derive(
        towns._structure(40), {name: np.array([value]) for name, value in truth.items()}
    )
    for name in draws:
        assert draws[name].quantile(0.002) < known[name] < draws[name].quantile(0.998), name
    assert nuts_fit.summary()["width_vs_prior"][["t_stop", "growth_rate"]].max() < 0.5
    assert nuts_fit.summary()["r_hat"].max() < 1.06


def test_no_global_state_changes_and_a_shape_compiles_once(nuts_fit, towns, priors, outbreak):
    assert not jax.config.jax_enable_x64 and nuts_fit.draws["alpha0"].dtype == np.float64
    built = set(shared._KEPT)
    method = Nuts(towns, priors, chains=2, warmup=75, draws=1)
    other = replace(outbreak, counts=outbreak.counts + 1)
    first, second = method.fit(other, seed=3), method.fit(other, seed=3)
    assert set(shared._KEPT) == built
    assert first.to_frame().equals(second.to_frame())
    assert "Convergence cannot be judged" in first.verdict().problems[0]
    assert np.isfinite(first.predictive()["value"]).all()


def test_laplace_is_labelled_and_near(nuts_fit, towns, priors, outbreak):
    quick = Nuts(towns, priors, laplace=True, draws=50).fit(outbreak)
    assert quick.method == "laplace" and "Laplace" in quick.verdict().problems[0]
    assert quick.estimate["t_stop"] == pytest.approx(nuts_fit.estimate["t_stop"], abs=0.5)


def test_arviz_opens_every_group(nuts_fit, tmp_path):
    arviz = import_arviz()
    nuts_fit.to_netcdf(tmp_path / "posterior.nc")
    for opened in (nuts_fit.to_arviz(), arviz.from_netcdf(tmp_path / "posterior.nc")):
        assert opened.posterior["R0"].shape == (2, 200) and "beta" in opened.prior
        for group in (opened.posterior_predictive, opened.log_likelihood):
            assert group["cases"].dims == ("chain", "draw", "date", "region")
        assert list(opened.observed_data["region"].values) == ["A", "B", "C"]
        assert opened.sample_stats["diverging"].dtype == bool
        assert float(arviz.ess(opened, var_names=["beta"])["beta"]) == pytest.approx(
            nuts_fit.summary()["ess_bulk"]["beta"]
        )


def test_a_forecast_continues_this_outbreak(towns, priors, truth):
    whole = towns.outbreak(truth | {"t_stop": 99}, 47, seed=2)
    early = replace(whole, counts=whole.counts[:40], spans=whole.spans[:40])
    late_stop = replace(priors, t_stop="Uniform(60, 90)")
    fit = Nuts(towns, late_stop, chains=2, warmup=100, draws=100, thin=1).fit(early)
    table = fit.forecast(horizon=1).table.query("region == 'C' and quantile in (0.01, 0.99)")
    low, high = table["value"]
    assert low < whole.counts[40:, 2].sum() < high < 2 * low


@pytest.mark.parametrize("kind", ["predictive", "prior"])
def test_plots_show_the_draws(nuts_fit, kind):
    axes = nuts_fit.plot(kind).axes
    assert len(axes) >= 3 and all(ax.has_data() for ax in axes)


def test_saving_keeps_the_predictions(nuts_fit, tmp_path):
    nuts_fit.save(tmp_path / "fit.epw")
    again = ILMFit.load(tmp_path / "fit.epw")
    assert again.forecast(2).table.equals(nuts_fit.forecast(2).table)
    assert again.priors == nuts_fit.priors and "t_stop" in again._repr_html_()


@pytest.mark.slow
def test_intervals_cover_the_truth(towns, priors):
    method = Nuts(towns, priors, chains=2, warmup=75, draws=100, thin=1)
    covered = calibrate([method], steps=40, outbreaks=16).summary()["coverage_90"]
    assert covered.min() >= 0.68 and 0.82 <= covered.mean() <= 0.97


@pytest.mark.slow
def test_hubei(data_folder):
    model = ILM(data_folder / "hubei/hubei_cities.csv", start="2019-12-01")
    data = epibase.read(data_folder / "hubei/hubei_cases.csv")
    fit = Nuts(model, Priors(), chains=2, warmup=100, draws=100, thin=1).fit(data)
    bands = fit.predict().quantile([0.05, 0.95], ["chain", "draw"]).to_numpy()
    inside = (bands[0] <= fit.outbreak.counts) & (fit.outbreak.counts <= bands[1])
    days = fit.outbreak.dates.slice_indexer("2020-01-23", "2020-02-29")
    assert 0.80 <= inside[days].mean() <= 0.98
    assert fit.check()["median"]["Wuhan"] == pytest.approx(50_006, rel=0.25)
    assert 60 < fit.estimate["t_stop"] < 70
