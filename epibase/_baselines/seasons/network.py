"""A few small networks side by side, each giving the quantiles of growth for eight weeks.

They are so small that a library's overhead would be most of their cost, so the gradient is
written out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from epibase._baselines.course import WEEKS_AHEAD, error_shape
from epibase._baselines.seasons.examples import Examples
from epibase._forecast.forecast import QUANTILES

Weights = tuple[np.ndarray, ...]

_HIDDEN, _BATCH = 32, 256
_WEIGHT_DECAY, _WARMUP_STEPS = 0.1, 30
_TRAINED_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
# Hubs score the first four weeks, so the others count less.
_WEEK_WEIGHTS = np.array([1, 1, 1, 1, 0.3, 0.3, 0.3, 0.3], np.float32)
# The unit of each week's outputs, in which they are about as large as 1.
_UNITS = np.arange(1, WEEKS_AHEAD + 1, dtype=np.float32) ** 0.6 / 3


def initial(networks: int, inputs: int, rng: np.random.Generator) -> Weights:
    """Two hidden layers, and a linear path beside them. They start out forecasting no change."""
    outputs = 3 * WEEKS_AHEAD
    layers = [
        (inputs, _HIDDEN, inputs**-0.5),
        (1, _HIDDEN, 0.1),
        (_HIDDEN, _HIDDEN, _HIDDEN**-0.5),
        (1, _HIDDEN, 0.1),
        (_HIDDEN, outputs, 0.01),
        (1, outputs, 0),
        (inputs, outputs, 0),
    ]
    return tuple(rng.normal(0, sd, (networks, m, n)).astype(np.float32) for m, n, sd in layers)


def _sigmoid(x: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * x)


def _softplus(x: np.ndarray) -> np.ndarray:
    return np.maximum(x, 0) + np.log1p(np.exp(-np.abs(x)))


class _Layer(NamedTuple):
    """The SiLU of a layer's sums, and its slope."""

    value: np.ndarray
    slope: np.ndarray

    @classmethod
    def of(cls, sums: np.ndarray) -> _Layer:
        gate = _sigmoid(sums)
        value = sums * gate
        return cls(value, gate + value * (1 - gate))


def _forward(weights: Sequence[np.ndarray], x: np.ndarray) -> tuple[_Layer, _Layer, np.ndarray]:
    """Both layers, and the median and the scales below and above it on (network, example, week)."""
    first, first_bias, second, second_bias, last, last_bias, direct = weights
    lower = _Layer.of(x @ first + first_bias)
    upper = _Layer.of(lower.value @ second + second_bias)
    outputs = upper.value @ last + last_bias + x @ direct
    return lower, upper, np.stack(np.split(outputs, 3, axis=-1))


def quantiles(weights: Weights, x: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """On (network, example, week, level): a median, and Student's t with a scale on each side."""
    median, below, above = _forward(weights, x)[2][..., None]
    shape = error_shape(tuple(levels))
    arms = _softplus(below) * shape.clip(max=0) + _softplus(above) * shape.clip(min=0)
    return (median + arms) * _UNITS[:, None]


def gradients(weights: Sequence[np.ndarray], x: np.ndarray, outcomes: np.ndarray) -> Weights:
    """Those of the mean, over networks, examples and weeks, of the levels' summed pinball loss."""
    lower, upper, outputs = _forward(weights, x)
    missed, scales = outcomes / _UNITS - outputs[0], _softplus(outputs[1:])
    slopes = np.zeros_like(outputs)
    for level, arm in zip(_TRAINED_LEVELS, error_shape(_TRAINED_LEVELS).tolist(), strict=True):
        side = int(arm > 0)
        slope = (missed < arm * scales[side]) - np.float32(level)
        slopes[0] += slope
        slopes[1 + side] += arm * slope
    slopes[1:] *= _sigmoid(outputs[1:])
    slopes *= np.isfinite(outcomes) * (_WEEK_WEIGHTS * _UNITS / outcomes.size)

    at_outputs = np.concatenate(slopes, axis=-1)
    at_upper = at_outputs @ weights[4].mT * upper.slope
    at_lower = at_upper @ weights[2].mT * lower.slope
    layers = ((x, at_lower), (lower.value, at_upper), (upper.value, at_outputs))
    pairs = ((given.mT @ at, at.sum(axis=1, keepdims=True)) for given, at in layers)
    return (*(gradient for pair in pairs for gradient in pair), x.mT @ at_outputs)


def trained(
    start: Weights, examples: Examples, steps: int, rate: float, rng: np.random.Generator
) -> Weights:
    """Lower the pinball loss with AdamW, on examples drawn by their weights."""
    weights = [array.copy() for array in start]
    moments = [(np.zeros_like(w), np.zeros_like(w)) for w in weights]
    chances = examples.weight / examples.weight.sum()
    batches = rng.choice(len(chances), (steps, len(start[0]), _BATCH), p=chances)
    examples = Examples(*(part.astype(np.float32) for part in examples))
    # On arrays this small, threads only wait for each other.
    with threadpool_limits(1):
        for step, rows in enumerate(batches, 1):
            batch = examples.rows(rows)
            size = rate * min(step / _WARMUP_STEPS, 1) * (1 - (step - 1) / steps)
            found = gradients(weights, batch.inputs(rng), batch.outcomes)
            for weight, gradient, (mean, square) in zip(weights, found, moments, strict=True):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 - square)
                is_bias = weight.shape[1] == 1
                weight *= 1 if is_bias else 1 - size * _WEIGHT_DECAY
                weight -= size * mean / (np.sqrt(square / (1 - 0.99**step)) + 1e-9)
    return tuple(weights)


def predict(weights: Weights, examples: Examples) -> np.ndarray:
    """The networks' mean quantiles of growth, on (example, week, level)."""
    return quantiles(weights, examples.inputs(), QUANTILES).mean(axis=0, dtype=float)
