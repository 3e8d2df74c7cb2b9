"""Summaries of epidemic curves, the input of the classifiers and of the neural posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epibase._core import child_seed, run_tasks
from ilm_bayes._individuals.data import Individuals, curves
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, as_reported, spread_evenly
from ilm_bayes._structure.contact import Flows

_BATCH = 2_000
_INDIVIDUALS_AT_ONCE = 2**20
_BINS = 14
_MOST_GROUPS = 16
_TIMING_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def simulate_features(
    model: ILM | IndividualILM, outbreak: Any, parameters: Mapping[str, Any], seed: int
) -> np.ndarray:
    """Features of simulated epidemics, reported with the gaps and totals of `outbreak`."""
    if isinstance(model, IndividualILM):
        table, size = pd.DataFrame(parameters), _INDIVIDUALS_AT_ONCE // len(outbreak.table)
        pieces = (
            model._simulate(table[i : i + size], outbreak, None, None, child_seed(seed, i))
            for i in range(0, len(table), size)
        )
        return np.concatenate([_of_individuals(model, outbreak, times) for times in pieces])
    chunks = model.simulate_chunks(parameters, outbreak.steps, seed=seed)
    return np.concatenate([_summarise(model, outbreak, as_reported(outbreak, x)) for x in chunks])


def simulate_in_batches(
    model: ILM | IndividualILM,
    outbreak: Outbreak | Individuals,
    parameters: pd.DataFrame,
    seed: int,
    stream: str,
    work: Mapping[str, Any],
) -> np.ndarray:
    """`simulate_features` as tasks. `work` has the executor, progress and checkpoint."""
    batches = [
        (model, outbreak, parameters.iloc[i : i + _BATCH], child_seed(seed, stream, i))
        for i in range(0, len(parameters), _BATCH)
    ]
    return np.concatenate(run_tasks(simulate_features, batches, label="Simulating", **work))


def _of_individuals(model: IndividualILM, data: Individuals, times: np.ndarray) -> np.ndarray:
    """The curve and the pattern of spread, from times `[epidemic, 3, individual]`."""
    new = curves(times[:, 0], data.start, data.end).astype(np.float32)
    parts = [*_of_curve(new), model._patterns(times, data.start, data.end)]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def observed_features(model: ILM | IndividualILM, outbreak: Any) -> np.ndarray:
    """The features of the data, as one row."""
    if isinstance(model, IndividualILM):
        return _of_individuals(model, outbreak, outbreak._times[None])
    return _summarise(model, outbreak, np.nan_to_num(outbreak.counts)[None])


def _summarise(model: ILM, outbreak: Outbreak, totals: np.ndarray) -> np.ndarray:
    cases = spread_evenly(outbreak, totals)
    cases = cases[:, np.flatnonzero(spread_evenly(outbreak, outbreak.spans).any(axis=1))[0] :]
    origin = model.regions.index(outbreak.origin)
    parts = _of_curve(cases[:, :, origin])
    if len(model.regions) > 1:
        others = np.ones(len(model.regions), np.float32)
        others[origin] = 0
        rest = _of_curve(cases @ others)
        # Size and timing relative to the origin's, which trees cannot work out for themselves.
        parts += [*rest, *_of_places(model, origin, cases), rest[1] - parts[1], rest[0] - parts[0]]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def _of_curve(curve: np.ndarray) -> list[np.ndarray]:
    """Size, timing, shape, rates of rise and fall, and roughness of curves `[epidemic, step]`."""
    steps = curve.shape[1]
    so_far = np.cumsum(curve, axis=1)
    total = so_far[:, -1:]
    # Soft counts of the steps before each share is reached, so timing is finer than a step.
    timing = np.column_stack(
        [
            np.clip((level * total - so_far + curve) / (curve + 1e-3), 0, 1).sum(axis=1)
            for level in _TIMING_LEVELS
        ]
    )
    edges = np.unique(np.linspace(0, steps, _BINS + 1).astype(int))[:-1]
    binned = np.log1p(np.add.reduceat(curve, edges, axis=1))
    root = np.sqrt(curve + 0.375)
    bends = np.abs(np.diff(root, 2, axis=1)) * (curve[:, 1:-1] > 0)
    active = (curve[:, 1:-1] > 0).sum(axis=1, keepdims=True)
    return [
        np.log1p(total),
        timing,
        np.log1p(np.diff(timing, axis=1).clip(0)),
        binned,
        np.diff(binned, axis=1),
        np.log1p(total) / (timing[:, 2:4] + 1),
        np.log((bends.sum(axis=1, keepdims=True) + 1) / (active + 1)),
    ]


def _remoteness(model: ILM, origin: int) -> np.ndarray:
    """Each region's distance from the origin, or under flows the inverse of the travel from it."""
    distance = model.regions.distances[:, origin]
    if isinstance(model.kernel, Flows):
        flow = model.kernel._weights({}, model.regions)[:, origin]
        distance = 1 / (flow + flow.mean() / len(flow) + 1e-12)
    return np.where(np.arange(len(distance)) == origin, 0.0, np.maximum(distance, 1e-9))


