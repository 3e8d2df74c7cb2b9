import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import ilm_bayes
from epibase import InputError
from epiweave._cli import app
from epiweave._folder import OutFolder
from epiweave._ilm import pages

ODD = "=<b>$x^$"
PLACES = pd.DataFrame({"region": [ODD, "B"], "x": [0, 9.5], "y": 0, "population": [50_000, 20_000]})
QUICK = [
    "--method",
    "classifier",
    "--set",
    "rounds=1",
    "--set",
    "simulations=600",
    "--set",
    "draws=40",
]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    truth = {"alpha0": 7e-6, "alpha1": 4e-5, "beta": 1.3, "gamma": 6, "t_stop": 22, "p_delay": 0.3}
    outbreak = ilm_bayes.ILM(PLACES).outbreak(truth | {"initial_infected": 5}, 40)
    outbreak.to_frame().to_csv(tmp_path / "cases.csv", index=False)
    PLACES.to_csv(tmp_path / "places.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def invoke(command, *flags):
    arguments = [command, "cases.csv", "--regions", "places.csv", "--start", "2020-01-01", *flags]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_fit_writes_the_promised_files(folder):
    done = invoke("fit", *QUICK, "--prior", "gamma=6", "--horizon", "1", "--set", "latent_period=1")
    assert "growth rate" in done.output
    table = pd.read_csv("out/predictive.csv")
    assert list(table) == ["region", "date", "quantile", "value"] and len(table) == 2 * 47 * 23
    assert table["region"][0] == f"'{ODD}"
    with xr.open_datatree("out/posterior.nc") as tree:
        assert (tree["posterior"]["gamma"] == 6).all() and "p_report" in tree["posterior"]
    record = json.loads((folder / "out/run.json").read_text())
    assert record["settings"]["methods"]["classifier"]["model.latent_period"] == 1
    assert len(record["inputs"]) == 2 and len(pd.read_csv("out/forecasts.csv")) == 48
    report = (folder / "out/report.html").read_text("utf-8")
    assert ODD not in report and "&lt;b&gt;" in report and report.count("<img") == 4


@pytest.mark.slow
def test_compare_on_one_chosen_region(folder):
    invoke("compare", *QUICK, "--method", "laplace", "--region", ODD, "--paper-model")
    assert pd.read_csv("out/methods.csv")["method"].tolist() == ["classifier", "laplace"]
    assert pd.read_csv("out/predictive-laplace.csv")["region"].nunique() == 1
    stops = pd.read_csv("out/parameters.csv").query("parameter == 't_stop'")
    np.testing.assert_allclose(stops["estimate"], 22, atol=3)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--method", "nut"], "Did you mean 'nuts'"),
        (["--set", "draw=5"], "Did you mean 'draws'"),
        (["--set", "draws=many"], "draws is 'many'"),
        (["--set", "step=3"], "1 for days or 7"),
        (["--prior", "gama=7"], "Did you mean 'gamma'"),
        (["--prior", "gamma"], "write it like"),
        (["--first-region", "Z"], "Unknown region 'Z'"),
        (["--spike", "B=2031-01-01"], "no report on the spike date"),
        (["--density-adjusted"], "density_ratio"),
        (["--horizon", "900"], "--horizon is 900"),
    ],
)
def test_bad_flags_are_named(folder, flags, message):
    with pytest.raises(InputError, match=message):
        invoke("fit", *flags)


def test_a_calibration_has_a_report(tmp_path):
    method = ilm_bayes.Classifier(ilm_bayes.ILM(PLACES), rounds=1, simulations=300, draws=20)
    page = pages.write_result(
        OutFolder(tmp_path), ilm_bayes.calibrate([method], steps=25, outbreaks=2)
    )
    assert "2 simulated outbreaks" in page.answer
    assert pd.read_csv(tmp_path / "recoveries.csv")["outbreak"].nunique() == 2


def test_importing_the_family_loads_nothing_heavy():
    heavy = "{'jax', 'numba', 'torch', 'sklearn', 'lightgbm', 'arviz', 'matplotlib'}"
    code = f"import sys, ilm_bayes; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
