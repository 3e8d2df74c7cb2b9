"""R0 among individuals: whom one case would infect if all the others were susceptible."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.hazards import Hazards, as_columns
from ilm_bayes._individuals.population import periods

_MOST_PAIRS, _MOST_LENGTHS = 3_000, 6
# Pairs are sampled as if the kernel fell by this power, which suits both near and far ones.
_SAMPLING_POWER = 1.5
_DRAWS_AT_ONCE = 200


class BasicReproduction:
    """The mean over j of Σ_i (1 − exp(−hazard(i, j) × period)), over the infectious periods.

    Whoever is never removed counts for the length of the data. Among over 55 individuals the sum
    is taken over an importance sample of pairs, which is good to about 2%.
    """

    def __init__(self, hazards: Hazards, data: Individuals) -> None:
        _, infectious, removed = data._times
        self.hazards, (lengths, chances) = hazards, periods(infectious, removed, data.end)
        lengths = np.where(np.isfinite(lengths), lengths, data.steps - 1)
        group = ((np.cumsum(chances) - chances / 2) * _MOST_LENGTHS).astype(int)
        mass = np.bincount(group, chances)
        self.lengths = np.bincount(group, chances * lengths)[mass > 0] / mass[mass > 0]
        self.chances = mass[mass > 0]
        self.i, self.j, self.weights = _pairs(hazards)

    def __call__(self, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        """R0 for each draw, in the draws' shape."""
        columns, shape = as_columns(draws), np.shape(next(iter(draws.values())))
        found = np.zeros(np.prod(shape, dtype=int))
        for first in range(0, len(found), _DRAWS_AT_ONCE):
            rows = slice(first, first + _DRAWS_AT_ONCE)
            routes = self.hazards.between({n: x[rows] for n, x in columns.items()}, self.i, self.j)
            hazard = np.sum(list(routes.values()), axis=0)
            for length, chance in zip(self.lengths, self.chances, strict=True):
                found[rows] -= chance * np.expm1(-length * hazard) @ self.weights
        return found.reshape(shape) / self.hazards.size


def _pairs(hazards: Hazards) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pairs i, j, and how many pairs each stands for."""
    size = hazards.size
    if size * (size - 1) <= _MOST_PAIRS:
        i, j = np.nonzero(~np.eye(size, dtype=bool))
        return i, j, np.ones(len(i))
    rng = np.random.default_rng(0)
    cases = rng.permutation(size)[: _MOST_PAIRS // 3]
    routes = [links[:, cases].toarray().T for links in hazards.links.values()]
    if distances := hazards.distances:
        apart = distances.distinct[distances.index[cases]]
        routes.append((apart + distances.typical / 2) ** -_SAMPLING_POWER)
    importance = sum(route / max(route.sum(), 1e-300) for route in routes)
    assert isinstance(importance, np.ndarray)
    importance[np.arange(len(cases)), cases] = 0
    # Systematic sampling in the order of importance spreads the pairs evenly over all distances.
    order = np.argsort(importance, axis=None, kind="stable")
    so_far = np.cumsum(importance.ravel()[order])
    picked = order[so_far.searchsorted((np.arange(_MOST_PAIRS) + 0.5) / _MOST_PAIRS * so_far[-1])]
    row, i = np.divmod(picked, size)
    return i, cases[row], so_far[-1] / importance[row, i] / _MOST_PAIRS * size / len(cases)
