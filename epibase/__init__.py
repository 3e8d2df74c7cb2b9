"""The shared layer: data in, forecasts and scores out."""

from epibase import cleaning, scores
from epibase._backtest.backtest import Backtest, backtest
from epibase._baselines.adaptive.model import Adaptive, FittedAdaptive
from epibase._baselines.boosted import Boosted, FittedBoosted
from epibase._baselines.damped import DampedTrend, FittedDampedTrend
from epibase._baselines.seasons.model import FittedSeasons, Seasons
from epibase._baselines.slow import FittedSlow, Slow
from epibase._core.errors import InputError
from epibase._data.data import EpiData
from epibase._data.example import example
from epibase._forecast.fitting import FittedModel, Model
from epibase._forecast.forecast import QUANTILES, Forecast
from epibase._io.fetch import fetch
from epibase._io.hubverse import write_hubverse
from epibase._io.read.data import read
from epibase._io.read.forecasts import read_forecasts
from epibase._io.undated.flows import read_flows
from epibase._io.undated.geography import read_distances, read_regions
from epibase._io.undated.individuals import read_contacts, read_individuals
from epibase._nowcast.backtest import NowcastBacktest
from epibase._nowcast.front import nowcast
from epibase._nowcast.nowcaster import Nowcaster
from epibase._nowcast.result import Nowcast
from epibase._nowcast.revisions import revisions

__all__ = [
    "QUANTILES",
    "Adaptive",
    "Backtest",
    "Boosted",
    "DampedTrend",
    "EpiData",
    "FittedAdaptive",
    "FittedBoosted",
    "FittedDampedTrend",
    "FittedModel",
    "FittedSeasons",
    "FittedSlow",
    "Forecast",
    "InputError",
    "Model",
    "Nowcast",
    "NowcastBacktest",
    "Nowcaster",
    "Seasons",
    "Slow",
    "backtest",
    "cleaning",
    "example",
    "fetch",
    "nowcast",
    "read",
    "read_contacts",
    "read_distances",
    "read_flows",
    "read_forecasts",
    "read_individuals",
    "read_regions",
    "revisions",
    "scores",
    "write_hubverse",
]
