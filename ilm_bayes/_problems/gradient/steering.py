"""Coordinates for a random walk, in which the sampler steers the epidemic towards the data.

An early step of the walk moves every later count, so the posterior of the steps is a thin curved
sheet. Here each step is instead measured from the value that would keep the epidemic on its
observed course, given all that came before. Such a map is triangular, so its Jacobian is a product,
and the posterior is exactly that of the model whatever the course is. Where the data are weak the
steering fades, which also opens the funnel between the steps and their scale.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from ilm_bayes._model.path import Course, State, advance, begin, hazard, later_arrivals, luck_scale
from ilm_bayes._structure.part import Array

# Added to the expected infections before the logarithm, for regions that nothing has reached.
_HARDLY_ANY = 1e-6
# A knot acts for half of the block before it and, as the walk stays, for all of the one after.
_BLOCKS_OF_EFFECT = 1.5


class Heading(NamedTuple):
    """A course that suits the data, at the end of the block after each block: `[block, region]`."""

    cases: Array  # infections a step that will be reported
    aim: Array  # their logarithm, as `steer` foresees it on this course
    evidence: Array  # the reports that show them, less those lost among older cases
    home: Array  # the share of them that are caused within the region


class Dynamics(NamedTuple):
    """The walk's values under the present parameters."""

    log_r0: Array
    shared_kept: Array
    shared_scale: Array
    regional_kept: Array
    regional_scale: Array
    progress: Array  # [step of a block]
    gain: Array  # change of log infections over a block, for one unit of log R
    p_report: Array  # [region]
    excess: Array  # [region] of a report's variance over its mean
    relative_noise: Array  # [region]


class Steered(NamedTuple):
    """What coordinates stand for."""

    infections: Array
    walk_steps: Array
    regional_steps: Array
    luck: Array
    log_jacobian: Array
    aim: Array  # the `Heading.aim` that this very epidemic would meet


def heading(
    cases: np.ndarray,
    home: np.ndarray,
    known: np.ndarray,
    delay: np.ndarray,
    generation: float,
    block: int,
) -> Heading:
    """Sum a course up by block.

    Args:
        cases: `[step, region]` infections that will be reported.
        home: The share of each that is caused within the region.
        known: Whether a report covers each step.
        delay: The probabilities of a delay of 0, 1, … steps.
        generation: The mean generation time. The infectious people were infected that long before.
        block: Steps in a block.
    """
    steps = np.arange(len(cases))
    middles = ((np.arange(math.ceil((len(cases) - 1) / block)) + 2) * block + 1 - generation)[
        :, None
    ]
    windows = (block / 2 + 0.5 - np.abs(steps - middles)).clip(0, 1)
    lag = steps[:, None] - steps
    delayed = np.where((lag >= 0) & (lag < len(delay)), delay[lag.clip(0, len(delay) - 1)], 0.0)
    due, evidence = delayed @ cases + _HARDLY_ANY, []
    for window in windows:
        own = delayed[:, window > 0] @ (window[:, None] * cases)[window > 0]
        evidence.append((known * own * np.minimum(2 * own / due, 1)).sum(axis=0))
    at = np.round(middles[:, 0]).astype(int).clip(0, len(cases) - 1)
    return Heading(
        cases[at] + _HARDLY_ANY, np.log(cases[at] + _HARDLY_ANY), np.array(evidence), home[at]
    )


def _information(course: Course, walk: Dynamics, ahead: Heading, wander: Array) -> Array:
    """The precision of log infections, from each block's reports and, more weakly, later ones."""
    own = ahead.evidence / (1 + walk.excess + walk.relative_noise**2 * ahead.cases)
    drift = wander + (walk.gain * luck_scale(course, ahead.cases / walk.p_report)) ** 2

    def earlier(later: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        own, drift, home = row
        return (own + home**2 * later / (1 + drift * later),) * 2

    return lax.scan(earlier, 0 * own[0], (own, drift, ahead.home), reverse=True)[1]


def steer(
    course: Course,
    first: Array,
    walk: Dynamics,
    ahead: Heading,
    shared: Array,
    regional: Array,
    luck: Array,
) -> Steered:
    """Run the epidemic from the coordinates of its three kinds of variate.

    In a linear Gaussian picture of one block, the shared step, the regional steps and the luck are
    in turn put on the scale of their conditional posteriors.
    """
    effect = _BLOCKS_OF_EFFECT * walk.gain
    by_shared, by_regional = effect * walk.shared_scale, effect * walk.regional_scale
    target = ahead.aim - jnp.log(walk.p_report)
    noise = 1 / (_information(course, walk, ahead, by_shared**2 + by_regional**2) + 1e-9)

    def one_block(
        carry: tuple[State, Array, Array], row: tuple[Array, ...]
    ) -> tuple[tuple[State, Array, Array], tuple[Array, ...]]:
        (state, knot, deviation), (target, noise, u_shared, u_regional, u_luck) = carry, row[:-1]
        now, steady = (
            knot + deviation,
            state.susceptible * hazard(course, state) * jnp.exp(-walk.log_r0),
        )
        knot, deviation = walk.shared_kept * knot, walk.regional_kept * deviation
        depletion = jnp.log(state.susceptible / course.population + 1e-9)
        rise = walk.gain * (now + depletion) / 2 + effect * (knot + deviation + depletion)
        miss = target - rise - jnp.log(steady + _HARDLY_ANY)
        by_luck = walk.gain * luck_scale(course, steady * jnp.exp(now))

        def conditional(u: Array, precision: Array, pull: Array) -> tuple[Array, Array]:
            return pull / precision + u * lax.rsqrt(precision), -jnp.log(precision).sum() / 2

        variance = noise + by_luck**2 + by_regional**2
        step, log_jacobian = conditional(
            u_shared, 1 + by_shared**2 * (1 / variance).sum(), by_shared * (miss / variance).sum()
        )
        miss, variance = miss - by_shared * step, noise + by_luck**2
        steps, of_steps = conditional(
            u_regional, 1 + by_regional**2 / variance, by_regional * miss / variance
        )
        miss = miss - by_regional * steps
        lucky, of_luck = conditional(u_luck, 1 + by_luck**2 / noise, by_luck * miss / noise)

        knot, deviation = knot + walk.shared_scale * step, deviation + walk.regional_scale * steps
        level = jnp.exp(now + walk.progress[:, None] * (knot + deviation - now) - walk.log_r0)
        state, new = lax.scan(
            lambda state, x: advance(course, state, x[0], lucky, 1.0, x[1]), state, (level, row[-1])
        )
        return (state, knot, deviation), (
            new,
            step,
            steps,
            lucky,
            log_jacobian + of_steps + of_luck,
            miss - by_luck * lucky,
        )

    start = begin(course, first), walk.log_r0, jnp.zeros_like(first)
    arriving = later_arrivals(course, len(luck) * len(walk.progress))
    by_block = None if arriving is None else arriving.reshape(len(luck), -1, len(first))
    rows = target, noise, shared, regional, luck, by_block
    new, step, steps, lucky, log_jacobian, missed = lax.scan(one_block, start, rows)[1]
    infections = jnp.concatenate([first[None], new.reshape(-1, len(first))])
    return Steered(infections, step, steps, lucky, log_jacobian.sum(), ahead.aim - missed)
