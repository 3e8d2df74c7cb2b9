from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epibase
from ilm_bayes import ILM, ILMFit, Nuts, Priors, Regions, Reproduction, parts, rt


def test_r_is_the_column_sum_of_the_next_generation_matrix(towns, truth, outbreak):
    priors = Priors.paper(**truth | {"residual": 0.25, "beta": "LogNormal(0, 1)"})
    fit = ILMFit.from_draws("known", towns, priors, outbreak, {"beta": [1.3]})
    path = towns.simulate(truth, 40, output="infections")
    result = replace(fit, infections=path[None].astype(float)).reproduction()
    contact = np.where(np.eye(3), 7e-6, 4e-5 * (towns.regions.distances + np.eye(3)) ** -1.3)
    for step, level in ((10, 1), (22, 1), (23, 0.25)):
        each = 6 * level * (towns.regions.population - path[0, :step].sum(axis=0)) @ contact
        whole = np.average(each, weights=path[0, step - 6 : step].sum(axis=0))
        np.testing.assert_allclose(result.draws[0, 0, step], [whole, *each], rtol=1e-5)
    # With p_delay = 0.3, three quarters are reported within four days, the first included.
    assert result.draws["informed"][-5:, 0].values.tolist() == [True, True, False, False, False]
    assert result.summary().loc["all", "date"] == outbreak.dates[-4]


def test_r_is_in_the_table_the_plot_and_arviz(nuts_fit, tmp_path):
    nuts_fit.reproduction().save(tmp_path / "r.epw")
    table = Reproduction.load(tmp_path / "r.epw").to_frame()
    assert list(table) == ["region", "date", "quantile", "value"] and len(table) == 4 * 40 * 23
    posterior = nuts_fit.to_arviz().posterior
    median = table.query("region == 'B' and quantile == 0.5")["value"]
    np.testing.assert_allclose(
        posterior["reproduction"].sel(region="B").median(["chain", "draw"]), median, rtol=1e-5
    )
    assert len(nuts_fit.plot("reproduction").axes) == 4


def falling_and_rising(day):
    return np.interp(day, [20, 34, 50, 64], np.log([2.0, 0.7, 0.7, 1.4]))


@pytest.mark.slow
def test_a_walk_follows_an_r_that_falls_and_rises(towns):
    large = replace(
        towns,
        regions=replace(towns.regions, population=[5e7, 2e7, 3e7]),
        generation_interval="Gamma(4, 0.8)",
    )
    course = parts.Transmission(lambda day: np.exp(falling_and_rising(day)) / 2)
    given = {
        "alpha0": 1.9 / 5e7,
        "alpha1": 1e-9,
        "beta": 0,
        "p_delay": 0.2,
        "p_report": 0.5,
        "initial_infected": 100,
    }
    outbreak = replace(large, transmission=course).outbreak(given, 85)
    fit = Nuts(replace(large, transmission="walk"), chains=2, draws=200, thin=1).fit(outbreak)
    log_r = np.log(fit.reproduction().draws.sel(region="all")[..., 10:75])
    errors = log_r.median(["chain", "draw"]) - falling_and_rising(np.arange(10, 75))
    assert np.sqrt(np.mean(errors**2)) < 0.06


def test_rt_recovers_the_r_of_steady_growth_and_says_what_it_assumed():
    dates, rng = pd.date_range("2021-01-02", periods=16, freq="7D"), np.random.default_rng(0)
    rates = {"up": 0.25, "down": -0.2}
    tables = [
        pd.DataFrame(
            {"date": dates, "region": name, "cases": rng.poisson(3_000 * np.exp(r * np.arange(16)))}
        )
        for name, r in rates.items()
    ]
    silent = pd.DataFrame({"date": dates, "region": "none", "cases": 0})
    data = epibase.read(pd.concat([*tables, silent]), cumulative=False)
    result = rt(data, generation_interval=[0, 0.5, 0.5], draws=100)
    median = result.draws.median(["chain", "draw"])
    for name, r in rates.items():
        expected = 2 / (np.exp(-r) + np.exp(-2 * r))
        np.testing.assert_allclose(median.sel(region=name)[5:13], expected, rtol=0.05)
    # By the end nearly all infectious people are in the region that grows.
    np.testing.assert_allclose(median.sel(region="all")[12], median.sel(region="up")[12], rtol=0.02)
    notes = " ".join(result.notes)
    assert "no case in none" in notes and "mean of 10.5 days" in notes and "read as weeks" in notes
    assert "give yours with --delay" in notes and "--generation-interval" not in notes


@pytest.mark.slow
def test_wuhan(data_folder):
    result = rt(epibase.read(data_folder / "outbreaks/wuhan_onsets.csv"))
    median = result.draws.sel(region="Wuhan").median(["chain", "draw"]).to_series()
    assert 2.2 <= median["2020-01-01":"2020-01-15"].mean() <= 3.9
    assert median["2020-02-17":"2020-02-29"].mean() < 0.5


@pytest.mark.slow
def test_lombardy(data_folder):
    folder = data_folder / "outbreaks/lombardy"
    model = ILM(folder / "regions.csv", start="2020-01-20", transmission="walk")
    fit = Nuts(model, chains=2, draws=150, thin=1).fit(epibase.read(folder / "cases.csv"))
    median = fit.reproduction().draws.sel(region="all").median(["chain", "draw"]).to_series()
    assert median["2020-03-01"] > 2 and 0.5 < median["2020-03-31":"2020-05-01"].max() < 1
    assert 3 < 1 / fit.estimate["p_delay"] - 1 < 10


def test_no_region_may_take_the_name_of_the_whole(truth):
    model = ILM(Regions(("all", "B"), [500, 500], [[0, 1], [1, 0]]))
    priors = Priors.paper(**truth | {"beta": "LogNormal(0, 1)"})
    fit = ILMFit.from_draws("known", model, priors, model.outbreak(truth, 9), {"beta": [1.3]})
    assert list(fit.reproduction().summary().index) == ["all", "all (region)", "B"]
