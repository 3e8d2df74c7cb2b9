"""A compiled particle filter: an unbiased estimate of the simulator's likelihood.

Each particle is an epidemic. At each step it draws its infections as the simulator does, is weighed
by the probability of the reports, and the particles are resampled.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ilm_bayes._simulator.kernel import (
    Reports,
    Spread,
    at,
    cell,
    is_noisy,
    report_chance,
    row,
    seed_epidemic,
    with_noise,
)
from ilm_bayes._simulator.noise import log_binomial, log_rounded_gamma
from ilm_bayes._simulator.random import binomial, infections, internal, stream, uniform

# A particle holds for each region these three numbers, then a ring of its recent infections, and
# then a ring of the cases that wait for their report.
_SUSCEPTIBLE, _INFECTIOUS, _OWED, _RINGS = 0, 1, 2, 3
# The probabilities of a step's report are remembered for up to so many cases that are due.
_REMEMBERED = 512


class Seen(NamedTuple):
    """The data, each `[step, region]`."""

    counts: np.ndarray
    covered: np.ndarray  # whether the step is part of a report
    closes: np.ndarray  # whether a report ends with it


@internal
def _infect(
    spread: Spread,
    i: int,
    t: int,
    latent: int,
    window: int,
    own: np.ndarray,
    pressure: np.ndarray,
    new: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Draw one particle's infections `new` of step t + 1, by equations 1 and 2."""
    contact, level = spread.contact[row(spread.contact, i)], spread.level[row(spread.level, i)]
    weights, recovery = spread.infectiousness[row(spread.infectiousness, i)], at(spread.recovery, i)
    for j in range(len(new)):
        if recovery > 0:
            removed, state = binomial(np.int64(own[j, _INFECTIOUS]), recovery, state)
            entering = own[j, _RINGS + (t - latent) % window] if t >= latent else 0
            own[j, _INFECTIOUS] += entering - removed
            pressure[j] = own[j, _INFECTIOUS]
        else:
            total, slot = 0.0, t % window
            for age in range(min(len(weights), t + 1)):
                total += weights[age] * own[j, _RINGS + slot]
                slot = slot - 1 if slot else window - 1
            pressure[j] = total
    for k in range(len(new)):
        hazard = 0.0
        for j in range(len(new)):
            hazard += pressure[j] * contact[j, k]
        hazard = cell(level, t, k) * hazard + cell(spread.imported[row(spread.imported, i)], t, k)
        new[k], state = infections(np.int64(own[k, _SUSCEPTIBLE]), hazard, state)
    return state


@internal
def _release(
    queue: np.ndarray, hazards: np.ndarray, p_delay: float, t: int, wanted: int, state: np.uint64
) -> tuple[int, float, np.uint64]:
    """Take the cases that are due in step t from the queue; return them, and a log weight.

    If a number is `wanted`, the cohort that varies most makes up the difference, and the weight is
    the probability that it would have.
    """
    cohorts, free, most = min(len(queue), t + 1), -1, -1.0
    for lag in range(cohorts if wanted >= 0 else 0):
        chance = hazards[lag] if len(hazards) else p_delay
        variance = queue[(t - lag) % len(queue)] * chance * (1 - chance)
        if variance > most:
            free, most = lag, variance
    due = 0
    for lag in range(cohorts):
        if lag != free:
            slot, chance = (t - lag) % len(queue), hazards[lag] if len(hazards) else p_delay
            found, state = binomial(np.int64(queue[slot]), chance, state)
            queue[slot] -= found
            due += found
    if free < 0:
        return due, 0.0, state
    slot, chance = (t - free) % len(queue), hazards[free] if len(hazards) else p_delay
    log_weight = log_binomial(wanted - due, np.int64(queue[slot]), chance)
    queue[slot] -= wanted - due
    return wanted, log_weight, state


