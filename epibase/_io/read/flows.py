"""Tables of travel between regions."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._io.cells.headers import fold
from epibase._io.cells.hints import Keywords
from epibase._io.cells.numbers import numeric_share, parse_columns
from epibase._io.cells.sheet import texts
from epibase._io.cells.sources import Source
from epibase._io.read.columns import Columns
from epibase._io.read.geography import PAIR_HEADERS, one_sheet


def read_flows(source: Source, **keywords: Unpack[Keywords]) -> pd.DataFrame:
    """Read the travel between regions.

    Args:
        source: Rows of `from, to, flow`. A flow holds in its own direction only.
        **keywords: As for `read`.

    Returns:
        A frame with these three columns, and one row a pair.
    """
    sheet, walk = one_sheet(source, keywords)
    columns = Columns(sheet)
    columns.drop_remarks()
    cells, (start, end) = columns.cells, (sheet.find(*headers) for headers in PAIR_HEADERS)
    others = [i for i in cells if i not in (start, end)]
    named = [i for i in others if fold(sheet.header[i]).startswith("flow")]
    named = named or [i for i in others if numeric_share(cells[i]) > 0.5]
    if start is None or end is None or len(named) != 1:
        raise InputError(f"{sheet.label} needs the columns from, to and flow. Name them so.")
    flow = np.asarray(parse_columns(sheet, cells[named])[named[0]], float)
    table = pd.DataFrame(
        {"from": list(texts(cells[start])), "to": list(texts(cells[end])), "flow": flow}
    )
    for bad, remedy in (
        (~(flow >= 0), "is missing or negative. Give 0 or more, or leave the row out"),
        (
            table.duplicated(["from", "to"]).to_numpy(),
            "is given twice. Keep one row, such as their mean",
        ),
    ):
        for row in np.flatnonzero(bad)[:1]:
            raise InputError(
                f"{sheet.where(cells.index[row])}: the flow from {table['from'][row]} to "
                f"{table['to'][row]} {remedy}."
            )
    table.attrs = {"notes": walk.told(), "sources": walk.digests, "warnings": walk.warned()}
    return table
