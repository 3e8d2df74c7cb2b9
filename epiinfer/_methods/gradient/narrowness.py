"""Whether an approximation is too narrow: short exact chains from its draws spread out if so.

The idea is that of Wang, Kasprzak and Huggins (2023). Short chains need not reach the posterior, so
what they show is a lower bound on the error.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epiinfer._checks.verdict import Check, judged
from epiinfer._methods.gradient.posterior import Posterior
from epiinfer._methods.gradient.whitening import Whitening

_CHAINS, _TRANSITIONS, _LEAPS = 48, 16, 8
_TARGET_ACCEPT = 0.7
# In units of the approximation's deviation. Either error costs a 90% interval some ten points.
_MOST_WIDER, _MOST_SHIFT = 1.35, 0.75


def explore(posterior: Posterior, guide: Whitening, rng: np.random.Generator) -> np.ndarray:
    """Positions `[chain, draw, coordinate]` in the later half of short chains from the guide."""

    def evaluate(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values, gradients = zip(
            *(posterior.value_and_grad(guide.position(x)) for x in z), strict=True
        )
        return np.array(values), guide.pull_back(np.array(gradients))

    z, step, visited = rng.normal(size=(_CHAINS, len(guide.centre))), 0.15, []
    potential, gradient = evaluate(z)
    for _ in range(_TRANSITIONS):
        momentum, size = rng.normal(size=z.shape), step * rng.uniform(0.3, 1.7, (_CHAINS, 1))
        energy, there, slope = potential + (momentum**2).sum(axis=1) / 2, z, gradient
        for _ in range(_LEAPS):
            momentum = momentum - size * slope / 2
            there = there + size * momentum
            height, slope = evaluate(there)
            momentum = momentum - size * slope / 2
        with np.errstate(over="ignore"):
            chance = np.exp(np.minimum(energy - height - (momentum**2).sum(axis=1) / 2, 0))
        moved = rng.random(_CHAINS) < chance
        z[moved], potential[moved], gradient[moved] = there[moved], height[moved], slope[moved]
        step *= np.exp(1.5 * (np.nanmean(chance) - _TARGET_ACCEPT))
        visited.append([guide.position(x) for x in z])
    return np.swapaxes(visited[_TRANSITIONS // 2 :], 0, 1)


def narrowness_check(guide: Mapping[str, np.ndarray], explored: Mapping[str, np.ndarray]) -> Check:
    """Compare the guide's draws of each parameter with those of the chains."""
    wider = {name: explored[name].std() / x.std() for name, x in guide.items()}
    shift = {name: abs(explored[name].mean() - x.mean()) / x.std() for name, x in guide.items()}
    widest, furthest = (max(found, key=found.__getitem__) for found in (wider, shift))
    return judged(
        "approximation",
        wider[widest] <= _MOST_WIDER and shift[furthest] <= _MOST_SHIFT,
        f"Short MCMC chains started at the variational draws spread to {wider[widest]:.2f} times "
        f"their width ({widest}) and move by {shift[furthest]:.1f} standard deviations "
        f"({furthest}), at most.",
        "The approximation is too narrow or biased, by at least that much. Use --method nuts.",
    )
