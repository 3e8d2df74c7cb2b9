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
from epiweave._cli.app import app
from epiweave._report import comparison as pages
from epiweave._report.folder import OutFolder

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
    assert ODD not in report and "&lt;b&gt;" in report and report.count("<img") == 6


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
        (["--transmission", "walk", "--change", "2020-01-09"], "--change needs"),
        (["--transmission", "walk", "--prior", "t_stop=9"], "no parameter 't_stop'"),
        (["--set", "every=3"], "Unknown setting 'every'"),
        (["--delay", "1,two"], "--delay is '1,two'"),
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


def test_the_flags_of_the_parts_reach_the_model(folder):
    pd.DataFrame({"from": [ODD], "to": ["B"], "flow": [300]}).to_csv("flows.csv", index=False)
    parts = ["--change", "2020-01-24", "--flows", "flows.csv", "--imports", "--reporting", "change"]
    timing = ["--generation-interval", "0,1,1,1,1,1,1", "--delay", "Gamma(2, 1)"]
    done = invoke("fit", *QUICK, *parts, *timing, "--prior", "factor_1=Beta(1, 5)")
    assert "fell below 1 about 2020-01-24" in done.output and "stopped" not in done.output
    names = set(pd.read_csv("out/parameters.csv")["parameter"])
    assert {"factor_1", "import_rate", "t_report"} <= names
    assert not {"t_stop", "beta", "gamma", "p_delay"} & names
    table = pd.read_csv("out/reproduction.csv")
    assert list(table) == ["region", "date", "quantile", "value"] and len(table) == 3 * 40 * 23
    assert len(json.loads((folder / "out/run.json").read_text())["inputs"]) == 3


@pytest.mark.slow
def test_rt_needs_nothing_but_counts(folder):
    flags = ["--region", "B", "--generation-interval", "Uniform(1, 6)", "--draws", "100"]
    done = CliRunner().invoke(app, ["rt", "cases.csv", *flags], catch_exceptions=False)
    assert "mean of 3.5 days" in done.output and "give yours with --delay" in done.output
    median = pd.read_csv("out/reproduction.csv").query("region == 'all' and quantile == 0.5")
    median = median.set_index("date")["value"]
    assert median["2020-01-14"] > 1.3 and median["2020-01-28"] < 0.7


def test_a_fit_with_a_function_of_ones_own_is_written_without_its_stored_form(tmp_path):
    model = ilm_bayes.ILM(PLACES, kernel=ilm_bayes.parts.Kernel(lambda d: 1 / d))
    outbreak = model.outbreak(
        {"alpha0": 7e-6, "alpha1": 1e-5, "gamma": 6, "initial_infected": 9}, 20
    )
    fit = ilm_bayes.Classifier(model, rounds=1, simulations=300, draws=20).fit(outbreak)
    assert "no fit.epw" in pages.write_fit(OutFolder(tmp_path), fit).html()
    assert (tmp_path / "posterior.nc").exists()
