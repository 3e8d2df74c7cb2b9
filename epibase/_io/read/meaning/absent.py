"""Dates that have no row: unknown, unless the user says that they had no cases."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._data.table import check_extent
from epibase._io.cells.hints import flag
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.periods import DAYS, Spacing, spacing

# A series that gets this low would also reach zero, if zeros were written.
_NEAR_ZERO = 5
# So few dates fall on one weekday by chance too often to be taken for weeks.
_FEW_DATES = 3


def warn_of_absent_rows(sheet: Sheet, table: pd.DataFrame) -> None:
    """Say so if new counts have holes, loudly if the holes look like zeros that were left out."""
    if "cases" not in table or sheet.hints.use("absent"):
        return
    rows = table.dropna(subset=["cases"]).drop_duplicates(["place", "date"], keep="last")
    rows = rows.sort_values(["place", "date"], ignore_index=True)
    gaps = rows.groupby("place")["date"].diff().dt.days
    weekly = (gaps.fillna(0) % 7 == 0).groupby(rows["place"]).transform("all")
    steps = rows[DAYS].fillna(weekly.map({True: 7, False: 1}))
    written = table.drop_duplicates(["place", "date"])["cases"].isna().sum()
    holes = int(((gaps / steps).round() - 1).clip(lower=0).sum() - written)
    if holes > 0:
        tell = sheet.warn if 0 < rows["cases"].abs().min() <= _NEAR_ZERO else sheet.note
        tell(
            f"{holes:,} dates have no row, so their counts are unknown, and models fill them in "
            f"from the dates around. If they had no cases, say {flag('absent', 'zero')}."
        )


def with_zeros(
    sheet: Sheet, table: pd.DataFrame, counts: Sequence[str], last: pd.Timestamp | None = None
) -> pd.DataFrame:
    """The table with a row of no new cases wherever a place has none, up to `last`."""
    places = table["place"].unique()
    check_extent(pd.Series([*table["date"].agg(["min", "max"]), last]), len(places))
    calendar = _calendar(sheet, table, last)
    grid = pd.MultiIndex.from_product([places, calendar.index], names=["place", "date"])
    added = grid.difference(pd.MultiIndex.from_frame(table[["place", "date"]])).to_frame(False)
    added[DAYS] = calendar[added["date"]].to_numpy()
    if "as_of" in table:
        added["as_of"] = added["date"]
    for name in counts:
        reporting = added["place"].isin(table["place"][table[name].notna()])
        added[name] = np.where(reporting, _unchanged(table, added, name), np.nan)
    return pd.concat([table, added], ignore_index=True) if len(added) else table


def _unchanged(table: pd.DataFrame, added: pd.DataFrame, name: str) -> np.ndarray:
    """What the column holds on dates with no new cases."""
    if not name.startswith("cumulative_") or added.empty:
        return np.zeros(len(added))
    # Of several editions the first, so that no revision is known before its time.
    known = table.dropna(subset=[name]).sort_values([k for k in ("date", "as_of") if k in table])
    known = known.drop_duplicates(["place", "date"])[["place", "date", name]]
    wanted = added[["place", "date"]].astype(known.dtypes[["place", "date"]]).sort_values("date")
    before = pd.merge_asof(wanted, known, on="date", by="place").set_axis(wanted.index)
    return before[name].sort_index().to_numpy()


def _calendar(sheet: Sheet, table: pd.DataFrame, last: pd.Timestamp | None) -> pd.Series:
    """Every date that could have a row, with the days that it would cover."""
    dates, stated = table["date"], table[DAYS]
    first, end = dates.min(), max(dates.max(), last or dates.max())
    step = spacing(dates.to_numpy())
    if step.months and stated.notna().all():
        length, day = pd.DateOffset(months=step.months), pd.Timedelta(days=1)
        after = pd.date_range(first + day, end + day, freq=length, unit="ns")
        return pd.Series((after - (after - length)).days, after - day, dtype=float)
    if stated.nunique() > 1 or (stated.max() > 1 and step == Spacing(days=1) and first < end):
        raise InputError(
            f"{sheet.label} has periods of different lengths, so it is unclear which are absent. "
            "Keep those of one length with --where COLUMN=VALUE, or leave out --absent."
        )
    if stated.notna().all():
        days = int(stated.iloc[0])
    else:
        weekly = step.days == 7 and (dates.nunique() > _FEW_DATES or bool(sheet.hints.dated))
        days = 7 if weekly else 1
    return pd.Series(stated.max(), pd.date_range(first, end, freq=f"{days}D", unit="ns"))
