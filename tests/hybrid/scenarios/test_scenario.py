from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from epibase import InputError
from hybrid import Hybrid, Projections, Scenario

ORIGIN = "2022-01-15"


@pytest.fixture(scope="module")
def fitted(steered):
    return Hybrid(lag=0, window=None, calibration=8).fit(steered.until(ORIGIN))


def _differences(result):
    return result.totals.query("quantity == 'difference'").set_index("scenario")


def test_a_true_lever_lowers_cases_and_no_change_changes_nothing(fitted):
    scenarios = {"on": Scenario({"lever": 1}), "same": Scenario(shifts={"lever": 0})}
    result = fitted.scenarios(scenarios, refits=10)
    on, same = (_differences(result).loc[name, ["low", "value", "high"]] for name in scenarios)
    assert on["low"] < on["value"] < on["high"] < 0
    assert (same == 0).all()
    baseline = result.weekly.summary().query("model == 'baseline'")
    np.testing.assert_allclose(baseline["point"], fitted.forecast(8).summary()["point"])
    assert "not causal" in result.notes[0] and result.mode == "forecast" and not result.warnings


def test_nothing_differs_before_the_start(fitted):
    result = fitted.scenarios(Scenario({"lever": 1}, start="2022-01-29"), refits=2)
    difference = result.daily.query("quantity == 'difference'").set_index("date")["value"]
    assert (difference[:"2022-01-29"] == 0).all() and difference.iloc[-1] < 0


def test_leaving_the_training_range_warns(fitted):
    (warning,) = fitted.scenarios(Scenario({"lever": 4}), refits=1).warnings
    assert "lever = 4 is outside the range seen in training (0 to 1)" in warning


def test_a_horizon_inside_the_lag_warns(steered):
    fitted = Hybrid(lag=14, calibration=0).fit(steered)
    assert "longer horizon" in fitted.scenarios(Scenario({"lever": 1}), 2, refits=1).warnings[0]


def test_faster_vaccination_means_fewer_cases(series):
    data = series([900] * 90, population=5e6, people_vaccinated=1e4 * np.arange(90))
    scenarios = {"stop": Scenario(pace=0), "same": Scenario(doses=1e4), "fast": Scenario(pace=3)}
    result = Hybrid().fit(data).scenarios(scenarios, 8, refits=1)
    stop, same, fast = _differences(result)["value"]
    assert fast < 0 < stop and abs(same) < 0.2 * stop
    assert any(w.startswith("fast") and "outside the range" in w for w in result.warnings)


def test_vaccination_that_cannot_act_warns(series):
    for facts, words in (({}, "no population"), ({"population": 1e6}, "Set the doses")):
        fitted = Hybrid().fit(series([90] * 40, **facts))
        assert words in fitted.scenarios(Scenario(pace=2), refits=1).warnings[0]


def test_workers_resuming_and_storing_keep_the_result(fitted, steered, tmp_path):
    def run(**work):
        return fitted.scenarios(Scenario({"lever": 0}), given=steered, refits=3, **work)

    serial = run()
    with ThreadPoolExecutor(2) as pool:
        pooled = run(executor=pool, checkpoint=tmp_path / "work")
    assert len(list((tmp_path / "work").iterdir())) == 3
    run(checkpoint=tmp_path / "work").save(tmp_path / "result")
    for other in (pooled, Projections.load(tmp_path / "result")):
        assert other.summary().equals(serial.summary()) and other.mode == "conditional"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Scenario({"levr": 1}), "Did you mean 'lever'"),
        (lambda: Scenario({"lever": float("nan")}), "lever"),
        (lambda: Scenario({"lever": 1}, {"lever": 1}), "both set and shifted"),
        (lambda: Scenario({"lever": 1}, start=ORIGIN), "after the origin"),
        (lambda: Scenario({"lever": 1}, start="2023-01-01"), "before the horizon"),
        (lambda: Scenario(pace=-1), "pace"),
        (lambda: {"baseline": Scenario()}, "names other than"),
    ],
)
def test_bad_scenarios_are_refused(fitted, make, words):
    with pytest.raises(InputError, match=words):
        fitted.scenarios(make())
