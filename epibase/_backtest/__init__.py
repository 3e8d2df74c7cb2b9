"""Forecasts from many origins, scored and ranked.

Other packages may use the names below, and nothing deeper.
"""

from epibase._backtest.backtest import forecast_each, named
from epibase._backtest.leaderboard import default_baseline

__all__ = ["default_baseline", "forecast_each", "named"]
