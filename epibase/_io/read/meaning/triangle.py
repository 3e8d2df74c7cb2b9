"""Counts by date and date of report, as editions: what was known of each date on each day."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase._io.cells.hints import ChoiceNeeded, flag
from epibase._io.cells.sheet import Sheet

# A date's last value, as a part of its largest: totals so far end at their peak, while the
# additions of later reports die away. Between the two, the values do not tell.
_ENDS_HIGH, _ENDS_LOW = 0.9, 0.6
# Corrections make totals fall now and then, but not in more of their moves than this.
_MOST_FALLS = 0.3
# Nor do they fall so many times, by this share of a usual value.
_MANY_FALLS, _STEEP = 5, 0.5
# Something happens often if it does in this share of the moves. A drop takes this share of a value.
_OFTEN, _DROP = 0.2, 0.05


def seldom_fall(moves: pd.Series) -> bool:
    """Whether these moves from one report of a date to the next are like those of totals."""
    return bool((moves < 0).sum() <= _MOST_FALLS * (moves.abs() > 0).sum())


def _course(table: pd.DataFrame, column: str) -> tuple[float, pd.Series]:
    """Of the dates with several reports: their last values over their largest, and each move."""
    rows = table.dropna(subset=[column]).sort_values("as_of")
    dates = rows[rows.duplicated(["place", "date"], keep=False)].groupby(["place", "date"])[column]
    peaks = dates.max().sum()
    return dates.last().sum() / peaks if peaks > 0 else np.nan, dates.diff()


def _repeats_ones(table: pd.DataFrame, column: str, moves: pd.Series) -> bool:
    """Whether a 1 often follows a 1 after reports with no row. Totals would not be listed again."""
    order = table["as_of"].rank(method="dense").sort_values()
    skipped = order.groupby([table["place"], table["date"]]).diff() > 1
    again = (skipped & (table[column] == 1))[moves.index] & (moves == 0)
    return bool(again.sum() > _OFTEN * moves.count())


def _drops_often(values: pd.Series, moves: pd.Series) -> bool:
    """False where one gross error, and not a run of ever smaller reports, makes the peaks."""
    before = values[moves.index] - moves
    return bool((moves < -_DROP * before).sum() > _OFTEN * (before > 0).sum())


def dies_away(table: pd.DataFrame, column: str) -> bool:
    """Whether rows with an `as_of` cannot be editions, since each date's values fall and fall."""
    table = table.reset_index(drop=True)
    ending, moves = _course(table, column)
    return bool(ending <= _ENDS_LOW) and _drops_often(table[column], moves)


def holds_additions(sheet: Sheet, table: pd.DataFrame, column: str, header: str) -> bool:
    """Whether a row has what its report added, rather than the date's total so far."""
    if sheet.hints.cumulative is not None:
        return not sheet.hints.use("cumulative")
    table = table.reset_index(drop=True)
    ending, moves = _course(table, column)
    if np.isnan(ending):
        return False
    values, falls = table[column][moves.index], -moves[moves < 0]
    # Additions of one or two cases do not die away, but they fall as no total does.
    steep = len(falls) >= _MANY_FALLS and falls.median() >= _STEEP * values.median()
    if (ending <= _ENDS_LOW or steep) and _drops_often(values, moves):
        return True
    if (values < 0).any() or _repeats_ones(table, column, moves):
        return True
    if ending >= _ENDS_HIGH and seldom_fall(moves):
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
