"""The chain ladder: how complete a total is at each delay, and so what it will come to.

Everything is worked out for several editions at once, each seeing only its own past, so that the
present nowcast and the past ones that measure its error come from the same code.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._nowcast.triangle import Triangle

# By the days of a period: the half-lives, in periods, of an edition's and of a date's weight.
MEMORY = {1: 10.0, 7: 12.0}
_TREND_MEMORY = {1: 5.0, 7: 1.0}
# A weekday or a region is pulled towards the whole as if by so many cases and editions.
_PULL_CASES = 15.0
_PULL_WEEKDAY = 0.1
_PULL_REGION = 6.0
# A date's count lies about its trend like a gamma variable of this shape.
TREND_SHAPE = 8.0
# At this completeness, a large count and the trend are believed equally.
_EVEN_TRUST = 0.1
_GROWTH_SD = {1: 0.1, 7: 0.4}
_TREND_PERIODS = {1: 42, 7: 8}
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
    level[recent] = _credible_level(reported[recent].clip(0), completeness[recent], triangle)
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
        weights = 0.5 ** ((usable.any(axis=2).cumsum(axis=1) - 1) / MEMORY[step])
        terms = np.stack([np.where(usable, then, 0).clip(0), usable * final[:, d + 1 :], usable])
        part, whole, seen = np.einsum("ea,xear->xer", weights, terms)
        pooled = _pulled(part.sum(1), whole.sum(1), usual[:, d + 1].mean(1), _TINY)[:, None]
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


def _credible_level(
    reported: np.ndarray, completeness: np.ndarray, triangle: Triangle
) -> np.ndarray:
    """Each date's expected total: its own reports scaled up, or the trend where few are in.

    The arrays are [edition, age, region].
    """
    trend = _trend(reported, completeness, triangle.step, triangle.counts)
    doubt = _EVEN_TRUST * np.clip(1 - completeness, 0, 1)
    if triangle.counts:
        doubt = doubt + TREND_SHAPE / np.maximum(trend, _TINY)
    return (reported + doubt * trend) / np.maximum(completeness + doubt, _TINY)


def _trend(reported: np.ndarray, exposure: np.ndarray, step: int, counts: bool) -> np.ndarray:
    """A local log-linear Poisson regression around each date, with completeness as exposure."""
    weekday = _weekday_factors(reported, exposure, counts) if step == 1 else np.ones(1)
    exposure = exposure * weekday
    ages = np.arange(reported.shape[1])
    apart = ages - ages[:, None]
    kernel = 0.5 ** (np.abs(apart) / _TREND_MEMORY[step])
    unit = 1.0 if counts else reported.mean(axis=1, keepdims=True) / 100 + _TINY
    cases = kernel @ reported / unit + 0.5 * counts
    moment = (kernel * apart) @ reported / unit
    # The likelihood of a growth rate is cheap on a grid, and its mean needs no iteration.
    rates = _GROWTH_SD[step] * np.linspace(-3, 3, 25)
    exposed = np.stack(
        [(kernel * np.exp(-rate * apart.clip(-60, 60))) @ exposure for rate in rates]
    )
    exposed = np.maximum(exposed, _TINY)
    rates = rates[:, None, None, None]
    fit = -rates * moment - cases * np.log(exposed)
    # Tempered, so that large counts still weigh neighbouring rates and move smoothly between them.
    fit = fit / (1 + cases / 200) - 0.5 * (rates / _GROWTH_SD[step]) ** 2
    weights = np.exp(fit - fit.max(axis=0))
    log_exposed = (weights * np.log(exposed)).sum(axis=0) / weights.sum(axis=0)
    return unit * cases * np.exp(-log_exposed) * weekday


def _weekday_factors(reported: np.ndarray, exposure: np.ndarray, counts: bool) -> np.ndarray:
    """How each date's weekday stands to its week, over all regions, as [edition, age, 1]."""
    ages = np.arange(reported.shape[1])
    week = (np.abs(ages - ages[:, None]) <= 3).astype(float)
    usual = exposure * (week @ reported) / np.maximum(week @ exposure, _TINY)
    alike = ((ages - ages[:, None]) % 7 == 0) * (ages >= 3) * 0.5 ** (ages / 28)
    pull = _PULL_CASES * counts + _TINY
    return _pulled(*(alike @ x.sum(axis=2, keepdims=True) for x in (reported, usual)), 1.0, pull)
