"""Cleaning steps and presets for `EpiData.clean`.

A step takes one region's `Counts` and returns new values; any function that does so is a step.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epibase._core.dates import as_date
from epibase._core.errors import InputError, check_range
from epibase._core.store import Stored
from epibase._data.periods import runs
from epibase._data.repairs import CleaningStep, Counts

__all__ = [
    "ILM",
    "RATES",
    "ROBUST",
    "SIMLR",
    "CapDumps",
    "CleaningStep",
    "ClipOutliers",
    "Counts",
    "DropBacklog",
    "FillGaps",
    "NegativeToMissing",
    "NegativeToZero",
    "RedistributeSpikes",
    "ShareWithNext",
    "SpreadBatches",
]

# A weekday that is usually so many times its neighbours belongs to the rhythm of reporting.
_WEEKLY_PEAK = 1.7


def _mean(values: np.ndarray) -> float:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else np.nan


@dataclass(frozen=True)
class NegativeToMissing(Stored):
    """A negative count is a correction, so that period's true count is unknown."""

    def __call__(self, counts: Counts) -> np.ndarray:
        return np.where(counts.values < 0, np.nan, counts.values)


@dataclass(frozen=True)
class NegativeToZero(Stored):
    """Liu et al.'s rule: a negative count becomes zero."""

    def __call__(self, counts: Counts) -> np.ndarray:
        return np.maximum(counts.values, 0.0)


@dataclass(frozen=True)
class ShareWithNext(Stored):
    """SIMLR's step 3: the report after a missing day holds the cases of both.

    The paper covers one missing day. Gaps of more than `longest` days, gaps in weekly data and
    gaps at the end are left unknown.

    Attributes:
        longest: The most missing days that share one report.
    """

    longest: int = 3

    def __call__(self, counts: Counts) -> np.ndarray:
        values = counts.values.copy()
        for start, end in runs(np.isnan(values)):
            if counts.step == 1 and end < len(values) and end - start <= self.longest:
                values[start : end + 1] = values[end] / (end - start + 1)
        return values


@dataclass(frozen=True)
class ClipOutliers(Stored):
    """SIMLR's step 4: cap a day at the mean plus `sigmas` deviations of the `window` before it.

    The window holds the values as reported; with capped values in it, a series that had been
    zero for ten days would stay zero for ever. Weekly data are left alone, as ordinary growth
    exceeds the spread of ten whole weeks.

    Attributes:
        window: The days before, whose mean and standard deviation are used.
        sigmas: Standard deviations above that mean at which a day is capped.
    """

    window: int = 10
    sigmas: float = 4.0

    def __post_init__(self) -> None:
        check_range("window", self.window, 2, whole=True)
        check_range("sigmas", self.sigmas, 0)

    def __call__(self, counts: Counts) -> np.ndarray:
        values = counts.values.copy()
        if counts.step == 1 and len(values) > self.window:
            before = sliding_window_view(counts.values[:-1], self.window)
            cap = before.mean(axis=1) + self.sigmas * before.std(axis=1)
            later = values[self.window :]
            later[later > cap] = cap[later > cap]
        return values


@dataclass(frozen=True)
class DropBacklog(Stored):
    """A first value over `factor` times each of the next few is a running total, not a count.

    Attributes:
        factor: How many times larger than each of the next 7 days, or 3 weeks, the first value must
            be. It then becomes unknown.
    """

    factor: float = 8.0

    def __call__(self, counts: Counts) -> np.ndarray:
        values = counts.values.copy()
        following = values[1 : 8 if counts.step == 1 else 4]
        if len(following) > 1 and (following * self.factor < values[0]).all() and following.any():
            values[0] = np.nan
        return values


@dataclass(frozen=True)
class FillGaps(Stored):
    """Fill unknown periods between the mean levels of the week before and the week after.

    A gap at the end takes the level of the last known week.
    """

    def __call__(self, counts: Counts) -> np.ndarray:
        values, week = counts.values.copy(), 7 // counts.step
        for start, end in runs(np.isnan(values)):
            levels = [_mean(values[max(start - week, 0) : start]), _mean(values[end : end + week])]
            known = [level for level in levels if not np.isnan(level)] or [0.0]
            values[start:end] = np.linspace(known[0], known[-1], end - start + 2)[1:-1]
        return values


@dataclass(frozen=True)
class SpreadBatches(Stored):
    """Zeros amid large counts mean "no report": share the next report among those periods.

    A run of up to `longest` days counts if the week and the four weeks before it average at least
    `least` cases a day. At the end of the series it becomes unknown, as its report is yet to come.

    Attributes:
        least: The mean daily cases from which a zero means no report.
        longest: The most days in a run of such zeros.
    """

    least: float = 10.0
    longest: int = 14

    def __call__(self, counts: Counts) -> np.ndarray:
        raw, week = counts.values, 7 // counts.step
        values = raw.copy()
        starts, ends = np.array(runs(raw == 0), dtype=int).reshape(-1, 2).T
        totals, known = np.r_[0, np.nancumsum(raw)], np.r_[0, np.cumsum(~np.isnan(raw))]
        batched = (ends - starts) * counts.step <= self.longest
        for span in (week, 4 * week):
            first = np.maximum(starts - span, 0)
            days = np.maximum(known[starts] - known[first], 1) * counts.step
            batched &= totals[starts] - totals[first] >= self.least * days
        for start, end in zip(starts[batched], ends[batched], strict=True):
            if end == len(raw):
                values[start:] = np.nan
            elif raw[end] > 0:
                values[start : end + 1] = raw[end] / (end - start + 1)
        return values


