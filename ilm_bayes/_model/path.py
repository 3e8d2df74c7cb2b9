"""The latent path of infections: equations 1 and 2 in a form that has a gradient.

Each binomial draw becomes its mean times a lognormal factor of matching variance, with one standard
normal, its luck, for each region and block of steps.

This module imports JAX: import it where it is used.
"""

from __future__ import annotations

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from ilm_bayes._structure.growth import POWER_STEPS
from ilm_bayes._structure.part import Array

_NEWTON_STEPS = 8


class Course(NamedTuple):
    """What stays the same from step to step."""

    population: Array  # [region]
    contact: Array  # [k, j] hazard in k from one infectious person in j
    infectiousness: Array  # [age, 1]
    imported: Array  # hazard from outside
    pooled: Array  # steps that share their luck, over the excess variance of offspring
    few: Array  # bounds the luck where hardly any infections are expected
    arriving: Array | None  # [step, region] people who were infected elsewhere


class State(NamedTuple):
    """The epidemic at the end of a step."""

    infectious: Array  # [age, region] infectiousness now and in the coming steps, of those so far
    susceptible: Array  # [region]


def begin(course: Course, first: Array) -> State:
    """The state after step 0, given its infections."""
    sources = first if course.arriving is None else first + course.arriving[0]
    return State(course.infectiousness * sources, course.population - first)


def later_arrivals(course: Course, steps: int) -> Array | None:
    """Those of so many steps after step 0."""
    if course.arriving is None:
        return None
    return jnp.pad(course.arriving, ((0, steps + 1 - len(course.arriving)), (0, 0)))[1:]


def hazard(course: Course, state: State) -> Array:
    """Equation 2, before the level of transmission."""
    return course.contact @ state.infectious[0]


def luck_scale(course: Course, expected: Array) -> Array:
    """The deviation of log infections, where so many are expected a step.

    For a block with m expected infections, a log variance of log(1 + 1/m) matches the binomial.
    1/(m + few) is close to that, cheaper, and finite at m = 0.
    """
    return lax.rsqrt(course.pooled * expected + course.few)


def advance(
    course: Course, state: State, level: Array, luck: Array, noisy: Array, arriving: Array | None
) -> tuple[State, Array]:
    """One step: the next state, and its new infections."""
    force = level * hazard(course, state) + course.imported
    scale = noisy * luck_scale(course, state.susceptible * force)
    force = jnp.minimum(force * jnp.exp(scale * (luck - scale / 2)), 1e3)
    # exp(force) − 1 by its series, which keeps its digits at the 1e-8 of a large city.
    odds = force * (1 + force * (1 / 2 + force * (1 / 6 + force / 24)))
    new = state.susceptible * (odds / (1 + odds))
    sources = (new if arriving is None else new + arriving)[None]
    infectious = jnp.pad(state.infectious[1:], ((0, 1), (0, 0))) + course.infectiousness @ sources
    return State(infectious, state.susceptible - new), new


def infection_path(course: Course, first: Array, level: Array, luck: Array, noisy: Array) -> Array:
    """Infections `[step, region]`. The last three arguments have a row for each later step."""
    rows = level, luck, noisy, later_arrivals(course, len(level))
    later = lax.scan(lambda state, row: advance(course, state, *row), begin(course, first), rows)[1]
    return jnp.concatenate([first[None], later])


def spectral_radius(population: Array, contact: Array) -> Array:
    """Infections a step per infectious person, once the mix of regions has nearly settled."""
    matrix = population[:, None] * contact

    def multiply(mix: Array, _: None) -> tuple[Array, Array]:
        image = matrix @ mix
        return (mix + 3 * image / image.sum()) / 4, image.sum()

    return lax.scan(multiply, population / population.sum(), length=POWER_STEPS)[1][-1]


def early_growth(course: Course) -> Array:
    """Solve the Euler–Lotka equation by Newton's method."""
    weights = course.infectiousness[:, 0]
    lag = jnp.arange(1, len(weights) + 1)
    offspring = spectral_radius(course.population, course.contact) * weights + 1e-12

    def newton(_: int, growth: Array) -> Array:
        terms = offspring * jnp.exp(-growth * lag)
        return jnp.clip(growth + jnp.log(terms.sum()) * terms.sum() / (terms @ lag), -0.5, 4.0)

    return lax.fori_loop(0, _NEWTON_STEPS, newton, jnp.zeros(()))
