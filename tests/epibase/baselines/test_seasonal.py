"""The damped trend on long simulated series, whose expected counts are known."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import DampedTrend

DATES = pd.date_range("2015-01-03", periods=260, freq="7D")


def table(mean, region="A", seed=0):
    cases = np.random.default_rng(seed).poisson(mean)
    return pd.DataFrame({"date": DATES[-len(mean) :], "region": region, "cases": cases})


def summary(*tables, horizon=4):
    data = epibase.read(pd.concat(tables)).focus(tables[0]["region"][0])
    return DampedTrend().fit(data).forecast(horizon).summary()


def test_a_steady_disease_is_forecast_at_its_mean_with_bands_that_hardly_widen():
    found = summary(table(np.full(260, 400.0)))
    np.testing.assert_allclose(found["point"], 400, rtol=0.04)
    width = (found["97.5%"] - found["2.5%"]).to_numpy()
    assert width[0] > 2 * 1.96 * 20 and width[-1] < 2 * width[0]


@pytest.mark.parametrize("peak", [-3, 10, 23])
def test_the_season_halves_the_error_of_holding_the_last_week(peak):
    mean = np.exp(7 + np.cos(2 * np.pi * (np.arange(-259, 5) - peak) / 52.18))
    miss = np.abs(summary(table(mean[:-4]))["point"] - mean[-4:]).mean()
    assert miss < 0.5 * np.abs(mean[-5] - mean[-4:]).mean()


def test_a_steady_disease_does_not_drift_at_long_horizons():
    found = summary(table(np.full(260, 400.0)), horizon=26)
    np.testing.assert_allclose(found["point"], 400, rtol=0.04)


def test_a_short_series_keeps_the_fixed_rule_beside_a_long_one():
    short = table(np.linspace(100, 300, 60), "short")
    beside = summary(short, table(np.full(260, 400.0)), horizon=6)
    np.testing.assert_allclose(beside["point"], summary(short, horizon=6)["point"])
