"""Laying out the editions of an `EpiData` as a triangle."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.dates import DAY
from epibase._core.errors import InputError
from epibase._data.data import EpiData, recent_span
from epibase._data.kinds import COUNT
from epibase._data.table import oldest_first
from epibase._nowcast.triangle import EDITIONS_KEPT, Triangle, carried_on, changes

# A table that lists only changes, and whose counts get this low, leaves out its zeros.
_NEAR_ZERO = 5
# An edition that adds nothing, where this many reports are usual, is a day without reports.
_USUALLY_BUSY = 10


class NoTriangle(InputError):
    """The editions are absent, too few or never revised."""


def has_editions(data: EpiData) -> bool:
    """Whether any region's cases came with dates of report or `as_of`."""
    editions = data._editions
    if editions is None:
        return False
    return bool(editions.filter(items=["cases", "cumulative_cases"]).notna().any(axis=None))


def edition_rows(data: EpiData) -> tuple[pd.DataFrame, int]:
    """The rows `region, date, as_of, value` of the regions that share one period, and its days.

    Data without editions count as one edition, of their origin.
    """
    if data._editions is not None and has_editions(data):
        rows = data._editions.reindex(columns=["region", "date", "as_of", "cases"])
        totals = data._editions.get("cumulative_cases", np.nan)
        running = rows["region"].isin(data._carried.get("cases", ()))
        rows = rows.assign(value=rows.pop("cases").mask(running, totals), running=running)
    else:
        rows = data._reports("cases").melt(ignore_index=False, var_name="region").reset_index()
        rows = rows.assign(as_of=data.origin, running=False)
    rows = rows[rows["value"].notna()]
    present = set(rows["region"].unique()) & set(data.having("cases"))
    steps = {
        name: data.step(name)
        for name in (*data.targets, *data.having("cases"))
        if name in present and recent_span(data, name) in (1, 7)
    }
    if not steps:
        raise NoTriangle("A nowcast needs daily or weekly counts, but these cover other periods.")
    step = next(iter(steps.values()))
    return rows[rows["region"].isin([name for name in steps if steps[name] == step])], step


