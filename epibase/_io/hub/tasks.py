"""A hub's `tasks.json`: which forecasts it takes in which round."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epibase._core import limits as _limits
from epibase._core.errors import InputError
from epibase._io.cells.containers import check_size

# What hubs call the task ids that a forecast of ours can fill, beside the round and the target.
HORIZON, LOCATION, END_DATES = "horizon", "location", ("target_end_date", "target_date")


@dataclass(frozen=True, eq=False)
class Task:
    """One target of one entry of `model_tasks`.

    Attributes:
        target: Its id.
        keys: The values that name it in a submission, by column.
        round_column: The task id that holds a round's date.
        allowed: By task id, every value that it may take; empty if it must be blank.
        required: By task id, the values that must be there.
        outputs: The entry's `output_type`, as it stands.
        facts: The target's `target_metadata`, as it stands.
        due_days: The deadline, in days from the round's date; None if it is not stated so.
    """

    target: str
    keys: Mapping[str, str]
    round_column: str
    allowed: Mapping[str, list[Any]]
    required: Mapping[str, list[Any]]
    outputs: Mapping[str, Any]
    facts: Mapping[str, Any]
    due_days: int | None

    @property
    def rounds(self) -> pd.DatetimeIndex:
        """The dates of its rounds."""
        dates = pd.to_datetime(self.allowed[self.round_column], format="ISO8601")
        return dates.as_unit("ns").sort_values()

    @property
    def end_column(self) -> str | None:
        """The task id that holds the last day of the forecast week."""
        return next((name for name in END_DATES if name in self.allowed), None)

    @property
    def is_weekly_series(self) -> bool:
        """Whether it asks for the values of the weeks ahead, which is what our models give."""
        return (
            self.facts.get("time_unit") == "week"
            and bool(self.allowed.get(HORIZON))
            and bool({"quantile", "sample", "median", "mean"} & set(self.outputs))
        )

    def ids(self, output: str) -> list[Any]:
        """Every `output_type_id` of an output type."""
        return _values(self.outputs[output].get("output_type_id") or {})

    def requires(self, output: str) -> bool:
        """Whether a submission of this target needs the output type."""
        given = self.outputs[output]
        # Before version 4 of the schema, a type was required if any of its ids was.
        before = given.get("output_type_id_params", {}).get("is_required")
        return bool(
            given.get("is_required", before or given.get("output_type_id", {}).get("required"))
        )

    def value_rule(self, output: str) -> Mapping[str, Any]:
        """The `type`, `minimum` and `maximum` of its values."""
        return self.outputs[output].get("value", {})


def _values(entry: Mapping[str, Any], *kinds: str) -> list[Any]:
    listed = (x for kind in kinds or ("required", "optional") for x in entry.get(kind) or ())
    return [x for x in listed if x not in (None, "NA")]


def read_json(path: Path) -> Any:
    """The content of one of a hub's configuration files."""
    try:
        check_size(str(path), path.stat().st_size, _limits.MAX_LOADED_BYTES)
        return json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Clone the hub again.") from error
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is no JSON ({error.msg}). Clone the hub again."
        ) from error
    except UnicodeError as error:
        raise InputError(f"{path} is not UTF-8. Clone the hub again.") from error


def read_tasks(path: Path) -> tuple[list[Task], str]:
    """Every task whose rounds are dates, and the type of the column `output_type_id`."""
    content = read_json(path)
    try:
        tasks = [
            task
            for one in content["rounds"]
            if one["round_id_from_variable"]
            for entry in one["model_tasks"]
            for task in _tasks_of(one, entry)
            if len(task.rounds)
        ]
        return tasks, _id_type(content.get("output_type_id_datatype", "auto"), tasks)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        flaw = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path} is no hubverse task file ({flaw}). Clone the hub again, or give its data "
            "files in place of its folder."
        ) from error


def _tasks_of(one_round: Mapping[str, Any], entry: Mapping[str, Any]) -> list[Task]:
    column, due = one_round["round_id"], one_round.get("submissions_due", {})
    allowed = {name: _values(ids) for name, ids in entry["task_ids"].items()}
    required = {name: _values(ids, "required") for name, ids in entry["task_ids"].items()}
    due_days = int(due["end"]) if due.get("relative_to") == column else None
    tasks = []
    for facts in entry["target_metadata"]:
        keys = facts.get("target_keys") or {}
        target = keys.get("target", facts["target_id"])
        outputs = dict(entry["output_type"])
        tasks.append(Task(target, keys, column, allowed, required, outputs, facts, due_days))
    return tasks


def _id_type(stated: str, tasks: list[Task]) -> str:
    """One column holds the ids of all output types, so it is text if any of them is."""
    if stated != "auto":
        return stated
    for task in tasks:
        for name, output in task.outputs.items():
            as_text = output.get("output_type_id_params", {}).get("type") == "character"
            if as_text or any(isinstance(value, str) for value in task.ids(name)):
                return "character"
    return "double"
