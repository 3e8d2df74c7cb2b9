"""Whether the outbreak began where the model says."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epibase._core import child_seed
from epiinfer._seam import Check, judged
from ilm_bayes._checks.fresh import taking_off
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak

# The first cases are those up to each of these numbers.
_FIRST_CASES = (3, 10, 30)
# Epidemics are compared at these shares of the time that the data take to half of their cases.
_MOMENTS = np.array([0.1, 0.2, 0.35, 0.5, 0.75])
_FEWEST = 100
# The test is run only if the first cases are elsewhere, which a right model seldom gives.
_LEVEL = 0.1


def origin_check(
    model: ILM, outbreak: Outbreak, values: Mapping[str, np.ndarray], seed: int
) -> list[Check]:
    """If most of the first cases are elsewhere, set fresh epidemics from both regions side by side.

    A classifier learns to tell them apart by their curves in the two regions, and the data's score
    is ranked among those of the epidemics that start where the model says.
    """
    if len(outbreak.regions) < 2 or outbreak._shares is not None:
        return []
    observed, own = np.nan_to_num(outbreak.counts), outbreak.regions.index(outbreak.origin)
    so_far, last = observed.cumsum(axis=0), outbreak.steps - 1
    whole = so_far.sum(axis=1)
    first = so_far[whole.searchsorted(_FIRST_CASES).clip(max=last)]
    rival = int((first / first.sum(axis=1, keepdims=True).clip(min=1)).sum(axis=0).argmax())
    if rival == own:
        text = f"The first cases are in {outbreak.origin}, as assumed."
        return [Check("first_region", True, text)]
    steps = [*(_MOMENTS * whole.searchsorted(whole[-1] / 2)).astype(int), last]

    def curves(reports: np.ndarray) -> np.ndarray:
        both = reports[..., [own, rival]].cumsum(axis=1)[:, steps]
        return np.log1p(both.reshape(len(reports), 2 * len(steps)))

    here, there = (
        taking_off(model, outbreak, values, child_seed(seed, k), curves, outbreak.regions[k])
        for k in (own, rival)
    )
    if min(len(here), len(there)) < _FEWEST:
        return []
    from sklearn.linear_model import LogisticRegression

    classifier = LogisticRegression(max_iter=1_000)
    classifier.fit(np.vstack([here, there]), np.repeat([0, 1], [len(here), len(there)]))
    scores = classifier.decision_function(np.vstack([curves(observed[None]), here]))
    p_value, name = np.mean(scores >= scores[0]), outbreak.regions[rival]
    fact = (
        f"Most of the first cases are in {name}, not in {outbreak.origin}, where the outbreak is "
        f"taken to begin. Of fresh epidemics from {outbreak.origin}, {100 * p_value:.2g}% look "
        f"as much like a start in {name}."
    )
    return [judged("first_region", p_value > _LEVEL, fact, f"Try --first-region '{name}'.")]
