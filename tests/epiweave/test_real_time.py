"""Late reports and revisions, for every forecaster. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiweave as ew
from epibase import QUANTILES
from epibase._baselines import widened

NAMES = ("slow", "tfv-sir", "simlr", "simlr-bayes", "hybrid", "boosted", "damped-trend", "adaptive")
MODELS = {name: ew.model(name) for name in NAMES}
MODELS["ensemble"] = ew.Ensemble((ew.DampedTrend(), ew.Slow()), origins=2)
ORIGIN = pd.Timestamp("2021-09-04")


def late_by(days, *regions):
    table = ew.example().to_frame()
    lost = table["region"].isin(regions) & (table["date"] > ORIGIN - pd.Timedelta(days=days))
    return ew.read(table[~lost]).focus("Corvale", "Dunmere")


def values(forecast, region):
    return forecast.table.query("region == @region")["value"].to_numpy().reshape(-1, 24)


SLOW = {"simlr", "simlr-bayes", "hybrid"}


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x in SLOW)) for x in MODELS]
)
def test_a_late_region_is_forecast_from_its_last_report(name):
    data, model = late_by(14, "Corvale"), MODELS[name]
    found = model.fit(data.until(ORIGIN), seed=1).forecast(2)
    earlier = model.fit(data.focus("Corvale").until("2021-08-21"), seed=1).forecast(4)
    np.testing.assert_allclose(values(found, "Corvale"), values(earlier, "Corvale")[2:])
    assert set(found.table["target_date"].dt.day) == {11, 18} and found.failures.empty
    assert values(found, "Dunmere").shape == (2, 24)
    assert any("after 2021-08-21 for Corvale" in note for note in found.notes)
    if earlier.draws is not None:
        late = found.draws.sel(region="Corvale")
        np.testing.assert_allclose(late, earlier.draws.sel(region="Corvale")[..., 2:])


def test_a_part_of_a_week_is_forecast_through_too():
    days = pd.date_range(end=ORIGIN + pd.Timedelta(days=7), periods=150)
    truth = pd.Series(1e4 * np.exp(0.02 * np.arange(150)), days).round()
    data = ew.read(truth[:-11].rename_axis("date").rename("cases").reset_index(), cumulative=False)
    found = ew.model("adaptive", prior_weight=0.1).fit(data.until(ORIGIN)).forecast(1).summary()
    assert found["target_date"].item() == days[-1]
    assert found["point"].item() == pytest.approx(truth[-7:].sum(), rel=0.02)


def test_a_region_that_is_too_stale_stays_refused_when_the_others_are_late():
    table = ew.example().to_frame()
    ends = table["region"].map({"Corvale": "2021-08-28", "Dunmere": "2021-08-07"})
    data = ew.read(table[table["date"] <= pd.to_datetime(ends)]).until(ORIGIN)
    found = ew.Slow().fit(data).forecast()
    assert set(found.table["region"]) == {"Corvale"}
    assert "28 days before the origin" in found.failures["reason"].item()


def editions(noise):
    """1,000 a week, of which the first edition has about 70% and the second 90%."""
    weeks, rng, rows = (
        pd.date_range(end=ORIGIN, periods=40, freq="7D"),
        np.random.default_rng(0),
        [],
    )
    for region in "ABCD":
        final = rng.poisson(1000, len(weeks))
        for last in range(10, len(weeks)):
            shares = np.r_[np.ones(last - 1), 0.9, 0.7 * np.exp(rng.normal(0, noise))]
            seen = {"date": weeks[: last + 1], "cases": (shares * final[: last + 1]).round()}
            rows.append(pd.DataFrame(seen).assign(region=region, as_of=weeks[last]))
    return ew.read(pd.concat(rows))


@pytest.mark.parametrize("name", ["slow", "tfv-sir", "damped-trend", "adaptive", "ensemble"])
def test_a_forecast_starts_from_the_nowcast_and_says_so(name):
    found = MODELS[name].fit(editions(0)).forecast(1)
    np.testing.assert_allclose(found.summary()["point"], 1000, rtol=0.12)
    assert any("are nowcast" in note for note in found.notes)
    last = found.details["nowcast"].query("date == @ORIGIN")
    np.testing.assert_allclose(last["reported"] / last["expected"], 0.7, rtol=0.02)
    assert found.observed.query("date == @ORIGIN")["value"].max() < 800


def test_one_restatement_of_all_weeks_is_not_expected_again():
    weeks = pd.date_range(end=ORIGIN, periods=30, freq="7D")
    rows = [
        pd.DataFrame({"date": weeks[: i + 1], "as_of": weeks[i], "cases": 1000 + 300 * (i > 26)})
        for i in range(8, 30)
    ]
    found = ew.Slow().fit(ew.read(pd.concat(rows), cumulative=False)).forecast(1)
    assert found.summary()["point"].item() == pytest.approx(1300) and not found.notes


def test_unsteady_revisions_widen_the_forecast():
    steady, unsteady = (ew.Slow().fit(editions(noise)).forecast(1).summary() for noise in (0, 0.2))
    widths = [np.log(x["97.5%"] / x["2.5%"]).mean() for x in (steady, unsteady)]
    assert widths[1] > 2 * 1.96 * 0.2 > 2 * widths[0]


def test_widening_adds_the_variances_of_normals():
    shifts = stats.norm.ppf(np.linspace(0, 1, 100_001)[1:-1], scale=0.3)[:, None]
    found = widened(stats.norm.ppf(QUANTILES, 5, 0.4)[None, None], shifts)
    np.testing.assert_allclose(found[0, 0], stats.norm.ppf(QUANTILES, 5, 0.5), atol=1e-3)


def test_a_daily_triangle_is_not_taken_for_a_fall():
    days, rng = pd.date_range(end=ORIGIN, periods=90), np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([days, range(8)], names=["date", "delay"]).to_frame(
        index=False
    )
    rows = rows.assign(report_date=rows["date"] + pd.to_timedelta(rows.pop("delay"), "D"))
    rows = rows.assign(cases=rng.poisson(25, len(rows)))[rows["report_date"] <= ORIGIN]
    found = ew.DampedTrend().fit(ew.read(rows, cumulative=False)).forecast(1).summary()
    assert found["point"].item() == pytest.approx(7 * 200, rel=0.12)


def test_a_fit_with_late_regions_and_revisions_can_be_stored(tmp_path):
    for data in (late_by(7, "Corvale").until(ORIGIN), editions(0.1)):
        fitted = MODELS["ensemble"].fit(data)
        fitted.save(tmp_path / "fit.epw")
        again = ew.load(tmp_path / "fit.epw").forecast()
        pd.testing.assert_frame_equal(again.table, fitted.forecast().table)
