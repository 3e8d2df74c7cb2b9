"""Robust regressions that stay near a prior until the data say otherwise."""

from __future__ import annotations

import numpy as np

_PASSES = 3


def huber(
    x: np.ndarray, y: np.ndarray, weight: np.ndarray, prior: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    """Huber's regression by reweighting, with each coefficient pulled to its `prior` by `ridge`."""
    trusted, rest = weight, y - x @ prior
    for _ in range(_PASSES):
        change = np.linalg.solve(
            x.T @ (trusted[:, None] * x) + np.diag(ridge), x.T @ (trusted * rest)
        )
        miss = np.abs(rest - x @ change)
        trusted = weight / np.maximum(miss / (np.average(miss, weights=weight) + 1e-9), 1)
    return prior + change


def log_size(
    x: np.ndarray, errors: np.ndarray, weight: np.ndarray, prior: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    """The same for the log of the errors' mean size: a gamma regression by Fisher scoring."""
    found, information = prior, x.T @ (weight[:, None] * x) + np.diag(ridge)
    for _ in range(_PASSES):
        ratio = (np.abs(errors) / np.exp(x @ found)).clip(max=5)
        score = x.T @ (weight * (ratio - 1)) - ridge * (found - prior)
        found = found + np.linalg.solve(information, score)
    return found
