"""A parameter between its bounds, as an unbounded coordinate. This module imports JAX."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid

from ilm_bayes._structure.part import Array


def constrained(u: Array, prior: Any, low: Array, high: Array) -> tuple[Array, Array]:
    """A value within the bounds, and the log of its derivative. `unconstrained` is the inverse."""
    if math.isinf(prior.bounds[0]):
        if math.isfinite(prior.bounds[1]):
            return high - jnp.exp(u), u
        centre, width = _centre_and_width(prior)
        return centre + width * u, math.log(width)
    if math.isinf(prior.bounds[1]):
        return low + jnp.exp(u), u
    return low + (high - low) * sigmoid(u), jnp.log(high - low) + log_sigmoid(u) + log_sigmoid(-u)


def unconstrained(values: np.ndarray, prior: Any, low: float, high: float) -> np.ndarray:
    """The coordinates of a parameter's values."""
    if math.isinf(low):
        centre, width = _centre_and_width(prior)
        return (values - centre) / width if math.isinf(high) else np.log(high - values)
    above = np.log(np.maximum(values - low, 1e-300))
    return above if math.isinf(high) else above - np.log(np.maximum(high - values, 1e-300))


def _centre_and_width(prior: Any) -> tuple[float, float]:
    first, median, third = prior.quantile([0.25, 0.5, 0.75])
    return float(median), float(third - first)
