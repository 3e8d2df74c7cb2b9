import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import epiweave as ew

MODELS = {name: ew.model(name) for name in ("slow", "tfv-sir", "simlr", "simlr-bayes", "hybrid")}
MODELS |= {
    "adaptive": ew.model("adaptive"),
    "boosted": ew.Boosted(),
    "damped-trend": ew.DampedTrend(),
    "ensemble": ew.Ensemble(origins=2),
}
DATES = pd.date_range(end="2021-06-05", periods=140)
USUAL = np.random.default_rng(0).poisson(100, len(DATES)).astype(float)


def frame(cases=USUAL, column="cases", region="Hard", population=1e6):
    dates = DATES[-len(cases) :]
    return pd.DataFrame({"date": dates, "region": region, column: cases, "population": population})


def with_day(day, value):
    return np.where(np.arange(len(USUAL)) == day, value, USUAL)


def falling():
    totals = USUAL.cumsum()
    totals[130:] -= 0.1 * totals[130]
    return frame(totals.round(), "cumulative_cases")


def switched():
    table = frame()
    table.loc[111:, "cases"] = table["cases"].rolling(7).sum()
    return table[(table.index < 105) | (table.index % 7 == 6)]


# Each series, and whether about 700 cases a week is its right forecast.
HARD = {
    "all zeros": (frame(0 * USUAL), False),
    "three rows": (frame(USUAL[:3]), False),
    "a 20-day gap": (frame().drop(range(110, 130)), True),
    "a falling total": (falling(), True),
    "daily, then weekly": (switched(), True),
    "a dump": (frame(with_day(125, 5000)), True),
    "a dump on the last day": (frame(with_day(139, 5000)), True),
    "3e7 a day": (frame(USUAL * 3e5, population=8e9), False),
    "more cases than people": (frame(population=500), False),
    "no population": (frame().drop(columns="population"), True),
}


def check_quantiles(forecast):
    table = forecast.table
    assert np.isfinite(table["value"]).all()
    assert (table["value"] >= 0).all()
    levels = table.dropna().sort_values("quantile").groupby(["region", "horizon"])["value"]
    assert levels.is_monotonic_increasing.all()


@pytest.mark.parametrize("series", HARD)
@pytest.mark.parametrize("name", MODELS)
def test_a_hard_series_gets_a_sane_forecast_or_a_refusal_that_names_it(name, series):
    table, ordinary = HARD[series]
    try:
        forecast = MODELS[name].fit(ew.read(table)).forecast()
    except ew.InputError as error:
        assert "Hard" in str(error)
        assert not ordinary or name == "boosted"
        return
    check_quantiles(forecast)
    first_week = forecast.summary()["point"].iloc[0]
    if ordinary:
        assert first_week == pytest.approx(700, rel=0.3)
    if series == "all zeros":
        assert first_week < 1


@pytest.mark.parametrize("name", [name for name in MODELS if name != "boosted"])
def test_one_failing_region_does_not_lose_the_others(name):
    data = ew.read(pd.concat([frame(region="Fine"), frame(USUAL[:3])]))
    forecast = MODELS[name].fit(data).forecast()
    assert set(forecast.table["region"]) == {"Fine"}
    assert forecast.failures["region"].tolist() == ["Hard"]


@pytest.mark.parametrize(
    "model", [ew.TfvSir(draws=1), ew.Simlr(ew.TfvSir(draws=1)), ew.SimlrBayes(draws=1)]
)
def test_one_draw_is_enough(model):
    check_quantiles(model.fit(ew.read(frame())).forecast())


@pytest.mark.parametrize("name", MODELS)
def test_the_longest_horizon_stays_finite_and_a_longer_one_is_refused(name):
    fitted = MODELS[name].fit(ew.example().focus("Corvale"))
    check_quantiles(fitted.forecast(52))
    with pytest.raises(ew.InputError, match="from 1 to 52"):
        fitted.forecast(53)


def test_an_unknown_model_or_setting_gets_a_suggestion():
    with pytest.raises(ew.InputError, match="Did you mean 'simlr'"):
        ew.model("similr")
    with pytest.raises(ew.InputError, match="Did you mean 'window'"):
        ew.model("slow", windw=3)


COUNTS = st.one_of(st.integers(-50, 200), st.integers(0, 10**7), st.none())


@pytest.mark.parametrize("name", ["slow", "tfv-sir", "simlr", "simlr-bayes", "ensemble"])
@settings(max_examples=12, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(cases=st.lists(COUNTS, min_size=15, max_size=100))
def test_any_counts_give_ordered_quantiles_or_a_refusal(name, cases):
    data = ew.read(frame(np.array([1, *cases], float), population=1e10), cumulative=False)
    try:
        check_quantiles(MODELS[name].fit(data).forecast())
    except ew.InputError as error:
        assert "Hard" in str(error)
