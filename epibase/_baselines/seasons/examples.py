"""Weeks of any signal as examples to learn from: what was known, and what followed."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from epibase._baselines.course import Course, fading_mean
from epibase._baselines.growth import YEAR

_WEEKS_A_YEAR = 365.25 / 7
_DEPLETION_HALF_LIFE = 12.0
# Care and reporting change in the weeks around Christmas, which are told apart one by one.
_FROM_CHRISTMAS = np.arange(-3.5, 4, dtype=np.float32)
# The regions of a week move together, so they share most of one week's weight.
_SHARED_WEIGHT = 0.8
# Training moves each example's season by about so many weeks, and its size by this log factor.
# Else the network would learn its few seasons by heart.
_JITTER_WEEKS, _JITTER_SIZE = 1.5, 0.4

# A year is unlike the others if its peak is below this part of theirs, or it runs against them.
_LEAST_PEAK, _LEAST_LIKENESS = 0.2, -0.2
_FEWEST_YEARS = 5


class Examples(NamedTuple):
    """Any leading axes, then one of columns.

    Attributes:
        shape: Recent growth and its like, for the region and the pool.
        size: The log of the level and of the recent total, each over the usual peak.
        week: The weeks since Christmas.
        outcomes: Log growth over 1 to 8 weeks; NaN where unknown.
        weight: With no axis of columns.
    """

    shape: np.ndarray
    size: np.ndarray
    week: np.ndarray
    outcomes: np.ndarray
    weight: np.ndarray

    def rows(self, chosen: np.ndarray | int) -> Examples:
        """Some of the examples."""
        return Examples(*(part[chosen] for part in self))

    def usable(self) -> Examples:
        """Those that can be learned from, in one row each."""
        return self.rows((self.weight > 0) & np.isfinite(self.outcomes[..., 0]))

    def inputs(self, jitter: np.random.Generator | None = None) -> np.ndarray:
        """The network's inputs, each about as large as 1."""
        size, week = self.size, self.week
        if jitter is not None:
            size = size + jitter.normal(0, _JITTER_SIZE, week.shape).astype(size.dtype)
            week = week + jitter.normal(0, _JITTER_WEEKS, week.shape).astype(week.dtype)
        angles = 2 * np.pi * week / _WEEKS_A_YEAR * np.array([1, 2], np.float32)
        columns = [
            self.shape,
            (size[..., :2] + 2) / 1.5,
            np.exp(size[..., 2:] / 2) - 1,
            np.sin(angles),
            np.cos(angles),
            2 * np.maximum(1 - np.abs(self.week - _FROM_CHRISTMAS), 0),
        ]
        return np.concatenate(columns, axis=-1, dtype=np.float32)


def joined(parts: Iterable[Examples]) -> Examples:
    """Rows of examples, one set after another."""
    return Examples(*map(np.concatenate, zip(*parts, strict=True)))


def examples_of(course: Course) -> Examples:
    """Every week and region of the course."""
    pooled, growth, level, smooth = course.pooled, course.growth, course.level, course.smooth
    below_peak = level - course.log(smooth.rolling(20, min_periods=1).max())
    above_trough = (level - course.log(smooth.rolling(12, min_periods=1).min())) / 1.5
    shape = [
        *(2.5 * np.tanh(g) for g in growth[:4]),
        1.7 * np.tanh(growth[4] + growth[5]),
        2 * (np.log(course.volatility) + 1.2),
        *(4 * pooled(g.clip(-1, 1)) for g in growth[:5]),
        *(below_peak, pooled(below_peak), above_trough, pooled(above_trough)),
    ]
    # The usual peak is that of the waves before this one, unless this one dwarfs them.
    earlier = smooth.rolling(5 * YEAR // 2, min_periods=20).max().shift(YEAR // 2).to_numpy()
    usual = course.log(
        np.where(np.isnan(earlier), course.peak, np.maximum(earlier, course.peak / 4))
    )
    total = fading_mean(np.nan_to_num(course.values), _DEPLETION_HALF_LIFE) * _DEPLETION_HALF_LIFE
    height, depleted = level - usual, course.log(total / np.log(2)) - usual
    size = [height, pooled(height), depleted, pooled(depleted)]

    dates = course.weekly.index
    christmas = pd.to_datetime({"year": dates.year - (dates.month < 7), "month": 12, "day": 25})
    week = (dates - pd.DatetimeIndex(christmas)).days.to_numpy() / 7
    settled = pd.DataFrame(course.reported).rolling(4).sum().to_numpy() >= 3
    weight = course.importance * settled
    regions = np.maximum((weight > 0).sum(axis=1, keepdims=True), 1)
    return Examples(
        np.nan_to_num(np.stack(shape, axis=-1)),
        np.nan_to_num(np.stack(size, axis=-1)),
        np.broadcast_to(week[:, None, None], (*level.shape, 1)),
        course.outcomes,
        weight / regions**_SHARED_WEIGHT,
    )


def odd_years(weekly: pd.DataFrame) -> pd.Series:
    """By week, whether its year is unlike the others, as in a pandemic or a lockdown.

    Years run from one usual trough to the next. With few years, or no seasons, none is odd.
    """
    scaled = (weekly / weekly.mean().where(lambda mean: mean > 0)).mean(axis="columns")
    weeks = ((weekly.index - pd.Timestamp("2000-01-01")).days / 7).to_numpy()
    by_date = scaled.groupby((weeks % _WEEKS_A_YEAR).astype(int)).median().reindex(range(YEAR))
    angles = np.exp(2j * np.pi * np.arange(YEAR) / YEAR)
    trough = np.angle(-(by_date.fillna(0) * angles).sum()) / (2 * np.pi) * YEAR
    year, week = np.divmod(weeks - trough, _WEEKS_A_YEAR)
    curves = scaled.groupby([week.astype(int), year]).mean().unstack()
    # The wave of a year that has not ended may be yet to come.
    curves = curves.loc[
        :, (curves.count() >= YEAR // 3) & (curves.columns < year[-1] + (week[-1] > 40))
    ]
    odd = pd.Series(False, curves.columns)
    if curves.shape[1] >= _FEWEST_YEARS:
        roots = curves.pow(0.5).loc[:, curves.std() > 0]
        likeness = roots.corrwith(roots.median(axis="columns")).reindex(curves.columns)
        odd = (curves.max() < _LEAST_PEAK * curves.max().median()) | ~(likeness >= _LEAST_LIKENESS)
    return pd.Series(np.isin(year, odd.index[odd]) & (odd.mean() < 1 / 3), weekly.index)
