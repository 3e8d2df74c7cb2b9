"""Editions laid out as a reporting triangle: each date's total at each delay."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epibase._core.dates import DAY
from epibase._core.errors import InputError
from epibase._data.data import EpiData, recent_span
from epibase._data.kinds import COUNT

# By the days of a period: the longest delay that is looked for, and the editions that are kept.
LONGEST_DELAY = {1: 60, 7: 12}
_EDITIONS_KEPT = {1: 120, 7: 60}
_FEWEST_EDITIONS = 4
# The share of all revision that may come after the longest delay, when that is not stated.
_NEGLIGIBLE = 0.005
# A table whose counts get this low, but never to zero, leaves its zeros out.
_NEAR_ZERO = 5


class NoTriangle(InputError):
    """The editions are absent, too few or never revised."""


@dataclass(frozen=True, eq=False)
class Triangle:
    """What was known of each date after each delay. Delays are counted in periods.

    Attributes:
        dates: The last day of each period, evenly spaced.
        regions: Those whose cases have editions.
        totals: [date, delay, region]; NaN where no edition gave the total at that delay.
        reported: [date, region], in the newest edition; NaN where it has none.
        step: The days of a period, 1 or 7.
        offset: The days from the end of a period to the edition that counts as its delay 0.
        counts: Whether the values count people, and so have counting noise.
    """

    dates: pd.DatetimeIndex
    regions: tuple[str, ...]
    totals: np.ndarray
    reported: np.ndarray
    step: int
    offset: int
    counts: bool

    @property
    def longest(self) -> int:
        """The delay at which a total is final."""
        return self.totals.shape[1] - 1

    @property
    def delay_days(self) -> np.ndarray:
        """Each delay in days."""
        return self.offset + self.step * np.arange(self.longest + 1)

    @property
    def editions(self) -> np.ndarray:
        """The periods in which there was an edition, as positions among the dates."""
        date, delay = np.nonzero(np.isfinite(self.totals[:, :-1]).any(axis=2))
        return np.unique(date + delay)

    @property
    def latest_delay(self) -> np.ndarray:
        """[date, delay, region]: the last delay, up to this one, that has a total; else -1."""
        delays = np.arange(self.longest + 1)[:, None]
        return np.maximum.accumulate(np.where(np.isnan(self.totals), -1, delays), axis=1)

    @property
    def changes(self) -> np.ndarray:
        """[date, delay, region]: what each edition added to the total before it; else NaN."""
        return np.diff(_carried_on(self.totals), axis=1, prepend=np.nan) + 0 * self.totals

    def up_to(self, longest: int) -> Triangle:
        """The triangle without later delays, and without the dates that no model learns from."""
        kept = slice(-(_EDITIONS_KEPT[self.step] + longest), None)
        totals = self.totals[kept, : longest + 1].copy()
        # Dates from before the first edition still show the course of the epidemic.
        old = np.arange(len(totals))[::-1, None] >= longest
        unseen = old & np.isnan(totals).all(axis=1)
        totals[:, -1] = np.where(unseen, self.reported[kept], totals[:, -1])
        return replace(self, dates=self.dates[kept], totals=totals, reported=self.reported[kept])


def triangle_of(data: EpiData, max_delay: int | None = None) -> Triangle:
    """The triangle of the data's cases, or `NoTriangle` with the reason and a remedy.

    Args:
        data: Already cut at its origin. Its newest edition may be later than that.
        max_delay: The days after which a total counts as final. By default, where revisions end.
    """
    rows, step = _revised_rows(data)
    reach = LONGEST_DELAY[step] if max_delay is None else max_delay // step
    whole = _laid_out(rows, data, step, reach + 1)
    if len(whole.editions) < _FEWEST_EDITIONS:
        raise NoTriangle(
            f"The reporting triangle is too short: up to {data.origin:%Y-%m-%d} it has editions "
            f"in {len(whole.editions)} {'days' if step == 1 else 'weeks'}, and a delay can be "
            f"learned from {_FEWEST_EDITIONS} or more. {_REMEDY}"
        )
    if not np.nansum(np.abs(whole.changes)) > 0:
        raise NoTriangle(
            f"No edition up to {data.origin:%Y-%m-%d} changes a recent value of an earlier one, "
            f"so there is no delay to learn. {_REMEDY}"
        )
    if max_delay is None:
        return whole.up_to(_end_of_revisions(whole, reach))
    return whole.up_to(_stated_end(whole, max_delay))


_REMEDY = "Give more editions or a later --origin, or state the delay with --delay MEAN,SD."


def has_editions(data: EpiData) -> bool:
    """Whether any region's cases came with dates of report or `as_of`."""
    editions = data._editions
    if editions is None:
        return False
    return bool(editions.filter(items=["cases", "cumulative_cases"]).notna().any(axis=None))


