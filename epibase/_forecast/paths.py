"""Sample paths and probabilities that agree with given quantiles.

Between the 23 levels a value is linear in its normal score, and beyond them it goes on with the
last slope. Weeks and regions are tied by a Gaussian copula.
"""

from __future__ import annotations

import numpy as np

from epibase._data.kinds import SHARES
from epibase._forecast.forecast import QUANTILES

# The tails end at this normal score, which one draw in 30,000 passes.
_FARTHEST = 4.0


def normal_paths(
    shape: tuple[int, int, int],
    rng: np.random.Generator,
    *,
    together: float = 0.3,
    drift: float = 0.5,
) -> np.ndarray:
    """Standard normal scores on (draw, region, horizon).

    Args:
        shape: The numbers of draws, regions and weeks.
        rng: The source of randomness.
        together: The correlation between two regions.
        drift: Weeks h < k have the correlation (h / k) ** drift; a random walk has 0.5.
    """
    draws, _, weeks = shape
    shared, own = rng.standard_normal((draws, 1, weeks)), rng.standard_normal(shape)
    scores = np.sqrt(together) * shared + np.sqrt(1 - together) * own
    for week in range(1, weeks):
        kept = (week / (week + 1)) ** drift
        scores[..., week] = kept * scores[..., week - 1] + np.sqrt(1 - kept**2) * scores[..., week]
    return scores


def with_week_before(
    scores: np.ndarray, quantiles: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The scores with one more week in front, which the `quantiles` have already.

    The error of that week's nowcast is a part of the next week's error, so the two correlate by
    the ratio of their widths.
    """
    from scipy.special import ndtri

    before, after = (quantiles[:, :2, -2] - quantiles[:, :2, 1]).T
    tie = np.minimum(before / np.maximum(after, 1e-12), 0.95)
    following = ndtri((scores[..., 0].argsort(axis=0).argsort(axis=0) + 0.5) / len(scores))
    first = tie * following + np.sqrt(1 - tie**2) * rng.standard_normal(following.shape)
    return np.concatenate([first[..., None], scores], axis=-1)


def _with_tails(quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    from scipy.special import ndtri

    knots = ndtri(QUANTILES)
    reach = (_FARTHEST - knots[-1]) / (knots[-1] - knots[-2])
    low = quantiles[..., :1] - reach * (quantiles[..., 1:2] - quantiles[..., :1])
    high = quantiles[..., -1:] + reach * (quantiles[..., -1:] - quantiles[..., -2:-1])
    return np.r_[-_FARTHEST, knots, _FARTHEST], np.concatenate([low, quantiles, high], axis=-1)


def paths_through(quantiles: np.ndarray, scores: np.ndarray, kind: str) -> np.ndarray:
    """Paths on (draw, region, horizon) with these quantiles, in the order of the `scores`.

    Each week's draws stand at evenly spaced levels, so that few of them give the quantiles back.
    """
    from scipy.special import ndtri

    knots, values = _with_tails(quantiles)
    count = len(scores)
    places = np.interp(ndtri((np.arange(count) + 0.5) / count), knots, np.arange(len(knots)))
    left = places.astype(int).clip(max=len(knots) - 2)
    ordered = values[..., left] + (places - left) * np.diff(values)[..., left]
    paths = np.empty_like(scores)
    np.put_along_axis(paths, scores.argsort(axis=0), np.moveaxis(ordered, -1, 0), axis=0)
    bound = np.inf
    if kind in SHARES:
        bound = 1 if kind == "share" and quantiles.max() <= 1 else 100
    return paths.clip(0, bound)


def chance_below(quantiles: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """The probability of a value below each limit, for one row of quantiles."""
    from scipy.special import ndtr

    knots, values = _with_tails(quantiles)
    return np.where(limits <= 0, 0, ndtr(np.interp(limits, values, knots, -np.inf, np.inf)))
