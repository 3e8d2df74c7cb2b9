"""The two streams of counts in a triangle, reports and withdrawals, and the mean of each.

A stream's effects sum to its `predictor`, [region, date, delay]. The means are written once, for
NumPy and JAX.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from epibase._core.delays import StatedDelay
from epibase._nowcast.bayes.effects import Effect, curve_effects, delay_effects, fall_effects
from epibase._nowcast.triangle import Triangle, carried_on

_TINY = 1e-10
# The share of the cases that a stated delay is taken to miss, spread over all delays.
_UNSTATED = 0.002
# Before the data, so much of a total is withdrawn at a delay of one period, and less later.
_USUAL_FALL = 0.005


@dataclass(frozen=True, eq=False)
class Stream:
    """Negative binomial counts by date and delay.

    Attributes:
        effects: The terms of the predictor.
        centre: [region, date, delay]: the predictor when all effects are zero.
        counts: Likewise; NaN where no edition gave one.
        since: Likewise: the delay of the edition before, or -1. A count covers all delays since.
        dispersions: For each such parameter, its weight in the log dispersion at each delay.
    """

    effects: list[Effect]
    centre: np.ndarray
    counts: np.ndarray
    since: np.ndarray
    dispersions: dict[str, np.ndarray]

    @property
    def parameters(self) -> list[str]:
        """The names of the scales and dispersions."""
        return [*(effect.scale for effect in self.effects), *self.dispersions]

    def shape_of(self, effect: Effect) -> tuple[int, ...]:
        """That of one draw of the effect's coefficients."""
        return (len(self.counts), *effect.shape) if effect.regional else effect.shape

    def log_mean(self, predictor: Any, region: Any = slice(None), xp: Any = np) -> Any:
        """The log of each cell's expected count."""
        raise NotImplementedError

    def jacobian(self, predictor: np.ndarray, region: int) -> np.ndarray:
        """[date, delay of the count, delay of the predictor]: the derivatives of `log_mean`."""
        raise NotImplementedError

    def dispersion(self, values: dict[str, Any], xp: Any = np) -> Any:
        """By delay, the coefficient of variation beyond counting noise."""
        return xp.exp(sum(w * xp.log(values[name]) for name, w in self.dispersions.items()))

    def _covered(self, region: int) -> np.ndarray:
        """[date, delay of the count, delay]: whether the count covers that delay."""
        delays = np.arange(self.since.shape[-1])
        return (delays > self.since[region][..., None]) & (delays <= delays[:, None])


@dataclass(frozen=True, eq=False)
class Reports(Stream):
    """What each edition adds.

    The predictor has in column 0 the log of the expected total. Column d + 1 has the log odds of
    the hazard at delay d: the chance that a case which is still waiting is reported then.
    """

    def log_mean(self, predictor: Any, region: Any = slice(None), xp: Any = np) -> Any:
        """The expected total, times the share of it that falls due since the edition before."""
        waiting = log_waiting(predictor, xp)
        before = _at(waiting, self.since[region] + 1)
        due = xp.log(_TINY - xp.expm1(waiting[..., 1:] - before))
        return predictor[..., :1] + before + due

    def jacobian(self, predictor: np.ndarray, region: int) -> np.ndarray:
        """[date, delay of the count, column of the predictor]: the derivatives of `log_mean`."""
        waiting, since = log_waiting(predictor), self.since[region]
        odds = 1 / (_TINY + np.expm1((_at(waiting, since + 1) - waiting[..., 1:]).clip(max=50)))
        earlier = np.arange(since.shape[-1]) <= since[..., None]
        slopes = np.roll(odds[..., None] * self._covered(region) - earlier, 1, axis=-1)
        slopes *= expit(predictor)[:, None]
        slopes[..., 0] = 1
        return slopes


