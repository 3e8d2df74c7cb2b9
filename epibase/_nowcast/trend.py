"""A date's expected total, where too few of its reports are in to scale them up."""

from __future__ import annotations

import numpy as np

from epibase._nowcast.triangle import Triangle

# A date's count lies about its trend like a gamma variable of this shape.
TREND_SHAPE = 8.0
# By the days of a period: the half-life of a neighbouring date's weight, and how fast counts grow.
_MEMORY = {1: 5.0, 7: 1.0}
_GROWTH_SD = {1: 0.1, 7: 0.4}
# With nothing in, the trend weighs as much as this share of a date's own reports.
_TRUST = 0.3
# A weekday's factor is pulled towards 1 as if by so many cases.
_PULL_CASES = 15.0
_TINY = 1e-12


def credible_level(
    reported: np.ndarray, completeness: np.ndarray, triangle: Triangle
) -> np.ndarray:
    """Each date's expected total: its own reports scaled up, or the trend where few are in.

    The arrays are [edition, age, region].
    """
    trend = _trend(reported, completeness, triangle.step, triangle.counts)
    doubt = _TRUST * np.clip(1 - completeness, 0, 1)
    if triangle.counts:
        doubt = doubt + TREND_SHAPE / np.maximum(trend, _TINY)
    return (reported + doubt * trend) / np.maximum(completeness + doubt, _TINY)


def _trend(reported: np.ndarray, exposure: np.ndarray, step: int, counts: bool) -> np.ndarray:
    """A local log-linear Poisson regression around each date, with completeness as exposure."""
    weekday = _weekday_factors(reported, exposure, counts) if step == 1 else np.ones(1)
    exposure = exposure * weekday
    ages = np.arange(reported.shape[1])
    apart = ages - ages[:, None]
    kernel = 0.5 ** (np.abs(apart) / _MEMORY[step])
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
    seen, due = (alike @ x.sum(axis=2, keepdims=True) for x in (reported, usual))
    return (seen + pull) / (due + pull)