def _revised_rows(data: EpiData) -> tuple[pd.DataFrame, int]:
    """The editions of cases as `value`, of the regions that share one period, and its days."""
    if data._editions is None or not has_editions(data):
        raise NoTriangle(
            "The data do not say when each count was known. Give editions with an `as_of` column, "
            "a reporting triangle, or a line list with a date of report (--line-list); or state "
            "the delay with --delay MEAN,SD."
        )
    rows = data._editions.reindex(columns=["region", "date", "as_of", "cases", "cumulative_cases"])
    running = rows["region"].isin(data._carried.get("cases", ()))
    rows = rows.assign(value=rows["cases"].mask(running, rows["cumulative_cases"]))
    rows = rows[rows["value"].notna()]
    revised = set(rows["region"].unique())
    regions = [name for name in dict.fromkeys((*data.targets, *data.having("cases")))]
    steps = {r: data.step(r) for r in regions if r in revised and recent_span(data, r) in (1, 7)}
    if not steps:
        raise NoTriangle("A nowcast needs daily or weekly counts, but these cover other periods.")
    step = next(iter(steps.values()))
    rows = rows[rows["region"].isin([name for name in steps if steps[name] == step])]
    return rows, step


def _laid_out(rows: pd.DataFrame, data: EpiData, step: int, longest: int) -> Triangle:
    newest, last = rows["as_of"].max(), rows["date"].max()
    offset = (newest - last).days % step
    end = last + DAY * step * ((max(newest, data.origin) - last).days // step)
    periods = min(_EDITIONS_KEPT[step] + longest, (end - rows["date"].min()).days // step) + 1
    dates = pd.date_range(end=end, periods=periods, freq=step * DAY, unit="ns", name="date")
    rows = rows[rows["date"].isin(dates)].sort_values("as_of", kind="stable")
    present = set(rows["region"].unique())
    regions = pd.Index([name for name in data.having("cases") if name in present])

    date, region = dates.get_indexer(rows["date"]), regions.get_indexer(rows["region"])
    edition = _edition_periods(rows["as_of"], dates[0] + offset * DAY, step)
    delay, values = np.maximum(edition - date, 0), rows["value"].to_numpy()
    totals = np.full((periods, longest + 2, len(regions)), np.nan)
    near = delay <= longest + 1
    # Of rows that fall in one cell the last is kept, which is the newest.
    totals[date[near], delay[near], region[near]] = values[near]
    totals = _carried_on(totals)

    published = np.zeros((periods + longest + 2, len(regions)), dtype=bool)
    published[np.clip(edition, 0, None), region] = True
    reported = data._series["cases"].reindex(index=dates, columns=regions).to_numpy()
    running = regions.isin(data._carried.get("cases", ()))
    if data.kind == COUNT and not running.any() and 0 < np.abs(values).min() <= _NEAR_ZERO:
        published[max(edition.min(), 0) : periods] = True
        totals, reported = np.nan_to_num(totals), np.nan_to_num(reported)
    totals[1:, :-1, running] -= totals[:-1, 1:, running]
    totals[0, :, running] = np.nan
    totals[~published[np.add.outer(np.arange(periods), np.arange(longest + 2))]] = np.nan
    totals[dates > data.origin] = np.nan
    counts = data.kind == COUNT
    return Triangle(dates, tuple(regions), totals[:, :-1], reported, step, offset, counts)


def _edition_periods(as_of: pd.Series, first: pd.Timestamp, step: int) -> np.ndarray:
    """The period in which each row became known, counted from the edition of the day `first`."""
    days = (as_of - first).dt.days.to_numpy()
    gaps = np.diff(np.unique(days))
    # A weekly edition that comes a day or two late is still that week's.
    grace = 3 if step == 7 and len(gaps) and np.median(gaps) > 3 else 0
    return -((grace - days) // step)


def _carried_on(totals: np.ndarray) -> np.ndarray:
    """Each total held through the later delays that have none."""
    delays = np.arange(totals.shape[1])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(totals), 0, delays), axis=1)
    return np.take_along_axis(totals, latest, axis=1)


def revision_by_delay(triangle: Triangle) -> np.ndarray:
    """The mean size of the change at each delay, up or down, as a share of the latest totals."""
    changes = np.abs(triangle.changes)
    sizes = np.abs(np.nan_to_num(triangle.reported))[:, None] * np.isfinite(changes)
    return np.nansum(changes, axis=(0, 2)) / np.maximum(sizes.sum(axis=(0, 2)), 1e-300)


def _longest_seen(triangle: Triangle) -> int:
    return int(np.flatnonzero(np.isfinite(triangle.changes).any(axis=(0, 2)))[-1])


def _end_of_revisions(whole: Triangle, reach: int) -> int:
    revision = revision_by_delay(whole)[: reach + 1]
    if not revision.sum() > 0:
        raise NoTriangle(f"No edition changes a recent value of an earlier one. {_REMEDY}")
    last = int(np.flatnonzero(revision)[-1])
    if last < min(reach, _longest_seen(whole)) - 7 // whole.step:
        return last
    to_come = 1 - revision.cumsum() / revision.sum()
    return max(int(np.argmax(to_come <= _NEGLIGIBLE)), 1)


def _stated_end(whole: Triangle, max_delay: int) -> int:
    longest, seen = (max_delay - whole.offset) // whole.step, _longest_seen(whole)
    if longest < 1:
        raise InputError(
            f"--max-delay is {max_delay}, but the first revision comes after "
            f"{whole.delay_days[1]} days. Give at least that."
        )
    if seen < longest:
        raise NoTriangle(
            f"The reporting triangle is too short: --max-delay is {max_delay}, but no date has "
            f"been followed for more than {whole.delay_days[seen]} days. Lower --max-delay. "
            f"{_REMEDY}"
        )
    return longest
