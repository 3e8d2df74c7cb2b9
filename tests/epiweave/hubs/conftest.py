"""A simulated hub, and a validator that knows only the hubverse's rules and the task file."""

import csv
import datetime
import json
import math
import re
from collections import defaultdict

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest

from epibase import QUANTILES

WEEKS = pd.date_range("2024-08-03", periods=22, freq="7D")
PLACES = {"US": 9_000_000, "01": 5_000_000, "30": 4_000_000}


def listed(entry):
    return [str(x) for x in (entry.get("required") or []) + (entry.get("optional") or [])]


def rows_of(path):
    if path.suffix == ".csv":
        return list(csv.DictReader(path.open()))
    rows = pyarrow.parquet.read_table(path).to_pylist()
    return [{name: "" if x is None else str(x) for name, x in row.items()} for row in rows]


def check_values(kind, spec, rows):
    values = [float(row["value"]) for row in rows]
    rule = spec["value"]
    assert all(rule.get("minimum", -math.inf) <= x <= rule.get("maximum", math.inf) for x in values)
    assert rule["type"] != "integer" or all(x.is_integer() for x in values), "not whole"
    ids = [row["output_type_id"] for row in rows]
    assert len(set(ids)) == len(ids), "repeated"
    if kind == "quantile":
        assert sorted(map(float, ids)) == sorted(spec["output_type_id"]["required"]), "levels"
        rising = [x for _, x in sorted(zip(map(float, ids), values, strict=True))]
        assert rising == sorted(rising), "falling"
    elif kind == "pmf":
        assert sorted(ids) == sorted(spec["output_type_id"]["required"])
        assert abs(sum(values) - 1) < 1e-8, "sum"
    elif kind == "sample":
        rules = spec["output_type_id_params"]
        assert rules["min_samples_per_task"] <= len(ids) <= rules["max_samples_per_task"], "count"
        assert max(map(len, ids)) <= rules.get("max_length", 99)
    else:
        assert ids in ([""], ["NA"])


def check_paths(spec, cases):
    """Each sample id belongs to one compound task, and has every week of it."""
    compound = spec["output_type_id_params"]["compound_taskid_set"]
    units, ids = defaultdict(set), defaultdict(set)
    for rows in cases:
        unit = tuple(rows[0][name] for name in compound)
        ids[unit].add(frozenset(row["output_type_id"] for row in rows))
        for row in rows:
            units[row["output_type_id"]].add(unit)
    assert {len(x) for x in (*units.values(), *ids.values())} == {1}, "paths"


def validate(path, tasks_file, days_to_horizon_0=0):
    """Assert what hubValidations does; return the number of tasks of each output type."""
    (one_round,) = json.loads(tasks_file.read_text())["rounds"]
    date = re.fullmatch(r"(\d{4}-\d\d-\d\d)-[A-Za-z0-9_]+-[A-Za-z0-9_]+", path.stem)[1]
    tasks, cases = one_round["model_tasks"], defaultdict(list)
    allowed = [{name: set(listed(x)) or {""} for name, x in t["task_ids"].items()} for t in tasks]
    for row in rows_of(path):
        assert set(row) == {*allowed[0], "output_type", "output_type_id", "value"}, "columns"
        assert row[one_round["round_id"]] == date
        fitting = [
            i
            for i, task in enumerate(tasks)
            if row["output_type"] in task["output_type"]
            and all(row[name] in values for name, values in allowed[i].items())
        ]
        assert len(fitting) == 1, f"no task takes {row}"
        days = datetime.date.fromisoformat(row["target_end_date"]) - datetime.date.fromisoformat(
            date
        )
        assert days.days == 7 * int(row["horizon"]) + days_to_horizon_0, "end date"
        cases[fitting[0], row["output_type"], tuple(row[name] for name in allowed[0])].append(row)
    counts = defaultdict(int)
    for (i, kind, key), rows in cases.items():
        outputs = tasks[i]["output_type"]
        check_values(kind, outputs[kind], rows)
        assert all((i, x, key) in cases for x in outputs if outputs[x]["is_required"]), "required"
        counts[kind] += 1
    for i in {i for i, kind, _ in cases if kind == "sample"}:
        samples = [rows for key, rows in cases.items() if key[:2] == (i, "sample")]
        check_paths(tasks[i]["output_type"]["sample"], samples)
    return dict(counts)


