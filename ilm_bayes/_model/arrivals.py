"""When the imported cases of the data were infected."""

from __future__ import annotations

import numpy as np

from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.structure import Structure

# Where the reports say nothing, imports are as frequent as in so many days nearby.
_DAYS_NEARBY = 14
# The weight of that guess, beside 1 for reports that show every infection of a step.
_WEIGHT_OF_GUESS = 0.01


def arrivals_of(outbreak: Outbreak, structure: Structure, priors: Priors) -> np.ndarray | None:
    """The imported cases by step of infection, `[step, region]`; a last row holds after the data.

    They are moved back by the delay at its prior median. Its error blurs only who was infectious,
    and not what is fitted.
    """
    if outbreak._imported is None:
        return None
    delay = np.ravel(
        structure.delay._probabilities(structure.lift(priors._medians), structure.frame)
    )
    known = ~np.isnan(outbreak._imported) * outbreak._completeness
    cases = np.nan_to_num(outbreak._imported)
    moved, seen = (moved_back(x, delay) for x in (cases, known))
    nearby = np.zeros((outbreak.steps + 1, cases.shape[1]))
    for k in np.flatnonzero(known.any(axis=0)):
        rows, count = np.flatnonzero(known[:, k]), _DAYS_NEARBY // outbreak.step
        ends = [cases[x, k].sum() / known[x, k].sum() for x in (rows[:count], rows[-count:])]
        nearby[:, k] = np.interp(np.arange(len(nearby)), rows[[0, -1]], ends)
    guessed = _WEIGHT_OF_GUESS * (1 - seen).clip(min=0)
    return np.vstack([(moved + guessed * nearby[:-1]) / (seen + guessed), nearby[-1:]])


def moved_back(reports: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """Each step's reports, spread over the steps before it by the probabilities of the delay."""
    steps = len(reports)
    return np.array([delay[: steps - t] @ reports[t : t + len(delay)] for t in range(steps)])
