"""The compiled simulator: equations 1 to 4, one epidemic after another, without the GIL."""

import math

import numpy as np
from numba import njit

from ilm_bayes._random import binomial, infections, internal, normal, stream, uniform, unit_gamma

_LARGEST_COUNT = 2**31 - 1


@internal
def _scatter(p: float, floor: float, spread: float, state: np.uint64) -> tuple[float, np.uint64]:
    """Move a probability by a normal step on the logit scale between `floor` and 1."""
    if spread == 0 or p <= floor:
        return p, state
    z, state = normal(state)
    return floor + (1 - floor) * (p - floor) / (p - floor + (1 - p) * math.exp(-spread * z)), state


@internal
def _fill_contact(
    contact: np.ndarray, log_distance: np.ndarray, alpha0: float, alpha1: float, beta: float
) -> None:
    """Set contact[j, k], the hazard in region k from one infectious person in j (equation 2)."""
    for j in range(len(contact)):
        contact[j, j] = alpha0
        for k in range(j):
            there = alpha1 * math.exp(-beta * log_distance[k, j])
            contact[j, k] = there
            if log_distance[j, k] != log_distance[k, j]:
                there = alpha1 * math.exp(-beta * log_distance[j, k])
            contact[k, j] = there


@internal
def _report(
    new: np.ndarray,
    region: int,
    p_delay: float,
    p_report: float,
    dispersion: float,
    out: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Apply equations 3 and 4. A geometric delay has no memory, so one queue holds every case."""
    waiting = np.int64(0)
    for t in range(len(new)):
        count = 0
        if new[t, region]:
            found, state = binomial(np.int64(new[t, region]), p_report, state)
            waiting += found
        if waiting:
            count, state = binomial(waiting, p_delay, state)
            waiting -= count
            if count and dispersion > 1e-8:
                factor, state = unit_gamma(dispersion / math.sqrt(count), state)
                u, state = uniform(state)
                count = int(min(count * factor + u, _LARGEST_COUNT))
        out[t, region] = count
    return state


@njit(cache=True, nogil=True, error_model="numpy")
def run_epidemics(
    key: np.uint64,
    first: int,
    shared: np.ndarray,
    p_delay: np.ndarray,
    p_report: np.ndarray,
    dispersion: np.ndarray,
    origins: np.ndarray,
    guide: np.ndarray,
    population: np.ndarray,
    log_distance: np.ndarray,
    latent: int,
    geometric: bool,
    want_reports: bool,
    out: np.ndarray,
) -> None:
    """Fill out[epidemic, step, region] with reported cases, or with infections.

    The columns of `shared` follow `_parameters.SHARED`. For the steps that `guide` covers it gives
    the expected infections, in place of equation 2.
    """
    _, steps, regions = out.shape
    contact = np.empty((regions, regions))
    new = np.empty((steps, regions), np.int32)
    susceptible = np.empty(regions, np.int64)
    infectious = np.empty(regions, np.int64)
    hazard = np.empty(regions)
    guided = guide.shape[1]
    for i in range(len(out)):
        state = stream(key, first + i)
        alpha0, alpha1, beta, gamma = shared[i, 0], shared[i, 1], shared[i, 2], shared[i, 3]
        t_stop, residual, initial = shared[i, 4], shared[i, 5], shared[i, 6]
        whole = int(min(gamma, steps))
        last_step_share = 0.0 if geometric else gamma - math.floor(gamma)
        _fill_contact(contact, log_distance, alpha0, alpha1, beta)
        new[:] = 0
        u, state = uniform(state)
        new[0, origins[i]] = int(min(max(initial, 1.0) + u, population[origins[i]]))
        for k in range(regions):
            susceptible[k] = population[k] - new[0, k]
            infectious[k] = 0

        for t in range(steps - 1):
            level = residual + (1 - residual) * min(max(t_stop - t, 0.0), 1.0)
            if level == 0 and t + 1 >= guided:
                break
            hazard[:] = 0.0
            onset, ending = t - latent, t - latent - whole
            for j in range(regions):
                if geometric:
                    removed, state = binomial(infectious[j], 1 / gamma, state)
                    infectious[j] -= removed
                if onset >= 0:
                    infectious[j] += new[onset, j]
                pressure = float(infectious[j])
                if ending >= 0 and not geometric:
                    infectious[j] -= new[ending, j]
                    pressure = infectious[j] + last_step_share * new[ending, j]
                if pressure > 0:
                    pressure *= level
                    for k in range(regions):
                        hazard[k] += pressure * contact[j, k]
            for k in range(regions):
                if t + 1 < guided:
                    chance = guide[i, t + 1, k] / max(susceptible[k], 1)
                    count, state = binomial(susceptible[k], chance, state)
                else:
                    count, state = infections(susceptible[k], hazard[k], state)
                new[t + 1, k] = count
                susceptible[k] -= count

        if not want_reports:
            for t in range(steps):
                for k in range(regions):
                    out[i, t, k] = new[t, k]
            continue
        for k in range(regions):
            delay, state = _scatter(p_delay[i, k], 0.0, shared[i, 7], state)
            report, state = _scatter(p_report[i, k], shared[i, 10], shared[i, 8], state)
            noise = dispersion[i, k]
            if noise > 0 and shared[i, 9] > 0:
                z, state = normal(state)
                noise *= math.exp(shared[i, 9] * z)
            state = _report(new, k, delay, report, noise, out[i], state)
