"""The latent path of infections in JAX, with a hand-written gradient.

The gradient is one backward loop over the steps. Unlike an automatic one it can stop where
transmission stops, and it keeps no copy of the infectious window for each step.

This module imports JAX: import it inside the function that fits.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax


class Drivers(NamedTuple):
    """All that determines a path."""

    first: Any  # [region] infections at step 0
    population: Any
    contact: Any  # [k, j] hazard in k from one infectious person in j
    weights: Any  # [age] infectiousness
    level: Any  # [step, 1] share of transmission left
    normals: Any  # [step, region]
    noisy: Any  # [step, 1] 1, or 0 to leave the noise out
    block: Any  # steps that share a normal, over the excess variance of offspring


def _infect(d: Drivers, hazard: Any, susceptible: Any, t: Any = ...) -> Any:
    """Equation 1's mean, with the hazard times a lognormal of mean 1.

    For a block with m expected infections, a log variance of log(1 + 1/m) matches the binomial.
    1/(m + 0.3) is close to that, cheaper, and finite at m = 0.
    """
    spread = d.noisy[t] * lax.rsqrt(d.block * susceptible * hazard + 0.3)
    h = d.level[t] * hazard * jnp.exp(spread * (d.normals[t] - spread / 2))
    odds = h * (1 + h * (1 / 2 + h * (1 / 6 + h / 24)))  # exp(h) - 1
    return susceptible * (odds / (1 + odds))


def _active_steps(d: Drivers) -> Any:
    return (d.level > 0).sum()


def _forward(d: Drivers) -> tuple[Any, tuple[Any, ...]]:
    window, steps = len(d.weights), len(d.normals)
    oldest_first = d.weights[::-1, None]

    def advance(t: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        path, pressures, susceptible = state
        pressure = (oldest_first * lax.dynamic_slice_in_dim(path, t, window)).sum(axis=0)
        hazard = (d.contact * pressure).sum(axis=1)
        new = _infect(d, hazard, susceptible[t], t)
        return (
            _set_row(path, t + window, new),
            _set_row(pressures, t, pressure),
            _set_row(susceptible, t + 1, susceptible[t] - new),
        )

    start = (
        jnp.pad(d.first[None], ((window - 1, steps), (0, 0))),
        jnp.zeros_like(d.normals),
        jnp.tile(d.population - d.first, (steps + 1, 1)),
    )
    path, pressures, susceptible = lax.fori_loop(0, _active_steps(d), advance, start)
    return path[window - 1 :], (d, path[window - 1 :], pressures, susceptible[:-1])


def _backward(saved: tuple[Any, ...], wanted: Any) -> tuple[Drivers]:
    d, path, pressures, susceptible = saved
    window, last = len(d.weights), _active_steps(d)
    new, pull = jax.vjp(_infect, d, pressures @ d.contact.T, susceptible)
    # Each cell depends on its own hazard and susceptibles alone, so this gives their derivatives.
    _, by_hazard, by_susceptible = pull(jnp.ones_like(new))

    def retreat(i: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        # totals[t] is the whole derivative by path[t], and pulls[t] that by pressures[t].
        (totals, pulls, depletion, by_weights), t = state, last - 1 - i
        total = totals[t + 1]
        pulls = _set_row(pulls, t, ((total * by_hazard[t])[:, None] * d.contact).sum(axis=0))
        depletion += total * by_susceptible[t]
        later = lax.dynamic_slice_in_dim(pulls, t, window)
        totals = _set_row(
            totals, t, wanted[t] + (d.weights[:, None] * later).sum(axis=0) - depletion
        )
        return totals, pulls, depletion, by_weights + later * path[t]

    zeros = jnp.zeros((len(path) + window, len(d.first)))
    start = wanted, zeros, zeros[0], zeros[:window]
    totals, _, _, by_weights = lax.fori_loop(0, last, retreat, start)
    direct, hazard_pulls, _ = pull(totals[1:])
    # The population is never a parameter, so its part is left out.
    return (
        direct._replace(
            first=totals[0], weights=by_weights.sum(axis=1), contact=hazard_pulls.T @ pressures
        ),
    )


def _set_row(table: Any, row: Any, values: Any) -> Any:
    return lax.dynamic_update_index_in_dim(table, values, row, 0)


@jax.custom_vjp
def latent_path(d: Drivers) -> Any:
    """Infections `[step, region]`."""
    return _forward(d)[0]


latent_path.defvjp(_forward, _backward)
