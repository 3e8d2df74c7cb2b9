"""Days on which nothing was reported, though the table holds a zero or nothing for them.

Their cases usually come with the next report, as a weekend's do on Monday. That report then covers
several days, and is no sudden rise.
"""

from __future__ import annotations

import calendar
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.errors import some_of
from epibase._data.data import EpiData
from epibase._data.periods import runs, spread, usual_step

_LONGEST_DAYS = 14
# Zeros mean no report if minus their log probability is at least this: on one weekday in so many
# weeks running, or on their own before a report that makes up for them.
_HABIT_EVIDENCE, _HABIT_WEEKS, _HOLIDAY_EVIDENCE = 8.0, 3, 5.0
# No epidemic falls to nothing from so many cases a day.
_TOO_MANY_TO_END = 10.0


def with_batches(data: EpiData) -> tuple[EpiData, list[str]]:
    """The data in which such days have no report, and notes that say which they are."""
    reports = data._reports("cases").copy()
    spans = data._spans.get("cases", pd.DataFrame()).reindex_like(reports).astype(float)
    regions_by_note: dict[str, list[str]] = {}
    for region in reports:
        periods = data._periods("cases", region)
        if not periods.any():
            continue
        step, (first, last) = usual_step(periods), np.flatnonzero(periods)[[0, -1]]
        rows = np.arange(first, last + 1, step)
        values = spread(reports[region].to_numpy(), periods)[rows] * step
        silent = np.isnan(values) | ((values == 0) & (periods[rows] == step))
        series = _Series(values, silent, reports.index[rows], step)
        if notes := series.find_batches():
            periods = periods.copy()
            periods[rows] += step * series.carried
            periods[rows[series.unreported]] = 0
            reports[region] = reports[region].where(periods > 0)
            spans[region] = np.where(periods > 0, periods, np.nan)
        for note in notes:
            regions_by_note.setdefault(note, []).append(region)
    if not regions_by_note:
        return data, []
    changed = replace(
        data, _series={**data._series, "cases": reports}, _spans={**data._spans, "cases": spans}
    )
    several = reports.shape[1] > 1
    return changed, [f"{some_of(x)}: {n}" if several else n for n, x in regions_by_note.items()]


def _evidence(expected: np.ndarray | float) -> np.ndarray | float:
    """Minus the log probability of a zero among noisy counts: a negative binomial of size 2."""
    return 2 * np.log1p(np.maximum(expected, 0) / 2)


class _Series:
    """One region's counts, a day or a week apart.

    Attributes:
        unreported: Where there turns out to be no report.
        carried: How many periods before it each report holds too.
    """

    def __init__(self, values: np.ndarray, silent: np.ndarray, dates: pd.Index, step: int) -> None:
        self.values, self.silent, self.dates, self.step = values, silent, dates, step
        self.unreported, self.carried = np.zeros(len(values), bool), np.zeros(len(values), int)
        self._ordinary = ~silent & ~np.r_[False, silent[:-1]]

    def find_batches(self) -> list[str]:
        """Fill `unreported` and `carried`, and say what was found."""
        habitual = self._habitual()
        short = [
            (start, end)
            for start, end in runs(self.silent)
            if (end - start) * self.step <= _LONGEST_DAYS
            and end < len(self.values)
            and self.values[end] > 0
        ]
        regular = [run for run in short if habitual[slice(*run)].any()]
        return [
            *self._weekdays(habitual, regular),
            *self._holidays([run for run in short if not habitual[slice(*run)].any()]),
            *self._ending(),
        ]

    def _habitual(self) -> np.ndarray:
        """Where a weekday is silent week after week, among days that are not."""
        found = np.zeros(len(self.values), bool)
        if self.step > 1 or len(found) < 7:
            return found
        level = np.convolve(np.nan_to_num(self.values), np.ones(7) / 7, "same")
        for weekday in range(7):
            for start, end in runs(self.silent[weekday::7]):
                expected = level[weekday::7][start:end]
                weeks, evidence = np.count_nonzero(expected > 0), np.sum(_evidence(expected))
                found[weekday::7][start:end] = weeks >= _HABIT_WEEKS and evidence >= _HABIT_EVIDENCE
        return found

    def _level(self, start: int, end: int) -> float:
        """The mean of the ordinary counts around a silent run; NaN if there are none."""
        reach = 7 if self.step == 1 else 2
        near = slice(max(start - reach, 0), end + 1 + reach)
        around = self.values[near][self._ordinary[near]]
        return float(around.mean()) if len(around) else np.nan

    def _carry(self, start: int, end: int) -> None:
        self.unreported[start:end], self.carried[end] = True, end - start

    def _weekdays(self, habitual: np.ndarray, regular: list[tuple[int, int]]) -> list[str]:
        if not habitual.any():
            return []
        starts, ends = np.array(regular, int).reshape(-1, 2).T
        levels = np.array([self._level(*run) for run in regular])
        judged, zeros = np.isfinite(levels), (self.values[habitual] == 0).any()
        # Halfway, on the log scale, between reports of one day and of all the days since the last.
        halfway = np.sqrt(ends - starts + 1)[judged] @ levels[judged]
        carried = self.values[ends[judged]].sum() > halfway if judged.any() else zeros
        if not carried and not zeros:
            return []
        self.unreported |= habitual
        for run in regular if carried else ():
            self._carry(*run)
        weekdays = sorted(set(pd.DatetimeIndex(self.dates[habitual]).day_of_week))
        fate = "the next report is taken to hold their cases" if carried else "they are unknown"
        days = " and ".join(f"{calendar.day_name[day]}s" for day in weekdays)
        return [f"Week after week nothing is reported on {days}, so {fate}."]

    def _holidays(self, others: list[tuple[int, int]]) -> list[str]:
        found = []
        for start, end in others:
            level, periods = self._level(start, end), end - start + 1
            if (
                (self.values[start:end] == 0).all()
                and (end - start) * _evidence(level) >= _HOLIDAY_EVIDENCE
                and self.values[end] >= max(np.sqrt(periods), periods / 2) * level
                and self.values[max(start - 7, 0) : start].any()
            ):
                self._carry(start, end)
                found.append(f"{self.dates[end]:%Y-%m-%d}")
        text = f"The report of {some_of(found)} is taken to hold the cases of the zeros before it."
        return [text] if found else []

    def _ending(self) -> list[str]:
        counted = np.flatnonzero(~self.silent)
        if not len(counted) or self.unreported[counted[-1] + 1 :].all():
            return []
        latest = counted[-3:]
        level = (self.values[latest] / (1 + self.carried[latest])).min()
        if level < _TOO_MANY_TO_END * self.step:
            return []
        self.unreported[counted[-1] + 1 :] = True
        return [
            f"The counts fall to zero at once after {self.dates[counted[-1]]:%Y-%m-%d}, so the "
            "later dates are taken as not yet reported."
        ]
