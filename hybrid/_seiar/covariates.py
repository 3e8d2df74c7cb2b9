"""The predictors: their names, the papers' sets, and national indices from the states'."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase import EpiData, InputError
from epibase._core import check_choice, some_of
from epibase._data import ORIGINS, OUTCOMES

POLICY = {
    "C1": "School closing",
    "C2": "Workplace closing",
    "C3": "Cancelled public events",
    "C4": "Restrictions on gatherings",
    "C5": "Public transport closing",
    "C6": "Stay-at-home requirements",
    "C7": "Limits on internal movement",
    "C8": "International travel controls",
    "H1": "Information campaigns",
    "H2": "Testing policy",
    "H3": "Contact tracing",
    "H6": "Facial coverings",
    "H7": "Vaccine delivery",
    "H8": "Protection of the elderly",
}
MOBILITY = {
    "M1": "Retail and recreation",
    "M2": "Grocery and pharmacy",
    "M3": "Parks",
    "M4": "Transit stations",
    "M5": "Workplaces",
    "M6": "Residential",
}
SETS = {
    "policy": tuple(POLICY),
    "mobility": tuple(MOBILITY),
    # The papers leave out the policies that act through mobility.
    "both": (*MOBILITY, "H2", "H3", "H6", "H7"),
}
SIGNS = dict.fromkeys([*POLICY, "M6"], -1) | dict.fromkeys(["M1", "M2", "M4", "M5"], 1)
"""The direction in which a monotone fit lets each predictor move β."""

VACCINATED = ("people_vaccinated", "people_fully_vaccinated")
_NEVER_BY_DEFAULT = (*OUTCOMES, *VACCINATED, "E1", "E2", "H4", "H5")
_LEAST_COVERED = 0.9


def label(column: str) -> str:
    """A predictor's name for a reader."""
    known = POLICY.get(column) or MOBILITY.get(column)
    return f"{known} ({column})" if known else column


def choose(predictors: str | Sequence[str], data: EpiData) -> tuple[str, ...]:
    """The columns that `predictors` means in these data."""
    if predictors == "all":
        return tuple(name for name in data.columns if name not in _NEVER_BY_DEFAULT)
    if isinstance(predictors, str) and predictors in SETS:
        if found := tuple(name for name in SETS[predictors] if name in data.columns):
            return found
        raise InputError(
            f"The data hold none of the {predictors} predictors ({some_of(SETS[predictors])}). "
            "Add a file that has them, or name your own columns."
        )
    names = (predictors,) if isinstance(predictors, str) else tuple(dict.fromkeys(predictors))
    for name in names:
        if name in OUTCOMES and name not in ORIGINS:
            raise InputError(f"{name!r} is an outcome, so it cannot predict β. Leave it out.")
        check_choice("predictor", name, [*data.columns, *(SETS if name is predictors else ())])
    return names


def covariate(data: EpiData, column: str) -> tuple[pd.DataFrame, list[str]]:
    """A date-by-region frame, each value held until the next, and the regions averaged in it.

    A policy index of a region is the population-weighted mean of its parts, if those with the
    index hold nine tenths of its people.
    """
    frame = data.daily(column).ffill()
    if column not in POLICY:
        return frame, []
    parts = data.regions.loc[frame.columns].dropna(subset="population")
    means = {}
    for parent, sizes in parts["population"].groupby(parts["parent"]):
        whole = data.population(str(parent))
        if whole is not None and sizes.sum() >= _LEAST_COVERED * whole:
            values, weights = frame[sizes.index].to_numpy(), sizes.to_numpy()
            known = ~np.isnan(values) @ weights
            total = np.nan_to_num(values) @ weights
            # Rounding keeps a constant index constant, so that no tree splits on float noise.
            means[str(parent)] = (total / np.where(known > 0, known, np.nan)).round(9)
    own = frame.drop(columns=list(means), errors="ignore")
    return own.join(pd.DataFrame(means, frame.index)), list(means)
