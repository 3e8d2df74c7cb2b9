"""Stored objects keep opening. The files under stored/ come from simulated data."""

import dataclasses
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiweave as ew
from epibase._core import store
from epibase._core.former import FORMER_CLASSES

STORED = Path(__file__).parent / "stored"


def format_1(name):
    return ew.load(STORED / "format-1" / f"{name}.epw")


@pytest.mark.parametrize("name", ["simlr", "ensemble", "hybrid", "tfv-sir"])
def test_a_stored_model_gives_the_forecast_that_it_gave_then(name):
    then, now = format_1(f"{name}-forecast").summary(), format_1(name).forecast().summary()
    pd.testing.assert_frame_equal(now, then, rtol=1e-5)


def test_a_stored_ensemble_with_histories_gives_the_forecast_that_it_gave_then():
    fitted, then = (ew.load(STORED / f"format-2/{x}.epw") for x in ("seasons", "seasons-forecast"))
    pd.testing.assert_frame_equal(fitted.forecast().summary(), then.summary(), rtol=1e-5)


def test_stored_data_and_backtests_are_whole():
    data, result = format_1("data"), format_1("backtest")
    assert data.population("Corvale") == 1_500_000
    assert data.columns == ("cases", "deaths", "C2", "C3", "C6", "M5")
    for row in result.scores.itertuples():
        assert row.observed == data.weekly().loc[row.target_date, row.region]
    assert len(result.scores) == 2 * 4
    assert result.plot().axes


def test_a_saved_model_gives_the_same_forecast_in_a_new_process(tmp_path):
    members = (ew.TfvSir(), ew.Boosted(), ew.DampedTrend(), ew.Hybrid(), ew.Slow())
    fitted = ew.Ensemble(members, origins=1).fit(ew.example().focus("Corvale"), seed=2)
    fitted.save(tmp_path / "model.epw")
    code = "import epiweave as ew; ew.load('model.epw').forecast().save('forecast.epw')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    again, before = ew.load(tmp_path / "forecast.epw"), fitted.forecast()
    np.testing.assert_array_equal(again.table["value"], before.table["value"])
    pd.testing.assert_frame_equal(again.details["members"], before.details["members"])


def test_every_example_opens_and_every_stored_class_has_one():
    held = set()
    for path in STORED.parents[1].rglob("*.epw"):
        ew.load(path)
        content = zipfile.ZipFile(path).read("content.json").decode()
        held |= set(re.findall(r'"object": \["([\w.]+)"', content))
    held = {FORMER_CLASSES.get(name, name) for name in held}
    ours = {
        name
        for name, kinds in store._CLASSES.items()
        for kind in kinds.values()
        if name.partition(".")[0] in store._OUR_PACKAGES and dataclasses.is_dataclass(kind)
    }
    # A base class, and what holds a user's function, which no file can.
    ours -= {f"ilm_bayes.{name}" for name in ("Kernel", "Transmission", "Reporting")}
    ours -= {f"epiinfer.{name}" for name in ("BuiltIn", "NumPyroModel", "SimulatorModel")}
    # Problems are only digested, to name the files of a checkpoint.
    ours -= {name for name in ours if "Problem" in name or name.endswith("Space")}
    assert sorted(ours - held) == []


def test_a_stored_hybrid_projects_its_scenario_as_then():
    now = format_1("hybrid").scenarios(format_1("scenario"), 4, refits=2)
    pd.testing.assert_frame_equal(now.summary(), format_1("projections").summary(), atol=1)


def test_stored_ilm_fits_forecast_as_then():
    fits = format_1("comparison").fits.values()
    now = ew.Forecast.concat(fit.forecast(2) for fit in fits)
    pd.testing.assert_frame_equal(now.summary(), format_1("comparison-forecast").summary())


def test_stored_walks_forecast_and_give_r_as_then():
    names = ("walk", "walk-forecast", "walk-reproduction", "ilm", "ilm-forecast")
    fit, forecast, r, forecaster, ahead = (ew.load(STORED / f"format-2/{x}.epw") for x in names)
    pd.testing.assert_frame_equal(fit.reproduction().to_frame(), r.to_frame())
    pd.testing.assert_frame_equal(fit.forecast(2).summary(), forecast.summary())
    pd.testing.assert_frame_equal(forecaster.forecast().summary(), ahead.summary())


def test_a_stored_fit_to_individuals_traces_and_simulates_as_then():
    fit = ew.load(STORED / "format-2/individuals.epw")
    then = store.load(STORED / "format-2/individuals-results.epw")
    pd.testing.assert_frame_equal(fit.sources(), then["sources"], check_dtype=False)
    np.testing.assert_array_equal(fit.predict(), then["predicted"])


def test_a_stored_calibration_keeps_its_logarithmic_scales():
    scales = format_1("calibration").summary()["scale"].droplevel("method")
    assert set(scales[["R0"]]) == {"log"} and set(scales[["growth_rate"]]) == {"plain"}


def test_a_stored_network_gives_the_draws_that_it_gave_then():
    pytest.importorskip("sbi")
    then = format_1("neural-fit")
    now = format_1("neural-posterior").fit(then.outbreak, seed=1)
    pd.testing.assert_frame_equal(now.to_frame(), then.to_frame(), rtol=1e-3)


@pytest.mark.parametrize("name", ["calibration", "comparison", "evaluation", "transmission"])
def test_stored_results_can_be_summarised_and_drawn(name):
    result = format_1(name)
    assert len(result.summary()) and result.plot().axes[0].has_data()
