from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiweave as ew
from epibase import QUANTILES
from epiweave._ensemble import hindcast as _hindcast

DATES = pd.date_range("2020-01-04", periods=45, freq="7D", name="date")


@dataclass(frozen=True)
class Guess:
    """Forecasts `factor` times the last week, with a log deviation of `spread` a week."""

    name: str
    factor: float
    spread: float
    data: object = None

    def fit(self, data, *, seed=0):
        return Guess(self.name, self.factor, self.spread, data)

    def forecast(self, horizon=4):
        shape = np.exp(
            np.outer(self.spread * np.sqrt(1 + np.arange(horizon)), stats.norm.ppf(QUANTILES))
        )
        last = self.data.weekly().iloc[-1]
        quantiles = {region: self.factor * last[region] * shape for region in self.data.targets}
        return ew.Forecast.from_quantiles(self.name, self.data.origin, quantiles)


@pytest.fixture(scope="module")
def walks():
    steps = np.random.default_rng(0).normal(0, 0.1, (len(DATES), 60))
    wide = pd.DataFrame(np.round(1e4 * np.exp(steps.cumsum(axis=0))), DATES).add_prefix("r")
    return ew.read(wide.rename_axis(columns="region").stack().rename("cases").reset_index())


def test_overconfident_members_are_recalibrated(walks):
    member = Guess("narrow", 1, 0.05)
    summary = ew.backtest([ew.Ensemble((member,)), member], walks, DATES[36], DATES[39]).summary()
    assert summary.loc["narrow", "coverage_95"] < 75
    assert summary.loc["ensemble", "coverage_95"] == pytest.approx(95, abs=4)
    assert summary.loc["ensemble", "coverage_50"] == pytest.approx(50, abs=7)


def test_a_member_that_was_wrong_loses_its_weight(walks):
    fitted = ew.Ensemble((Guess("right", 1, 0.1), Guess("wrong", 2, 0.1))).fit(walks)
    assert fitted.to_frame().set_index("member").loc["right", "weight"] > 0.9
    medians = fitted.forecast(1).details["members"].set_index(["member", "region"])["median"]
    last = walks.weekly().iloc[-1]
    np.testing.assert_allclose(medians["wrong"][last.index], 2 * last, rtol=1e-6)


def test_remembered_hindcasts_change_no_result(walks):
    model, data = ew.Ensemble((ew.Slow(), ew.Boosted()), origins=3), walks.until(DATES[30])
    model.fit(walks.until(DATES[29]), seed=5)
    remembered = model.fit(data).forecast().table
    _hindcast._REMEMBERED.clear()
    pd.testing.assert_frame_equal(model.fit(data).forecast().table, remembered, check_exact=True)


def test_one_short_series_falls_back_and_says_so():
    table = pd.DataFrame({"date": DATES[:5], "cases": [40, 55, 52, 70, 81]})
    forecast = ew.Ensemble().fit(ew.read(table)).forecast()
    assert "goes without seasons" in " ".join(forecast.notes)
    assert "hardly calibrated" in " ".join(forecast.notes)
    first = forecast.summary().iloc[0]
    assert first["2.5%"] < 70 < first["point"] < 110 < first["97.5%"]


@pytest.mark.parametrize("dated", [False, True])
def test_weeks_that_are_not_yet_reported_are_forecast_through(dated):
    table = ew.example().weekly().stack().rename("cases").dropna().reset_index()
    table = table[table["date"] <= "2021-08-07"]
    model = ew.Ensemble(members=(ew.DampedTrend(), ew.Slow()), origins=6)
    prompt = model.fit(ew.read(table)).forecast(3).table.query("horizon > 1")
    late = table.assign(as_of=table["date"] + pd.Timedelta(days=4)) if dated else table
    found = model.fit(ew.read(late).until("2021-08-14")).forecast(2)
    assert (found.table["origin"] == "2021-08-14").all() and set(found.table["horizon"]) == {1, 2}
    np.testing.assert_array_equal(found.table["target_date"], prompt["target_date"])
    np.testing.assert_allclose(found.table["value"], prompt["value"])


@pytest.mark.slow
def test_it_beats_slow_on_a_simulated_seasonal_disease():
    rng, weeks = np.random.default_rng(0), np.arange(260)
    size = np.interp(weeks, np.arange(0, 261, 52), rng.normal(0, 0.3, 6))
    level = 5 + size + 2 * np.cos(2 * np.pi * weeks / 52.18)
    dates = pd.date_range("2015-01-03", periods=len(weeks), freq="7D")
    cases = rng.poisson(np.exp(level + rng.normal(0, 0.08, len(weeks))))
    data = ew.read(pd.DataFrame({"date": dates, "cases": cases}))
    board = ew.backtest([ew.Ensemble(), ew.Slow()], data, dates[200], dates[251]).leaderboard()
    assert board.loc["ensemble", "relative_wis"] < 0.7
    assert board.loc["ensemble", "coverage_95"] > 85


def test_paths_have_the_quantiles_and_the_dependence_of_past_errors():
    """Walks with a shared step as large as their own: regions correlate by 0.5, weeks by 0.71."""
    rng = np.random.default_rng(1)
    steps = rng.normal(0, 0.07, (len(DATES), 12)) + rng.normal(0, 0.07, (len(DATES), 1))
    wide = pd.DataFrame(np.round(1e4 * np.exp(steps.cumsum(axis=0))), DATES).add_prefix("r")
    data = ew.read(wide.rename_axis(columns="region").stack().rename("cases").reset_index())
    made = ew.Ensemble((Guess("right", 1, 0.1),), origins=40).fit(data).forecast()
    paths = made.draws.isel(chain=0).to_numpy()
    quantiles = made.table.dropna()["value"].to_numpy().reshape(12, 4, 23)
    np.testing.assert_allclose(
        np.quantile(paths, QUANTILES, axis=0).transpose(1, 2, 0), quantiles, rtol=0.01
    )
    across = np.corrcoef(np.log(paths[..., 0]).T)[np.triu_indices(12, 1)]
    assert across.mean() == pytest.approx(0.5, abs=0.12)
    assert np.corrcoef(np.log(paths[:, 0]).T)[0, 1] == pytest.approx(0.5**0.5, abs=0.1)


def test_an_interval_of_a_small_fraction_of_a_case_holds_zero():
    table = pd.DataFrame({"date": DATES[:6], "cases": [3, 0, 2, 0, 0, 1]})
    first = ew.Ensemble((Guess("tenth", 0.1, 0.2),), origins=0).fit(ew.read(table)).forecast(1)
    assert first.summary()["2.5%"].item() == 0


@pytest.mark.parametrize(("weeks", "reined_in"), [(60, True), (40, False)])
def test_after_a_year_the_upper_tail_of_a_share_respects_its_record(weeks, reined_in):
    dates = pd.date_range("2023-01-07", periods=weeks, freq="7D")
    table = pd.DataFrame({"date": dates, "cases": np.linspace(0.1, 0.05, weeks)})
    data, wide = ew.read(table, kind="share"), Guess("wide", 1, 1.0)
    own, found = (
        model.fit(data).forecast(1).table.dropna().set_index("quantile")["value"]
        for model in (wide, ew.Ensemble((wide,), origins=0))
    )
    np.testing.assert_allclose(found[:0.75], own[:0.75], rtol=1e-3)
    assert own[0.99] > 0.5 and (found[0.99] < 0.3) == reined_in
