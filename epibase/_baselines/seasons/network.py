"""A few small networks side by side, each giving the quantiles of growth for eight weeks.

This module imports torch: import it where it is used.
"""

from __future__ import annotations

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.nn.functional import silu, softplus

from epibase._baselines.course import WEEKS_AHEAD, error_shape
from epibase._baselines.seasons.examples import Examples
from epibase._forecast.forecast import QUANTILES

Weights = tuple[np.ndarray, ...]

_HIDDEN, _BATCH = 32, 256
_WEIGHT_DECAY, _WARMUP_STEPS = 0.1, 30
_TRAINED_LEVELS = (0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975)
# Hubs score the first four weeks, so the others count less.
_WEEK_WEIGHTS = (1, 1, 1, 1, 0.3, 0.3, 0.3, 0.3)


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


def _quantiles(weights: list[torch.Tensor], x: torch.Tensor, shape: torch.Tensor) -> torch.Tensor:
    """On (network, example, week, level): a median, and Student's t with a scale on each side."""
    first, first_bias, second, second_bias, last, last_bias, direct = weights
    hidden = silu(silu(x @ first + first_bias) @ second + second_bias)
    outputs = (hidden @ last + last_bias + x @ direct).unflatten(-1, (3, WEEKS_AHEAD))
    median, below, above = outputs[..., None].unbind(-3)
    arms = softplus(below) * shape.clamp(max=0) + softplus(above) * shape.clamp(min=0)
    return (median + arms) * torch.arange(1, WEEKS_AHEAD + 1)[:, None] ** 0.6 / 3


def _tensor(values: object) -> torch.Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


def trained(
    start: Weights, examples: Examples, steps: int, rate: float, rng: np.random.Generator
) -> Weights:
    """Lower the pinball loss with AdamW, on examples drawn by their weights."""
    weights = [_tensor(array).requires_grad_() for array in start]
    moments = [(torch.zeros_like(w), torch.zeros_like(w)) for w in weights]
    levels, shape = _tensor(_TRAINED_LEVELS), _tensor(error_shape(_TRAINED_LEVELS))
    chances = examples.weight / examples.weight.sum()
    batches = rng.choice(len(chances), (steps, len(start[0]), _BATCH), p=chances)
    # On arrays this small, threads only wait for each other.
    with threadpool_limits(1), torch.enable_grad():
        for step, rows in enumerate(batches, 1):
            batch = examples.rows(rows)
            found = _quantiles(weights, _tensor(batch.inputs(rng)), shape)
            miss = _tensor(np.nan_to_num(batch.outcomes))[..., None] - found
            pinball = (miss * (levels - (miss < 0).float())).sum(dim=-1)
            loss = (pinball * _tensor(np.isfinite(batch.outcomes) * _WEEK_WEIGHTS)).mean()
            size = rate * min(step / _WARMUP_STEPS, 1) * (1 - (step - 1) / steps)
            _adamw(weights, torch.autograd.grad(loss, weights), moments, step, size)
    return tuple(w.detach().numpy() for w in weights)


def _adamw(
    weights: list[torch.Tensor],
    gradients: tuple[torch.Tensor, ...],
    moments: list[tuple[torch.Tensor, torch.Tensor]],
    step: int,
    size: float,
) -> None:
    # torch's own optimisers import its compiler, which takes longer than this training.
    with torch.no_grad():
        for weight, gradient, (mean, square) in zip(weights, gradients, moments, strict=True):
            mean.lerp_(gradient, 0.1)
            square.lerp_(gradient**2, 0.01)
            is_bias = weight.shape[1] == 1
            weight.mul_(1 if is_bias else 1 - size * _WEIGHT_DECAY)
            weight.addcdiv_(mean, (square / (1 - 0.99**step)).sqrt() + 1e-9, value=-size)


def predict(weights: Weights, examples: Examples) -> np.ndarray:
    """The networks' mean quantiles of growth, on (example, week, level)."""
    x, shape = _tensor(examples.inputs()), _tensor(error_shape(QUANTILES))
    with threadpool_limits(1):
        return _quantiles([_tensor(w) for w in weights], x, shape).mean(dim=0).double().numpy()
