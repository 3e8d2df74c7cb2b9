"""The inverse method: the β(t) under which the model gives exactly the observed cases."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._core import Stored
from hybrid._seiar.compartments import MOST_FORCE, State, at_risk, infectious, step, threshold
from hybrid._seiar.disease import DiseaseConstants
from hybrid._seiar.series import MU, RegionSeries, trailing_sum

# The model has no reinfection, so a long epidemic can use up more people than there are.
_MOST_INFECTED = 0.8
_NO_DEPLETION = 1e6
_R_RANGE = (0.25, 4.0)


@dataclass(frozen=True, eq=False)
class Inversion(Stored):
    """One region, inverted. Entry k of `beta` leads from day k to day k + 1.

    Attributes:
        states: Shape (8, days), in the order of `State`.
        beta: One entry fewer than there are days; it may be zero or negative.
        threshold: The β that would give R = 1 on each day.
        population: The N that was used.
    """

    states: np.ndarray
    beta: np.ndarray
    threshold: np.ndarray
    population: float

    def recent_beta(self, days: int) -> np.ndarray:
        """For each day, the mean β of the `days` steps that led to it, kept to 0.25 ≤ R ≤ 4."""
        steps = trailing_sum(np.ones(len(self.beta)), days)
        mean = np.r_[self.threshold[0], trailing_sum(self.beta, days) / steps]
        return mean.clip(*np.outer(_R_RANGE, self.threshold))


def invert_series(series: RegionSeries, c: DiseaseConstants) -> Inversion:
    """Solve for β, given E = y / ((1 − p)δ).

    The papers find new infections as the fall in S + V₁ + V₂, which equals E[k+1] − (1 − δ)E[k].
    They take V₁ and V₂ from reports; here both follow the model's own equations under the
    reported η and γ, so that a forward run returns the cases exactly.
    """
    exposed = series.cases / ((1 - c.p) * c.delta)
    infections = exposed[1:] - (1 - c.delta) * exposed[:-1]
    infected = _first_infected(series, exposed[0], c)
    total = sum(infected) + infections.cumsum().max(initial=0.0)
    if series.population is None:
        population = _NO_DEPLETION * total
    else:
        population = max(series.population, total / _MOST_INFECTED)
    while (run := _follow(infected, infections, series.rates, c, population)) is None:
        population *= 2
    states, force = run
    path = State(*states)
    beta = force * population / infectious(path, c)[:-1]
    return Inversion(states, beta, threshold(path, series.rates[:, MU], c, population), population)


def _first_infected(series: RegionSeries, exposed: float, c: DiseaseConstants) -> tuple[float, ...]:
    """E, I, A, R and D on the first day: as stated, or in balance with that day's cases."""
    if (stated := series.outset) is not None:
        return exposed, stated.symptomatic, stated.asymptomatic, stated.recovered, stated.dead
    onsets = c.delta * exposed
    return exposed, (1 - c.p) * onsets / (series.rates[0, MU] + c.r_i), c.p * onsets / c.r_a, 0, 0


def _follow(
    infected: tuple[float, ...],
    infections: np.ndarray,
    rates: np.ndarray,
    c: DiseaseConstants,
    population: float,
) -> tuple[np.ndarray, np.ndarray] | None:
    """The states and forces of infection; None if too few are at risk for these infections."""
    state = State._make(map(float, (population - sum(infected), *infected, 0, 0)))
    states, forces = [state], []
    for new, (mu, eta, gamma) in zip(infections.tolist(), rates.tolist(), strict=False):
        force = new / at_risk(state, c)
        if abs(force) > MOST_FORCE:
            return None
        state = step(state, force, mu, eta, gamma, c)
        states.append(state)
        forces.append(force)
    return np.array(states).T, np.array(forces)
