"""Checking a submission against its tasks, before it is written."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._io.hub.tasks import HORIZON, LOCATION, Task

_REMEDIES = {
    HORIZON: " Forecast those weeks with --horizon; the origin's own week needs `as_of` editions.",
    LOCATION: " Forecast those regions too.",
}


def check_submission(table: pd.DataFrame, tasks: Sequence[Task], label: str) -> None:
    """Refuse rows that the task file `label` does not allow, or that lack what it requires."""
    for task in tasks:
        rows = table[table["output_type"].isin(list(task.outputs))]
        for name, value in task.keys.items():
            rows = rows[rows[name] == value]
        for flaw in (*_flaws_of_ids(rows, task), *_flaws_of_values(rows, task)):
            raise InputError(f"The submission of {task.target!r} does not satisfy {label}: {flaw}")


def _flaws_of_ids(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    for name, allowed in task.allowed.items():
        given = rows[name].drop_duplicates().dropna()
        texts = set(given.dt.strftime("%Y-%m-%d") if given.dtype.kind == "M" else given.astype(str))
        if stray := sorted(texts - set(map(str, allowed))):
            yield f"it lists no {name} {some_of(stray)}. Update the clone, or pick another origin."
        if name not in (*task.keys, task.round_column) and (
            lacking := [value for value in task.required[name] if str(value) not in texts]
        ):
            yield f"it requires the {name} {some_of(lacking)}.{_REMEDIES.get(name, '')}"
    if rows.duplicated([*task.allowed, "output_type", "output_type_id"]).any():
        yield "it has no column that tells the regions apart. Pick one with --region."


def _flaws_of_values(rows: pd.DataFrame, task: Task) -> Iterator[str]:
    for output in task.outputs:
        values, rule = rows["value"][rows["output_type"] == output], task.value_rule(output)
        if values.empty and task.requires(output):
            yield f"it requires the output type {output!r}, which epiweave does not write."
        low, high = rule.get("minimum", -np.inf), rule.get("maximum", np.inf)
        if len(outside := values[~values.between(low, high)]):
            yield (
                f"its values lie from {low} to {high}, and a {output} is {outside.iloc[0]:g}. "
                "Check that the data are in the hub's unit."
            )
