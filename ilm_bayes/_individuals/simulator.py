"""The exact simulator of epidemics among individuals, by Sellke's construction.

Each individual has an exponential threshold, and is infected in the step in which its summed hazard
passes it. That is the model's own law, and leaves the compiled loop without random numbers.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np
from numba import njit
from scipy import sparse

from epibase._core import child_rng
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.hazards import Hazards
from ilm_bayes._individuals.population import periods


def simulate(
    hazards: Hazards, like: Individuals, end: int, values: Mapping[str, np.ndarray], seed: int
) -> np.ndarray:
    """Times `[epidemic, 3, individual]` for parameters `[epidemic]`.

    They start from the first cases of `like`, and draw their periods from those of `like`.
    """
    infected, infectious, removed = like._times
    given, size = infected <= like.start, hazards.size
    stages = periods(infected, infectious, like.end), periods(infectious, removed, like.end)
    withdrawn = np.where(np.isinf(infected), removed, np.inf)
    index = hazards.distances.index if hazards.distances else np.zeros((0, 0), np.int32)
    links = sparse.csc_array(sparse.vstack([*hazards.links.values(), sparse.csc_array((0, size))]))
    route, target = np.divmod(links.indices.astype(np.int64), size)
    out = np.empty((len(next(iter(values.values()))), 3, size))
    for n, times in enumerate(out):
        p, rng = {name: x[n] for name, x in values.items()}, child_rng(seed, "epidemic", n)
        latent, lasting = (
            lengths[np.cumsum(chances)[:-1].searchsorted(rng.random(size))]
            for lengths, chances in stages
        )
        times[:] = np.where(given, like._times, np.inf)
        _spread(
            times,
            like.start,
            end,
            rng.exponential(size=size),
            np.stack([latent, lasting, withdrawn]),
            np.stack(
                [hazards.factor(p, x) for x in (hazards.susceptibility, hazards.transmissibility)]
            ),
            float(p.get("sparks", 0.0)),
            hazards.by_distance(p, hazards.distances.distinct)
            if hazards.distances
            else np.zeros(0),
            index,
            links.indptr.astype(np.int64),
            target,
            links.data * np.array([p[name] for name in hazards.links])[route],
        )
    out[:, 2] = np.where(np.isinf(out[:, 0]), withdrawn, out[:, 2])
    return out


@njit(nogil=True)
def _spread(
    times: np.ndarray,
    start: int,
    end: int,
    threshold: np.ndarray,
    stays: np.ndarray,
    factors: np.ndarray,
    sparks: float,
    kernel: np.ndarray,
    index: np.ndarray,
    first_link: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Fill in `times`. The pressure changes only when someone becomes infectious or is removed."""
    infected, infectious, removed = times[0], times[1], times[2]
    latent, lasting, withdrawn = stays[0], stays[1], stays[2]
    susceptibility, transmissibility, size = factors[0], factors[1], len(threshold)
    pressure, active = np.zeros(size), np.zeros(size)
    for t in range(start, end):
        for j in range(size):
            now = 1.0 if infectious[j] <= t < removed[j] else 0.0
            if now != active[j]:
                change, active[j] = (now - active[j]) * transmissibility[j], now
                for i in range(len(index)):
                    pressure[i] += change * kernel[index[j, i]]
                for link in range(first_link[j], first_link[j + 1]):
                    pressure[target[link]] += change * weight[link]
        for i in range(size):
            if infected[i] == np.inf and t < withdrawn[i]:
                threshold[i] -= susceptibility[i] * pressure[i] + sparks
                if threshold[i] < 0:
                    infected[i] = t + 1
                    infectious[i] = t + 1 + latent[i]
                    removed[i] = infectious[i] + lasting[i]


# With a read-only install and no home, as on clusters, each process compiles for itself.
with contextlib.suppress(RuntimeError):
    _spread.enable_caching()