@internal
def _weigh(
    reports: Reports,
    seen: Seen,
    i: int,
    t: int,
    k: int,
    window: int,
    own: np.ndarray,
    remembered: np.ndarray,
    state: np.uint64,
) -> tuple[float, np.uint64]:
    """Apply equations 3 and 4 to one particle's region k; return the log weight of its report."""
    hazards, queue = reports.delay_hazards[row(reports.delay_hazards, i)], own[_RINGS + window :]
    chance = report_chance(cell(reports.p_report, i, k), reports.odds[row(reports.odds, i)], t)
    found, state = binomial(np.int64(own[_RINGS + t % window]), chance, state)
    slot = t % len(queue)
    queue[slot] = found if len(hazards) else queue[slot] + found
    dispersion, relative = cell(reports.dispersion, i, k), cell(reports.relative_noise, i, k)
    rhythm = cell(reports.rhythm[row(reports.rhythm, i)], t, k)
    noisy, p_delay = is_noisy(dispersion, relative), cell(reports.p_delay, i, k)
    earlier, wanted = own[_OWED], seen.counts[t, k] - own[_OWED]
    if seen.closes[t, k]:
        own[_OWED] = 0
        if wanted < 0:
            return -math.inf, state
        if not noisy and rhythm == 1:
            _, log_weight, state = _release(queue, hazards, p_delay, t, wanted, state)
            return log_weight, state
    due, _, state = _release(queue, hazards, p_delay, t, -1, state)
    if not seen.closes[t, k]:
        if due and seen.covered[t, k]:
            count, state = with_noise(due * rhythm, dispersion, relative, state)
            own[_OWED] += count
        return 0.0, state
    shared = earlier == 0 and due < _REMEMBERED
    if shared and not math.isnan(remembered[due]):
        return remembered[due], state
    mean = due * rhythm
    variation = math.sqrt(dispersion**2 / mean + relative**2) if noisy and mean > 0 else 0.0
    log_weight = log_rounded_gamma(wanted, mean, variation)
    if shared:
        remembered[due] = log_weight
    return log_weight, state


@internal
def _resample(
    weights: np.ndarray, parents: np.ndarray, state: np.uint64
) -> tuple[float, np.uint64]:
    """Resample systematically by log weights, which are overwritten; return their log mean."""
    top, total = -math.inf, 0.0
    for value in weights:
        top = max(top, value)
    if top == -math.inf:
        return top, state
    for n in range(len(weights)):
        total += math.exp(weights[n] - top)
        weights[n] = total
    u, state = uniform(state)
    chosen = 0
    for n in range(len(weights)):
        while weights[chosen] < (n + u) / len(weights) * total and chosen < len(weights) - 1:
            chosen += 1
        parents[n] = chosen
    return top + math.log(total / len(weights)), state


@njit(nogil=True, error_model="numpy")
def run_filter(
    key: np.uint64,
    i: int,
    spread: Spread,
    reports: Reports,
    population: np.ndarray,
    latent: int,
    seen: Seen,
    particles: int,
    path: np.ndarray,
) -> float:
    """The log likelihood of parameter set i. `path[step, region]` gets one particle's infections.

    Parameters that differ between regions must be given by region, not by their spread.
    """
    steps, regions = path.shape
    window = max(spread.infectiousness.shape[1], latent + 1)
    width = _RINGS + window + max(reports.delay_hazards.shape[1], 1)
    now = np.zeros((particles, regions, width), np.int32)
    spare, new = np.zeros_like(now), np.zeros((particles, steps, regions), np.int32)
    parents, weights = np.empty((steps, particles), np.int32), np.empty(particles)
    pressure, remembered = np.empty(regions), np.empty((regions, _REMEMBERED))
    state, total = stream(key, i), 0.0
    for t in range(steps):
        remembered[:] = np.nan
        for n in range(particles):
            own, weights[n] = now[n], 0.0
            if t == 0:
                state = seed_epidemic(spread, i, population, new[n], state)
            else:
                state = _infect(spread, i, t - 1, latent, window, own, pressure, new[n, t], state)
            for k in range(regions):
                before = own[k, _SUSCEPTIBLE] if t else population[k]
                own[k, _SUSCEPTIBLE] = before - new[n, t, k]
                own[k, _RINGS + t % window] = new[n, t, k]
                more, state = _weigh(reports, seen, i, t, k, window, own[k], remembered[k], state)
                weights[n] += more
        log_mean, state = _resample(weights, parents[t], state)
        total += log_mean
        if total == -math.inf:
            return total
        for n in range(particles):
            for k in range(regions):
                for slot in range(width):
                    spare[n, k, slot] = now[parents[t, n], k, slot]
        now, spare = spare, now
    u, state = uniform(state)
    n = int(u * particles)
    for t in range(steps - 1, -1, -1):
        n = parents[t, n]
        for k in range(regions):
            path[t, k] = new[n, t, k]
    return total


with contextlib.suppress(RuntimeError):
    run_filter.enable_caching()
