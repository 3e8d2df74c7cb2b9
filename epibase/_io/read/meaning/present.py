"""Where the reports of a file end. What lies beyond has not been observed, and so is not zero.

The tables here are indexed by line, and dated by the ends of their periods.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._core.dates import DAY
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.periods import DAYS, spacing
from epibase._io.read.meaning.triangle import seldom_fall

# The pace of reports is that of so many days with any. A gap is compared with those among so many.
_PACE_DAYS, _GAP_DAYS = 3, 30
# A gap is suspect if so many rows were due in it, and it is so many times as long as those. It must
# be longer still if the pace is below this share of its recent peak, as an outbreak may be ending.
_DUE, _LONGER, _LONGER_IN_DECLINE, _STEADY = 15, 2, 10, 0.4
# The rows after it are strays if they are at most this share of those due, and of all rows.
_OF_DUE, _OF_ALL = 0.2, 0.1
# With fewer rows on a day with reports an outbreak may just have ended, unless the year is wrong.
_BUSY, _WRONG_YEAR = 2, 300
# Empty cells are padding if they are less likely than this. Less will do if no report at all is
# later than the last date, which is what a file that was cut on that date looks like.
_UNLIKELY, _UNLIKELY_AFTER_LAST_DATE = 0.01, 0.5


def first_days(table: pd.DataFrame) -> pd.Series:
    """The day on which each row's period begins, and from which its cases can be reported."""
    usual = 7 if spacing(table["date"].to_numpy()).days == 7 else 1
    return table["date"] - (table[DAYS].fillna(usual) - 1) * DAY


@dataclass(frozen=True)
class Strays:
    """A few rows that are reported long after all others, as a mistyped date makes them.

    Attributes:
        rows: Whether each row of the table is one.
        present: The last report of the others.
        said: Which they are, as the start of a warning.
    """

    rows: np.ndarray
    present: pd.Timestamp
    said: str


def stray_reports(sheet: Sheet, table: pd.DataFrame, what: str = "report") -> Strays | None:
    """The strays whose cases are old, so that only their `as_of` can be wrong.

    A stray of a new case may be true, as when an outbreak flares up again. It gets a warning.
    """
    found = _last_busy_day(table["as_of"])
    if found is None:
        return None
    rows = (table["as_of"] > found).to_numpy()
    late = table["as_of"][rows]
    days, count = (late.min() - found).days, len(late)
    which = f"one {what}, on line {late.index[0]}, lies {days:,}"
    if count > 1:
        which = f"{count:,} {what}s, the first on line {late.index[0]}, lie {days:,} or more"
    said = f"{which} days after all others, which end on {found:%Y-%m-%d}."
    if (first_days(table)[rows] <= found).all():
        return Strays(rows, found, f"{said} A mistyped date must not set the present, so")
    sheet.warn(
        f"{said} That sets the present to {late.max():%Y-%m-%d}, and the days between count as "
        "having no cases. If a date is mistyped, correct it."
    )
    return None


def _last_busy_day(reported: pd.Series) -> pd.Timestamp | None:
    """The day before the first suspect gap that has only strays after it."""
    rows = reported.value_counts().sort_index()
    gaps = rows.index.to_series().diff().dt.days
    usual, following = gaps.rolling(_GAP_DAYS, min_periods=2 * _PACE_DAYS).max(), gaps.shift(-1)
    last_days = rows.rolling(_PACE_DAYS).sum()
    due = last_days / gaps.rolling(_PACE_DAYS).sum() * following
    busy = last_days >= _BUSY * _PACE_DAYS
    steady = busy & (last_days >= _STEADY * last_days.rolling(_GAP_DAYS, min_periods=1).max())
    after = rows.sum() - rows.cumsum()
    long = following >= np.where(steady, _LONGER, _LONGER_IN_DECLINE) * usual
    suspect = long & (due >= _DUE)
    suspect &= busy | (following >= _WRONG_YEAR)
    suspect &= (after <= _OF_DUE * due) & (after <= _OF_ALL * rows.sum())
    return suspect.idxmax() if suspect.any() else None


def without_strays(sheet: Sheet, table: pd.DataFrame) -> pd.DataFrame:
    """A triangle without the rows whose dates of report are mistyped."""
    if (strays := stray_reports(sheet, table)) is None:
        return table
    sheet.warn(f"{strays.said} such a row is left out. Correct its date.")
    return table[~strays.rows]


def without_padding(sheet: Sheet, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """A triangle without the cells of the future, which a pivot fills with 0 or the last total."""
    cells = table.dropna(subset=[column]).sort_values("as_of", kind="stable", ignore_index=True)
    news = cells[column] != 0
    moves = cells[column].where(news).groupby([cells["place"], cells["date"]]).diff()
    if seldom_fall(moves) if sheet.hints.cumulative is None else sheet.hints.cumulative:
        news &= moves != 0
    if not news.any():
        return table
    delay, last_date = cells["as_of"] - cells["date"], cells["date"].max()
    # If cases are reported while their week is under way, its row may be there before it ends.
    begun = first_days(cells).max() if (news & (delay < 0 * DAY)).any() else last_date
    present = max(cells["as_of"][news].max(), begun)
    future = cells["as_of"] > present
    seen = news[~future].groupby(delay[~future])
    silent = 1 - seen.sum() / (seen.size() + 1)
    chance = silent.reindex(delay[future]).prod()
    if chance >= (_UNLIKELY if present > last_date else _UNLIKELY_AFTER_LAST_DATE):
        return table
    sheet.warn(
        f"every report after {present:%Y-%m-%d} is zero or changes nothing. Those "
        f"{future.sum():,} cells are taken for padding, and left out as not yet observed."
    )
    return table[~(table["as_of"] > present)]


def up_to_last_report(
    sheet: Sheet, table: pd.DataFrame, counts: Sequence[str] = ()
) -> pd.DataFrame:
    """The table without the counts of periods that had not ended by its last report."""
    present = table["as_of"].max()
    late = (table["date"] > present) & table["as_of"].notna()
    if counts:
        late &= table[list(counts)].notna().any(axis="columns")
    if not late.any() or late.all():
        return table
    under_way = late & (first_days(table) <= present)
    if under_way.any():
        sheet.warn(
            f"the period to {table['date'][under_way].min():%Y-%m-%d} was still under way at the "
            f"last report, on {present:%Y-%m-%d}, so it is left out."
        )
    if (future := late & ~under_way).any():
        dates = table["date"][future]
        rows = f"one row, on line {dates.index[0]}, whose date {dates.iloc[0]:%Y-%m-%d} lies"
        if len(dates) > 1:
            rows = f"{len(dates):,} rows, the first on line {dates.index[0]}, whose dates lie"
        sheet.warn(
            f"left out {rows} after the last report, of {present:%Y-%m-%d}. If a date is "
            "mistyped, correct it."
        )
    return table[~late]
