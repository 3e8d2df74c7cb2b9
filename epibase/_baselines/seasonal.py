"""Learning, from two years of data or more, how a disease departs from a fixed rule of growth."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase._baselines.growth import LEAST_SEASONAL_WEEKS, WIDENING, YEAR, History, earlier_years
from epibase._baselines.regression import huber

# Chosen on influenza, hepatitis A and salmonellosis (benchmarks/other_diseases.py).
_RECENT_HALF_LIFE = 2.0
_PRIOR_WEEKS = 3.0
_LULL_WEIGHT = 0.2


def corrections(past: History, expected: np.ndarray) -> np.ndarray:
    """What to add to `expected` growth, on (week ahead, week, region).

    One robust ridge regression for each week ahead, over the regions with two years of data.
    The others get zero.
    """
    state = past.each_week.state
    long_enough = state.weeks[-1] >= LEAST_SEASONAL_WEEKS
    if not long_enough.any():
        return np.zeros_like(expected)
    weight = (past.weight + _LULL_WEIGHT * (state.weeks > 2)) * long_enough
    # Regions err together, so many of them are worth fewer independent weeks.
    weight = weight / np.sqrt(long_enough.sum())
    found = []
    for ahead, (x, error) in enumerate(
        zip(_predictors(past.level, expected), past.errors(expected), strict=True), 1
    ):
        known = ~np.isnan(error) & (weight > 0)
        found.append(x @ _regress(x[known], error[known] * ahead**WIDENING, weight[known]))
    return np.array(found) * long_enough


def _predictors(level: np.ndarray, expected: np.ndarray) -> list[np.ndarray]:
    """One (week, region, predictor) table for each week ahead. No row reads a later week."""
    frame, weeks = pd.DataFrame(level), len(level)
    above_recent = level - frame.ewm(halflife=_RECENT_HALF_LIFE).mean().to_numpy()
    above_year = frame - frame.rolling(YEAR, min_periods=1).mean()
    smooth = above_year.rolling(3, center=True, min_periods=1).mean()
    usual = earlier_years(smooth, weeks + len(expected))
    unusual = above_year.to_numpy() - usual[:weeks]
    tables = []
    for ahead, growth in enumerate(expected, 1):
        seasonal = usual[ahead : weeks + ahead] - usual[:weeks]
        columns = np.ones_like(level), growth, above_recent, seasonal, unusual
        tables.append(np.nan_to_num(np.stack(columns, axis=-1)))
    return tables


def _regress(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Huber's regression, shrunk towards zero."""
    ridge = _PRIOR_WEEKS * np.average(x**2, axis=0, weights=weight) + 1e-9
    return huber(x, y, weight, np.zeros(len(ridge)), ridge)
