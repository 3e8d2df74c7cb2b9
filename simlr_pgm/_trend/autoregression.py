"""Equation 6: a weekly rate as a Gaussian function of its last three values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epibase._core import Stored

LAGS = 3
# Four coefficients need at least twice as many weeks.
_LEAST_WEEKS = 8
_DEFAULT_RELATIVE_SD = 0.2


@dataclass(frozen=True, eq=False)
class Autoregression(Stored):
    """An intercept and three coefficients (latest week first), with the noise and last values."""

    coefficients: np.ndarray
    sigma: float
    recent: np.ndarray
    fitted: bool

    @classmethod
    def fit(cls, values: np.ndarray, usable: np.ndarray) -> Autoregression:
        """Maximum likelihood on runs of four `usable` weeks; with too few, a random walk."""
        known = values[~np.isnan(values)]
        recent = np.r_[np.full(LAGS, known[0] if len(known) else 0.0), known][: -LAGS - 1 : -1]
        padded = np.r_[np.full(LAGS + 1, np.nan), np.where(usable, values, np.nan)]
        runs = sliding_window_view(padded, LAGS + 1)
        runs = runs[~np.isnan(runs).any(axis=1)]
        if len(runs) < _LEAST_WEEKS:
            walk = np.array([0.0, 1.0, 0.0, 0.0])
            return cls(walk, _DEFAULT_RELATIVE_SD * abs(float(recent[0])), recent, fitted=False)
        design = np.column_stack([np.ones(len(runs)), runs[:, -2::-1]])
        coefficients = np.linalg.lstsq(design, runs[:, -1])[0]
        sigma = float(np.sqrt(np.mean((runs[:, -1] - design @ coefficients) ** 2)))
        return cls(coefficients, sigma, recent, fitted=True)

    def paths(self, shocks: np.ndarray) -> np.ndarray:
        """Future values for standard normal `shocks` of shape (paths, weeks)."""
        lags, future = np.tile(self.recent, (len(shocks), 1)), np.empty(shocks.shape)
        for week in range(shocks.shape[1]):
            mean = self.coefficients[0] + lags @ self.coefficients[1:]
            # Rates are per day, so 10 is far beyond any disease; it stops an unstable fit.
            future[:, week] = (mean + self.sigma * shocks[:, week]).clip(0, 10)
            lags = np.column_stack([future[:, week], lags[:, :-1]])
        return future
