"""Reading, fetching and writing files. Only this folder knows publishers.

Other packages may use the names below, and nothing deeper.
"""

from epibase._io.cells.hints import Hints
from epibase._io.fetch import PUBLISHERS, data_folder
from epibase._io.hubverse import (
    check_hub_name,
    check_hub_origin,
    check_hub_weeks,
    hubverse_tables,
    write_hubverse_table,
)
from epibase._io.read.data import read_mixed

__all__ = [
    "PUBLISHERS",
    "Hints",
    "check_hub_name",
    "check_hub_origin",
    "check_hub_weeks",
    "data_folder",
    "hubverse_tables",
    "read_mixed",
    "write_hubverse_table",
]
