"""The pattern of spread: how much likelier infection is near a case than elsewhere."""

from __future__ import annotations

import itertools

import numpy as np

from ilm_bayes._individuals.hazards import Hazards

# Neighbours are banded by their rank in nearness.
_BANDS = (0, 2, 8, 24, 48)
# So many pairs of a relation are enough for its rate.
_MOST_PAIRS = 20_000


class Patterns:
    """Relations between individuals, each a list of pairs: bands of neighbours, and links."""

    def __init__(self, hazards: Hazards) -> None:
        self.hazards, self.relations = hazards, {}
        if hazards.distances:
            near = hazards.distances.neighbours
            for low, high in itertools.pairwise(np.unique(np.minimum(_BANDS, near.shape[1]))):
                i = np.repeat(np.arange(hazards.size), high - low)
                self.relations[f"neighbours {low + 1} to {high}"] = i, near[:, low:high].ravel()
        self.relations |= {
            name.removeprefix("alpha_"): x.nonzero() for name, x in hazards.links.items()
        }
        for name, pairs in self.relations.items():
            kept = np.random.default_rng(0).permutation(len(pairs[0]))[:_MOST_PAIRS]
            self.relations[name] = pairs[0][kept], pairs[1][kept]

    def __call__(self, times: np.ndarray, start: int, end: int) -> np.ndarray:
        """`[epidemic, column]` from times `[epidemic, 3, individual]`.

        First comes, for each relation, the log of the infections of those who have an infectious
        partner in it, over what they would be if all who are at risk shared each step's infections
        evenly. Then come the covariates' means among cases and among their likely sources.
        """
        return np.array([self._of_one(one, start, end) for one in times])

    def _of_one(self, times: np.ndarray, start: int, end: int) -> list[float]:
        steps = end - start
        # As steps since the start. Each is at risk in the steps before `leaves`.
        infected, begins, removed = (times.clip(start, end + 1) - start).astype(np.int32)
        caught = (infected > 0) & (infected <= steps)
        leaves = np.where(np.isfinite(times[0]), infected, np.minimum(removed, steps))
        at_risk = len(leaves) - np.cumsum(np.bincount(leaves, minlength=steps + 2))
        rate = np.bincount(infected[caught] - 1, minlength=steps + 2) / at_risk.clip(min=1)
        summed = np.r_[0, np.cumsum(rate)]
        found, blame = [], np.zeros(len(leaves))
        for i, j in self.relations.values():
            own, first, stop = leaves[i], begins[j], removed[j]
            hits = caught[i] & (first < own) & (own <= stop)
            expected = (summed[np.minimum(own, stop)] - summed[first]).clip(min=0)
            found.append(np.log((hits.sum() + 1) / (expected.sum() + 1)))
            if self.hazards.transmissibility.meanings:
                blame += np.bincount(j, hits - expected, len(leaves)) / (hits.sum() + 1)
        surprise = (caught - summed[leaves]) / (caught.sum() + 1)
        return [
            *found,
            *(surprise @ self.hazards.susceptibility.values),
            *(blame @ self.hazards.transmissibility.values),
        ]
