import numpy as np
import pandas as pd
import pytest

from epibase import Boosted, InputError, example
from epibase._baselines.growth import PREDICTORS, history
from epibase._baselines.holidays import holidays_by_week
from epibase._data import from_table
from epiweave._ensemble.pool import pool_for, wholes_in


def data_of(series, regions=None, step=1, start="2020-01-05"):
    frames = [
        pd.DataFrame(
            {"date": pd.date_range(start, periods=len(x), freq=f"{step}D"), "region": r, "cases": x}
        )
        for r, x in series.items()
    ]
    return from_table(pd.concat(frames), regions)


def test_a_weeks_predictors_are_those_that_a_forecast_from_it_had():
    data = example()
    later = history(data.until("2021-09-04"), ["2021-06-01"])
    earlier = history(data.until("2021-06-05"), ["2021-06-01"])
    row = later.weeks.get_loc("2021-06-05")
    np.testing.assert_allclose(later.each_week.predictors()[row], earlier.outlook.predictors())
    assert earlier.outlook.predictors()[0, PREDICTORS.index("holiday_lag_1")] == 1


def test_an_epidemic_that_dies_out_stays_at_zero():
    outlook = history(data_of({"A": [900, 300, 90, 20, 4, 0]}, step=7), None).outlook
    np.testing.assert_allclose(outlook.expected(52), 0, atol=0.05)


def test_a_weekday_pattern_is_no_growth():
    outlook = history(data_of({"A": np.tile([0, 300, 100, 100, 100, 80, 20], 8)}), None).outlook
    values = dict(zip(PREDICTORS, outlook.predictors()[0], strict=True))
    assert (values["growth"], values["late_week"]) == (0, 0)


def test_a_state_has_its_countrys_holidays_and_an_unknown_place_has_none():
    regions = pd.DataFrame({"parent": {"Texas": "US", "Ontario": "Canada"}})
    data = data_of({"Texas": [1], "Ontario": [1], "Nowhere": [1]}, regions)
    weeks = pd.date_range("2020-11-21", periods=6, freq="7D")
    counts = holidays_by_week(data, ["Texas", "Ontario", "Nowhere"], weeks, None)
    assert counts.T.tolist() == [[0, 1, 0, 0, 0, 1], [0, 0, 0, 0, 0, 1], [0] * 6]


def test_the_season_is_the_growth_of_earlier_years():
    angle = 2 * np.pi * np.arange(200) * 7 / 365.25
    level = 9 + 2 * np.sin(angle)
    outlook = history(data_of({"A": np.exp(level[:180])}, step=7), None).outlook
    np.testing.assert_allclose(outlook.calendar[:20, 3, 0], np.diff(level)[179:], atol=0.02)


def test_a_pool_has_the_family_and_then_the_most_populous():
    regions = pd.DataFrame(
        {"parent": {"a": "Land", "b": "Land"}, "population": {"Big": 9e6, "Small": 1e3}}
    )
    week = np.ones(7)
    data = data_of(
        {"a": week, "b": 2 * week, "Land": 3 * week, "Small": week, "Big": week}, regions
    )
    pool = pool_for(data.focus("a"), 4)
    assert (pool.having("cases"), pool.targets) == (("Big", "Land", "a", "b"), ("a",))
    assert wholes_in(pool) == {1: ([2, 3], 1.0)}


def test_boosting_learns_a_pattern_that_its_autoregression_lacks():
    rng = np.random.default_rng(0)
    zigzag = np.tile([1000.0, 1500.0], 20)
    series = {f"r{i}": rng.poisson(zigzag) for i in range(20)}
    fitted = Boosted(trees=100).fit(data_of(series, step=7).focus("r0"))
    assert fitted.forecast().summary()["point"].tolist() == pytest.approx(zigzag[:4], rel=0.08)


def test_boosting_refuses_one_short_series():
    with pytest.raises(InputError, match="Add regions"):
        Boosted().fit(data_of({"A": np.full(70, 50)}))
