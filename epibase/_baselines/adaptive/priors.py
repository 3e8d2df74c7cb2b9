"""Where the coefficients of `adaptive` start: a regression over several diseases.

benchmarks/adaptive_priors.py prints both tables. Each row has the predictor's usual size, and its
coefficients at the `HORIZONS`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

HORIZONS = (1, 2, 4, 8)

GROWTH = {
    "pool_season": (0.086, 1.14, 1.31, 1.53, 1.60),
    "pool_holiday": (0.39, -0.03, -0.03, -0.05, -0.14),
    "pool_growth": (0.17, 0.36, 0.70, 1.27, 1.43),
    "pool_growth_lag_1": (0.17, 0.19, 0.34, 0.42, 0.51),
    "pool_growth_before": (0.32, 0.04, 0.04, -0.07, -0.19),
    "pool_noisy_growth": (0.024, -1.37, -2.31, -4.15, -5.22),
    "pool_high": (0.95, 0.04, 0.06, 0.08, 0.04),
    "pool_low": (0.31, 0.08, 0.14, 0.25, 0.29),
    "pool_depleted": (0.36, -0.20, -0.44, -0.87, -1.15),
    "pool_season_now": (0.043, -0.50, -1.31, -3.16, -5.39),
    "pool_unusual": (0.39, -0.04, -0.09, -0.28, -0.86),
    "high": (0.52, -0.01, -0.03, -0.10, -0.33),
    "depleted": (0.17, -0.19, -0.40, -0.69, -0.76),
    "unusual": (0.21, 0.00, -0.01, -0.08, -0.41),
    "pool_drift": (0.96, -0.01, 0.00, 0.02, 0.00),
    "growth": (0.2, 0.34, 0.60, 0.85, 0.73),
    "growth_lag_1": (0.2, 0.31, 0.47, 0.62, 0.63),
    "growth_before": (0.29, 0.02, -0.01, -0.12, -0.26),
    "noisy_growth": (0.033, -1.91, -2.84, -2.90, -1.08),
    "noisy_growth_before": (0.046, 0.33, 0.81, 1.47, 2.26),
    "growth_in_step": (0.06, 0.76, 1.04, 1.33, 1.63),
    "excess_growth": (0.19, 0.28, 0.44, 0.45, 0.46),
    "late_week": (0.099, 0.33, 0.41, 0.53, 0.52),
    "pool_holiday_now": (0.39, 0.03, 0.03, 0.06, -0.01),
    "pool_holiday_swing": (0.041, 0.40, 0.44, 0.35, -0.42),
    "pool_holiday_swing_lag_1": (0.048, 0.19, 0.23, 0.35, 1.35),
}
SIZE = {
    "constant": (1, -1.86, -1.49, -1.05, -0.58),
    "volatility": (0.63, 0.63, 0.49, 0.41, 0.39),
    "pool_volatility": (0.54, 0.05, -0.06, -0.24, -0.41),
    "pool_pace": (0.32, 0.41, 0.62, 0.72, 0.62),
    "pace": (0.2, 0.87, 0.78, 0.58, 0.50),
    "high": (1.1, -0.08, 0.00, 0.04, 0.01),
    "present": (0.21, 0.12, 0.11, 0.11, 0.04),
}


def at(table: Mapping[str, tuple[float, ...]], ahead: int) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients for so many weeks ahead, and the usual size of each predictor."""
    rows = np.array(list(table.values()))
    return np.array([np.interp(ahead, HORIZONS, row[1:]) for row in rows]), rows[:, 0]
