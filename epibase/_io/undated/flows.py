"""Tables of travel between regions."""

from __future__ import annotations

from typing import Unpack

import pandas as pd

from epibase._io.cells.hints import Keywords
from epibase._io.cells.remarks import without_remarks
from epibase._io.cells.sources import Source
from epibase._io.undated.geography import one_sheet, with_record
from epibase._io.undated.pairs import check_pairs, read_pairs


def read_flows(source: Source, **keywords: Unpack[Keywords]) -> pd.DataFrame:
    """Read the travel between regions.

    Args:
        source: Rows of `from, to, flow`. A flow holds in its own direction only.
        **keywords: As for `read`. `columns` maps these three names to other headers.

    Returns:
        A frame with these three columns, and one row a pair.
    """
    sheet, walk = one_sheet(source, keywords)
    table = read_pairs(sheet, without_remarks(sheet, sheet.cells()), "flow", ["flow"])
    check_pairs(sheet, table, "flow")
    return with_record(table.reset_index(drop=True), walk)
