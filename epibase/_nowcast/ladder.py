"""The chain ladder: how complete a total is at each delay, and so what it will come to.

Everything is worked out for several editions at once, each seeing only its own past, so that the
present nowcast and the past ones that measure its error come from the same code.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._nowcast.trend import credible_level
from epibase._nowcast.triangle import Triangle

# By the days of a period: the half-life of an edition's weight, in editions.
_MEMORY = {1: 14.0, 7: 12.0}
# A weekday or a region is pulled towards the whole as if by so many cases and editions.
_PULL_CASES = 15.0
_PULL_WEEKDAY = 0.1
_PULL_REGION = 3.0
# By the days of a period: the final dates that help to set the trend.
_TREND_PERIODS = {1: 42, 7: 8}
_FEWEST_CASES = 3
_LEAST_SHARE = 1e-3
# So many regions, times all their past editions, fit in memory with ease.
_AT_ONCE = 20
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Projection:
    """Point nowcasts. Each array is [edition, age, region]; age 0 is the edition's own period.

    Attributes:
        reported: The total so far, or 0 if there is none.
        delay: The delay at which it was given, or -1.
        completeness: The share of the final total that is expected to be in.
        evidence: The weighted cases from which that share was learned.
        level: The expected total, from the date's own reports and the trend.
        usual: [edition, delay, region]: completeness, whatever the weekday.
    """

    reported: np.ndarray
    delay: np.ndarray
    completeness: np.ndarray
    evidence: np.ndarray
    level: np.ndarray
    usual: np.ndarray

    @property
    def final(self) -> np.ndarray:
        """What the totals are expected to come to."""
        return np.maximum(self.reported + (1 - self.completeness) * self.level, 0)


def project(triangle: Triangle, editions: np.ndarray) -> Projection:
    """Nowcast every date of the triangle as could be done in each of these periods."""
    batches = np.array_split(editions, min(len(editions), 1 + len(triangle.regions) // _AT_ONCE))
    parts = [_projected(triangle, batch) for batch in batches]
    return Projection(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _projected(triangle: Triangle, editions: np.ndarray) -> tuple[np.ndarray, ...]:
    ages, regions = np.arange(len(triangle.dates)), np.arange(len(triangle.regions))
    dates = (editions[:, None] - ages).clip(0)
    delay = triangle.latest_delay[dates, np.minimum(ages, triangle.longest)]
    delay[editions[:, None] < ages] = -1
    reported = np.where(delay < 0, 0, triangle.totals[dates[..., None], delay, regions])
    newest = triangle.editions[np.searchsorted(triangle.editions, editions, side="right") - 1]
    shares, usual, evidence = _shares(triangle, dates, delay, reported.clip(0), editions - newest)
    completeness = np.where(delay < 0, 0, np.take_along_axis(shares, delay, axis=1))
    evidence = np.take_along_axis(evidence, delay.clip(0), axis=1)
    level = reported.clip(0) / completeness.clip(_LEAST_SHARE)
    # Older dates are complete, or nearly, and need no trend.
    recent = np.s_[:, : triangle.open_dates + _TREND_PERIODS[triangle.step]]
    level[recent] = credible_level(reported[recent].clip(0), completeness[recent], triangle)
    return reported, delay, completeness, evidence, level, usual


def _shares(
    triangle: Triangle, dates: np.ndarray, delay: np.ndarray, reported: np.ndarray, idle: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Completeness now, on any weekday, and its evidence; each as [edition, delay, region].

    From the longest delay down, the share is the earlier dates' totals at that delay over their
    projected final totals. With equal weights and no gaps this is the classical chain ladder.
    `idle` has the periods since the newest edition.
    """
    longest, step = triangle.longest, triangle.step
    shares = np.ones((len(dates), longest + 1, len(triangle.regions)))
    usual, evidence = shares.copy(), np.zeros_like(shares)
    final = np.where(delay == longest, reported, 0.0)
    cases = _PULL_CASES * triangle.counts
    for d in range(longest - 1, -1, -1):
        then = triangle.totals[dates[:, d + 1 :], d]
        usable = np.isfinite(then) & (delay[:, d + 1 :] > d)
        # Only editions that can be used age the others, so that a pause forgets nothing.
        weights = 0.5 ** ((usable.any(axis=2).cumsum(axis=1) - 1) / _MEMORY[step])
        terms = np.stack([np.where(usable, then, 0).clip(0), usable * final[:, d + 1 :], usable])
        part, whole, seen = np.einsum("ea,xear->xer", weights, terms)
        # A case or two, such as an index case that was found late, cannot speak for all dates.
        doubt = cases * (whole.sum(1) < _FEWEST_CASES) + _TINY
        pooled = _pulled(part.sum(1), whole.sum(1), usual[:, d + 1].mean(1), doubt)[:, None]
        typical = whole / np.maximum(seen, _TINY)
        usual[:, d] = _pulled(part, whole, pooled, cases + _PULL_REGION * typical + _TINY)
        evidence[:, d] = whole + np.minimum(whole.sum(1, keepdims=True) - whole, cases)
        shares[:, d] = usual[:, d]
        if step == 1:
            # Editions on the same weekday share the effects of the days of event and of report.
            alike = (np.arange(1, then.shape[1] + 1) - idle[:, None]) % 7 == 0
            part, whole, _ = np.einsum("ea,xear->xer", weights * alike, terms)
            mean = _pulled((usual[:, d] * whole).sum(1), whole.sum(1), pooled[:, 0], _TINY)
            pull = cases + _PULL_WEEKDAY * typical.sum(1) + _TINY
            today = _pulled(part.sum(1), whole.sum(1), mean, pull)
            shares[:, d] *= ((today + _TINY) / (mean + _TINY))[:, None]
        final = np.where(delay == d, reported / shares[:, [d]].clip(_LEAST_SHARE), final)
    return shares, usual, evidence


def _pulled(
    part: np.ndarray, whole: np.ndarray, prior: np.ndarray, pull: np.ndarray | float
) -> np.ndarray:
    return (part + pull * prior) / (whole + pull)
