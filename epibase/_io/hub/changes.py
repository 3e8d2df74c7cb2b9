"""The probabilities of FluSight's categories of change, from the quantiles of admissions.

The thresholds are not in the task file, but in the README of the hub's model-output folder.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase._forecast.paths import chance_below

TARGET, OF_TARGET = "wk flu hosp rate change", "wk inc flu hosp"
CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")

# By weeks after the origin: the change per 100,000 at which `stable` ends and `large` begins.
_IN_2023_24 = {1: (1.0, 2.0), 2: (1.0, 3.0), 3: (2.0, 4.0), 4: (2.5, 5.0)}
THRESHOLDS = {1: (0.3, 1.7), 2: (0.5, 3.0), 3: (0.7, 4.0), 4: (1.0, 5.0)}
_CHANGED = pd.Timestamp("2024-08-01")
# A change of fewer admissions is always stable.
_LEAST_CHANGE = 10


def borders(population: float, week: int, origin: pd.Timestamp) -> np.ndarray:
    """The changes in admissions, `week` weeks after the origin, between the `CATEGORIES`."""
    rates = (THRESHOLDS if origin >= _CHANGED else _IN_2023_24)[week]
    least, large = np.maximum(
        np.ceil(np.round(np.array(rates) * population / 1e5, 6)), _LEAST_CHANGE
    )
    # Admissions are whole, so each border lies halfway between two counts.
    return np.array([0.5 - large, 0.5 - least, least - 0.5, large - 0.5])


def change_chances(
    quantiles: np.ndarray, last_week: float, population: float, week: int, origin: pd.Timestamp
) -> np.ndarray:
    """The probability of each of the `CATEGORIES`, from the origin's week to `week` weeks later."""
    limits = round(last_week) + borders(population, week, origin)
    return np.diff(np.r_[0, chance_below(quantiles, limits), 1].round(6)).round(6)
