"""Models respect the period and the kind of a value, or refuse. All series are simulated."""

import numpy as np
import pandas as pd
import pytest

import epiweave as ew
from epibase._data import report_spans

TAKERS = ["slow", "damped-trend", "boosted", "ensemble"]


def series(values, kind, step="7D"):
    dates = pd.date_range("2023-01-07", periods=len(values), freq=step, name="date")
    table = pd.DataFrame(values, dates).add_prefix("R").rename_axis(columns="region").stack()
    return ew.read(table.rename("new_cases").reset_index(), kind=kind)


def walk(weeks=45, regions=4, step=0.03):
    return np.random.default_rng(0).normal(0, step, (weeks, regions)).cumsum(axis=0)


def quantiles(name, data, horizon=4):
    model = ew.model(name, **({"origins": 3} if name == "ensemble" else {}))
    return model.fit(data).forecast(horizon).table.dropna()


@pytest.mark.parametrize("name", TAKERS)
def test_rates_get_no_counting_noise_in_any_unit(name):
    rates = 2 * np.exp(walk())
    small, large = (quantiles(name, series(rates * unit, "rate"), 1) for unit in (1, 1000))
    np.testing.assert_allclose(1000 * small["value"], large["value"], rtol=1e-3)
    bands = small.pivot(index="region", columns="quantile", values="value")
    np.testing.assert_allclose(bands[0.5], rates[-1], rtol=0.15)
    # Poisson noise on a count of 2 would put the upper quartile some 70% above the median.
    assert (bands[0.75] < 1.15 * bands[0.5]).all()


@pytest.mark.parametrize("name", TAKERS)
@pytest.mark.parametrize(("kind", "bound"), [("share", 1), ("percent", 100)])
def test_shares_stay_within_their_bounds(name, kind, bound):
    shares = (1 / (1 + np.exp(-walk(step=0.4) - [4, 2, -2, -6]))).round(2)
    assert shares.min() == 0 and shares.max() > 0.98
    table = quantiles(name, series(bound * shares, kind), 12)
    assert table["value"].between(0, bound).all()
    medians = table[(table["horizon"] == 1) & (table["quantile"] == 0.5)]["value"]
    np.testing.assert_allclose(medians / bound, shares[-1], atol=0.15)


def test_a_week_of_daily_shares_is_their_mean():
    data = series(np.tile([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7], 12), "share", "D")
    scores = ew.backtest(ew.Slow(), data, "2023-03-03", "2023-03-10", horizon=1).scores
    np.testing.assert_allclose(scores[["observed", "point"]], 0.4)


def test_a_stored_fit_keeps_its_scale(tmp_path):
    fitted = ew.Slow().fit(series(0.05 * np.exp(walk()), "share"))
    fitted.save(tmp_path / "fit.epw")
    again = ew.load(tmp_path / "fit.epw").forecast()
    pd.testing.assert_frame_equal(again.table, fitted.forecast().table)
    assert again.kind == "share" and again.table["value"].max() < 0.1


@pytest.mark.parametrize("name", ["tfv-sir", "simlr", "simlr-bayes", "hybrid"])
def test_models_of_people_refuse_rates_and_months(name):
    with pytest.raises(ew.InputError, match="needs counts of people, but the data hold rates"):
        ew.model(name).fit(series(np.exp(walk()), "rate"))
    with pytest.raises(ew.InputError, match=r"covers about 3\d days.*--model slow or ensemble"):
        ew.model(name).fit(series(np.full(12, 300), "count", "MS"))


@pytest.mark.parametrize("name", ["slow", "ensemble"])
def test_months_give_a_forecast_of_a_week(name):
    data = series([280, 300, 310, 290, 300, 310], "count", "MS")
    assert list(report_spans(data, "R0").loc[lambda days: days > 0]) == [28, 31, 30, 31, 30, 31]
    for known in (data, data.until("2023-07-28")):
        table = quantiles(name, known, 1)
        assert table[table["quantile"] == 0.5]["value"].item() == pytest.approx(70)
