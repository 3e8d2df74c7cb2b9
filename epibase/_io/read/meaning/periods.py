"""Which days a row covers. Each row leaves dated by the last of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epibase._core.errors import some_of
from epibase._io.cells.sheet import Sheet
from epibase._io.read.places import Place

DAYS = "_days"
"""The column of the days that a row covers; NaN where the data in hand are to tell."""

STATED = "stated"
"""Beside `start` and `end`: dates that name their whole period, as week numbers and months do."""

# Fewer dates than this may fall on one weekday, or one day of the month, by chance.
_ENOUGH_DATES = 4
_MONDAY = 0


class Spacing(NamedTuple):
    """The regular distance between dates; one of the two is zero."""

    days: int = 0
    months: int = 0


def spacing(dates: np.ndarray) -> Spacing:
    """How far apart the dates of a series are, gaps aside."""
    days = pd.DatetimeIndex(np.unique(dates))
    if len(days) < 2:
        return Spacing(days=1)
    gaps = np.diff(days.to_numpy()).astype("timedelta64[D]").astype(int)
    months = int(np.gcd.reduce(np.diff(12 * days.year + days.month)))
    at_edge = days.is_month_start.all() or days.is_month_end.all()
    enough = len(days) >= _ENOUGH_DATES
    if at_edge or (enough and days.day.nunique() == 1):
        if months % 12 == 0:
            return Spacing(months=12)
        if months == 1 or len(days) > 2:
            return Spacing(months=months if enough or months == 3 else 1)
    if enough and gaps[0] > 7 and (gaps == gaps[0]).all():
        return Spacing(days=int(gaps[0]))
    return Spacing(days=7 if (gaps % 7 == 0).all() else 1)


def with_periods(
    sheet: Sheet,
    table: pd.DataFrame,
    places: Sequence[Place],
    said: str | None,
    *,
    counted: bool,
    reports: bool,
) -> pd.DataFrame:
    """The table dated by the ends of its periods, with their `DAYS`.

    Args:
        sheet: The source, for hints and notes.
        table: Rows with `place` and `date`, and with `DAYS` if the file states them.
        places: The places that the rows point to.
        said: What the file says of its dates: `start`, `end`, `STATED` or nothing.
        counted: Whether the table holds counts. Covariates move only if the file or user says so.
        reports: Whether `as_of` has dates of report.
    """
    if DAYS in table:
        return without_overlaps(sheet, table, places) if counted else table
    if not counted and "start" not in (said, sheet.hints.dated):
        return table
    dates, days = table["date"].to_numpy(copy=True), np.full(len(table), np.nan)
    for step, rows in _rows_by_spacing(sheet, table).items():
        dated = said if said == STATED else sheet.hints.use("dated") or said
        whose = ""
        if len(rows) < len(table):
            whose = f"for {some_of(places[i].name for i in table['place'].iloc[rows].unique())}, "
        if said == STATED and step.days > 7:
            continue  # Numbered weeks, of which only every second or third is there.
        given = pd.DatetimeIndex(dates[rows])
        if step.months:
            dates[rows], days[rows] = _months(sheet, given, step.months, dated, whose)
        else:
            dates[rows], days[rows] = _weeks(sheet, given, step.days, dated, whose)
    moved = table.assign(**{"date": dates, DAYS: days})
    if reports and (dates != table["date"]).any():
        moved["as_of"] = _reports_moved(table["as_of"], table["date"], moved["date"])
    return moved


def _reports_moved(reported: pd.Series, before: pd.Series, after: pd.Series) -> pd.Series:
    """Weeks or months of report are dated like those of the cases, and so must move with them."""
    if ((reported - before).dt.days % 7 == 0).all():
        return reported + (after - before)
    if before.dt.is_month_start.all() and reported.dt.is_month_start.all():
        return reported + pd.offsets.MonthEnd()
    return reported


def _rows_by_spacing(sheet: Sheet, table: pd.DataFrame) -> dict[Spacing, np.ndarray]:
    """The positions of the rows that are not daily. Regions may differ in their spacing."""
    dates = table["date"].to_numpy()
    whole = spacing(dates)
    # Where rows of no cases are left out, the distance between the others says nothing.
    sparse = sheet.hints.absent == "zero" or sheet.hints.line_list
    if whole != Spacing(days=1):
        by_chance = sparse and len(np.unique(dates)) < _ENOUGH_DATES and not sheet.hints.dated
        return {} if by_chance else {whole: np.arange(len(table))}
    found: dict[Spacing, list[np.ndarray]] = {}
    for rows in () if sparse else table.groupby("place").indices.values():
        own = np.unique(dates[rows])
        if len(own) >= _ENOUGH_DATES and np.diff(own).min() >= np.timedelta64(7, "D"):
            found.setdefault(spacing(own), []).append(rows)
    return {step: np.concatenate(rows) for step, rows in found.items() if step != Spacing(days=1)}


def _weeks(
    sheet: Sheet, dates: pd.DatetimeIndex, length: int, dated: str | None, whose: str
) -> tuple[pd.DatetimeIndex, float]:
    period = "week" if length == 7 else f"period of {length} days"
    if dated == "start":
        ends = dates + pd.Timedelta(days=length - 1)
        sheet.warn(
            f"{whose}each date begins its {period}, which is dated by its last day: "
            f"{dates.max():%Y-%m-%d} becomes {ends.max():%Y-%m-%d}. --dated end says otherwise."
        )
        dates = ends
    elif length != 7 or dated is None:
        # Hardly any calendar ends its weeks on a Monday.
        tell = sheet.warn if length != 7 or dates[0].weekday() == _MONDAY else sheet.note
        tell(
            f"{whose}each date, such as {dates.max():%A %Y-%m-%d}, is taken for the last day of "
            f"its {period}. If it is the first, say --dated start."
        )
    return dates, np.nan if length == 7 else length


def _months(
    sheet: Sheet, dates: pd.DatetimeIndex, months: int, dated: str | None, whose: str
) -> tuple[pd.DatetimeIndex, np.ndarray]:
    day, length = pd.Timedelta(days=1), pd.DateOffset(months=months)
    if dated == "start" or (dated != "end" and dates.is_month_start.all()):
        first, after = dates, dates + length
    else:
        after = dates + day if dated == "end" else dates + pd.offsets.MonthBegin()
        first = after - length
    period = {1: "a month", 3: "a quarter", 12: "a year"}.get(months, f"{months} months")
    otherwise = " --dated start|end says where in it the date lies."
    if dated == STATED:
        otherwise = " If the labels are weeks, say --weeks iso|mmwr." if months == 1 else ""
    sheet.warn(
        f"{whose}each row covers {period}, and is dated by its last day: the last is "
        f"{first.max():%Y-%m-%d} to {after.max() - day:%Y-%m-%d}.{otherwise}"
    )
    return after - day, (after - first).days.to_numpy()


def without_overlaps(sheet: Sheet, table: pd.DataFrame, places: Sequence[Place]) -> pd.DataFrame:
    """Where periods overlap, keep the shorter, so that no case is counted twice."""
    keys = ["place", "date", DAYS]
    periods = table[keys].drop_duplicates().sort_values(keys, ignore_index=True)
    gaps = periods.groupby("place")["date"].diff().dt.days
    overlapping = periods["place"][gaps < periods[DAYS]].unique()
    dropped = []
    for _, own in periods[periods["place"].isin(overlapping)].groupby("place"):
        own = own.sort_values([DAYS, "date"], ascending=[True, False])
        ends = (own["date"] - own["date"].min()).dt.days + int(own[DAYS].max())
        taken = np.zeros(ends.max() + 1, dtype=bool)
        for row, end, days in zip(own.index, ends, own[DAYS].astype(int), strict=True):
            if taken[end - days : end].any():
                dropped.append(row)
            else:
                taken[end - days : end] = True
    if not dropped:
        return table
    unwanted = pd.MultiIndex.from_frame(periods.loc[dropped])
    rows = pd.MultiIndex.from_frame(table[keys]).isin(unwanted)
    sheet.warn(
        f"periods overlap in {some_of(places[i].name or 'the table' for i in overlapping)}. Left "
        f"out {rows.sum():,} rows, such as line {table.index[rows][0]}, whose days a shorter or "
        "later period also covers."
    )
    return table[~rows]
