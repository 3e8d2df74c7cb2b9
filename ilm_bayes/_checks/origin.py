"""Whether the outbreak began where the model says."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from epibase._core import child_seed, number
from ilm_bayes._checks.fresh import taking_off
from ilm_bayes._checks.verdict import Check, judged
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak

# An epidemic's beginning is looked at when it reaches so many cases.
_MILESTONES = (3, 10, 30)
_FEWEST = 100
# A right model gives such odds against itself at most once in so many times, and mostly far less.
_MOST_ODDS = 12


def origin_check(
    model: ILM, outbreak: Outbreak, values: Mapping[str, np.ndarray], seed: int
) -> list[Check]:
    """If most of the first cases are elsewhere, set fresh epidemics from both regions side by side.

    A classifier learns to tell them apart by their beginnings, and gives the odds for the data.
    """
    if len(outbreak.regions) < 2 or outbreak._shares is not None:
        return []
    observed, own = np.nan_to_num(outbreak.counts)[None], outbreak.regions.index(outbreak.origin)
    first_cases = _at_milestones(observed)[0][0]
    rival = int((first_cases / first_cases.sum(axis=1, keepdims=True)).sum(axis=0).argmax())
    if rival == own:
        text = f"The first cases are in {outbreak.origin}, as assumed."
        return [Check("first_region", True, text)]

    def beginning(reports: np.ndarray) -> np.ndarray:
        cases, steps = _at_milestones(reports)
        return np.log1p(np.hstack([cases[..., own], cases[..., rival], cases.sum(axis=2), steps]))

    here, there = (
        taking_off(model, outbreak, values, child_seed(seed, k), beginning, outbreak.regions[k])
        for k in (own, rival)
    )
    if min(len(here), len(there)) < _FEWEST:
        return []
    from sklearn.linear_model import LogisticRegression

    classifier = LogisticRegression(class_weight="balanced", max_iter=1_000)
    classifier.fit(np.vstack([here, there]), np.repeat([0, 1], [len(here), len(there)]))
    # So many simulations cannot vouch for odds beyond their number.
    odds = min(np.exp(classifier.decision_function(beginning(observed))[0]), len(here))
    name = outbreak.regions[rival]
    fact = (
        f"Most of the first cases are in {name}, not in {outbreak.origin}, where the outbreak is "
        f"taken to begin. Such a beginning is {number(odds)} times as likely from {name}."
    )
    return [judged("first_region", odds <= _MOST_ODDS, fact, f"Try --first-region '{name}'.")]


def _at_milestones(reports: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cases so far `[epidemic, milestone, region]`, and the steps `[epidemic, milestone]`."""
    so_far = reports.cumsum(axis=1)
    steps = (so_far.sum(axis=2)[..., None] < _MILESTONES).sum(axis=1).clip(max=so_far.shape[1] - 1)
    return np.take_along_axis(so_far, steps[..., None], axis=1), steps
