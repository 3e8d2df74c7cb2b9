"""Weekly log growth and its predictors, shared by the models that pool regions.

The predictors of next week's growth come from a small state that can be advanced by a week, so
the same code describes the past and simulates the future.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epibase._baselines.holidays import holidays_by_week
from epibase._core.limits import MAX_HORIZON_WEEKS
from epibase._core.store import Stored
from epibase._data.data import EpiData, derived
from epibase._data.repairs import CleaningStep
from epibase._forecast.fitting import FitContext, prepare
from epibase._forecast.forecast import QUANTILES
from epibase.cleaning import RATES

OFFSET = 3.0
"""Added to counts before the logarithm, so that a few cases more or less are no great growth."""

# Each predictor with its prior mean and standard deviation. The means are rounded from a robust
# regression on countries other than the US and Canada (benchmarks/growth_priors.py).
PRIOR = {
    "growth": (0.55, 0.07),
    "growth_lag_1": (0.22, 0.05),
    "growth_lag_2": (0.04, 0.05),
    "noisy_growth": (-1.4, 0.3),
    "noisy_growth_lag_1": (0.7, 0.3),
    "excess_growth": (0.9, 0.3),
    "late_week": (0.4, 0.1),
    "drift": (0.035, 0.01),
    "above_own_mean": (-0.07, 0.01),
    "above_pool": (-0.015, 0.01),
    "holiday": (-0.045, 0.02),
    "holiday_lag_1": (0.08, 0.03),
    "holiday_lag_2": (-0.03, 0.02),
    "holiday_swing": (0.05, 0.2),
    "holiday_swing_lag_1": (-0.1, 0.2),
    "holiday_late_week": (-0.1, 0.2),
    "season": (0.0, 0.3),
}
PREDICTORS = tuple(PRIOR)
MOMENTUM = PREDICTORS.index("late_week") + 1
"""The first so many predictors carry the present trend forward."""

WIDENING = 0.85
"""Errors of growth widen about like the horizon to this power."""

UNIT_LEVEL = 0.85
YEAR = 52
LEAST_SEASONAL_WEEKS = 2 * YEAR
# Degrees of freedom of the errors, which have far heavier tails than a normal.
_TAILS = 4
# Weekly growth beyond about this much rarely lasts, so it is squashed.
_DAMPING_SCALE = 0.3
_TYPICAL_VOLATILITY = 0.2
_VOLATILITY_MEMORY = 0.84
# Below this many cases a week, growth says more about chance and imports than about the epidemic.
_LEAST_CASES = 10
_LARGEST_LEVEL = np.log(1e10)
# How far the log of the highest quantile may lie above the median, and what each week adds, first
# while widths are learned and then after. By rule alone, a noisy series would reach millions.
_REACH, _REACH_A_WEEK, _LATER_REACH_A_WEEK = 1.5, 0.5, 0.2
_CHECKED_WEEKS = 4


def to_level(counts: np.ndarray) -> np.ndarray:
    """Counts on the log scale."""
    return np.log(np.maximum(counts, 0) + OFFSET)


def to_counts(level: np.ndarray) -> np.ndarray:
    """The inverse of `to_level`, never negative."""
    return np.maximum(np.exp(np.minimum(level, _LARGEST_LEVEL)) - OFFSET, 0).round(6)


def quantile_shape() -> np.ndarray:
    """Student's t at the hub's levels, scaled to 1 at `UNIT_LEVEL`."""
    from scipy.special import stdtrit

    return stdtrit(_TAILS, QUANTILES) / stdtrit(_TAILS, UNIT_LEVEL)


@dataclass(frozen=True, eq=False)
class GrowthState(Stored):
    """What is known at the end of a week. The last axis of each array is the region."""

    level: np.ndarray
    growth: tuple[np.ndarray, ...]
    volatility: np.ndarray
    mean: np.ndarray
    weeks: np.ndarray
    late_week: np.ndarray

    def advance(self, level: np.ndarray, late_week: np.ndarray | None = None) -> GrowthState:
        """The state a week later. A region's series starts at its first level that is not NaN."""
        growth, seen = np.nan_to_num(level - self.level), ~np.isnan(level)
        swing = np.minimum(np.abs(growth - self.growth[0]), 1)
        moving = (self.weeks >= 2) & (np.maximum(level, self.level) > np.log(OFFSET) + 1e-9)
        blended = _VOLATILITY_MEMORY * self.volatility + (1 - _VOLATILITY_MEMORY) * swing
        weeks = self.weeks + seen
        mean = self.mean + np.nan_to_num(np.exp(level) - self.mean) / weeks.clip(1, YEAR)
        return GrowthState(
            level,
            (growth, *self.growth[:-1]),
            np.where(moving, blended, self.volatility),
            mean,
            weeks,
            np.zeros_like(growth) if late_week is None else late_week,
        )

    def predictors(self, calendar: np.ndarray, typical: np.ndarray) -> np.ndarray:
        """`PREDICTORS` on a new last axis.

        `calendar` has next week's holidays, those of this week and the last, and the season.
        `typical` is each region's weekly count at the pool's mean incidence; NaN if unknown.
        """
        damped = [_DAMPING_SCALE * np.tanh(g / _DAMPING_SCALE) for g in self.growth]
        noisy = self.volatility / (self.volatility + _TYPICAL_VOLATILITY) - 0.5
        coming, now, before, season = calendar
        swing = damped[0] - damped[1]
        formulas = {
            "growth": damped[0],
            "growth_lag_1": damped[1],
            "growth_lag_2": damped[2],
            "noisy_growth": noisy * damped[0],
            "noisy_growth_lag_1": noisy * damped[1],
            "excess_growth": (self.growth[0] - damped[0]).clip(-1, 1) * (0.5 - noisy),
            "late_week": self.late_week,
            # An epidemic that has died out does not drift back up.
            "drift": 1 - np.exp(2 * (np.log(OFFSET) - self.level)),
            "above_own_mean": (self.level - np.log(np.maximum(self.mean, OFFSET))).clip(0, 2),
            "above_pool": np.sqrt(np.exp(self.level) / typical).clip(max=4) - 1,
            "holiday": coming,
            "holiday_lag_1": now,
            "holiday_lag_2": before,
            "holiday_swing": np.where(now > 0, swing, 0.0),
            "holiday_swing_lag_1": np.where(before > 0, swing, 0.0),
            "holiday_late_week": np.where(now > 0, self.late_week, 0.0),
            "season": season,
        }
        columns = np.broadcast_arrays(*(formulas[name] for name in PREDICTORS))
        return np.nan_to_num(np.stack(columns, axis=-1), copy=False)


