"""Writing hubverse submissions, and reading the hubs' formats."""

import json

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import QUANTILES, Forecast, InputError

NAMES = {"team": "Lab", "model": "mix", "target": "wk inc covid hosp"}
LEGACY = pd.DataFrame(
    [
        ("2020-08-02", "1 wk ahead inc case", "2020-08-08", "13", "quantile", 0.5, 1),
        ("2020-08-03", "1 wk ahead inc case", "2020-08-08", "13", "quantile", 0.5, 2),
        ("2020-08-03", "2 wk ahead inc case", "2020-08-15", "13", "point", None, 3),
        ("2020-08-03", "1 wk ahead inc death", "2020-08-08", "13", "quantile", 0.5, 4),
    ],
    columns=["forecast_date", "target", "target_end_date", "location", "type", "quantile", "value"],
)


def forecast(origin="2026-04-04", model="simlr-bayes", regions=("Alabama", "US")):
    values = np.outer([1, 2, 3, 4], np.array(QUANTILES) * 1000 / 7)
    return Forecast.from_quantiles(model, origin, {r: values + len(r) for r in regions})


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_round_trip(tmp_path, kind):
    made = Forecast.concat([forecast(), forecast("2026-04-11")])
    paths = epibase.write_hubverse(made, tmp_path, format=kind, **NAMES)
    assert [path.name for path in paths] == [f"2026-04-{day}-Lab-mix.{kind}" for day in (11, 18)]
    expected = made.table.dropna().assign(model="Lab-mix")
    expected = expected.sort_values(list(expected.columns), ignore_index=True)
    pd.testing.assert_frame_equal(epibase.read_forecasts(tmp_path).table, expected)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_submission_satisfies_the_hubs_tasks(data_folder, tmp_path, kind):
    if not (tasks := data_folder / "hubverse" / "covidhub-tasks.json").exists():
        pytest.skip("needs hubverse/covidhub-tasks.json, which `epiweave fetch` does not download")
    (task,) = json.loads(tasks.read_text())["rounds"][0]["model_tasks"]
    made = forecast(regions=("US", "Alabama", "Georgia (US)", "Washington DC"))
    (path,) = epibase.write_hubverse(made, tmp_path, format=kind, **NAMES)
    table = pd.read_csv(path, dtype={"location": str}) if kind == "csv" else pd.read_parquet(path)
    (real,) = (data_folder / "hubverse").glob("2026-04-11-*.csv")
    assert list(table.columns) == list(pd.read_csv(real).columns)
    for name, allowed in task["task_ids"].items():
        assert set(table[name].astype(str)) <= set(map(str, allowed["optional"]))
    assert set(table["location"]) == {"US", "01", "13", "11"}
    levels = task["output_type"]["quantile"]["output_type_id"]["required"]
    for _, rows in table.groupby(["location", "horizon"]):
        assert rows["output_type_id"].astype(float).tolist() == levels
        assert rows["value"].is_monotonic_increasing and rows["value"].min() >= 0
    ahead = pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])
    assert (ahead.dt.days == 7 * table["horizon"]).all()
    assert set(epibase.read_forecasts(real).table["origin"]) == {pd.Timestamp("2026-04-04")}


def test_each_model_gets_its_file_and_locations_can_be_given(tmp_path):
    both = Forecast.concat([forecast(), forecast(model="slow")])
    paths = epibase.write_hubverse(both, tmp_path, team="Lab", target="t", locations={"US": "USA"})
    assert [path.stem for path in paths] == ["2026-04-11-Lab-simlr_bayes", "2026-04-11-Lab-slow"]
    assert set(pd.read_csv(paths[0], dtype=str)["location"]) == {"01", "USA"}
    with pytest.raises(InputError, match="cannot share"):
        epibase.write_hubverse(both, tmp_path, **NAMES)


@pytest.mark.parametrize(
    ("origin", "change", "message"),
    [
        ("2026-04-06", {}, "is a Monday. Forecast from 2026-04-04"),
        ("2026-04-04", {"team": "../x"}, "team name"),
        ("2026-04-04", {"model": "a-b"}, "model name"),
        ("2026-04-04", {"format": "json"}, "Unknown format"),
        ("2026-04-04", {"locations": {"Alabama": "US"}}, "share a hub location"),
    ],
)
def test_refusals_write_nothing(tmp_path, origin, change, message):
    with pytest.raises(InputError, match=message):
        epibase.write_hubverse(forecast(origin), tmp_path, **NAMES | change)
    assert not list(tmp_path.iterdir())


def test_legacy_format(tmp_path):
    LEGACY.to_csv(path := tmp_path / "2020-08-03-Team-model.csv", index=False)
    table = epibase.read_forecasts(path).table
    assert table[["model", "region", "horizon", "value"]].to_numpy().tolist() == [
        ["Team-model", "Georgia", 1, 2],
        ["Team-model", "Georgia", 2, 3],
    ]
    assert set(table["origin"]) == {pd.Timestamp("2020-08-01")}
    assert table["quantile"].isna().tolist() == [False, True]
    assert epibase.read_forecasts(path, target="inc death").table["value"].tolist() == [4]
    with pytest.raises(InputError, match="no target 'inc hosp'"):
        epibase.read_forecasts(path, target="inc hosp")


def test_forecasts_take_the_names_of_the_data():
    regions = ["Georgia (US)", "Georgia (country)"]
    data = epibase.read(pd.DataFrame({"date": "2020-08-01", "region": regions, "cases": 1}))
    assert set(epibase.read_forecasts(LEGACY, data=data).table["region"]) == {"Georgia (US)"}


def test_our_own_table_reads_back(tmp_path):
    forecast().to_frame().to_csv(tmp_path / "forecasts.csv", index=False)
    read = epibase.read_forecasts(tmp_path / "forecasts.csv")
    pd.testing.assert_frame_equal(read.table, forecast().table)
