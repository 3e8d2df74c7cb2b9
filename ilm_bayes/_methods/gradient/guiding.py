"""Coordinates for the process noise of a large outbreak whose transmission follows no walk.

Chance in the first generations sets the size of all later ones, and thousands of reports fix that
size to within a percent. So the posterior of the noise is a thin curved sheet. Here each block's
noise is measured from the value that keeps the expected number of reports at the observed one,
given all that came before. The map is triangular, and leaves the posterior exactly as it is.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from ilm_bayes._model.path import Course, State, advance, begin, hazard, luck_scale
from ilm_bayes._structure.part import Array

# Keeps logarithms and ratios finite where an epidemic dies out.
_HARDLY_ANY = 1e-6


class Aim(NamedTuple):
    """What the noise is guided towards."""

    total: Array  # the reports in the data
    slack: Array  # the variance by which the log of the expected total may miss it
    seen: Array  # [step, region] the reports in the data that one infection gives
    infections: Array  # [step, region] a rough guess from the data


class Guided(NamedTuple):
    """What coordinates stand for."""

    infections: Array
    luck: Array
    log_jacobian: Array


def _worth(course: Course, exposure: Array, seen: Array) -> Array:
    """`[step, region]`: the reports of one infection and of all that descend from it."""

    def earlier(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (later, pulls), (exposed, own) = carry, row
        pulls = jnp.concatenate([((later * exposed) @ course.contact)[None], pulls[:-1]])
        worth = own + course.infectiousness[:, 0] @ pulls
        return (worth, pulls), worth

    last = seen[-1], jnp.zeros((len(course.infectiousness), seen.shape[1]))
    return jnp.vstack([lax.scan(earlier, last, (exposure, seen[:-1]), reverse=True)[1], seen[-1]])


def guide(
    course: Course, first: Array, level: Array, block_of_step: Array, aim: Aim, coordinates: Array
) -> Guided:
    """Run the epidemic from the coordinates `[block, region]` of its noise.

    In a linear Gaussian picture, each block's noise is put on the scale of its posterior, given
    that it and the later noise must make up what the expected total still lacks.
    """
    so_far = jnp.cumsum(aim.infections, axis=0)[:-1]
    susceptible = jnp.maximum(course.population - so_far, 0.02 * course.population)
    worth = _worth(course, susceptible * level, aim.seen)
    imported = (susceptible * course.imported * worth[1:]).sum()

    # The variance that each block adds to the log of the total, if all goes as the data suggest.
    lengths = block_of_step.sum(axis=0)
    by_step = (aim.infections[1:] * (worth[1:] / aim.total) ** 2).sum(axis=1)
    by_block = by_step @ block_of_step * lengths / course.pooled
    left = jnp.cumsum(by_block[::-1])[::-1] - by_block + aim.slack

    def one_step(carry: tuple[State, Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        (state, expected_total, luck), (level, susceptible, worth, noisy, opens, u, left) = (
            carry,
            row,
        )
        expected = susceptible * level * hazard(course, state)
        total = jnp.maximum(expected_total, _HARDLY_ANY)
        effect = opens * expected * worth * luck_scale(course, expected) / total
        variance = left + effect @ effect
        pull = jnp.log(aim.total / total) / variance
        shrink = effect @ u / (variance + jnp.sqrt(left * variance))
        luck = jnp.where(opens > 0, u + effect * (pull - shrink), luck)
        state, new = advance(course, state, level, luck, noisy, None)
        surprise = (new - expected - susceptible * course.imported) @ worth
        return (state, expected_total + surprise, luck), (new, luck, jnp.log(left / variance) / 2)

    opening = block_of_step * (jnp.cumsum(block_of_step, axis=0) == 1)
    rows = (
        level,
        susceptible,
        worth[1:],
        block_of_step.sum(axis=1),
        opening @ lengths,
        block_of_step @ coordinates,
        opening @ left + (1 - opening.sum(axis=1)),
    )
    start = begin(course, first), first @ worth[0] + imported, jnp.zeros_like(first)
    new, luck, log_jacobian = lax.scan(one_step, start, rows)[1]
    return Guided(jnp.vstack([first, new]), opening.T @ luck, log_jacobian.sum())