@dataclass(frozen=True, eq=False)
class GrowthOutlook(Stored):
    """All that is needed to carry some regions forward from the origin."""

    regions: tuple[str, ...]
    state: GrowthState
    calendar: np.ndarray
    typical: np.ndarray
    # Fits that the first release stored have no bound on their upper quantiles.
    bounded: bool = False

    def only(self, regions: Sequence[str]) -> GrowthOutlook:
        """The same for fewer regions."""
        keep = [self.regions.index(region) for region in regions]
        arrays = {k: v[keep] for k, v in vars(self.state).items() if k != "growth"}
        state = replace(self.state, growth=tuple(g[keep] for g in self.state.growth), **arrays)
        calendar, typical = self.calendar[..., keep], self.typical[keep]
        return GrowthOutlook(tuple(regions), state, calendar, typical, self.bounded)

    def predictors(self, state: GrowthState | None = None, week: int = 0) -> np.ndarray:
        """The predictors of growth in the week after `week` weeks from the origin."""
        return (state or self.state).predictors(self.calendar[week], self.typical)

    def expected(self, horizon: int) -> np.ndarray:
        """Growth from the origin, by week and region, if the prior means held with no noise."""
        means = np.array([mean for mean, _ in PRIOR.values()])
        state, path = self.state, []
        for week in range(horizon):
            level = state.level + self.predictors(state, week) @ means
            state = state.advance(level.clip(np.log(OFFSET), _LARGEST_LEVEL))
            path.append(state.level - self.state.level)
        return np.array(path)

    def counts(self, growth: np.ndarray) -> dict[str, np.ndarray]:
        """Each region's counts, for growth from the origin on (week, region, level)."""
        growth = _bounded(growth) if self.bounded else growth
        values = to_counts(self.state.level[:, None] + growth).swapaxes(0, 1)
        return dict(zip(self.regions, values, strict=True))


