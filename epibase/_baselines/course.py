"""The course of weekly series in terms that no unit or population changes.

So what is learned from one place or signal applies to another. No row reads a later week.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from epibase._baselines.growth import YEAR
from epibase._data.data import EpiData, derived
from epibase._forecast.fitting import at_origin

WEEKS_AHEAD = 8
"""So many weeks ahead are learned. Later ones keep the last level, and widen by rule."""

_LAGS = 6
# The offset of the logarithm: this part of a series' peak, and so many cases more.
_OFFSET_SHARE, _OFFSET_CASES = 0.005, 2.0
_VOLATILITY_HALF_LIFE = 8.0
_TAILS = 5
_LARGEST_LEVEL = np.log(1e10)


def fading_mean(values: np.ndarray, half_life: float) -> np.ndarray:
    """The exponentially weighted mean of the weeks up to each."""
    return pd.DataFrame(values).ewm(halflife=half_life).mean().to_numpy()


def volatility_of(swing: np.ndarray, weight: np.ndarray, usual: float) -> np.ndarray:
    """The recent mean size of the swings in growth; `usual` before there are any."""
    seen, total = (fading_mean(x, _VOLATILITY_HALF_LIFE) for x in (np.abs(swing) * weight, weight))
    return (seen + 0.01 * usual) / (total + 0.01)


def error_shape(levels: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """Student's t at these levels, scaled to 1 at 85%."""
    from scipy.special import stdtrit

    return stdtrit(_TAILS, levels) / stdtrit(_TAILS, 0.85)


@dataclass(frozen=True, eq=False)
class Course:
    """Series side by side. Every array is on (week, region).

    Attributes:
        weekly: The values, with gaps filled.
        reported: Which of them were reported.
        counted: Whether they count people, and so have counting noise.
    """

    weekly: pd.DataFrame
    reported: np.ndarray
    counted: bool

    @cached_property
    def values(self) -> np.ndarray:
        """The values as an array."""
        return self.weekly.to_numpy(float)

    @cached_property
    def smooth(self) -> pd.DataFrame:
        """The mean of three weeks."""
        return self.weekly.rolling(3, min_periods=1).mean()

    @cached_property
    def peak(self) -> np.ndarray:
        """The highest level of the last three years."""
        return self.smooth.rolling(3 * YEAR, min_periods=1).max().to_numpy()

    @cached_property
    def offset(self) -> np.ndarray:
        """Added before the logarithm, so that a change in a lull is no great growth."""
        return _OFFSET_SHARE * self.peak + (_OFFSET_CASES if self.counted else 1e-300)

    @cached_property
    def level(self) -> np.ndarray:
        """The log of the values."""
        return self.log(self.values)

    def log(self, values: np.ndarray | pd.DataFrame) -> np.ndarray:
        """The log of other values, with each week's own offset."""
        return np.log(np.asarray(values) + self.offset)

    @cached_property
    def growth(self) -> list[np.ndarray]:
        """Log growth in the week itself, the one before, and so on."""
        levels = [self.log(self.weekly.shift(lag)) for lag in range(_LAGS + 1)]
        return list(np.nan_to_num(-np.diff(levels, axis=0)))

    @cached_property
    def outcomes(self) -> np.ndarray:
        """Log growth over the next 1 to `WEEKS_AHEAD` weeks, on a last axis; NaN if unknown."""
        known = self.weekly.where(self.reported)
        later = [self.log(known.shift(-week)) - self.level for week in range(1, WEEKS_AHEAD + 1)]
        return np.stack(later, axis=-1)

    @cached_property
    def importance(self) -> np.ndarray:
        """From 0 to 1. Errors cost most near a peak, and a filled week shows nothing."""
        share = (self.values + self.offset) / (self.peak + self.offset)
        return np.nan_to_num(np.sqrt(share)).clip(max=1) * self.reported * (self.peak > 0)

    @cached_property
    def volatility(self) -> np.ndarray:
        """How much growth swings from week to week; for counts, no less than by chance."""
        swing = (self.growth[0] - self.growth[1]).clip(-1.5, 1.5)
        chance = 2 * self.values / (self.values + self.offset) ** 2 if self.counted else 0
        return np.sqrt(volatility_of(swing, self.importance, 0.2) ** 2 + np.nan_to_num(chance))

    @cached_property
    def _say(self) -> np.ndarray:
        say = (self.importance + 0.05) / (self.volatility + 0.1) * self.reported
        return say / np.maximum(say.sum(axis=1, keepdims=True), 1e-12)

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Each week's mean over the regions, in which steady and active ones have most say."""
        mean = np.nansum(values * self._say, axis=1, keepdims=True)
        return np.broadcast_to(mean, self.values.shape)


def course_of(data: EpiData, cleaned: EpiData) -> Course:
    """The course of the cleaned cases, which knows from `data` which weeks were filled."""

    def work_out() -> Course:
        weekly = cleaned.weekly()
        days = at_origin(data).daily()[weekly.columns].notna().to_numpy()[-7 * len(weekly) :]
        reported = days.reshape(len(weekly), 7, -1).any(axis=1) & weekly.notna().to_numpy()
        return Course(weekly.clip(lower=0), reported, counted=True)

    return derived(cleaned, ("course",), work_out)


def counts_ahead(start: pd.DataFrame, growth: np.ndarray, horizon: int) -> dict[str, np.ndarray]:
    """Each region's quantiles, from its `level` and `offset` and those of its growth.

    `growth` is on (region, week, level), for the weeks that were learned.
    """
    weeks = np.arange(horizon)
    learned = weeks.clip(max=WEEKS_AHEAD - 1)
    median = growth[:, learned, growth.shape[-1] // 2, None]
    widening = np.sqrt((weeks + 1) / (learned + 1))[:, None]
    level, offset = start[["level", "offset"]].to_numpy().T[..., None, None]
    levels = level + median + (growth[:, learned] - median) * widening
    counts = np.maximum(np.exp(levels.clip(max=_LARGEST_LEVEL)) - offset, 0).round(6)
    return dict(zip(start.index, np.sort(counts), strict=True))


def last_week(course: Course) -> pd.DataFrame:
    """Each region's `level` and `offset` at the origin."""
    return pd.DataFrame(
        {"level": course.level[-1], "offset": course.offset[-1]}, course.weekly.columns
    )
