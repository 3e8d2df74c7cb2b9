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
    each_region,
    last_reported,
    prepare,
)
from epibase._forecast.scale import Scale

__all__ = [
    "FitContext",
    "Fitted",
    "Model",
    "Scale",
    "at_origin",
    "check_horizon",
    "context_of",
    "each_region",
    "last_reported",
    "prepare",
]
