"""Forecasts from many origins, scored and ranked.

Other packages may use the names below, and nothing deeper.
"""

from epibase._backtest.backtest import (
    backtest_at,
    baseline_of,
    forecast_each,
    input_warnings,
    named,
    shown_models,
    uncounted,
    weekly_origins,
)
from epibase._backtest.leaderboard import LEAST_TASKS

__all__ = [
    "LEAST_TASKS",
    "backtest_at",
    "baseline_of",
    "forecast_each",
    "input_warnings",
    "named",
    "shown_models",
    "uncounted",
    "weekly_origins",
]
