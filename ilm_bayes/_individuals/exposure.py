"""An epidemic's exposures, summed once so that the likelihood need not visit every pair.

An individual's hazard is a sum over its sources of smooth functions of their distance and their
covariates. So each source is shared out over a few nodes, with the weights of Lagrange's
interpolation, and a likelihood evaluates those functions at the nodes alone. Where there are few
distinct values, they are the nodes. The error in a hazard is under a part in 10,000 for the usual
powers; a kernel of the user's own, which may not be smooth, is never interpolated.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from epibase import InputError
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.hazards import Hazards
from ilm_bayes._individuals.population import Distances
from ilm_bayes._structure.contact import Kernel
from ilm_bayes._structure.part import Array

# Nodes lie so far apart in log distance, and a distance is shared among so many of them.
_SPACING, _ORDER = 0.1, 6
_COVARIATE_NODES = 14
_MOST_CELLS = 2**26


class Exposure(NamedTuple):
    """Weights begin `[2, individual]`: for the steps before its last at risk, and for that one.

    Attributes:
        caught: `[individual]` whether it was infected in its last step at risk.
        at_risk: The number of steps in each of the two parts.
        covariates: `[kind, column]`: the values at which transmissibility is evaluated.
        distances: `[node]`; or `[individual, kind]` if each source is a kind of its own.
        by_distance: `[2, individual, node, kind]`; or then `[2, individual, kind]`.
        by_link: For each link's parameter, `[2, individual, kind]`.
    """

    caught: Array
    at_risk: Array
    covariates: Array
    distances: Array
    by_distance: Array
    by_link: dict[str, Array]


def last_at_risk(times: np.ndarray, end: int) -> np.ndarray:
    """The last step from which each individual could have been infected."""
    infected, _, removed = times
    return np.asarray(np.where(np.isfinite(infected), infected, np.minimum(removed, end)) - 1)


def expose(hazards: Hazards, data: Individuals) -> Exposure:
    """Sum up who was exposed to whom, and for how long."""
    infected, infectious, removed = data._times
    last, size = last_at_risk(data._times, data.end), hazards.size
    sources = np.flatnonzero(np.isfinite(infectious))
    kinds, shares = _kinds(hazards.transmissibility.values)
    nodes = _nodes(hazards) if hazards.distances else np.ones(1)
    direct = shares is None or nodes is None or len(kinds) * len(nodes) > max(size, 100)
    if direct:
        kinds, shares = hazards.transmissibility.values[sources], None
        if size * len(sources) > _MOST_CELLS:
            raise InputError(
                "This kernel or these covariates of transmissibility need all "
                f"{size * len(sources):,} "
                "pairs at every step of the sampler. Use a built-in kernel, or fewer covariates."
            )
    begin, finish = np.maximum(infectious[sources], data.start), removed[sources]
    steps = np.stack(
        [
            (np.minimum(last[:, None], finish) - begin).clip(min=0),
            (begin <= last[:, None]) & (last[:, None] < finish),
        ],
        dtype=np.float32,
    )
    steps[:, sources, np.arange(len(sources))] = 0

    def by_kind(weights: np.ndarray) -> np.ndarray:
        return weights.astype(float) if shares is None else weights @ shares[sources]

    distances = by_distance = np.zeros(0)
    if hazards.distances and direct:
        distances = hazards.distances.distinct[hazards.distances.index[:, sources]]
        by_distance = by_kind(steps)
    elif hazards.distances:
        assert nodes is not None and shares is not None
        distances, by_distance = (
            nodes,
            _binned(hazards.distances, nodes, steps, sources, shares[sources]),
        )
    by_link = {
        name: by_kind(steps * links[:, sources].toarray()) for name, links in hazards.links.items()
    }
    at_risk = np.stack([(last - data.start).clip(min=0), last >= data.start])
    return Exposure(
        np.isfinite(infected) & (last >= data.start),
        at_risk,
        kinds,
        distances,
        by_distance,
        by_link,
    )


def _nodes(hazards: Hazards) -> np.ndarray | None:
    """The distinct distances if they are few, else a grid in their logarithm, if that will do."""
    assert hazards.distances
    distinct = hazards.distances.distinct
    apart = distinct[distinct > 0]
    count = math.ceil(np.ptp(np.log(apart)) / _SPACING) + _ORDER + 1 if len(apart) else 1
    if len(distinct) <= count or (
        isinstance(hazards.kernel, Kernel) and len(distinct) <= hazards.size
    ):
        return distinct
    if isinstance(hazards.kernel, Kernel):
        return None
    # Those on one spot have the first node to themselves.
    return np.r_[distinct[0], apart[0] * np.exp(_SPACING * (np.arange(count) - _ORDER // 2 + 1))]


def _binned(
    distances: Distances,
    nodes: np.ndarray,
    steps: np.ndarray,
    sources: np.ndarray,
    shares: np.ndarray,
) -> np.ndarray:
    """`[2, individual, node, kind]`."""
    out = np.zeros((2, len(distances.index), len(nodes), shares.shape[1]))
    for i, row in enumerate(distances.index):
        felt = np.flatnonzero(steps[:, i].any(axis=0))
        index, columns = row[sources[felt]], np.arange(len(felt))
        weights = np.zeros((len(nodes), len(felt)))
        if nodes is distances.distinct:
            weights[index, columns] = 1
        else:
            apart = distances.distinct[index]
            place = np.log(np.maximum(apart, nodes[_ORDER // 2]) / nodes[1]) / _SPACING
            first = (place + 1e-9).astype(int) - _ORDER // 2 + 1
            basis = _lagrange(np.arange(_ORDER), place - first) * (apart > 0)
            weights[1 + first + np.arange(_ORDER)[:, None], columns] = basis
            weights[0] = apart == 0
        out[:, i] = weights @ (steps[:, i, felt, None] * shares[felt])
    return out


def _lagrange(nodes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """`[node, x]`: the weights that interpolate a function from its values at the nodes."""
    weights = np.ones((len(nodes), len(x)))
    for k, node in enumerate(nodes):
        for other in np.delete(nodes, k):
            weights[k] *= (x - other) / (node - other)
    return weights


def _kinds(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Covariates `[kind, column]`, and each individual's shares in the kinds, if those are few."""
    kinds, shares = np.zeros((1, 0)), np.ones((len(values), 1))
    for x in values.T:
        nodes = np.unique(x)
        if len(nodes) > _COVARIATE_NODES:
            chebyshev = np.cos(np.pi * (np.arange(_COVARIATE_NODES) + 0.5) / _COVARIATE_NODES)
            nodes = x.min() + np.ptp(x) * (1 + chebyshev) / 2
        if len(kinds) * len(nodes) > len(values):
            return kinds, None
        kinds = np.column_stack([np.repeat(kinds, len(nodes), axis=0), np.tile(nodes, len(kinds))])
        shares = (shares[:, :, None] * _lagrange(nodes, x).T[:, None]).reshape(len(values), -1)
        used = shares.any(axis=0)
        kinds, shares = kinds[used], shares[:, used]
    return kinds, shares
