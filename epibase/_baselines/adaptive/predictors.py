"""What `adaptive` regresses growth on, and the size of its errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._baselines.course import WEEKS_AHEAD, Course, fading_mean, volatility_of
from epibase._baselines.growth import YEAR, History

# Weekly growth beyond about this much rarely lasts, so it is squashed.
_DAMPING_SCALE = 0.6
# Infections of about the last two months stand for the susceptibles that this wave has used up.
_DEPLETION_HALF_LIFE = 6.0
# The mean of earlier years is shrunk as if by so many years that showed no season.
_PLAIN_YEARS = 2.0
_MOST_YEARS = 5


@dataclass(frozen=True, eq=False)
class Predictors:
    """Named arrays on (week, region). Names that begin with `pool` are alike in all regions.

    Attributes:
        growth: The predictors of growth that are the same for every week ahead.
        ahead: Those that differ, with a leading axis of weeks ahead.
        size: The predictors of the log size of the errors.
        weight: How much each week counts in a fit.
    """

    growth: dict[str, np.ndarray]
    ahead: dict[str, np.ndarray]
    size: dict[str, np.ndarray]
    weight: np.ndarray

    def of_growth(self, ahead: int) -> dict[str, np.ndarray]:
        """The predictors of growth over `ahead` weeks."""
        return {name: x[ahead - 1] for name, x in self.ahead.items()} | self.growth


def predictors_of(course: Course, past: History) -> Predictors:
    """Each predictor as the pool has it, and as a region departs from the pool."""
    pooled, values, offset = course.pooled, np.nan_to_num(course.values), course.offset
    damped = [_DAMPING_SCALE * np.tanh(g / _DAMPING_SCALE) for g in course.growth[:4]]
    pool = [pooled(g) for g in damped]
    own = [g - shared for g, shared in zip(damped, pool, strict=True)]
    pool_volatility = volatility_of(pool[0] - pool[1], pooled(course.importance), 0.1)
    noisy, pool_noisy = _balance(course.volatility, 0.25), _balance(pool_volatility, 0.12)
    moving = fading_mean(pool[0] ** 2, 26) + 0.002, fading_mean(pooled(damped[0] ** 2), 26) + 0.006

    mean = course.weekly.rolling(2 * YEAR, min_periods=1).mean().to_numpy()
    high = (course.level - course.log(mean)).clip(-2, 2.5)
    depleted = np.sqrt(fading_mean(values, _DEPLETION_HALF_LIFE) / (mean + offset))
    usual_growth, unusual = _earlier_seasons(course, 0.7 * pool[0] + 0.3 * damped[0])

    _, holiday, holiday_before, _ = past.each_week.calendar[0]
    # An epidemic that has died out follows neither the pool nor the season.
    present = values / (values + offset)
    alive = np.sqrt(np.fmax(present, _balance(course.smooth.to_numpy(), offset) + 0.5))
    borrowed = {
        "pool_growth": pool[0],
        "pool_growth_lag_1": pool[1],
        "pool_growth_before": pool[2] + pool[3],
        "pool_noisy_growth": pool_noisy * pool[0],
        "pool_high": pooled(high.clip(min=0)),
        "pool_low": pooled(high.clip(max=0)),
        "pool_depleted": pooled(depleted) - 1,
        "pool_season_now": usual_growth[: len(values)],
        "pool_unusual": pooled(unusual),
        "high": high - pooled(high),
        "depleted": depleted - pooled(depleted),
        "unusual": unusual - pooled(unusual),
    }
    growth = {name: alive * x for name, x in borrowed.items()} | {
        "pool_drift": present,
        "growth": own[0],
        "growth_lag_1": own[1],
        "growth_before": own[2] + own[3],
        "noisy_growth": noisy * own[0],
        "noisy_growth_before": noisy * (own[2] + own[3]),
        "growth_in_step": (moving[0] / moving[1] - 0.5) * (own[0] + own[1]),
        "excess_growth": course.growth[0] - damped[0],
        "late_week": past.each_week.state.late_week,
        "pool_holiday_now": holiday * present,
        "pool_holiday_swing": (holiday > 0) * (pool[0] - pool[1]),
        "pool_holiday_swing_lag_1": (holiday_before > 0) * (pool[0] - pool[1]),
    }
    total, weeks = usual_growth.cumsum(axis=0), len(values)
    season = [alive * (total[h : weeks + h] - total[:weeks]) for h in range(1, WEEKS_AHEAD + 1)]
    holidays = past.each_week.calendar[:WEEKS_AHEAD, 0]
    ahead = {"pool_season": np.array(season), "pool_holiday": holidays * present}
    size = {
        "constant": np.ones_like(values),
        "volatility": np.log(course.volatility / 0.25),
        "pool_volatility": np.log(pool_volatility / 0.12 + 0.1),
        "pool_pace": np.abs(pool[0] + pool[1]),
        "pace": np.abs(own[0]).clip(max=1),
        "high": high,
        "present": np.log(_balance(fading_mean(values, 1.5), offset) + 0.55),
    }
    # Growth among a few cases says more about chance than about the epidemic.
    weight = course.importance * (values + 0.3) / (values + offset + 5) / (course.volatility + 0.15)
    return Predictors(growth, ahead, size, np.nan_to_num(weight) * (course.reported.cumsum(0) > 3))


def stacked(columns: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    """The named arrays on a last axis, with 0 for what is unknown."""
    return np.nan_to_num(np.stack([columns[name] for name in names], axis=-1), copy=False)


def _balance(values: np.ndarray, even: np.ndarray | float) -> np.ndarray:
    """From -0.5 to 0.5, and 0 where the values are `even`."""
    return values / (values + even) - 0.5


def _earlier_seasons(course: Course, growth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The usual growth of each week and of those to come, and how unusual each week's level is."""
    weeks = len(growth)

    def usual(frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        dates = np.arange(weeks + WEEKS_AHEAD)
        years = [frame.reindex(dates - round(k * 365.25 / 7)) for k in range(1, _MOST_YEARS + 1)]
        count = np.isfinite(years).sum(axis=0)
        return np.nansum(years, axis=0) / np.maximum(count, 1), count / (count + _PLAIN_YEARS)

    known = pd.DataFrame(
        np.where(course.reported & (course.reported.cumsum(0) > 1), growth, np.nan)
    )
    for width in (3, 5):
        known = known.rolling(width, center=True, min_periods=1).mean()
    level = pd.DataFrame(course.level)
    above_year = level - level.rolling(YEAR, min_periods=1).mean()
    mean, trust = usual(above_year.rolling(5, center=True, min_periods=1).mean())
    return np.multiply(*usual(known)), (above_year.to_numpy() - mean[:weeks]) * trust[:weeks]
