"""The baselines, the description of weekly growth that they share, and forecasting in real time.

Other packages may use the names below, and nothing deeper.
"""

from epibase._baselines.adaptive.model import Adaptive
from epibase._baselines.growth import (
    MOMENTUM,
    OFFSET,
    PREDICTORS,
    PRIOR,
    YEAR,
    GrowthOutlook,
    GrowthState,
    History,
    history,
    to_counts,
    to_level,
)
from epibase._baselines.real_time.fit import in_real_time, on_nowcast, through_gaps
from epibase._baselines.real_time.forecast import from_real_time
from epibase._baselines.real_time.revised import nowcasted, widened
from epibase._baselines.regression import huber
from epibase._baselines.seasons.model import Seasons
from epibase._baselines.slow import flat_paths

__all__ = [
    "MOMENTUM",
    "OFFSET",
    "PREDICTORS",
    "PRIOR",
    "YEAR",
    "Adaptive",
    "GrowthOutlook",
    "GrowthState",
    "History",
    "Seasons",
    "flat_paths",
    "from_real_time",
    "history",
    "huber",
    "in_real_time",
    "nowcasted",
    "on_nowcast",
    "through_gaps",
    "to_counts",
    "to_level",
    "widened",
]
