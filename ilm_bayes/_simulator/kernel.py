"""The compiled simulator: equations 1 to 4, one epidemic after another, without the GIL.

It knows no part of the model, only the arrays that the parts give.
"""

from __future__ import annotations

import contextlib
import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ilm_bayes._simulator.random import (
    binomial,
    infections,
    internal,
    normal,
    stream,
    uniform,
    unit_gamma,
)

_LARGEST_COUNT = 2**31 - 1


class Spread(NamedTuple):
    """What drives infections. The first axis is the epidemic; of length 1 it serves them all."""

    initial: np.ndarray  # [epidemic] infections at step 0
    origin: np.ndarray  # [epidemic] their region, unless there are `shares`
    shares: np.ndarray  # [region or none] each region's share of them
    contact: np.ndarray  # [epidemic, j, k] hazard in k from one infectious person in j
    level: np.ndarray  # [epidemic, step, region or 1]
    infectiousness: np.ndarray  # [epidemic, age]
    recovery: np.ndarray  # [epidemic] chance a step, if the period is geometric; else 0
    imported: np.ndarray  # [epidemic, step or 1, region or 1] hazard from outside
    guide: np.ndarray  # [epidemic, step, region] expected infections, in place of equation 2


class Reports(NamedTuple):
    """What turns infections into reports, with the same first axis."""

    p_delay: np.ndarray  # [epidemic, region or 1]
    delay_spread: np.ndarray
    delay_hazards: np.ndarray  # [epidemic, lag or none]: a delay of any shape, in place of p_delay
    p_report: np.ndarray  # [epidemic, region or 1]
    report_spread: np.ndarray
    report_floor: np.ndarray
    odds: np.ndarray  # [epidemic, step or 1]
    rhythm: np.ndarray  # [epidemic, step or 1, region or 1]
    dispersion: np.ndarray  # [epidemic, region or 1]
    dispersion_spread: np.ndarray
    relative_noise: np.ndarray  # [epidemic, region or 1]


@internal
def row(table: np.ndarray, index: int) -> int:
    """The place of an entry on the first axis, which may hold one for all."""
    return min(index, len(table) - 1)


@internal
def at(values: np.ndarray, index: int) -> float:
    """An entry, or the one for all."""
    return values[row(values, index)]


@internal
def cell(table: np.ndarray, i: int, k: int) -> float:
    """An entry of a table, either of whose axes may hold one for all."""
    return table[row(table, i), min(k, table.shape[1] - 1)]


@internal
def _scatter(p: float, floor: float, spread: float, state: np.uint64) -> tuple[float, np.uint64]:
    """Move a probability by a normal step on the logit scale between `floor` and 1."""
    if spread == 0 or p <= floor:
        return p, state
    z, state = normal(state)
    return floor + (1 - floor) * (p - floor) / (p - floor + (1 - p) * math.exp(-spread * z)), state


@internal
def seed_epidemic(
    spread: Spread, i: int, population: np.ndarray, new: np.ndarray, state: np.uint64
) -> np.uint64:
    """Infect the first people, with a fraction rounded at random."""
    initial = max(at(spread.initial, i), 1.0)
    for k in range(len(population)):
        if len(spread.shares) or k == at(spread.origin, i):
            u, state = uniform(state)
            share = spread.shares[k] if len(spread.shares) else 1.0
            new[0, k] = int(min(initial * share + u, population[k]))
    return state


@internal
def _steps_of_transmission(level: np.ndarray) -> int:
    for t in range(len(level), 0, -1):
        for k in range(level.shape[1]):
            if level[t - 1, k] > 0:
                return t
    return 0


