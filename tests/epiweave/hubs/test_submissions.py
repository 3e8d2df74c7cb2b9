"""What is written for a hub satisfies its task file."""

import json
import shutil

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from scipy import stats

import epiweave as ew
from epibase import QUANTILES

QUICK = ("--model", "slow", "--team", "Lab", "--quiet")
TARGET = "wk inc flu hosp"


def submitted(run_cli, tmp_path, *arguments):
    status, _, errors = run_cli("forecast", *arguments, *QUICK, "--out", tmp_path / "out")
    assert status == 0, errors
    (path,) = (tmp_path / "out" / "hubverse").iterdir()
    return path, errors


def real(data_folder, name):
    if not (data_folder / name).exists():
        pytest.skip(f"needs {name}, which `epiweave fetch` does not download")
    return data_folder / name


def test_flusight(run_cli, validate, data_folder, tmp_path):
    hub = real(data_folder, "flusight")
    regions = ("--region", "US", "--region", "Montana")
    path, _ = submitted(run_cli, tmp_path, hub, "--origin", "2025-01-04", *regions)
    assert path.name == "2025-01-11-Lab-slow.csv"
    assert validate(path, hub / "hub-config/tasks.json") == {"quantile": 10, "sample": 10, "pmf": 8}
    counts = pd.read_csv(path, dtype=str).query("output_type != 'pmf'")
    assert counts["value"].str.isdigit().all() and set(counts["location"]) == {"US", "30"}


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_the_covid_hub(run_cli, validate, data_folder, hub, tmp_path, kind):
    tasks = shutil.copy(
        real(data_folder, "hubverse/covidhub-tasks.json"), hub / "hub-config/tasks.json"
    )
    series = pd.read_parquet(file := hub / "target-data" / "time-series.parquet")
    series.assign(target=series["target"].str.replace("flu", "covid")).to_parquet(file)
    path, _ = submitted(run_cli, tmp_path, hub, "--hubverse", kind)
    assert validate(path, tasks) == {"quantile": 15, "sample": 15}
    if kind == "parquet":
        types = {field.name: str(field.type) for field in pyarrow.parquet.read_schema(path)}
        assert types["reference_date"] == "date32[day]" and types["horizon"] == "int32"
        assert types["output_type_id"] == types["location"] == "string"


@pytest.mark.parametrize("with_output", [True, False])
def test_respicast(run_cli, validate, data_folder, tmp_path, with_output):
    hub = real(data_folder, "respicast")
    if not with_output:
        hub = shutil.copytree(hub, tmp_path / "hub", ignore=shutil.ignore_patterns("model-output"))
    path, errors = submitted(run_cli, tmp_path, hub, "--origin", "2024-11-24", "--region", "MT")
    # The hub's own ensemble of this round has horizon 1 end on 2024-12-01.
    assert path.name == "2024-12-04-Lab-slow.csv"
    assert validate(path, hub / "hub-config/tasks.json", -10) == {"quantile": 4, "median": 4}
    assert set(pd.read_csv(path)["location"]) == {"MT"}
    assert ("does not say which week" in errors) != with_output


def test_a_share_is_read_and_written_by_its_target(run_cli, validate, hub, tmp_path):
    path, _ = submitted(run_cli, tmp_path, hub, "--target", "wk inc flu prop ed visits")
    assert validate(path, hub / "hub-config/tasks.json") == {"quantile": 15}
    assert pd.read_csv(path)["value"].between(0.01, 0.07).all()


def lognormal(origin="2024-12-28", median=330.0):
    spread = 0.3 * np.sqrt(np.arange(1, 5))[:, None]
    observed = pd.DataFrame({"region": ["Alabama"], "date": pd.Timestamp(origin), "value": 300.0})
    values = stats.lognorm.ppf(QUANTILES, spread, scale=median)
    return ew.Forecast.from_quantiles("m", origin, {"Alabama": values}, observed=observed)


def written(hub, forecast, **options):
    (path,) = ew.write_hubverse(
        forecast, hub.parent / "out", team="Lab", target=TARGET, hub=hub, **options
    )
    return path


