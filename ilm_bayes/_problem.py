"""Turning a model, priors and an outbreak into the arrays that the JAX density takes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from epibase._errors import InputError
from ilm_bayes._coordinates import unconstrain
from ilm_bayes._density import GROWTH_UNIT, Arrays, Shape
from ilm_bayes._growth import growth_rate
from ilm_bayes._model import ILM
from ilm_bayes._outbreak import Outbreak
from ilm_bayes._parameters import NAMES, REGIONAL
from ilm_bayes._priors import Priors

_CANDIDATES = 200
_LEAST_QUIET_DAYS = 10
_NOISE_TERMS = 140
_MOST_COORDINATES = 2_500


def pose(
    model: ILM, priors: Priors, outbreak: Outbreak, *, exact: bool, block: int | None
) -> tuple[Shape, Arrays]:
    """The static shape of the problem, and its numbers."""
    steps, regions = outbreak.counts.shape
    laws = {name: getattr(priors, name) for name in priors.free}
    bounds = {name: law.bounds for name, law in laws.items()}
    geometric = model.infectious_period == "geometric"
    longest = laws["gamma"].quantile(0.9999) if "gamma" in laws else priors.gamma
    window = min(math.ceil(longest * (8 if geometric else 1)) + model.latent_period, steps)
    counts = np.nan_to_num(outbreak.counts)
    # The list is padded with empty cells, so that like data share compiled code.
    listed = -(-np.count_nonzero(counts) // 256) * 256
    positive = np.sort(np.argsort(counts.ravel() == 0, kind="stable")[:listed])
    data: Arrays = {"positive": positive, "log_ways": -gammaln(counts + 1)}
    if exact:
        _check_infections(model, outbreak)
        susceptible = model.regions.population - np.cumsum(counts, axis=0) + counts
        ways = gammaln(susceptible + 1) - gammaln(counts + 1) - gammaln(susceptible - counts + 1)
        data["log_ways"] = ways * (np.arange(steps) > 0)[:, None]
        if "t_stop" in laws and priors.residual == 0:
            last = np.flatnonzero(counts.any(axis=1))[-1]
            bounds["t_stop"] = (max(bounds["t_stop"][0], last - 1.0), bounds["t_stop"][1])
    quiet = int(np.argmax(counts.any(axis=1)))
    quiet = 0 if exact or quiet * model.step < _LEAST_QUIET_DAYS else min(quiet, steps - 2)
    noisy_steps = steps - 1 - quiet
    shortest = 1 if model.step == 7 else 4
    block = block or max(math.ceil(noisy_steps / max(_NOISE_TERMS // regions, 4)), shortest)
    blocks = 0 if exact else math.ceil(noisy_steps / block)
    block_of_step = np.maximum(np.arange(steps - 1) - quiet, 0) // block
    shape = Shape(
        steps=steps,
        regions=regions,
        window=steps if exact else window,
        block=block,
        blocks=blocks,
        quiet=quiet > 0,
        latent=model.latent_period,
        geometric=geometric,
        exact=exact,
        totals=bool((outbreak.spans > 1).any()),
        free=tuple((name, law.family, math.isfinite(law.bounds[1])) for name, law in laws.items()),
        scattered=tuple(n for n, spread in REGIONAL.items() if getattr(priors, spread) != 0),
        by_growth=bounds.get("alpha0") == (0, math.inf),
        by_ratio=bounds.get("alpha1") == (0, math.inf),
    )
    if shape.size > _MOST_COORDINATES:
        raise InputError(
            f"{regions} regions give nuts {shape.size:,} unknowns, over its limit of "
            f"{_MOST_COORDINATES:,}. Merge or pick regions, or use the classifier or neural method."
        )
    totals = counts.sum(axis=0)
    reference = math.log(priors.reference_distance or 1.0)
    return shape, data | {
        "counts": counts,
        "spans": outbreak.spans.astype(np.int64),
        "population": model.regions.population.astype(float),
        "log_distances": (model.regions._log_distances() - reference) * (1 - np.eye(regions)),
        "origin": np.eye(regions)[model.regions.index(outbreak.origin)],
        "quiet": np.int64(quiet),
        "block_of_step": (block_of_step[:, None] == np.arange(blocks)).astype(float),
        "informed": totals / (totals + 15),
        "matched": totals / (totals + 300),
        "constants": {n: np.float64(getattr(priors, n)) for n in NAMES if n not in laws},
        "laws": {name: np.array(law.arguments, float) for name, law in laws.items()},
        "bounds": {name: np.array(ends, float) for name, ends in bounds.items()},
    }


def candidates(
    shape: Shape, data: Arrays, model: ILM, priors: Priors, rng: np.random.Generator
) -> np.ndarray:
    """Starting positions with no process noise: from the prior, or peaking as the data do."""
    count, curve = _CANDIDATES, data["counts"].sum(axis=1)
    peak = int(np.convolve(curve, np.ones(5), "same").argmax())
    aimed = np.arange(count) >= count // 4
    draws: dict[str, Any] = {n: getattr(priors, n).sample(count, rng) for n in priors.free}
    if "t_stop" in draws:
        stops = np.clip(peak * rng.uniform(0.75, 1.0, count), *priors.t_stop.quantile([0.01, 0.99]))
        draws["t_stop"] = np.where(aimed & (np.arange(count) % 4 > 0), stops, draws["t_stop"])
    positions = np.zeros((count, shape.size))
    for i, name in enumerate(priors.free):
        positions[:, i] = unconstrain(draws[name], *data["bounds"][name]).clip(-700, 700)
        if data["bounds"][name][0] > getattr(priors, name).bounds[0]:
            positions[:, i] = rng.normal(-2, 2, count)
    if shape.by_growth:
        transmission = draws["alpha0"] * data["population"].max()
        gamma = draws.get("gamma", priors.gamma)
        reaching = np.log(curve.max() + 2) / max(peak, 1) * rng.uniform(0.9, 1.5, count)
        growth = np.where(aimed, reaching, growth_rate(transmission, gamma, model))
        positions[:, 0] = growth / GROWTH_UNIT
        if shape.by_ratio:
            positions[:, 1] -= np.log(draws["alpha0"])
    return positions


def _check_infections(model: ILM, outbreak: Outbreak) -> None:
    if model.infectious_period != "fixed":
        raise InputError(
            "The exact likelihood needs a fixed infectious period, as removals are not observed. "
            "Fit the counts as reports instead."
        )
    for t, k in np.argwhere(outbreak.spans != 1)[:1]:
        raise InputError(
            f"The exact likelihood needs the infections of every step from the start, and "
            f"{outbreak.regions[k]} has none of its own on {outbreak.dates[t]:%Y-%m-%d}. Set the "
            "start to the first date, or fit the counts as reports."
        )
    if not outbreak.counts[0].any():
        raise InputError(
            f"Nobody is infected at the start, {outbreak.start:%Y-%m-%d}. Set the start to the "
            "date of the first infections."
        )
