"""Combining and recalibrating quantile forecasts: pure arrays on the log scale.

Quantiles end in the axes (region, horizon, level), and truth in (region, horizon). NaN marks a
forecast that was not made or a week that is not yet known. Origins run from oldest to latest.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epibase import QUANTILES
from epibase._baselines import OFFSET, YEAR, to_level

_LEVELS = np.array(QUANTILES)
_MEDIAN = len(QUANTILES) // 2

# docs/results-forecasts.md says what these were chosen on.
_HALF_LIFE_WEEKS = 12.0
_SHARPNESS = 3.0
_POOLED_PRIOR_CASES = 15.0
_REGION_PRIOR_CASES = 80.0
_FROM_PARTS = 0.75
_PHASE_NOISE = 0.35


def case_weights(truth: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Recent origins count most; cases with no truth or no forecast, not at all."""
    age = np.arange(len(truth))[::-1, None, None]
    return 0.5 ** (age / _HALF_LIFE_WEEKS) * ~np.isnan(truth + quantiles[..., _MEDIAN])


def learn_weights(
    past: np.ndarray, truth: np.ndarray, start: Sequence[float] | None = None
) -> np.ndarray:
    """Each member's weight: the one that it starts with, times a power of its past skill.

    `past` is on (member, origin, region, horizon, level). Skill is the pinball loss relative to the
    plain median's on the same cases, so a member that missed some is still judged fairly.
    """

    def loss(quantiles: np.ndarray) -> np.ndarray:
        error = truth[..., None] - quantiles
        return np.nan_to_num(np.maximum(_LEVELS * error, (_LEVELS - 1) * error).mean(axis=-1))

    weights = np.ones(len(past))
    reference = loss(middle(past, weights))
    for member, quantiles in enumerate(past):
        cases = case_weights(truth, quantiles)
        own, usual = np.sum(cases * loss(quantiles)), np.sum(cases * reference)
        if own > 0 and usual > 0:
            evidence = cases.sum() / (cases.sum() + _POOLED_PRIOR_CASES)
            weights[member] = (usual / own) ** (_SHARPNESS * evidence)
    weights = weights if start is None else weights * start
    return weights / weights.sum()


def middle(members: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The weighted median of each quantile, over the members that have it.

    Each member stands at the middle of its share of the weight, and the median is interpolated
    between them; for two members that is their weighted mean.
    """
    order = np.argsort(members, axis=0)
    values = np.take_along_axis(members, order, axis=0)
    shares = weights[order] * ~np.isnan(values)
    places = (shares.cumsum(axis=0) - shares / 2) / np.maximum(shares.sum(axis=0), 1e-300)
    passed = ((0.5 - places[:-1]) / np.maximum(np.diff(places, axis=0), 1e-300)).clip(0, 1)
    return values[0] + (passed * np.nan_to_num(np.diff(values, axis=0))).sum(axis=0)


def draw_on_parts(
    quantiles: np.ndarray, wholes: Mapping[int, tuple[Sequence[int], float]]
) -> np.ndarray:
    """Move each whole towards the sum of its parts' medians, scaled by the given ratio."""
    moved = quantiles.copy()
    for whole, (parts, ratio) in wholes.items():
        total = (np.exp(quantiles[..., _MEDIAN][..., parts, :]) - OFFSET).sum(axis=-2)
        shift = np.log(ratio * total.clip(min=0) + OFFSET) - quantiles[..., whole, :, _MEDIAN]
        moved[..., whole, :, :] += _FROM_PARTS * np.nan_to_num(shift)[..., None]
    return moved


def learn_stretch(past: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Factors on (region, horizon, level) for each quantile's distance from the median.

    They make each central interval cover its share of the past cases. A region's own record
    scales them, and with few cases they stay near 1. Both sides of an interval get one factor,
    since a lean in past errors mostly tells which phase the epidemic was in.
    """
    median, cases = past[..., _MEDIAN], case_weights(truth, past)
    error = np.nan_to_num(truth - median)[..., None]
    side = np.where(
        error > 0,
        past[..., :_MEDIAN:-1] - median[..., None],
        median[..., None] - past[..., :_MEDIAN],
    )
    # How far out the truth fell, in units of each interval's arm on that side.
    reach = np.abs(error) / np.maximum(np.nan_to_num(side), 1e-3)
    cases = cases * (np.nan_to_num(side[..., 0]) > 1e-3)

    size = reach[..., QUANTILES.index(0.1)].clip(max=3)
    usual = np.sum(cases * size) / max(cases.sum(), 1e-9) + 1e-9
    own = np.sum(cases * size / usual, axis=(0, 2))
    regional = (own + _REGION_PRIOR_CASES) / (cases.sum(axis=(0, 2)) + _REGION_PRIOR_CASES)

    pooled = np.ones((truth.shape[-1], _MEDIAN))
    for week in range(len(pooled)):
        weight = cases[..., week].ravel()
        if weight.any():
            for i, level in enumerate(_LEVELS[:_MEDIAN]):
                needed = (reach[..., week, i] / regional).ravel()
                found = np.quantile(needed, 1 - 2 * level, weights=weight, method="inverted_cdf")
                # An outer interval is judged by its few misses, so it needs more cases.
                enough = _POOLED_PRIOR_CASES / min(10 * level, 1)
                pooled[week, i] = _trusted(found) ** (weight.sum() / (weight.sum() + enough))
    both_sides = np.column_stack([pooled, np.ones(len(pooled)), pooled[:, ::-1]])
    return regional[:, None, None] * both_sides


def _trusted(factor: float) -> float:
    """Regions err together, so a factor near 1 mostly reflects a calm or a rough few months."""
    size = np.log(np.clip(factor, 0.3, 4))
    return float(np.exp(size * size**4 / (size**4 + _PHASE_NOISE**4)))


def stretched(quantiles: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Apply the factors. Weeks beyond the learned ones take the last week's, but never narrow."""
    weeks, last = np.arange(quantiles.shape[-2]), stretch.shape[-2] - 1
    factors = np.maximum(stretch[:, weeks.clip(max=last)], (weeks > last)[:, None])
    median = quantiles[..., _MEDIAN, None]
    return np.sort(median + factors * (quantiles - median))


def records(weekly: pd.DataFrame) -> np.ndarray:
    """Each region's highest log level; infinite unless a year has shown how high its waves go."""
    return np.where(weekly.count() >= YEAR, to_level(weekly.max().to_numpy()), np.inf)


def reined_in(quantiles: np.ndarray, record: np.ndarray) -> np.ndarray:
    """A log quantile that passes its region's record by x then passes it by log(1 + x).

    Errors of growth are learned mostly at low levels, where a tenfold rise does happen. Near a
    record there are too few susceptibles left for it. The central half is never changed.
    """
    start = np.maximum(record[:, None, None], quantiles[..., QUANTILES.index(0.75), None])
    return np.minimum(quantiles, start) + np.log1p(np.maximum(quantiles - start, 0))
