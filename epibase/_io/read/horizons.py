"""Checking that the horizons of a hub's forecasts count weeks, and agree with their dates."""

from __future__ import annotations

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._io.cells.sheet import Sheet

# Hubs date a round by some day of its week, so an end may lie so many days off the whole weeks.
_SLACK_DAYS = 6
# Counted from an `origin_date`, the first week may be one that has ended but is not yet reported.
_REPORTING_DAYS = 7
# A submission lies in HUB/model-output/MODEL/.
_FOLDERS_UP = 3


def check_end_dates(
    sheet: Sheet, horizons: pd.Series, starts: np.ndarray, ends: np.ndarray
) -> None:
    """Refuse a file whose end dates are not `horizons` weeks after its rounds' dates."""
    days = pd.Series((ends - starts) / np.timedelta64(1, "D"), horizons.index)
    if (days == horizons).all() and horizons.nunique() > 1:
        raise _in_other_units(sheet, "its end dates", "day")
    offset = days - 7 * horizons
    earliest = -_SLACK_DAYS - (_REPORTING_DAYS if sheet.has("origindate") else 0)
    usual = offset.groupby(starts).transform("median")
    if (
        wrong := (offset < earliest) | (offset > _SLACK_DAYS) | (offset != usual) & offset.notna()
    ).any():
        row = int(wrong.argmax())
        start, end = pd.Timestamp(starts[row]), pd.Timestamp(ends[row])
        raise InputError(
            f"{sheet.where(wrong.index[row])}: the horizon and the end date disagree. Horizon "
            f"{horizons.iloc[row]:g} from {start:%Y-%m-%d} does not end on {end:%Y-%m-%d}. "
            "Correct one of them."
        )


def check_unit(sheet: Sheet, target: str) -> None:
    """For a file with no end dates: refuse horizons that are no weeks, and warn if none says."""
    unit = _unit_in_tasks(Path(sheet.label), target)
    if unit is not None and unit != "week":
        raise _in_other_units(sheet, "the hub's tasks.json", unit)
    if unit is None and re.search(r"\b(day|daily)\b", target):
        raise _in_other_units(sheet, "its target", "day")
    if unit is None and not re.search(r"\b(wk|week|weekly)\b", target):
        sheet.warn(
            "nothing says which unit its horizons have, so they are assumed to be weeks. If they "
            "are days, its scores mean nothing; a `target_end_date` column would tell."
        )


def _in_other_units(sheet: Sheet, witness: str, unit: str) -> InputError:
    return InputError(
        f"{sheet.label} counts its horizons in {unit}s, by {witness}. Only forecasts of whole "
        "weeks can be scored."
    )


def _unit_in_tasks(path: Path, target: str) -> str | None:
    """The target's `time_unit` in the task file of the hub that the file lies in."""
    for folder in path.absolute().parents[:_FOLDERS_UP]:
        try:
            rounds = json.loads((folder / "hub-config" / "tasks.json").read_bytes())["rounds"]
            units = {
                entry.get("time_unit")
                for one in rounds
                for task in one["model_tasks"]
                for entry in task["target_metadata"]
                if not target
                or target in (entry["target_id"], *(entry.get("target_keys") or {}).values())
            }
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            continue
        return units.pop() if len(units) == 1 else None
    return None
