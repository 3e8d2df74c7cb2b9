from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epibase
from epibase import InputError
from hybrid import Boosting, Disease, Hybrid, Scenario, Uniform

DAYS = np.arange(140)
WAVE = np.round(300 + 200 * np.sin(DAYS / 20))
FALLEN = np.cumsum(WAVE) * np.where(DAYS >= 130, 0.9, 1)
HARD = {
    "all zeros": {"cases": 0 * WAVE},
    "a 20-day gap": {"cases": np.where((DAYS >= 110) & (DAYS < 130), np.nan, WAVE)},
    "a total that falls": {"cumulative_cases": FALLEN.round()},
    "daily, then weekly": {
        "cumulative_cases": np.where((DAYS < 70) | (DAYS % 7 == 6), np.cumsum(WAVE), np.nan)
    },
    "a dump": {"cases": WAVE * np.where(DAYS == 137, 50, 1)},
    "counts of 3e7": {"cases": WAVE * 1e5, "population": 1.4e9},
    "more cases than people": {"cases": WAVE, "population": 100},
    "ends in zeros": {"cases": WAVE * (DAYS < 100)},
    "begins at the end": {"cases": WAVE * (DAYS > 135)},
    "more deaths than cases": {"cases": WAVE, "deaths": 20 * WAVE},
    "all vaccinated": {"cases": WAVE, "people_vaccinated": DAYS * 1e5},
    "a late predictor": {"cases": WAVE, "C2": np.where(DAYS > 137, 1.0, np.nan)},
}
MODELS = {
    "improved": Hybrid(),
    "faithful": replace(Hybrid.faithful(predictors="all"), regressor=Boosting(30, 0.2)),
    "one draw": Hybrid(disease=Disease(p=Uniform(0.3, 0.9)), draws=1),
}


def _data(**columns):
    base = {"date": pd.date_range("2021-01-01", periods=140), "region": "X", "population": 1e6}
    return epibase.read(pd.DataFrame(base | {"C2": DAYS // 30 % 3} | columns))


def _assert_sound(forecast):
    values = forecast.table.dropna(subset="quantile")["value"].to_numpy().reshape(-1, 23)
    assert len(values) and np.isfinite(values).all() and values.min() >= 0
    assert (np.diff(values) >= 0).all()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", HARD)
def test_hard_series_get_sound_quantiles(name, model):
    fitted = MODELS[model].fit(_data(**HARD[name]))
    _assert_sound(fitted.forecast(52))
    _assert_sound(fitted.scenarios(Scenario({"C2": 0}, doses=1e4), refits=1).weekly)


@pytest.mark.parametrize(
    "name", ["a 20-day gap", "a total that falls", "a dump", "daily, then weekly"]
)
def test_flaws_in_reporting_leave_the_forecast_near_the_clean_one(name):
    clean, flawed = (
        Hybrid().fit(_data(**columns)).forecast(1).summary()["point"][0]
        for columns in ({"cases": WAVE}, HARD[name])
    )
    assert flawed == pytest.approx(clean, rel=0.25)


def test_zeros_forecast_zero():
    summary = Hybrid().fit(_data(cases=0 * WAVE)).forecast().summary()
    assert (summary["point"] == 0).all() and summary["97.5%"].max() < 20


def test_three_rows_are_refused_without_losing_the_other_region(series):
    with pytest.raises(InputError, match=r"X has 3 days.*longer series"):
        Hybrid().fit(series([1, 2, 3]))
    forecast = Hybrid().fit(series([100] * 63, region=["long"] * 60 + ["short"] * 3)).forecast()
    assert set(forecast.table["region"]) == {"long"}
    assert list(forecast.failures["region"]) == ["short"]


def test_a_horizon_beyond_the_limit_is_refused():
    with pytest.raises(InputError, match="horizon"):
        Hybrid().fit(_data(cases=WAVE)).forecast(10**6)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 3 * 10**7) | st.integers(-3, 3), min_size=14, max_size=70),
    st.sampled_from(["D", "7D"]),
    st.sampled_from([{}, {"population": 50}, {"population": 1e9}]),
)
def test_any_counts_get_sound_quantiles(series, cases, freq, facts):
    data = series(cases, freq=freq, C2=np.arange(len(cases)) % 3, **facts)
    _assert_sound(Hybrid().fit(data).forecast(6))