@dataclass(frozen=True)
class CapDumps(Stored):
    """Replace a day over `factor` times the largest of the other days within a week of it.

    Such a day is a dump of old cases. It takes the mean of those days. Days below `least` are
    kept, since small counts jump by chance.

    Attributes:
        factor: How many times larger than the largest of those days a dump is.
        least: The fewest cases in a dump.
    """

    factor: float = 3.0
    least: float = 50.0

    def __call__(self, counts: Counts) -> np.ndarray:
        values = counts.values.copy()
        if counts.step > 1 or len(values) < 8:
            return values
        padded = np.r_[np.full(7, np.nan), counts.values, np.full(7, np.nan)]
        around = np.array([padded[i : i + len(values)] for i in range(15) if i != 7])
        largest = np.fmax.reduce(around)
        for day in np.flatnonzero((values > self.factor * largest) & (values >= self.least)):
            if largest[day] > 0:
                values[day] = _mean(around[:, day])
        return values


@dataclass(frozen=True)
class RedistributeSpikes(Stored):
    """Liu et al.'s rule for cases that were found late and reported at once.

    A spike of one or more days takes the mean of the three periods on either side, and its
    excess is scattered over all earlier periods in proportion to their counts. Whole counts stay
    whole, and the total is kept.

    Attributes:
        dates: The spike dates of each region. By default spikes are detected: one or two
            periods of at least `least` cases and over `factor` times the mean around them. A
            peak that recurs every week is none, nor is the top of a sharp wave in weekly data.
        factor: How many times the mean around it a detected spike is.
        least: The fewest cases in a detected spike.
    """

    dates: Mapping[str, Sequence[str]] | None = None
    factor: float = 3.0
    least: float = 100.0

    def __call__(self, counts: Counts) -> np.ndarray:
        values = counts.values.copy()
        spikes = self._detect(values, counts.step) if self.dates is None else self._named(counts)
        for start, end in runs(spikes):
            level, earlier = np.round(_around(values, start, end)), values[:start]
            weights = np.nan_to_num(earlier).clip(min=0)
            excess = values[start:end].sum() - level * (end - start)
            if excess > 0 and weights.sum() > 0:
                shares = np.round(np.cumsum(weights) / weights.sum() * excess)
                shares[shares == shares[-1]] = excess
                earlier += np.diff(shares, prepend=0.0)
                values[start:end] = level
        return values

    def _named(self, counts: Counts) -> np.ndarray:
        spikes = np.zeros(len(counts.values), dtype=bool)
        for date in (self.dates or {}).get(counts.region, ()):
            match = counts.dates == as_date(date, "A spike date").to_datetime64()
            if not match.any():
                raise InputError(f"{counts.region} has no report on the spike date {date}.")
            spikes |= match
        return spikes

    def _detect(self, values: np.ndarray, step: int) -> np.ndarray:
        spikes = np.zeros(len(values), dtype=bool)
        for start in np.flatnonzero(values >= self.least).tolist():
            for end in (start + 1, start + 2):
                inside = start > 0 and end < len(values)
                if inside and self._stands_out(values, start, end, step):
                    spikes[start:end] = True
                    break
        return spikes

    def _stands_out(self, values: np.ndarray, start: int, end: int, step: int) -> bool:
        height, around = values[start:end].min(), _around(values, start, end)
        if not height > max(self.factor * around, self.least - 1):
            return False
        if step == 7:
            return bool(height > self.factor * _on_trend(values, start, end))
        usual = _in_other_weeks(values, start, end)
        return bool(not usual >= _WEEKLY_PEAK or height > self.factor * usual * around)


def _around(values: np.ndarray, start: int, end: int) -> float:
    return _mean(np.r_[values[max(start - 3, 0) : start], values[end : end + 3]].clip(min=0))


def _on_trend(values: np.ndarray, start: int, end: int) -> float:
    """What the steeper of the two flanks would lead to: a sharp wave peaks within a week."""
    flanks = values[:start][::-1][:2], values[end:][:2]
    reached = [x[0] * np.fmax((x[0] + 1) / (max(x[-1], 0) + 1), 1) for x in flanks]
    return float(np.nan_to_num(np.fmax(*reached)))


def _in_other_weeks(values: np.ndarray, start: int, end: int) -> float:
    """How many times the mean around them the same weekdays usually are, in the nearest weeks."""
    ratios = [
        values[start + days : end + days].min() / (_around(values, start + days, end + days) + 1)
        for days in (-14, -7, 7, 14)
        if start + days > 0 and end + days < len(values)
    ]
    known = [ratio for ratio in ratios if not np.isnan(ratio)]
    return float(np.median(known)) if known else np.nan


SIMLR: tuple[CleaningStep, ...] = (
    DropBacklog(),
    NegativeToMissing(),
    ShareWithNext(),
    FillGaps(),
    ClipOutliers(),
)
"""Steps 2 to 4 of the SIMLR paper (reading does step 1 and the model step 5), with a rule for
the backlogs and long gaps that the paper does not meet."""

ILM: tuple[CleaningStep, ...] = (NegativeToZero(), RedistributeSpikes())
"""The preprocessing of Liu et al."""

ROBUST: tuple[CleaningStep, ...] = (
    DropBacklog(),
    NegativeToMissing(),
    SpreadBatches(),
    CapDumps(),
    FillGaps(),
)
"""For surveillance data of any kind: corrections, batch reporting, dumps and gaps."""

RATES: tuple[CleaningStep, ...] = (NegativeToMissing(), FillGaps())
"""For rates and shares, in place of a model's own steps, which move cases between days."""