def _bounded(growth: np.ndarray) -> np.ndarray:
    """Quantiles on (week, region, level), with the upper ones kept within reach of the median."""
    shape, median = quantile_shape().clip(min=0), growth[..., len(QUANTILES) // 2, None]
    shape, weeks = shape / shape[-1], np.arange(1, len(growth) + 1)[:, None, None]
    arms = np.minimum(growth - median, (_REACH + _REACH_A_WEEK * weeks) * np.sqrt(shape))
    if len(growth) > _CHECKED_WEEKS:
        later = weeks[_CHECKED_WEEKS:] - _CHECKED_WEEKS
        highest = arms[_CHECKED_WEEKS - 1].clip(min=0) + _LATER_REACH_A_WEEK * later * shape
        arms[_CHECKED_WEEKS:] = np.minimum(arms[_CHECKED_WEEKS:], highest)
    return median + arms


@dataclass(frozen=True, eq=False)
class History:
    """The weekly past of all regions. The arrays of `each_week` have a leading week axis."""

    weeks: pd.DatetimeIndex
    each_week: GrowthOutlook
    outlook: GrowthOutlook

    @property
    def level(self) -> np.ndarray:
        """Log counts by week and region."""
        return self.each_week.state.level

    def errors(self, expected: np.ndarray) -> np.ndarray:
        """What `each_week.expected` missed, scaled to one week; NaN where that is not yet known."""
        errors = np.full(expected.shape, np.nan)
        for week in range(1, len(expected) + 1):
            change = self.level[week:] - self.level[:-week]
            errors[week - 1, :-week] = (change - expected[week - 1, :-week]) / week**WIDENING
        return errors

    @property
    def weight(self) -> np.ndarray:
        """How much the growth that followed each week counts in a fit, from 0 to 1.

        Growth at a lull says little about growth at a peak, where errors cost most, so a week
        below its region's mean counts in proportion to its cases.
        """
        state = self.each_week.state
        counts = np.nan_to_num(np.exp(state.level)) - OFFSET
        share = (counts / np.maximum(state.mean[-1], OFFSET)).clip(0, 1)
        return share * (counts >= _LEAST_CASES) * (state.weeks > 2)


def cleaned_cases(data: EpiData, steps: Sequence[CleaningStep]) -> tuple[EpiData, FitContext]:
    """`prepare` for a model of growth. An ensemble's members share the result."""
    work = partial(prepare, data, steps, columns=["cases"], rate_steps=RATES)
    return derived(data, ("cleaned", *steps), work)


def history(data: EpiData, holidays: Sequence[str] | None) -> History:
    """Describe every region of cleaned data, week by week up to the origin."""
    return derived(data, ("history", holidays), partial(_history, data, holidays))


def _history(data: EpiData, holidays: Sequence[str] | None) -> History:
    weekly = data.weekly()
    regions, counts = tuple(weekly.columns), weekly.to_numpy()
    levels, late = to_level(counts), _late_week(data, counts)
    zero = np.zeros(len(regions))
    state = GrowthState(zero + np.nan, (zero,) * 3, zero + _TYPICAL_VOLATILITY, zero, zero, zero)
    states = [state := state.advance(*week) for week in zip(levels, late, strict=True)]
    stacked = {name: np.array([getattr(s, name) for s in states]) for name in vars(state)}
    stacked["growth"] = tuple(stacked["growth"].swapaxes(0, 1))  # type: ignore[assignment]

    count = len(weekly)
    weeks = pd.date_range(weekly.index[0], periods=count + MAX_HORIZON_WEEKS, freq="7D")
    days_off = np.pad(holidays_by_week(data, regions, weeks, holidays), ((1, 0), (0, 0)))
    season = _season(np.array([s.growth[0] for s in states]), stacked["weeks"])
    calendar = np.stack([days_off[2:], days_off[1:-1], days_off[:-2], season[1:]], axis=1)
    windows = np.lib.stride_tricks.sliding_window_view(calendar, count, axis=0)

    population = data.regions["population"][list(regions)].to_numpy()
    incidence = pd.DataFrame((counts + OFFSET) / population).mean(axis="columns")
    typical = incidence.rolling(YEAR, min_periods=1).mean().to_numpy()[:, None] * population
    past = GrowthOutlook(regions, GrowthState(**stacked), np.moveaxis(windows, -1, 2), typical)  # type: ignore[arg-type]
    outlook = GrowthOutlook(regions, state, calendar[count - 1 :], typical[-1], bounded=True)
    return History(weekly.index, past, outlook)


def _late_week(data: EpiData, counts: np.ndarray) -> np.ndarray:
    """How much faster a week's last three days grew than the whole week did.

    Each day is compared with the same weekday before it, so weekday patterns cancel. Weekly
    reports, being spread evenly, give zero.
    """
    days = data.daily().to_numpy()[-7 * len(counts) :].reshape(len(counts), 7, -1)
    share = to_level(days[:, -3:].sum(axis=1) * 7 / 3) - to_level(counts)
    return np.nan_to_num(np.diff(share, axis=0, prepend=np.nan)).clip(-0.4, 0.4)


def _season(growth: np.ndarray, weeks_seen: np.ndarray) -> np.ndarray:
    """Each week's mean growth around the same date of earlier years, given two years of data."""
    count = len(growth)
    season = np.zeros((count + MAX_HORIZON_WEEKS, growth.shape[1]))
    if count >= LEAST_SEASONAL_WEEKS:
        known = pd.DataFrame(np.where(weeks_seen > 1, growth.clip(-0.7, 0.7), np.nan))
        smooth = known.rolling(5, center=True, min_periods=1).mean()
        long_enough = weeks_seen[-1] >= LEAST_SEASONAL_WEEKS
        season = np.nan_to_num(earlier_years(smooth, len(season))) * long_enough
    return season


def earlier_years(weekly: pd.DataFrame, weeks: int) -> np.ndarray:
    """For each of `weeks` weeks, the mean on its date in up to five years before, or NaN."""
    years = [
        weekly.reindex(np.arange(weeks) - round(back * 365.25 / 7)).to_numpy()
        for back in range(1, min(len(weekly) // YEAR, 5) + 1)
    ]
    return np.ma.masked_invalid(years).mean(axis=0).filled(np.nan)
