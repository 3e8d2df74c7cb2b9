"""Reading, fetching and writing files. Only this folder knows publishers.

Other packages may use the names below, and nothing deeper.
"""

from epibase._io.cells.hints import Hints
from epibase._io.cells.review import reviewed
from epibase._io.fetch import PUBLISHERS, data_folder
from epibase._io.hub.clone import Hub, hub_among
from epibase._io.hub.files import merged_with_file, write_hubverse_table
from epibase._io.hub.scoring import submission_scores
from epibase._io.hub.submission import tasks_at
from epibase._io.hub.units import check_hub_unit
from epibase._io.hubverse import (
    ModelOutput,
    check_hub_format,
    check_hub_name,
    check_hub_origin,
    check_hub_weeks,
    hub_locations,
    hubverse_tables,
    locations_in,
)
from epibase._io.read.data import read_mixed
from epibase._io.read.histories import with_histories
from epibase._io.undated.pairs import PAIR_ROLES

__all__ = [
    "PAIR_ROLES",
    "PUBLISHERS",
    "Hints",
    "Hub",
    "ModelOutput",
    "check_hub_format",
    "check_hub_name",
    "check_hub_origin",
    "check_hub_unit",
    "check_hub_weeks",
    "data_folder",
    "hub_among",
    "hub_locations",
    "hubverse_tables",
    "locations_in",
    "merged_with_file",
    "read_mixed",
    "reviewed",
    "submission_scores",
    "tasks_at",
    "with_histories",
    "write_hubverse_table",
]
