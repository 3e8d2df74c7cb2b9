"""The shared layer: data in, forecasts and scores out."""

from epibase import cleaning, scores
from epibase._backtest import Backtest, backtest
from epibase._boosted import Boosted
from epibase._damped import DampedTrend
from epibase._data import EpiData
from epibase._errors import InputError
from epibase._example import example
from epibase._fetch import fetch
from epibase._fitting import FittedModel, Model
from epibase._forecast import QUANTILES, Forecast
from epibase._hubverse import write_hubverse
from epibase._read.data import read
from epibase._read.forecasts import read_forecasts
from epibase._read.geography import read_distances, read_regions
from epibase._slow import Slow

__all__ = [
    "QUANTILES",
    "Backtest",
    "Boosted",
    "DampedTrend",
    "EpiData",
    "FittedModel",
    "Forecast",
    "InputError",
    "Model",
    "Slow",
    "backtest",
    "cleaning",
    "example",
    "fetch",
    "read",
    "read_distances",
    "read_forecasts",
    "read_regions",
    "scores",
    "write_hubverse",
]
