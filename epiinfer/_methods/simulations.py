"""Running many simulations, and finding those that resemble the data."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase._core import child_seed, run_tasks
from epiinfer._methods.method import Work
from epiinfer._problem.problem import Problem

BATCH = 2_000
STRANGE = 1.5
"""Data with a higher `out_of_distribution` score are unlike the simulations."""


def simulate_in_batches(
    problem: Problem, parameters: pd.DataFrame, seed: int, stream: str, work: Work
) -> np.ndarray:
    """The features of one simulation for each row, worked out as tasks."""
    batches = [
        (problem, parameters.iloc[i : i + BATCH], child_seed(seed, stream, i))
        for i in range(0, len(parameters), BATCH)
    ]
    return np.concatenate(run_tasks(_simulate, batches, label="Simulating", **work))


def _simulate(problem: Problem, parameters: pd.DataFrame, seed: int) -> np.ndarray:
    return problem.features(parameters, seed)


def distances(
    problem: Problem, positions: np.ndarray, features: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """How unlike the data each simulation is: by the model's own measure, or else a learned one.

    That is the distance between the parameters that a forest estimates from each, in units of its
    errors. A simulation is estimated only by trees that never saw it, so that a choice by this
    distance rests on its data alone.
    """
    if (own := problem.distances(features, observed)) is not None:
        return own
    from sklearn.ensemble import ExtraTreesRegressor

    targets = (positions - positions.mean(axis=0)) / (positions.std(axis=0) + 1e-12)
    forest = ExtraTreesRegressor(
        60,
        min_samples_leaf=3,
        max_features=0.4,
        bootstrap=True,
        max_samples=min(len(targets), 4_000),
        oob_score=True,
        random_state=0,
    ).fit(features, targets if targets.shape[1] > 1 else targets[:, 0])
    estimates = forest.oob_prediction_.reshape(targets.shape)
    gaps = estimates - forest.predict(observed).reshape(1, -1)
    near = np.argsort((gaps**2).sum(axis=1))[: max(len(gaps) // 5, 50)]
    errors = np.atleast_2d(np.cov((targets - estimates)[near].T))
    return np.einsum("ij,jk,ik->i", gaps, np.linalg.pinv(errors), gaps)


def closest(distance: np.ndarray, count: int) -> np.ndarray:
    """The rows of the nearest simulations, in their first order."""
    return np.sort(np.argsort(distance, kind="stable")[:count])


def out_of_distribution(simulated: np.ndarray, observed: np.ndarray) -> float:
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
