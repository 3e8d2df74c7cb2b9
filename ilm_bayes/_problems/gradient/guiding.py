"""Coordinates for the process noise of a large outbreak whose transmission follows no walk.

Chance in the first generations sets the size of all later ones, and thousands of reports fix that
size to within a percent. So the posterior of the noise is a thin curved sheet. Here each block's
noise is measured from the value that keeps the expected number of reports at the observed one,
given all that came before. The map is triangular, and leaves the posterior exactly as it is.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ilm_bayes._model.path import Course, State, advance, begin, hazard, luck_scale
from ilm_bayes._structure.part import Array

# Keeps logarithms and ratios finite where an epidemic dies out.
_HARDLY_ANY = 0.5


class Aim(NamedTuple):
    """What the noise is guided towards: the total of each group of regions, and their sum."""

    groups: Array  # [region, group] one-hot
    totals: Array  # [group] the reports in the data
    slack: Array  # [group] the variance by which the log of an expected total may miss it
    common_slack: Array  # the same for their sum
    seen: Array  # [step, region] the reports in the data that one infection gives
    infections: Array  # [step, region] a rough guess from the data


class Guided(NamedTuple):
    """What coordinates stand for."""

    infections: Array
    luck: Array
    log_jacobian: Array


def _worth(course: Course, exposure: Array, seen: Array) -> Array:
    """`[step, region, group]`: the reports of one infection and of all that descend from it."""

    def earlier(carry: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[tuple, Array]:
        (later, pulls), (exposed, own) = carry, row
        pull = course.contact.T @ (exposed[:, None] * later)
        pulls = jnp.pad(pulls[1:], ((0, 1), (0, 0))) + course.infectiousness @ pull.reshape(1, -1)
        worth = own + pulls[0].reshape(own.shape)
        return (worth, pulls), worth

    last = seen[-1], jnp.zeros((len(course.infectiousness), seen[-1].size))
    before = lax.scan(earlier, last, (exposure, seen[:-1]), reverse=True)[1]
    return jnp.concatenate([before, seen[-1:]])


def guide(
    course: Course, first: Array, level: Array, block_of_step: Array, aim: Aim, coordinates: Array
) -> Guided:
    """Run the epidemic from the coordinates `[block, region]` of its noise.

    In a linear Gaussian picture, each block's noise is put on the scale of its posterior, given
    that it and the later noise must make up what the expected reports still lack: first in each
    group's share of them, and then in their sum.
    """
    so_far = jnp.cumsum(aim.infections, axis=0)[:-1]
    susceptible = jnp.maximum(course.population - so_far, 0.02 * course.population)
    worth = _worth(course, susceptible * level, aim.seen[..., None] * aim.groups)
    imported = jnp.tensordot(susceptible * course.imported, worth[1:], 2)

    def on_share_and_sum(worth: Array, totals: Array) -> tuple[Array, Array]:
        """How one more infection moves the log of its own group's share, and that of the sum."""
        on_sum = worth.sum(axis=-1) / totals.sum()
        return (worth * aim.groups / totals).sum(axis=-1) - on_sum, on_sum

    # The variance that later blocks add to each, if all goes as the data suggest.
    lengths = block_of_step.sum(axis=0)
    later = np.triu(np.ones((len(lengths),) * 2), 1) * lengths / course.pooled @ block_of_step.T
    of_share, of_sum = (
        later @ (aim.infections[1:] * x**2) for x in on_share_and_sum(worth[1:], aim.totals)
    )
    left = of_share + aim.groups @ aim.slack, of_sum.sum(axis=1) + aim.common_slack

    def one_step(carry: tuple[State, Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        state, due, luck = carry
        level, susceptible, worth, noisy, opens, u, left_of_share, left_of_sum = row
        expected = susceptible * level * hazard(course, state)
        totals = jnp.maximum(due, 0) + _HARDLY_ANY
        on_share, on_sum = (
            opens * expected * luck_scale(course, expected) * x
            for x in on_share_and_sum(worth, totals)
        )
        miss = jnp.log(aim.totals.sum() / totals.sum())
        misses = aim.groups @ jnp.log(aim.totals / totals) - miss

        variances = left_of_share + on_share**2
        u = on_share * misses / variances + u * jnp.sqrt(left_of_share / variances)
        variance = left_of_sum + on_sum @ on_sum
        shrink = on_sum @ u / (variance + jnp.sqrt(left_of_sum * variance))
        luck = jnp.where(opens > 0, u + on_sum * (miss / variance - shrink), luck)
        log_slope = jnp.log(left_of_sum / variance) + jnp.log(left_of_share / variances).sum()

        state, new = advance(course, state, level, luck, noisy, None)
        surprise = (new - expected - susceptible * course.imported) @ worth
        return (state, due + surprise, luck), (new, luck, log_slope / 2)

    opening = block_of_step * (jnp.cumsum(block_of_step, axis=0) == 1)
    elsewhere = 1 - opening.sum(axis=1)
    rows = (
        level,
        susceptible,
        worth[1:],
        block_of_step.sum(axis=1),
        opening @ lengths,
        block_of_step @ coordinates,
        opening @ left[0] + elsewhere[:, None],
        opening @ left[1] + elsewhere,
    )
    start = begin(course, first), first @ worth[0] + imported, jnp.zeros_like(first)
    new, luck, log_jacobian = lax.scan(one_step, start, rows)[1]
    return Guided(jnp.vstack([first, new]), opening.T @ luck, log_jacobian.sum())
