"""The SEIAR model with two vaccinated classes, in daily steps.

This is equation 1 of the vaccination papers; with η = γ = 0 it is that of the first paper. Every
function takes numbers, or arrays that hold many runs side by side.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hybrid._seiar.disease import DiseaseConstants


class State(NamedTuple):
    """People in each compartment."""

    S: Any
    E: Any
    I: Any  # noqa: E741
    A: Any
    R: Any
    D: Any
    V1: Any
    V2: Any


def at_risk(state: State, c: DiseaseConstants) -> Any:
    """S + ε₁V₁ + ε₂V₂."""
    return state.S + c.epsilon_1 * state.V1 + c.epsilon_2 * state.V2


def infectious(state: State, c: DiseaseConstants) -> Any:
    """I + θ_E E + θ_A A."""
    return state.I + c.theta_e * state.E + c.theta_a * state.A


def reported(state: State, c: DiseaseConstants) -> Any:
    """(1 − p)δE, the cases of the day."""
    return (1 - c.p) * c.delta * state.E


def threshold(state: State, mu: Any, c: DiseaseConstants, population: float) -> Any:
    """The β at which R = 1, from the next-generation matrix. So R(t) = β(t) / threshold."""
    days = c.theta_e / c.delta + (1 - c.p) / (mu + c.r_i) + c.p * c.theta_a / c.r_a
    return population / (at_risk(state, c) * days)


def step(state: State, force: Any, mu: Any, eta: Any, gamma: Any, c: DiseaseConstants) -> State:
    """One day under the force of infection β(I + θ_E E + θ_A A)/N."""
    s, e, i, a, r, d, v1, v2 = state
    from_s, from_v1, from_v2 = force * s, force * c.epsilon_1 * v1, force * c.epsilon_2 * v2
    onsets = c.delta * e
    return State(
        s - from_s - eta * s,
        e + from_s + from_v1 + from_v2 - onsets,
        i + (1 - c.p) * onsets - (mu + c.r_i) * i,
        a + c.p * onsets - c.r_a * a,
        r + c.r_i * i + c.r_a * a,
        d + mu * i,
        v1 + eta * s - gamma * v1 - from_v1,
        v2 + gamma * v1 - from_v2,
    )


# With η and γ of at most one half too, no compartment can fall below zero.
MOST_FORCE = 0.5


def simulate(
    state: State, beta: np.ndarray, rates: np.ndarray, c: DiseaseConstants, population: float
) -> State:
    """The states from `state` on, with the days on a new first axis.

    Args:
        state: Where the runs start.
        beta: Shape (days, …); its first row leads from `state` to the next day.
        rates: μ, η and γ, of shape (days, 3, …).
        c: The disease.
        population: N.
    """
    states = [state]
    for day, (mu, eta, gamma) in enumerate(rates):
        force = np.minimum(beta[day] * infectious(state, c) / population, MOST_FORCE)
        state = step(state, force, mu, eta, gamma, c)
        states.append(state)
    return State(*np.array(states).swapaxes(0, 1))
