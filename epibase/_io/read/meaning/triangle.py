"""Counts by date and date of report, as editions: what was known of each date on each day."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from epibase._io.cells.hints import ChoiceNeeded, flag
from epibase._io.cells.sheet import Sheet

# A date's last value, as a part of its largest: totals so far end at their peak, while the
# additions of later reports die away. Between the two, the values do not tell.
_ENDS_HIGH, _ENDS_LOW = 0.9, 0.6
# Corrections make totals fall now and then, but not in more of their moves than this.
_MOST_FALLS = 0.3


def holds_additions(sheet: Sheet, table: pd.DataFrame, column: str, header: str) -> bool:
    """Whether a row has what its report added, rather than the date's total so far."""
    if sheet.hints.cumulative is not None:
        return not sheet.hints.use("cumulative")
    rows = table.dropna(subset=[column]).sort_values("as_of").reset_index(drop=True)
    rows = rows[rows.duplicated(["place", "date"], keep=False)]
    dates = rows.groupby(["place", "date"])[column]
    moves, peaks = dates.diff(), dates.max().sum()
    if not peaks > 0:
        return False
    ending, falls = dates.last().sum() / peaks, (moves < 0).sum()
    if ending <= _ENDS_LOW or (rows[column] < 0).any():
        return True
    if ending >= _ENDS_HIGH and falls <= _MOST_FALLS * (moves.abs() > 0).sum():
        return False
    raise ChoiceNeeded(
        f"{sheet.label}: {header!r} has several reports for a date, which may each give the total "
        f"so far or only the cases added. Say {flag('cumulative')} for totals so far, or "
        "--no-cumulative for additions."
    )


def accumulated(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The table with each report's additions turned into the total so far."""
    table = table.sort_values("as_of", kind="stable", ignore_index=True)
    return table.assign(**table.groupby(["place", "date"])[list(columns)].cumsum())


def from_zero(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """The table with a report of no cases on each date that has no report of its own day."""
    nothing = table.assign(as_of=table["date"], **dict.fromkeys(columns, 0.0))
    return pd.concat([table, nothing], ignore_index=True).drop_duplicates(
        ["place", "date", "as_of"]
    )


def as_editions(
    sheet: Sheet, table: pd.DataFrame, columns: Sequence[str], header: str
) -> pd.DataFrame:
    """A reporting triangle with totals so far in `columns`; the first is headed `header`."""
    additions = holds_additions(sheet, table, columns[0], header)
    held, otherwise = ("the cases that a report added", "--cumulative")
    if not additions:
        held, otherwise = ("the total so far", "--no-cumulative")
    sheet.warn(
        f"read as a reporting triangle, in which a value is {held} ({otherwise} says otherwise). "
        "Dates of report are editions, and the latest dates may be incomplete."
    )
    if sheet.hints.absent == "zero":
        # Otherwise only the dates that never get a report would be known as zeros beforehand.
        table = from_zero(table, columns)
    return accumulated(table, columns) if additions else table
