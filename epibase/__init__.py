"""The shared layer: data in, forecasts and scores out."""

from epibase import cleaning, scores
from epibase._backtest import Backtest, backtest
from epibase._data import EpiData
from epibase._errors import InputError
from epibase._example import example
from epibase._fitting import FittedModel, Model
from epibase._forecast import QUANTILES, Forecast
from epibase._slow import Slow

__all__ = [
    "QUANTILES",
    "Backtest",
    "EpiData",
    "FittedModel",
    "Forecast",
    "InputError",
    "Model",
    "Slow",
    "backtest",
    "cleaning",
    "example",
    "scores",
]
