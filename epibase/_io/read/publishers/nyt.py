"""The New York Times: US states, whose `cases` and `deaths` are running totals."""

from __future__ import annotations

from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.cumulative import NYT_HEADERS, falls_often
from epibase._io.read.part import Part
from epibase._io.read.places import FIPS, Place
from epibase._io.read.publishers.long_table import read_long


def read(sheet: Sheet) -> Part | None:
    if set(sheet.folded) - {""} != set(NYT_HEADERS):
        return None
    values = {f"cumulative_{count}": sheet.find(count) for count in ("cases", "deaths")}
    part = read_long(sheet, "NYT", [sheet.find("state")], lambda name: Place(name, "US"), values)
    # A user's table of new counts may have the same five headers.
    if part.table is None or falls_often(part.table, "cumulative_cases"):
        return None
    if not all(place.key in FIPS for place in part.places):
        return None
    sheet.warn("NYT's cases and deaths are cumulative; they are read as such.")
    return part
