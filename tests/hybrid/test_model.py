import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Ridge

import epibase
from epibase import InputError
from epibase._data import from_table
from hybrid import Boosting, Disease, FittedHybrid, Hybrid, Uniform, evaluate
from hybrid._seiar.covariates import covariate

ORIGIN = "2021-10-02"
PAPERLIKE = replace(Hybrid.faithful(), regressor=Boosting(100, 0.1), calibration=8)


@pytest.fixture(scope="module")
def fitted(example):
    return Hybrid().fit(example.until(ORIGIN))


def _vaccinated_table(example):
    table = example.to_frame()
    days = (table["date"] - table["date"].min()).dt.days
    once = (1500.0 * (days - 150)).clip(lower=0).where(days % 5 == 0)
    return table.assign(people_vaccinated=once, people_fully_vaccinated=once // 2, active=9000.0)


def _scrambled(table, columns):
    later, rng = table["date"] > ORIGIN, np.random.default_rng(1)
    changed = {
        c: table[c].mask(later, table[c] * 2 + rng.integers(1, 9, len(table))) for c in columns
    }
    return epibase.read(table.assign(**changed))


@pytest.mark.parametrize("model", [Hybrid(), PAPERLIKE], ids=["improved", "faithful"])
def test_data_after_the_origin_change_nothing_in_forecast_mode(example, model):
    table = _vaccinated_table(example)
    columns = table.columns.drop(["date", "region", "population"])
    editions = (epibase.read(table), _scrambled(table, columns))
    first, second = (model.fit(data.until(ORIGIN)).forecast() for data in editions)
    pd.testing.assert_frame_equal(first.table, second.table, check_exact=True)
    for name, details in first.details.items():
        pd.testing.assert_frame_equal(details, second.details[name], check_exact=True)
    one, other = (evaluate(model, data, ORIGIN, ORIGIN, mode="forecast") for data in editions)
    assert one.daily["value"].equals(other.daily["value"])
    assert not one.daily["observed"].equals(other.daily["observed"])


def test_conditional_mode_reads_future_predictors_but_no_future_cases(example):
    table = _vaccinated_table(example).drop(columns="active")
    fit = PAPERLIKE.fit(epibase.read(table).until(ORIGIN))

    def values(*columns):
        return fit.forecast(given=_scrambled(table, columns)).table["value"]

    assert values().equals(values("cases"))
    assert not values().equals(values("M5"))
    assert values("people_vaccinated").sum() < values().sum()


def test_the_mode_is_named(fitted, example):
    for given, model, mode in (
        (None, "hybrid", "forecast"),
        (example, "hybrid-conditional", "conditional"),
    ):
        forecast = fitted.forecast(given=given)
        assert set(forecast.table["model"]) == {model}
        assert forecast.notes[0].lower().startswith(f"{mode} mode")
        for name, table in forecast.details.items():
            assert list(table.columns[:3]) == ["model", "region", "origin"]
            assert name == "daily" or set(table["mode"]) == {mode}
    with pytest.raises(InputError, match="past the origin"):
        fitted.forecast(given=example.until(ORIGIN))


def test_a_weeks_point_is_seven_times_the_daily_mean_on_its_last_day(fitted):
    forecast = fitted.forecast(3)
    daily = forecast.details["daily"]
    assert list(daily.columns) == ["model", "region", "origin", "date", "value"]
    both = forecast.summary().merge(daily.rename(columns={"date": "target_date"}))
    assert len(both) == 12
    np.testing.assert_allclose(both["point"], 7 * both["value"])


@pytest.mark.parametrize("regressor", [Boosting(100, 0.1), Ridge(), RandomForestRegressor(20)])
def test_a_known_effect_is_learned_and_projected(steered, regressor):
    model = replace(PAPERLIKE, predictors=["lever", "noise"], regressor=regressor)
    fit = model.fit(steered.until("2022-01-15"))
    assert fit.influence().set_index("predictor")["influence"]["lever"] > 85
    beta = fit.to_frame().set_index("date")["fitted_beta"].dropna()
    by_level = beta.groupby(steered.daily("lever")["X"]).median()
    assert by_level[1] / by_level[0] == pytest.approx(0.6, abs=0.06)
    truth = steered.weekly(end="2022-02-12")["X"].tail(4).to_numpy()
    points = [fit.forecast(given=given).summary()["point"] for given in (steered, None)]
    conditional, held = (epibase.scores.mape(truth, point) for point in points)
    assert conditional < min(20, held / 2)


def test_a_true_predictor_keeps_its_strength_and_a_false_one_loses_it(steered):
    def strength(name):
        model = Hybrid([name], lag=0, window=None, calibration=0)
        return model.fit(steered)._fits[0].regressions.regressions[0].strength

    assert strength("lever") > 0.6 > 0.45 > strength("noise")


def test_the_result_does_not_depend_on_which_other_regions_are_forecast(fitted, example):
    alone = Hybrid().fit(example.focus("Corvale").until(ORIGIN)).forecast().table["value"]
    together = fitted.forecast().table.query("region == 'Corvale'")["value"]
    np.testing.assert_array_equal(alone, together)


def test_weekly_data_give_about_the_daily_forecast(example, series):
    daily = example.select("Aldmoor").until(ORIGIN)
    weekly = series(daily.weekly()["Aldmoor"].dropna().to_numpy(), freq="7D", population=4.2e6)
    points = [Hybrid(()).fit(data).forecast(2).summary()["point"] for data in (daily, weekly)]
    np.testing.assert_allclose(*points, rtol=0.1)


def test_what_is_missing_is_said(series):
    notes = " ".join(Hybrid().fit(series([300] * 50)).forecast().notes)
    assert all(words in notes for words in ("No population", "No deaths", "no predictors"))


def test_national_policy_is_the_population_weighted_mean():
    rows = [("N", 0.0), ("a", 1.0), ("b", 3.0)]
    table = pd.DataFrame(rows, columns=["region", "C2"]).assign(date=pd.Timestamp("2021-01-01"))
    regions = pd.DataFrame({"population": [400, 300, 100], "parent": ["", "N", "N"]}, list("Nab"))
    data = from_table(table, regions)
    assert covariate(data, "C2")[0]["N"].iloc[-1] == 1.5
    assert covariate(data.select("N", "b"), "C2")[0]["N"].iloc[-1] == 0


def test_intervals_follow_the_errors_of_earlier_origins(series):
    def width(noise):
        weeks = 7000 * np.exp(np.random.default_rng(0).normal(0, noise, 60))
        row = Hybrid().fit(series(weeks.round(), freq="7D")).forecast(1).summary().iloc[0]
        return np.log(row["97.5%"] / row["2.5%"])

    assert width(0.3) > 3 * width(0.01)


def test_intervals_cover_a_simulated_epidemic(example):
    scores = epibase.backtest(Hybrid(), example, "2021-08-07", "2021-11-27").scores
    assert scores["coverage_95"].mean() >= 0.85
    assert 0.35 <= scores["coverage_50"].mean() <= 0.75


def test_priors_widen_the_intervals_and_keep_the_point(example):
    data = example.select("Aldmoor").until(ORIGIN)
    vague = Disease(delta=Uniform(0.05, 0.35), p=Uniform(0.57, 0.95))
    fixed, drawn = (Hybrid(disease=d).fit(data).forecast().summary() for d in (Disease(), vague))
    np.testing.assert_allclose(fixed["point"], drawn["point"])
    assert (drawn["75%"] - drawn["25%"]).iloc[-1] > (fixed["75%"] - fixed["25%"]).iloc[-1]


def test_the_seed_decides_the_trees(example):
    data = example.select("Aldmoor").until(ORIGIN)
    one, same, other = (PAPERLIKE.fit(data, seed=s).forecast().table for s in (1, 1, 2))
    assert one.equals(same) and not one.equals(other)


def test_a_stored_fit_gives_the_same_forecast_in_a_new_process(fitted, tmp_path):
    fitted.save(tmp_path / "fit")
    assert b"tree\\nversion" in zipfile.ZipFile(tmp_path / "fit").read("content.json")
    code = "import hybrid; hybrid.FittedHybrid.load('fit').forecast().save('forecast')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    again = epibase.Forecast.load(tmp_path / "forecast")
    np.testing.assert_array_equal(again.table["value"], fitted.forecast().table["value"])


def test_a_fit_stored_in_format_one_still_opens():
    fit = FittedHybrid.load(Path(__file__).with_name("simulated_fit.epw"))
    np.testing.assert_allclose(
        fit.forecast(2).summary()["point"], [1677.8104, 1841.2615], rtol=1e-6
    )


def test_importing_loads_no_heavy_library():
    code = "import hybrid, sys; print({'lightgbm', 'sklearn', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Hybrid("mobilty"), "Did you mean 'mobility'"),
        (lambda: Hybrid(["C2", "C9"]), "Unknown predictor 'C9'"),
        (lambda: Hybrid(["deaths"]), "outcome"),
        (lambda: Hybrid(regressor="trees"), "scikit-learn"),
        (lambda: Hybrid(disease="measles"), "Disease"),
        (lambda: Hybrid(lag=-1), "lag"),
        (lambda: Hybrid(draws=10**9), "draws"),
        (lambda: Hybrid.faithful("publishd"), "Did you mean 'published'"),
    ],
)
def test_bad_settings_are_refused(example, make, words):
    with pytest.raises(InputError, match=words):
        make().fit(example)
