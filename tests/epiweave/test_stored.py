"""Stored objects keep opening. The files under stored/ come from simulated data."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiweave as ew

STORED = Path(__file__).parent / "stored"


def format_1(name):
    return ew.load(STORED / "format-1" / f"{name}.epw")


@pytest.mark.parametrize("name", ["simlr", "ensemble"])
def test_a_stored_model_gives_the_forecast_that_it_gave_then(name):
    then, now = format_1(f"{name}-forecast").summary(), format_1(name).forecast().summary()
    pd.testing.assert_frame_equal(now, then, rtol=1e-5)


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