def test_the_categories_of_change_are_those_that_the_rules_give_to_draws(hub):
    table = pd.read_csv(written(hub, lognormal())).query("output_type == 'pmf'")
    for horizon, (stable, large) in enumerate([(0.3, 1.7), (0.5, 3), (0.7, 4), (1, 5)]):
        levels = np.linspace(0, 1, 20_001)[1:-1]
        change = stats.lognorm.ppf(levels, 0.3 * np.sqrt(horizon + 1), scale=330).round() - 300
        rate = np.abs(change) / 50
        size = np.where((rate < stable) | (np.abs(change) < 10), 0, np.where(rate < large, 1, 2))
        shares = np.bincount((2 + np.sign(change) * size).astype(int), minlength=5) / len(levels)
        found = table[table["horizon"] == horizon].set_index("output_type_id")["value"]
        order = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
        np.testing.assert_allclose(found[order], shares, atol=0.003)


def test_samples_are_paths_with_the_forecasts_quantiles(hub):
    table = pd.read_csv(written(hub, lognormal())).query("output_type == 'sample'")
    paths = table.pivot(index="output_type_id", columns="horizon", values="value")
    assert paths.corr("spearman").loc[2, 3] > 0.7
    assert stats.kstest(paths[3], stats.lognorm(0.6, scale=330).cdf).statistic < 0.02


@pytest.mark.parametrize(
    ("spoil", "flaw"),
    [
        (lambda t: t.assign(location="99"), "no task takes"),
        (lambda t: t.iloc[1:], "levels"),
        (lambda t: t.assign(value=t["value"] + 0.5 * (t["output_type"] == "sample")), "not whole"),
        (lambda t: t.assign(horizon=t["horizon"] - 1), "end date"),
        (lambda t: t[t["output_type"] != "quantile"], "required"),
    ],
)
def test_the_validator_can_fail(validate, hub, spoil, flaw):
    validate(path := written(hub, lognormal()), tasks := hub / "hub-config/tasks.json")
    spoil(pd.read_csv(path, dtype={"location": str})).to_csv(path, index=False)
    with pytest.raises(AssertionError, match=flaw):
        validate(path, tasks)


def require(name, values):
    return lambda task: task["task_ids"].update({name: {"required": values, "optional": None}})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (require("location", ["01", "30"]), "requires the location 30. Forecast those regions"),
        (require("horizon", [0, 4]), "requires the horizon 4. Forecast those weeks"),
        (require("age_group", ["0-4", "5+"]), "splits 'wk inc flu hosp' by 'age_group'"),
        (require("reference_date", ["2024-12-07"]), "forecast from 2024-11-30"),
        (lambda t: t["output_type"]["quantile"]["value"].update(maximum=1), "in the hub's unit"),
        (lambda t: t["output_type"].update(cdf={"is_required": True}), "output type 'cdf'"),
        (lambda t: t.pop("task_ids"), "no hubverse task file"),
    ],
)
def test_what_the_task_file_would_refuse_is_not_written(hub, change, message):
    tasks = json.loads((file := hub / "hub-config/tasks.json").read_text())
    change(tasks["rounds"][0]["model_tasks"][1])
    file.write_text(json.dumps(tasks))
    with pytest.raises(ew.InputError, match=message):
        written(hub, lognormal())
    assert not (hub.parent / "out").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--team", "My+Lab"], "Say My_Lab"),
        (["--team", "Lab", "--origin", "2024-09-28"], "forecast from 2024-10-05"),
        (["--target", "wk inc flu hosps"], "Did you mean 'wk inc flu hosp'"),
        (["--edition-lag", "-1"], "--edition-lag"),
    ],
)
def test_refusals_come_before_the_work(run_cli, hub, tmp_path, flags, message):
    status, _, errors = run_cli("forecast", hub, *flags, "--out", tmp_path / "out")
    assert status == 2 and message in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("regions", "locations"),
    [
        (["MT", "DE", "FR"], {"MT", "DE", "FR"}),
        (["MT"], {"MT"}),
        (["MT", "TX"], {"30", "48"}),
        (["Montana", "FR"], {"30", "FR"}),
    ],
)
def test_mt_is_montana_only_among_states(tmp_path, regions, locations):
    made = ew.Forecast.from_quantiles(
        "m", "2024-12-28", dict.fromkeys(regions, np.ones((1, 23)) / 3)
    )
    (path,) = ew.write_hubverse(made, tmp_path, team="Lab", target=TARGET)
    table = pd.read_csv(path, dtype=str)
    assert set(table["location"]) == locations and set(table["value"]) == {"0"}