def laid_out(data: EpiData, rows: pd.DataFrame, step: int, longest: int) -> Triangle:
    """The triangle of these rows, up to a delay of `longest` periods."""
    dates, offset = _calendar(rows, data.origin, step, longest)
    rows = oldest_first(rows[rows["date"].isin(dates)])
    # A line list's region with no case so far would betray one that is reported only later.
    present = set(rows["region"][rows["value"] != 0].unique()) or set(rows["region"].unique())
    rows = rows[rows["region"].isin(present)]
    regions = pd.Index([name for name in data.having("cases") if name in present])
    date, region = dates.get_indexer(rows["date"]), regions.get_indexer(rows["region"])
    edition = np.maximum(_edition_periods(rows["as_of"], dates[0] + offset * DAY, step), date)
    near, values = edition - date <= longest + 1, rows["value"].to_numpy()
    # One more delay is laid out, since running totals lose one when they are differenced.
    totals = np.full((len(dates), longest + 2, len(regions)), np.nan)
    # Of rows that fall in one cell the last is kept, which is the newest.
    totals[date[near], (edition - date)[near], region[near]] = values[near]
    published = np.zeros((len(dates) + longest + 2, len(regions)), dtype=bool)
    published[edition, region] = True
    reported = data._series["cases"].reindex(index=dates, columns=regions).to_numpy()
    running = regions.isin(rows["region"][rows["running"]].unique())

    counts = data.kind == COUNT
    if counts and not running.any() and _omits_zeros(totals):
        end = (max(data.origin, rows["as_of"].max()) - dates[0]).days - offset
        published[edition.min() : end // step + 1] = True
        totals, reported = np.nan_to_num(carried_on(totals)), np.nan_to_num(reported)
    totals = carried_on(totals)
    if running.any():
        totals[1:, :-1, running] -= totals[:-1, 1:, running]
        totals[0, :, running] = np.nan
    periods = np.add.outer(np.arange(len(dates)), np.arange(longest + 1))
    totals = np.where(published[periods], totals[:, :-1], np.nan)
    totals[dates > data.origin] = np.nan
    whole = Triangle(
        dates, tuple(regions), totals, reported, published[: len(dates)], step, offset, counts
    )
    return _without_idle_editions(whole) if counts else whole


def totals_after(data: EpiData, days: int | None) -> pd.DataFrame:
    """Date by region: the cases as they stood so many days after each date, or stand now."""
    rows, step = edition_rows(data)
    now = data._series["cases"][rows["region"].unique()]
    if days is None:
        return now
    wanted = rows[["region", "date", "running"]].drop_duplicates(["region", "date"])
    wanted = wanted.assign(as_of=wanted["date"] + days * DAY).sort_values("as_of")
    rows = rows.drop(columns="running").sort_values("as_of")

    def known(earlier: int) -> np.ndarray:
        keys = wanted.assign(date=wanted["date"] - earlier * DAY)
        return pd.merge_asof(keys, rows, on="as_of", by=["region", "date"])["value"].to_numpy()

    then = wanted.assign(value=known(0) - np.where(wanted["running"], known(step), 0))
    return then.pivot(index="date", columns="region", values="value").reindex_like(now)


def _calendar(
    rows: pd.DataFrame, origin: pd.Timestamp, step: int, longest: int
) -> tuple[pd.DatetimeIndex, int]:
    """The dates of the triangle, and the days from the end of a period to its edition."""
    newest, last = rows["as_of"].max(), rows["date"].max()
    end = last + DAY * step * ((max(newest, origin) - last).days // step)
    # A line list's leading zeros would betray a case that is reported only later.
    cases = rows["date"][rows["value"] != 0]
    first = max(
        cases.min() if len(cases) else rows["date"].min(),
        min(newest, last) - DAY * step * (EDITIONS_KEPT[step] + longest),
    )
    periods = (end - first).days // step + 1
    dates = pd.date_range(end=end, periods=periods, freq=step * DAY, unit="ns", name="date")
    return dates, (newest - last).days % step


def _edition_periods(as_of: pd.Series, first: pd.Timestamp, step: int) -> np.ndarray:
    """The period in which each row became known, counted from the edition of the day `first`."""
    days = (as_of - first).dt.days.to_numpy()
    gaps = np.diff(np.unique(days))
    # A weekly edition that comes a day or two late is still that week's.
    grace = 3 if step == 7 and len(gaps) and np.median(gaps) > 3 else 0
    return -((grace - days) // step)


def _omits_zeros(totals: np.ndarray) -> bool:
    moves = changes(totals)
    only_changes = (moves == 0).sum() < 0.01 * np.isfinite(moves).sum()
    return bool(only_changes and ((totals > 0) & (totals <= _NEAR_ZERO)).any())


def activity(triangle: Triangle) -> np.ndarray:
    """[period, region]: how much each edition changed, up or down. It runs past the last date."""
    moves = np.where(np.isnan(triangle.changes), np.nan_to_num(triangle.totals), triangle.changes)
    moved = np.zeros((len(triangle.dates) + triangle.longest, len(triangle.regions)))
    np.add.at(moved, triangle.periods, np.abs(moves))
    return moved


def _without_idle_editions(triangle: Triangle) -> Triangle:
    """An edition of nothing but zeros tells no more than no edition: its reports come later."""
    moved, periods = activity(triangle), len(triangle.dates)
    earlier = pd.DataFrame(moved[:periods]).where(triangle.published).shift()
    usual = earlier.rolling(7 if triangle.step == 1 else 3, min_periods=3).median().to_numpy()
    idle = np.zeros_like(moved, dtype=bool)
    idle[:periods] = (moved[:periods] == 0) & (usual >= _USUALLY_BUSY)
    return replace(
        triangle,
        totals=np.where(idle[triangle.periods], np.nan, triangle.totals),
        published=triangle.published & ~idle[:periods],
    )
