"""Who infected whom, and who is at risk next."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.hazards import Hazards

OUTSIDE = "(outside)"


def sources(
    hazards: Hazards, data: Individuals, p: Mapping[str, np.ndarray], least: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each case's likely sources, and by draw the share of all cases that each route caused.

    Given the parameters, a source's probability is its share of the hazard in the step before.
    """
    infected, infectious, removed = data._times
    ids, rows = data.table.index, []
    routes: dict[str, np.ndarray] = {}
    cases = np.flatnonzero(np.isfinite(infected) & (infected > data.start))
    draws = len(next(iter(p.values())))
    for i in cases:
        j = np.flatnonzero((infectious < infected[i]) & (infected[i] <= removed))
        by_route = hazards.between(p, np.full(len(j), i), j)
        outside = p["sparks"] if hazards.sparks else np.zeros((draws, 1))
        hazard = np.hstack([np.sum(list(by_route.values()), axis=0), outside])
        total = hazard.sum(axis=1, keepdims=True).clip(min=1e-300)
        for route, own in (by_route | ({"outside": outside} if hazards.sparks else {})).items():
            routes[route] = routes.get(route, 0.0) + (own / total).sum(axis=1) / len(cases)
        chances = (hazard / total).mean(axis=0)
        order = np.argsort(-chances, kind="stable")
        kept = order[: max((chances >= max(least, 1e-300)).sum(), 1)]
        rows += [(ids[i], ids[j[k]] if k < len(j) else OUTSIDE, chances[k]) for k in kept]
    return pd.DataFrame(rows, columns=["id", "source", "probability"]), pd.DataFrame(routes)


def risks(hazards: Hazards, data: Individuals, p: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """For each individual still at risk, the chance of infection in the step after the end."""
    infected, infectious, removed = data._times
    j = np.flatnonzero((infectious <= data.end) & (data.end < removed))
    remaining, rows = np.flatnonzero(np.isinf(infected) & (removed > data.end)), []
    for i in remaining:
        routes = hazards.between(p, np.full(len(j), i), j)
        hazard = np.sum(list(routes.values()), axis=(0, 2)) + np.ravel(p.get("sparks", 0.0))
        chance = -np.expm1(-hazard)
        rows.append((chance.mean(), *np.quantile(chance, [0.05, 0.95])))
    table = pd.DataFrame(rows, data.table.index[remaining], ["risk", "5%", "95%"], dtype=float)
    return table.sort_values("risk", ascending=False, kind="stable")
