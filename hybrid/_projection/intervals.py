"""Predictive intervals from the model's own errors at earlier origins."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hybrid._projection.forward import FitUnderConstants, TrainingSet, held_drivers, true_drivers
from hybrid._regression.learning import BetaRegressions

_LONGEST_CHECKED = 8
_LEAST_HISTORY_DAYS = 21

# Before any error is known: that of log cases at one week, and the power of the horizon by
# which it grows.
_USUAL_ERROR, _GROWTH = 0.15, 0.8


def past_errors(
    training: TrainingSet,
    fit: FitUnderConstants,
    earlier: Sequence[BetaRegressions],
    region: str,
    horizon: int,
    conditional: bool,
) -> np.ndarray:
    """Errors in log(weekly cases + 1), of shape (origins, weeks); NaN where not yet known.

    Each origin uses the latest regression that had been fitted by then.
    """
    series, weeks = training.series[region], min(horizon, _LONGEST_CHECKED)
    last, blocks = len(series.cases) - 1, [np.empty((0, weeks))]
    for regressions, replaced in zip(earlier, [*(e.back for e in earlier[1:]), 0], strict=False):
        origins = last - np.arange(regressions.back, replaced, -7)
        origins = origins[origins >= _LEAST_HISTORY_DAYS]
        if not len(origins):
            continue
        if conditional:
            drivers = true_drivers(series, origins, 7 * weeks)
        else:
            drivers = held_drivers(series, training.columns, origins, 7 * weeks)
        projected = training.project(fit, region, origins, drivers, regressions).cases[6::7].T
        ends = origins[:, None] + 7 * np.arange(1, weeks + 1)
        observed = np.where(ends <= last, series.cases[ends.clip(max=last)], np.nan)
        blocks.append(np.log1p(7 * observed) - np.log1p(7 * projected))
    return np.concatenate(blocks)


@dataclass(frozen=True)
class ErrorModel:
    """Student's t errors in log(weekly cases + 1). benchmarks/hybrid_tuning.py compares settings.

    Attributes:
        prior_origins: The usual error weighs as much as so many earlier origins.
        stretch: The scale over the mean absolute error.
        degrees: The degrees of freedom.
    """

    prior_origins: float = 6
    stretch: float = 1.0
    degrees: float = 5

    def scale(self, errors: np.ndarray, weekly: np.ndarray) -> np.ndarray:
        """The scale of the error in each week of the projection `weekly`, from `past_errors`.

        Beyond the weeks that were checked it grows as the square root. It is never below Poisson
        noise.
        """
        checked, weeks = errors.shape[1], np.arange(1, len(weekly) + 1)
        usual = self.prior_origins * _USUAL_ERROR * weeks[:checked] ** _GROWTH
        known = (~np.isnan(errors)).sum(axis=0)
        mean = (np.nansum(np.abs(errors), axis=0) + usual) / (known + self.prior_origins)
        scale = self.stretch * np.r_[mean, mean[-1] * np.sqrt(weeks[checked:] / checked)]
        return np.maximum(np.maximum.accumulate(scale), 0.8 / np.sqrt(weekly + 1))

    def apply(self, weekly: np.ndarray, scale: np.ndarray, levels: ArrayLike) -> np.ndarray:
        """Projections of shape (…, weeks) at the error's quantile `levels`, on a new first axis."""
        from scipy.special import stdtrit

        shift = stdtrit(self.degrees, levels).reshape(-1, *[1] * weekly.ndim) * scale
        return ((weekly + 1) * np.exp(shift.clip(max=12)) - 1).clip(min=0)


ERRORS = ErrorModel()


def even_levels(count: int) -> np.ndarray:
    """Levels that stand for a whole distribution, each with the same weight."""
    return (np.arange(count) + 0.5) / count
