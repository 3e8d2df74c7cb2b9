"""Equations 1 to 4 in plain batched NumPy: the reference that the compiled simulator must match."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ilm_bayes._simulator.job import as_arrays
from ilm_bayes._structure.structure import Structure
from ilm_bayes._structure.timing import Period


def simulate_reference(
    structure: Structure, parameters: Mapping[str, Any], count: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Infections and reports, each `[epidemic, step, region]`, from the first region.

    It takes any transmission and kernel, with the infectious period and the geometric delay.
    """
    rng, regions, steps = (
        np.random.default_rng(seed),
        structure.frame.regions,
        structure.frame.steps,
    )
    assert isinstance(structure.generation, Period)
    given, _ = as_arrays(structure, parameters, count)
    variates = {name: latent.sample(count, rng) for name, latent in structure.latents.items()}
    lifted = structure.lift(variates | given, batched=True)
    p = {name: np.broadcast_to(x[:, 0], (count, x.shape[2])) for name, x in lifted.items()}
    shape, everyone = (count, len(regions)), np.arange(count)
    contact = structure.contact(lifted)
    levels = structure.level(lifted, contact)

    def scattered(chance: np.ndarray, floor: Any, spread: np.ndarray) -> np.ndarray:
        above, below = chance - floor, (1 - chance) * np.exp(spread * rng.normal(size=shape))
        return floor + (1 - floor) * above / (above + below)

    p_delay = scattered(p["p_delay"], 0, p["delay_spread"])
    p_report = scattered(p["p_report"], p["report_floor"], p["report_spread"])
    noise = p["dispersion"] * np.exp(p["dispersion_spread"] * rng.normal(size=shape))

    new, reports = np.zeros((2, steps, *shape), np.int32)
    first = np.maximum(p["initial_infected"][:, 0], 1) + rng.random(count)
    new[0, :, 0] = np.minimum(first, regions.population[0])
    susceptible = regions.population - new[0]
    infectious, waiting = np.zeros((2, *shape), np.int64)
    for t in range(steps):
        waiting += rng.binomial(new[t], p_report)
        reports[t] = rng.binomial(waiting, p_delay)
        waiting -= reports[t]
        if noise.any():
            excess = np.maximum(noise, 1e-8) ** 2
            reports[t] = rng.gamma(reports[t] / excess, excess) + rng.random(shape)
        if t + 1 == steps or not levels[..., t, :].any():
            continue
        onset = t - structure.generation.latent
        arriving = new[onset] if onset >= 0 else 0
        if structure.geometric_period:
            infectious += arriving - rng.binomial(infectious, np.minimum(1 / p["gamma"], 1))
            pressure = infectious
        else:
            ending = onset - p["gamma"][:, 0].astype(int)
            leaving = np.where(ending[:, None] >= 0, new[np.maximum(ending, 0), everyone], 0)
            infectious += arriving - leaving
            pressure = infectious + p["gamma"] % 1 * leaving
        hazard = levels[..., t, :] * (contact @ pressure[..., None])[..., 0]
        new[t + 1] = rng.binomial(susceptible, -np.expm1(-hazard))
        susceptible -= new[t + 1]
    return new.swapaxes(0, 1), reports.swapaxes(0, 1)