@dataclass(frozen=True, eq=False)
class Withdrawals(Stream):
    """What each edition takes back. The predictor is the log of its share of the total before.

    Attributes:
        before: [region, date, delay]: the total in the edition before.
    """

    before: np.ndarray

    def log_mean(self, predictor: Any, region: Any = slice(None), xp: Any = np) -> Any:
        """The total before, times the shares of the delays since."""
        shares = xp.cumsum(xp.exp(predictor), axis=-1)
        return xp.log(self.before[region] * (shares - _at(shares, self.since[region])) + _TINY)

    def jacobian(self, predictor: np.ndarray, region: int) -> np.ndarray:
        """[date, delay of the count, delay of the predictor]: the derivatives of `log_mean`."""
        shares = self._covered(region) * np.exp(predictor)[:, None]
        return shares / (shares.sum(axis=-1, keepdims=True) + _TINY)


def log_waiting(predictor: Any, xp: Any = np) -> Any:
    """The log of the share of a date's reports that is not in before each delay, and after all."""
    leaving = xp.log1p(xp.exp(xp.minimum(predictor[..., 1:], 30)))
    none = 0 * predictor[..., :1]
    return -xp.cumsum(xp.concatenate([none, leaving, none + 50], axis=-1), axis=-1)


def _at(values: Any, delay: np.ndarray) -> Any:
    """Each cell's value at another delay of its own region and date."""
    return values[(..., *np.indices(delay.shape, sparse=True)[:-1], delay.clip(0))]


def streams_of(triangle: Triangle, delay: StatedDelay | None) -> tuple[Reports, Withdrawals | None]:
    """The triangle's rises, and its falls if it has any."""
    totals = np.maximum(triangle.totals, 0).round()
    first = ((0, 0), (1, 0), (0, 0))
    before = np.pad(np.nan_to_num(carried_on(totals))[:, :-1], first)
    since = np.pad(triangle.latest_delay[:, :-1], first, constant_values=-1)
    moves, before, since = (np.moveaxis(x, -1, 0) for x in (totals - before, before, since))

    delays = np.arange(triangle.longest + 1)
    centre = np.broadcast_to(_hazards(triangle, delay), moves.shape).copy()
    centre[..., 0] = np.log(np.nan_to_num(triangle.reported).clip(0).mean(axis=0) + 0.5)[:, None]
    late = np.log(delays.clip(1)) / np.log(max(triangle.longest, 2))
    dispersions = {
        "first_dispersion": 1.0 * (delays == 0),
        "early_dispersion": (1 - late) * (delays > 0),
        "late_dispersion": late,
    }
    effects = curve_effects(triangle) + delay_effects(triangle)
    reports = Reports(effects, centre, np.maximum(moves, 0), since, dispersions)
    if not (moves < 0).any():
        return reports, None
    falls = np.where(before > 0, np.maximum(-moves, 0), np.nan)
    centre = np.broadcast_to(np.log(_USUAL_FALL / delays.clip(1)), moves.shape)
    dispersions = {"fall_dispersion": np.ones(len(delays))}
    return reports, Withdrawals(fall_effects(triangle), centre, falls, since, dispersions, before)


def _hazards(triangle: Triangle, delay: StatedDelay | None) -> np.ndarray:
    """The centre of the hazards' prior: the stated delay, or else a geometric one."""
    periods = np.arange(1, triangle.longest + 2)
    if delay is not None:
        share = delay.completeness(triangle.step, triangle.delay_days)
        chances = np.diff(share, prepend=0) + _UNSTATED / len(periods)
        later = chances[:0:-1].cumsum()[::-1]
        return np.append(0, np.log(chances[:-1] / later))
    # As quick as the reports so far have been, and at least so quick that it ends in time.
    followed = np.isfinite(triangle.changes).any(axis=1)
    waited = np.nansum(triangle.changes.clip(0) * (periods - 1)[:, None])
    mean = waited / (np.nansum(triangle.reported[followed].clip(0)) + 1)
    rate = max(np.log1p(1 / (mean + 0.001)), 4 / len(periods))
    odds = np.expm1(rate) / -np.expm1(-rate * periods[-2::-1])
    return np.append(0, np.log(odds))
