"""Equations 1 to 4 in plain batched NumPy: the reference that the compiled simulator must match."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ilm_bayes._model import ILM
from ilm_bayes._parameters import as_arrays


def simulate_reference(
    model: ILM, parameters: Mapping[str, Any], steps: int, count: int, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Infections and reports, each `[epidemic, step, region]`."""
    rng, regions = np.random.default_rng(seed), model.regions
    given = as_arrays(parameters, regions.names, count)
    p = {name: v if v.ndim == 2 else v[:, None] for name, v in given.items()}
    shape, everyone = (count, len(regions)), np.arange(count)
    contact = p["alpha1"][..., None] * np.exp(-p["beta"][..., None] * regions._log_distances())
    contact[:, np.arange(len(regions)), np.arange(len(regions))] = p["alpha0"]

    def scattered(chance: np.ndarray, floor: Any, spread: np.ndarray) -> np.ndarray:
        above, below = chance - floor, (1 - chance) * np.exp(spread * rng.normal(size=shape))
        return floor + (1 - floor) * above / (above + below)

    p_delay = scattered(p["p_delay"], 0, p["delay_spread"])
    p_report = scattered(p["p_report"], p["report_floor"], p["report_spread"])
    noise = p["dispersion"] * np.exp(p["dispersion_spread"] * rng.normal(size=shape))

    new, reports = np.zeros((2, steps, *shape), np.int32)
    origin = regions.index(model.origin or regions.names[0])
    first = np.maximum(given["initial_infected"], 1) + rng.random(count)
    new[0, :, origin] = np.minimum(first, regions.population[origin])
    susceptible = regions.population - new[0]
    infectious, waiting = np.zeros((2, *shape), np.int64)
    for t in range(steps):
        waiting += rng.binomial(new[t], p_report)
        reports[t] = rng.binomial(waiting, p_delay)
        waiting -= reports[t]
        if noise.any():
            excess = np.maximum(noise, 1e-8) ** 2
            reports[t] = rng.gamma(reports[t] / excess, excess) + rng.random(shape)
        level = p["residual"] + (1 - p["residual"]) * np.clip(p["t_stop"] - t, 0, 1)
        if t + 1 == steps or not level.any():
            continue
        onset = t - model.latent_period
        arriving = new[onset] * (onset >= 0)
        if model.infectious_period == "geometric":
            infectious += arriving - rng.binomial(infectious, np.minimum(1 / p["gamma"], 1))
            pressure = infectious
        else:
            ending = onset - given["gamma"].astype(int)
            leaving = new[np.maximum(ending, 0), everyone] * (ending >= 0)[:, None]
            infectious += arriving - leaving
            pressure = infectious + p["gamma"] % 1 * leaving
        hazard = level * (contact @ pressure[..., None])[..., 0]
        new[t + 1] = rng.binomial(susceptible, -np.expm1(-hazard))
        susceptible -= new[t + 1]
    return new.swapaxes(0, 1), reports.swapaxes(0, 1)
