import json
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from epibase import EpiData, Forecast, InputError, Slow, example
from epibase._core import Stored
from epibase._core.files import atomic, csv_text


def test_a_forecast_comes_back_whole(tmp_path):
    forecast = Forecast.from_draws("m", "2021-01-02", {"NA": np.ones((3, 2))}, notes=("é",))
    forecast.save(tmp_path / "f.epw")
    loaded = Forecast.load(tmp_path / "f.epw")
    pd.testing.assert_frame_equal(loaded.table, forecast.table)
    xr.testing.assert_identical(loaded.draws, forecast.draws)
    assert loaded.notes == ("é",)


def test_data_come_back_whole(tmp_path):
    data = example().focus("Corvale").until("2021-05-01")
    data.save(tmp_path / "d.epw")
    loaded = EpiData.load(tmp_path / "d.epw")
    pd.testing.assert_frame_equal(loaded.to_frame(), data.to_frame())
    assert (loaded.targets, loaded.origin) == (data.targets, data.origin)


def test_what_would_need_pickle_is_refused_and_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="function cannot be stored"):
        Slow(cleaning=(lambda counts: counts.values,)).save(tmp_path / "m.epw")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"version": 99, "value": None}, "Upgrade epiweave"),
        ({"version": 1, "value": {"object": ["pathlib.Path", {}]}}, "not imported"),
        ({"version": 1, "value": 3}, "not a Forecast"),
        ({}, "damaged"),
    ],
)
def test_a_file_that_is_not_a_forecast_is_refused(tmp_path, content, message):
    with zipfile.ZipFile(tmp_path / "f.epw", "w") as archive:
        archive.writestr("content.json", json.dumps(content))
    with pytest.raises(InputError, match=message):
        Forecast.load(tmp_path / "f.epw")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "a.txt"
    target.write_text("old")
    with pytest.raises(RuntimeError), atomic(target) as scratch:
        scratch.write_text("half")
        raise RuntimeError
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_a_spreadsheet_gets_formulas_as_text_and_negative_numbers_as_numbers():
    assert csv_text(pd.DataFrame({"region": ["=1+1"], "x": [-2.0]})) == "region,x\n'=1+1,-2\n"


@pytest.mark.parametrize("name", ["Forecast", "Context"])
def test_a_stored_name_cannot_be_taken_twice(name):
    with pytest.raises(TypeError, match=f"stored as epibase.{name}"):
        type(name, (Stored,), {"__module__": "epibase.elsewhere"})


def test_a_notebook_may_define_its_class_again_but_not_two_of_one_name(tmp_path):
    def define(module):
        return type("Mine", (Slow,), {"__module__": module})

    define("notebook")
    again = define("notebook")
    again(window=3).save(tmp_path / "m.epw")
    assert type(Slow.load(tmp_path / "m.epw")) is again
    define("notebook.other")
    with pytest.raises(InputError, match="both stored as"):
        Slow.load(tmp_path / "m.epw")