def _of_places(model: ILM, origin: int, cases: np.ndarray) -> list[np.ndarray]:
    """Attack rate and mean time in groups of regions by distance from the origin."""
    distance, population = _remoteness(model, origin), model.regions.population
    nearest_first = np.argsort(distance, kind="stable")[1:]
    groups = np.array_split(nearest_first, min(len(nearest_first), _MOST_GROUPS))
    member = np.zeros((len(population), len(groups)), np.float32)
    for column, group in enumerate(groups):
        member[group, column] = 1
    times = np.arange(cases.shape[1], dtype=np.float32)
    totals, moments = np.ones_like(times) @ cases, times @ cases
    attack = np.log((totals @ member + 0.5) / (population @ member))
    attack -= np.log((totals[:, [origin]] + 0.5) / population[origin])
    lag = (moments @ member + times[-1]) / (totals @ member + 1)
    lag -= (moments[:, [origin]] + times[-1]) / (totals[:, [origin]] + 1)
    far = np.log(distance @ member / member.sum(axis=0))
    far -= far.mean()
    slope = attack @ far / (far @ far + 1e-9)
    scatter = (attack - slope[:, None] * far).std(axis=1)
    return [attack, lag, np.column_stack([attack.mean(axis=1), slope, scatter, lag.std(axis=1)])]


def closest(
    model: ILM | IndividualILM, simulated: np.ndarray, observed: np.ndarray, count: int
) -> np.ndarray:
    """The rows of the simulations most like the data in size and timing, in their first order."""
    timing = [2, 4, 6]  # when 5%, 50% and 95% of the origin's cases had been reported
    gaps = simulated[:, [0, *timing]] - observed[:, [0, *timing]]
    gaps[:, 1:] /= 1 + 0.15 * (observed[0, 6] - observed[0, 2])
    distance = (gaps**2).sum(axis=1)
    if isinstance(model, ILM) and len(model.regions) > 1:
        distance += (simulated[:, -1] - observed[0, -1]) ** 2
    return np.sort(np.argsort(distance, kind="stable")[:count])


def strangeness(simulated: np.ndarray, observed: np.ndarray) -> float:
    """How far the data lie from their nearest simulations, in units of the usual such distance.

    The unit is the distance that 99% of simulations stay within, so a value well above 1 means
    that nothing simulated looks like the data.
    """
    scale = simulated.std(axis=0) + 0.05
    pool, probes = simulated / scale, np.vstack([observed, simulated[:300]]) / scale
    squared = (probes**2).sum(axis=1)[:, None] - 2 * probes @ pool.T + (pool**2).sum(axis=1)
    squared[np.arange(1, len(probes)), np.arange(len(probes) - 1)] = np.inf
    nearest = np.sqrt(squared.min(axis=1).clip(0))
    return float(nearest[0] / (np.quantile(nearest[1:], 0.99) + 1e-6))
