"""What the latest counts will be once their reports are in.

Other packages may use the names below, and nothing deeper.
"""

from epibase._nowcast.delays import (
    LONGEST_DAYS,
    Lags,
    is_distribution,
    lag_weights,
    shared_between_steps,
)
from epibase._nowcast.revisions import Revisions, revisions

__all__ = [
    "LONGEST_DAYS",
    "Lags",
    "Revisions",
    "is_distribution",
    "lag_weights",
    "revisions",
    "shared_between_steps",
]
