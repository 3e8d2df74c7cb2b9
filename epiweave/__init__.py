"""Fit epidemic models, compare inference methods and check forecasts.

The names that most work needs are gathered here. Each loads on first use, which keeps the command
line quick. The rest are in `epibase`, `epiinfer`, `simlr_pgm`, `hybrid` and `ilm_bayes`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epibase import (
        Adaptive,
        Backtest,
        Boosted,
        DampedTrend,
        EpiData,
        Forecast,
        InputError,
        Nowcast,
        Nowcaster,
        Seasons,
        Slow,
        backtest,
        example,
        fetch,
        nowcast,
        read,
        read_distances,
        read_forecasts,
        read_regions,
        write_hubverse,
    )
    from epiinfer import (
        Abc,
        Classifier,
        Density,
        Neural,
        NumPyroModel,
        Nuts,
        Pmcmc,
        SimulatorModel,
        Svi,
        calibrate,
        compare,
    )
    from epiweave._ensemble.model import Ensemble, FittedEnsemble
    from epiweave._models import model
    from epiweave._results import load, write
    from hybrid import Hybrid, Scenario
    from ilm_bayes import ILM, IndividualILM, Individuals, Priors, Regions, rt
    from simlr_pgm import Simlr, SimlrBayes, TfvSir

__all__ = [
    "ILM",
    "Abc",
    "Adaptive",
    "Backtest",
    "Boosted",
    "Classifier",
    "DampedTrend",
    "Density",
    "Ensemble",
    "EpiData",
    "FittedEnsemble",
    "Forecast",
    "Hybrid",
    "IndividualILM",
    "Individuals",
    "InputError",
    "Neural",
    "Nowcast",
    "Nowcaster",
    "NumPyroModel",
    "Nuts",
    "Pmcmc",
    "Priors",
    "Regions",
    "Scenario",
    "Seasons",
    "Simlr",
    "SimlrBayes",
    "SimulatorModel",
    "Slow",
    "Svi",
    "TfvSir",
    "backtest",
    "calibrate",
    "compare",
    "example",
    "fetch",
    "load",
    "model",
    "nowcast",
    "read",
    "read_distances",
    "read_forecasts",
    "read_regions",
    "rt",
    "write",
    "write_hubverse",
]

_HOMES = (
    "epibase",
    "epiinfer",
    "simlr_pgm",
    "hybrid",
    "ilm_bayes",
    "epiweave._ensemble.model",
    "epiweave._models",
    "epiweave._results",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("epiweave")
    if name in __all__:
        return next(
            getattr(home, name) for home in map(import_module, _HOMES) if hasattr(home, name)
        )
    raise AttributeError(f"module 'epiweave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
