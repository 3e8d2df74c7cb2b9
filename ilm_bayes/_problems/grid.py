"""Where the classifier's search of an ILM begins, and its last move."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, as_reported
from ilm_bayes._model.priors import Priors
from ilm_bayes._problems.coordinates import Coordinates
from ilm_bayes._structure.parameters import EXTENSIONS, REGIONAL

_SHIFTS, _PER_SHIFT = 17, 200
MATCHING_SIMULATIONS = _SHIFTS * _PER_SHIFT


def first_box(
    model: ILM,
    priors: Priors,
    outbreak: Outbreak,
    ranged: Collection[str],
    paper_only: bool,
    seed: int,
) -> tuple[Coordinates, np.ndarray, np.ndarray]:
    """The axes, and the ends of what priors and curves both allow."""
    left_out = EXTENSIONS if paper_only else (*REGIONAL.values(), "report_floor")
    names = tuple(name for name in priors.free if name not in left_out or name in ranged)
    so_far = np.nansum(outbreak.counts.reshape(outbreak.steps, -1), axis=1).cumsum()
    early, half_way, late = np.searchsorted(so_far / so_far[-1], [0.05, 0.5, 0.9])
    coordinates = Coordinates(model, priors, names, max(int(half_way), 2), tuple(ranged))
    if not names:
        return coordinates, np.empty(0), np.empty(0)
    positions = coordinates.forward(priors.sample(4_000, seed=seed))
    low, high = np.quantile(positions, [0.025, 0.975], axis=0)

    suggested = {}
    if coordinates.labels[0] == "size":
        peak = np.log(np.nanmax(outbreak.counts / np.maximum(outbreak.spans, 1)) + 1)
        suggested["alpha0"] = np.array([peak - 3, 1.5 * peak + 5])
    ended = "t_stop" in names and late < 0.85 * outbreak.steps
    if ended and (np.nansum(outbreak.counts, axis=0) / model.regions.population).max() < 0.03:
        # The outbreak ended with most people untouched, so it was stopped.
        suggested["t_stop"] = coordinates.axis("t_stop", np.array([0.6 * early, late + 1.0]))
    for name, (least, most) in suggested.items():
        i = names.index(name)
        if max(low[i], least) < min(high[i], most):
            low[i], high[i] = max(low[i], least), min(high[i], most)
    return coordinates, low, high


def size_shift(
    coordinates: Coordinates, outbreak: Outbreak, estimate: np.ndarray, reach: float, seed: int
) -> float:
    """The move along the size axis, within `reach`, that makes the observed total the median.

    Small moves win where the total hardly depends on size, as when nearly everyone is infected.
    """
    shifts, losses = np.linspace(-reach, reach, _SHIFTS), []
    for shift in shifts:
        positions = np.tile(estimate + shift * np.eye(len(estimate))[0], (_PER_SHIFT, 1))
        parameters = coordinates.draw(positions, seed)
        chunks = coordinates.model.simulate_chunks(parameters, outbreak.steps, seed=seed)
        totals = np.concatenate([as_reported(outbreak, x).sum(axis=(1, 2)) for x in chunks])
        miss = np.log((np.median(totals) + 1) / (np.nansum(outbreak.counts) + 1))
        losses.append(abs(miss) + 0.2 * abs(shift))
    return float(shifts[np.argmin(losses)])
