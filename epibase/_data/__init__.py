"""The one validated table, and its repairs.

Other packages may use the names below, and nothing deeper.
"""

from epibase._data.data import (
    as_known_then,
    dates_of,
    from_table,
    has_backlog,
    report_spans,
    require_counts,
)
from epibase._data.kinds import COUNT, weekly_label
from epibase._data.repairs import no_repairs

__all__ = [
    "COUNT",
    "as_known_then",
    "dates_of",
    "from_table",
    "has_backlog",
    "no_repairs",
    "report_spans",
    "require_counts",
    "weekly_label",
]