@internal
def _weighted_rows(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to `weights @ rows`. With few regions, four rows a pass save most of the time."""
    for k in range(len(out)):
        out[k] = 0.0
    whole = len(weights) - len(weights) % 4
    for j in range(0, whole, 4):
        a, b, c, d = weights[j], weights[j + 1], weights[j + 2], weights[j + 3]
        if a or b or c or d:
            first, second, third, fourth = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
            for k in range(len(out)):
                out[k] = out[k] + a * first[k] + b * second[k] + c * third[k] + d * fourth[k]
    for j in range(whole, len(weights)):
        a, first = weights[j], rows[j]
        for k in range(len(out)):
            out[k] += a * first[k]


@internal
def _infect(
    spread: Spread,
    i: int,
    latent: int,
    new: np.ndarray,
    susceptible: np.ndarray,
    work: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Apply equations 1 and 2 after step 0."""
    steps, regions = new.shape
    contact, level = spread.contact[row(spread.contact, i)], spread.level[row(spread.level, i)]
    weights, recovery, imported = (
        spread.infectiousness[row(spread.infectiousness, i)],
        at(spread.recovery, i),
        spread.imported[row(spread.imported, i)],
    )
    pressure, hazard, guided = work[0], work[1], spread.guide.shape[1]
    is_open = _steps_of_transmission(imported) > 0
    last = steps - 1 if is_open else max(_steps_of_transmission(level), guided - 1)
    for k in range(regions):
        pressure[k] = 0.0
    for t in range(last):
        if recovery > 0:
            for j in range(regions):
                removed, state = binomial(np.int64(pressure[j]), recovery, state)
                pressure[j] += (new[t - latent, j] if t >= latent else 0) - removed
        else:
            _weighted_rows(weights[: t + 1][::-1], new[max(t + 1 - len(weights), 0) :], pressure)
        _weighted_rows(pressure, contact, hazard)
        following = new[t + 1]
        if t + 1 < guided:
            for k in range(regions):
                chance = spread.guide[i, t + 1, k] / max(susceptible[k], 1)
                following[k], state = binomial(susceptible[k], chance, state)
        else:
            for k in range(regions):
                hazard[k] *= cell(level, t, k)
            for k in range(regions if is_open else 0):
                hazard[k] += cell(imported, t, k)
            for k in range(regions):
                following[k], state = infections(susceptible[k], hazard[k], state)
        for k in range(regions):
            susceptible[k] -= following[k]
    return state


@internal
def report_chance(p_report: float, odds: np.ndarray, t: int) -> float:
    """The chance that an infection of step t is ever reported."""
    return p_report * odds[t] / (p_report * odds[t] + 1 - p_report) if len(odds) > 1 else p_report


@internal
def is_noisy(dispersion: float, relative: float) -> bool:
    """Whether reports have any extra noise."""
    return dispersion > 1e-8 or relative > 1e-8


@internal
def with_noise(
    mean: float, dispersion: float, relative: float, state: np.uint64
) -> tuple[int, np.uint64]:
    """A count with this mean: a gamma variate, rounded up or down at random."""
    if is_noisy(dispersion, relative):
        factor, state = unit_gamma(math.sqrt(dispersion**2 / mean + relative**2), state)
        mean *= factor
    u, state = uniform(state)
    return int(min(mean + u, _LARGEST_COUNT)), state


@internal
def _report(
    reports: Reports,
    i: int,
    k: int,
    new: np.ndarray,
    due: np.ndarray,
    out: np.ndarray,
    state: np.uint64,
) -> np.uint64:
    """Apply equations 3 and 4 in region k."""
    p_delay, state = _scatter(cell(reports.p_delay, i, k), 0.0, at(reports.delay_spread, i), state)
    p_report, state = _scatter(
        cell(reports.p_report, i, k),
        at(reports.report_floor, i),
        at(reports.report_spread, i),
        state,
    )
    dispersion, relative = (
        cell(reports.dispersion, i, k),
        cell(reports.relative_noise, i, k),
    )
    if (dispersion > 0 or relative > 0) and at(reports.dispersion_spread, i) > 0:
        z, state = normal(state)
        scale = math.exp(at(reports.dispersion_spread, i) * z)
        dispersion, relative = dispersion * scale, relative * scale
    hazards, odds, rhythm = (
        reports.delay_hazards[row(reports.delay_hazards, i)],
        reports.odds[row(reports.odds, i)],
        reports.rhythm[row(reports.rhythm, i)],
    )
    plain, steps = not is_noisy(dispersion, relative) and len(rhythm) == 1, len(new)
    for t in range(steps if len(hazards) else 0):
        due[t] = 0
    waiting = np.int64(0)
    for t in range(steps):
        count = 0
        if new[t, k]:
            found, state = binomial(np.int64(new[t, k]), report_chance(p_report, odds, t), state)
            waiting += found
        if len(hazards):
            for lag in range(min(len(hazards), steps - t)):
                found, state = binomial(waiting, hazards[lag], state)
                due[t + lag] += found
                waiting -= found
            count, waiting = due[t], np.int64(0)
        elif waiting:
            # A geometric delay has no memory, so one queue holds every case.
            count, state = binomial(waiting, p_delay, state)
            waiting -= count
        if count and not plain:
            count, state = with_noise(count * cell(rhythm, t, k), dispersion, relative, state)
        out[t, k] = count
    return state


@njit(nogil=True, error_model="numpy")
def run_epidemics(
    key: np.uint64,
    first: int,
    spread: Spread,
    reports: Reports,
    population: np.ndarray,
    latent: int,
    want_reports: bool,
    out: np.ndarray,
) -> None:
    """Fill out[epidemic, step, region] with reported cases, or with infections."""
    _, steps, regions = out.shape
    new, due = np.empty((steps, regions), np.int32), np.empty(steps, np.int64)
    susceptible, work = np.empty(regions, np.int64), np.empty((2, regions))
    for i in range(len(out)):
        new[:] = 0
        state = seed_epidemic(spread, i, population, new, stream(key, first + i))
        for k in range(regions):
            susceptible[k] = population[k] - new[0, k]
        state = _infect(spread, i, latent, new, susceptible, work, state)
        for k in range(regions):
            if want_reports:
                state = _report(reports, i, k, new, due, out[i], state)
            else:
                for t in range(steps):
                    out[i, t, k] = new[t, k]


# With a read-only install and no home, as on clusters, each process compiles for itself.
with contextlib.suppress(RuntimeError):
    run_epidemics.enable_caching()
