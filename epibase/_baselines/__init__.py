"""The baselines, and the description of weekly growth that they share.

Other packages may use the names below, and nothing deeper.
"""

from epibase._baselines.growth import (
    MOMENTUM,
    OFFSET,
    PREDICTORS,
    PRIOR,
    GrowthOutlook,
    GrowthState,
    History,
    history,
    to_counts,
    to_level,
)
from epibase._baselines.slow import flat_paths

__all__ = [
    "MOMENTUM",
    "OFFSET",
    "PREDICTORS",
    "PRIOR",
    "GrowthOutlook",
    "GrowthState",
    "History",
    "flat_paths",
    "history",
    "to_counts",
    "to_level",
]
