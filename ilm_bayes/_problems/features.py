"""Summaries of epidemic curves, the input of the simulation-based methods."""

from __future__ import annotations

import numpy as np

from ilm_bayes._individuals.data import Individuals, curves
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, spread_evenly
from ilm_bayes._structure.contact import Flows

_BINS = 14
_MOST_GROUPS = 16
_TIMING_LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)


def of_individuals(model: IndividualILM, data: Individuals, times: np.ndarray) -> np.ndarray:
    """The curve and the pattern of spread, from times `[epidemic, 3, individual]`."""
    new = curves(times[:, 0], data.start, data.end).astype(np.float32)
    parts = [*_of_curve(new), model._patterns(times, data.start, data.end)]
    return np.concatenate(parts, axis=1, dtype=np.float32)


def of_regions(model: ILM, outbreak: Outbreak, totals: np.ndarray) -> np.ndarray:
    """Each curve's, and how the regions differ, from reports `[epidemic, step, region]`."""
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


def in_size_and_timing(simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The squared distance of each simulation's first curve from the data's."""
    timing = [2, 4, 6]  # when 5%, 50% and 95% of its cases had been reported
    gaps = simulated[:, [0, *timing]] - observed[:, [0, *timing]]
    gaps[:, 1:] /= 1 + 0.15 * (observed[0, 6] - observed[0, 2])
    return np.asarray((gaps**2).sum(axis=1))
