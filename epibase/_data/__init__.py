"""The one validated table, its editions and its repairs.

Other packages may use the names below, and nothing deeper.
"""

from epibase._data.batches import with_batches
from epibase._data.building import from_table
from epibase._data.data import dates_of, has_backlog, report_spans, require_counts
from epibase._data.editions import (
    as_known_then,
    digest,
    has_histories,
    real_time_settings,
    signals_of,
    with_edition_lag,
)
from epibase._data.histories import OTHER_TARGET
from epibase._data.imported import only_local, without_origins
from epibase._data.kinds import COUNT, weekly_label
from epibase._data.repairs import no_repairs
from epibase._data.table import ORIGINS, OUTCOMES

__all__ = [
    "COUNT",
    "ORIGINS",
    "OTHER_TARGET",
    "OUTCOMES",
    "as_known_then",
    "dates_of",
    "digest",
    "from_table",
    "has_backlog",
    "has_histories",
    "no_repairs",
    "only_local",
    "real_time_settings",
    "report_spans",
    "require_counts",
    "signals_of",
    "weekly_label",
    "with_batches",
    "with_edition_lag",
    "without_origins",
]
