"""Early growth: the Euler–Lotka relation between transmission, timing and growth."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ilm_bayes._structure.structure import Structure

POWER_STEPS = 12
"""Enough power iterations for a coordinate, which need only be near the true radius."""

# Beyond so many regions, power iteration is quicker than finding all eigenvalues.
_MOST_EXACT_REGIONS = 40
_MOST_ITERATIONS = 200
# Contact matrices are made so many numbers at a time.
_BATCH_CELLS = 2**18


def _lifted(values: Mapping[str, Any], count: int) -> dict[str, np.ndarray]:
    return {name: np.broadcast_to(np.ravel(x), count)[:, None, None] for name, x in values.items()}


def log_transmission(structure: Structure, growth: np.ndarray, values: Mapping[str, Any]) -> Any:
    """Log of the infections a step, per infectious person, that give each growth rate."""
    p = _lifted(
        {n: values[n] for n in structure.generation._parameters(structure.frame)}, len(growth)
    )
    with np.errstate(all="ignore"):
        return -structure.generation._log_discounted(
            growth[:, None, None], p, structure.frame
        ).ravel()


def growth_rate(
    structure: Structure, transmission: np.ndarray, values: Mapping[str, Any]
) -> np.ndarray:
    """Invert `log_transmission` by bisection."""
    low, high = np.full(len(transmission), -8.0), np.full(len(transmission), 16.0)
    with np.errstate(all="ignore"):
        target = np.log(transmission)
    for _ in range(45):
        middle = (low + high) / 2
        above = log_transmission(structure, middle, values) > target
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def spectral_radius(
    structure: Structure, values: Mapping[str, Any], iterations: int | None = None
) -> np.ndarray:
    """By draw, infections a step per infectious person once the mix of regions has settled."""
    population = structure.frame.regions.population
    radius = np.empty(max(np.size(x) for x in values.values()))
    p, batch = _lifted(values, len(radius)), max(_BATCH_CELLS // len(population) ** 2, 1)
    for rows in (slice(first, first + batch) for first in range(0, len(radius), batch)):
        matrix = structure.contact({name: x[rows] for name, x in p.items()}) * population[:, None]
        if iterations is None and len(population) <= _MOST_EXACT_REGIONS:
            radius[rows] = np.abs(np.linalg.eigvals(matrix)).max(axis=-1)
            continue
        mix, total = population[:, None] / population.sum(), 0.0
        for _ in range(iterations or _MOST_ITERATIONS):
            image = matrix @ mix
            before, total = total, image.sum(axis=1, keepdims=True) + 1e-300
            mix = (mix + 3 * image / total) / 4  # damped, or it could swing between two regions
            if iterations is None and np.abs(before / total - 1).max() < 1e-6:
                break
        radius[rows] = np.ravel(total)
    return radius


def derive(structure: Structure, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """R0 and the growth rate, from the leading eigenvalue of the next-generation matrix."""
    shape, radius = np.shape(draws["alpha0"]), spectral_radius(structure, draws)
    return {
        "R0": radius.reshape(shape) * structure.generation._total(draws),
        "growth_rate": growth_rate(structure, radius, draws).reshape(shape),
    }
