"""The one forecast type, and what all forecasting models do alike.

Other packages may use the names below, and nothing deeper.
"""

from epibase._forecast.fitting import (
    FitContext,
    Fitted,
    Model,
    at_origin,
    check_horizon,
    context_of,
    days_behind,
    each_region,
    prepare,
)
from epibase._forecast.forecast import as_draws
from epibase._forecast.paths import normal_paths, paths_through
from epibase._forecast.scale import Scale

__all__ = [
    "FitContext",
    "Fitted",
    "Model",
    "Scale",
    "as_draws",
    "at_origin",
    "check_horizon",
    "context_of",
    "days_behind",
    "each_region",
    "normal_paths",
    "paths_through",
    "prepare",
]
