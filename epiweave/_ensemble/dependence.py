"""How errors hang together over weeks and regions, which makes paths of the quantiles."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from epibase import QUANTILES
from epibase._forecast import normal_paths

DRAWS = 1000
# The correlation of two regions, and that of weeks one and two, before any error is seen.
USUAL = (0.3, 0.5**0.5)
# Those weigh as much as so many earlier origins.
_PRIOR_ORIGINS = 6.0


def learn_dependence(past: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The correlation of the errors between regions, and between the first two weeks ahead.

    `past` has log quantiles on (origin, region, horizon, level).
    """
    from scipy.special import ndtri

    below = (past < truth[..., None]).sum(axis=-1) + (past <= truth[..., None]).sum(axis=-1)
    edges = np.r_[0, QUANTILES, 1]
    scores = ndtri((edges[below // 2] + edges[(below + 1) // 2 + 1]) / 2)
    known = ~np.isnan(truth + past[..., 0])
    scores = np.where(known, scores, 0)

    regions, squares = known.sum(axis=1), (scores**2).sum(axis=1)
    products = (scores.sum(axis=1) ** 2 - squares).sum()
    together = products / (((regions - 1) * squares).sum() + 1e-9)
    both = known[..., 0] & known[..., 1]
    first, second = scores[both][:, 0], scores[both][:, 1]
    onward = first @ second / (np.sqrt((first @ first) * (second @ second)) + 1e-9)

    origins = np.array([(regions > 1).any(axis=1).sum(), both.any(axis=1).sum()])
    trust = origins / (origins + _PRIOR_ORIGINS)
    found = trust * [together, onward] + (1 - trust) * USUAL
    return float(found[0].clip(0, 0.95)), float(found[1].clip(0.05, 0.98))


def as_keywords(dependence: tuple[float, float]) -> dict[str, float]:
    """The two correlations as `normal_paths` takes them."""
    together, onward = dependence
    return {"together": together, "drift": float(-np.log2(onward))}


def drawn_scores(
    sizes: np.ndarray,
    wholes: Mapping[int, tuple[Sequence[int], float]],
    dependence: tuple[float, float],
    rng: np.random.Generator,
) -> np.ndarray:
    """Normal scores on (draw, region, horizon). A whole follows its parts, by their `sizes`."""
    scores = normal_paths((DRAWS, *sizes.shape), rng, **as_keywords(dependence))
    for whole, (parts, _) in wholes.items():
        scores[:, whole] = (scores[:, parts] * (np.nan_to_num(sizes[list(parts)]) + 1e-9)).sum(
            axis=1
        )
    return scores