@pytest.fixture(name="validate")
def validator():
    return validate


def entry(target, units, outputs):
    dates = [f"{day:%Y-%m-%d}" for day in pd.date_range(WEEKS[10], periods=20, freq="7D")]
    ids = {
        "reference_date": dates[:14],
        "target": [target],
        "horizon": [-1, 0, 1, 2, 3],
        "location": list(PLACES),
        "target_end_date": dates,
    }
    facts = {"target_id": target, "target_keys": {"target": target}, "target_units": units}
    return {
        "task_ids": {name: {"required": None, "optional": x} for name, x in ids.items()},
        "output_type": outputs,
        "target_metadata": [facts | {"time_unit": "week"}],
    }


def tasks():
    def output(ids, required=False, **value):
        rule = {"type": "double", "minimum": 0} | value
        return {"output_type_id": {"required": ids}, "is_required": required, "value": rule}

    rules = {"type": "character", "min_samples_per_task": 40, "max_samples_per_task": 40}
    rules["compound_taskid_set"] = ["reference_date", "location", "target"]
    sample = {"output_type_id_params": rules, "is_required": False, "value": {"type": "integer"}}
    changes = ["large_decrease", "decrease", "stable", "increase", "large_increase"]
    entries = [
        entry("wk flu hosp rate change", "rate", {"pmf": output(changes, maximum=1)}),
        entry("wk inc flu hosp", "count", {"quantile": output(QUANTILES, True), "sample": sample}),
        entry(
            "wk inc flu prop ed visits", "proportion", {"quantile": output(QUANTILES, maximum=1)}
        ),
    ]
    due = {"relative_to": "reference_date", "start": -6, "end": -3}
    one = {"round_id_from_variable": True, "round_id": "reference_date", "submissions_due": due}
    return {"rounds": [one | {"model_tasks": entries}]}


@pytest.fixture
def hub(tmp_path):
    """Laid out like FluSight, with simulated values in an edition every Wednesday."""
    folder = tmp_path / "hub"
    for name in ("hub-config", "target-data", "auxiliary-data", "model-output"):
        (folder / name).mkdir(parents=True)
    (folder / "hub-config" / "tasks.json").write_text(json.dumps(tasks()))
    (folder / "hub-config" / "admin.json").write_text('{"file_format": ["csv", "parquet"]}')
    places = pd.DataFrame({"location": list(PLACES), "population": PLACES.values()})
    places.insert(1, "location_name", ["US", "Alabama", "Montana"])
    places.to_csv(folder / "auxiliary-data" / "locations.csv", index=False)
    states = np.random.default_rng(0).poisson([300, 200], (len(WEEKS), 2))
    wide = pd.DataFrame(np.c_[states.sum(axis=1), states], WEEKS, list(PLACES))
    final = wide.rename_axis(index="target_end_date", columns="location").stack()
    final = final.rename("observation").reset_index().assign(target="wk inc flu hosp")
    shares = final.assign(
        target="wk inc flu prop ed visits", observation=final["observation"] / 1e4
    )
    both = pd.concat([final, shares]).assign(weekly_rate=1.0)
    editions = [
        both[both["target_end_date"] <= day].assign(as_of=day + pd.Timedelta(days=4))
        for day in WEEKS[8:]
    ]
    pd.concat(editions).to_parquet(folder / "target-data" / "time-series.parquet", index=False)
    final.assign(oracle_value=1).to_csv(folder / "target-data" / "oracle-output.csv", index=False)
    return folder
