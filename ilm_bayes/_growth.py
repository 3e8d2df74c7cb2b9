"""Early growth: the Euler–Lotka relation between transmission, infectious period and growth."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ilm_bayes._model import ILM

POWER_STEPS = 12
"""Enough power iterations for a coordinate, which need only be near the true radius."""


def log_transmission(growth: Any, gamma: Any, latent: int, geometric: bool) -> Any:
    """Log of the infections a step, per infectious person, that give this growth rate.

    Exact for whole and fractional gamma alike. With a geometric
    period, an epidemic cannot shrink faster than people recover, and the result is then NaN.
    """
    growth = np.where(np.abs(growth) < 1e-9, 1e-9, growth)
    if geometric:
        staying = 1 - 1 / np.maximum(gamma, 1.0)
        return growth * latent + np.log(np.exp(growth) - staying)
    whole = np.floor(gamma)
    discounted = np.expm1(-growth * whole) / np.expm1(-growth)
    return growth * (latent + 1) - np.log(discounted + (gamma - whole) * np.exp(-growth * whole))


def growth_rate(transmission: np.ndarray, gamma: np.ndarray, model: ILM) -> np.ndarray:
    """Invert `log_transmission` by bisection."""
    low, high = np.full(np.shape(transmission), -8.0), np.full(np.shape(transmission), 16.0)
    geometric = model.infectious_period == "geometric"
    with np.errstate(all="ignore"):
        target = np.log(transmission)
        for _ in range(45):
            middle = (low + high) / 2
            above = log_transmission(middle, gamma, model.latent_period, geometric) > target
            low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def spectral_radius(
    model: ILM, alpha0: Any, alpha1: Any, beta: Any, iterations: int | None = None
) -> np.ndarray:
    """Infections a step per infectious person, once the mix of regions has settled.

    By default it is exact for up to 40 regions, and from 200 power iterations beyond.
    """
    alpha0, alpha1, beta = (np.ravel(x) for x in np.broadcast_arrays(alpha0, alpha1, beta))
    population, log_distances = model.regions.population, model.regions._log_distances()
    size, radius = len(population), np.empty(len(alpha0))
    batch = max(2**18 // size**2, 1)
    for rows in (slice(first, first + batch) for first in range(0, len(radius), batch)):
        matrix = alpha1[rows, None, None] * np.exp(-beta[rows, None, None] * log_distances)
        matrix[:, np.arange(size), np.arange(size)] = alpha0[rows, None]
        matrix *= population[:, None]
        if iterations is None and size <= 40:
            radius[rows] = np.abs(np.linalg.eigvals(matrix)).max(axis=-1)
            continue
        mix = population[:, None] / population.sum()
        for _ in range(iterations or 200):
            image = matrix @ mix
            total = image.sum(axis=1, keepdims=True) + 1e-300
            mix = (mix + 3 * image / total) / 4  # damped, or it could swing between two regions
        radius[rows] = total.ravel()
    return radius


def derive(model: ILM, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """R0 and the growth rate, from the leading eigenvalue of the next-generation matrix."""
    gamma = draws["gamma"]
    radius = spectral_radius(model, draws["alpha0"], draws["alpha1"], draws["beta"])
    radius = radius.reshape(gamma.shape)
    period = np.maximum(gamma, 1) if model.infectious_period == "geometric" else gamma
    return {"R0": radius * period, "growth_rate": growth_rate(radius, gamma, model)}
