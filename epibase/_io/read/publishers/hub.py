"""A forecast hub's observed counts: a `value` by FIPS `location`, often in editions."""

from __future__ import annotations

import re

import pandas as pd

from epibase._io.cells.headers import family, mapped
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read.meaning.counts import Clues, own_part
from epibase._io.read.part import Part
from epibase._io.read.places import hub_place
from epibase._io.read.publishers.long_table import read_long
from epibase._io.read.unnamed import name_of_values

_HEADERS = {"", "asof", "location", "locationname", "state", "date", "targetenddate"}
# In the hubverse's standard time series, whose rows of other targets are already left out.
_BESIDE_A_TARGET = {"target", "weeklyrate"}


def read(sheet: Sheet) -> Part | None:
    value = sheet.find("value", "observation")
    known = _HEADERS | _BESIDE_A_TARGET if sheet.target else _HEADERS
    if value is None or set(sheet.folded) - known != {sheet.folded[value]}:
        return None
    if not sheet.has("location") or sheet.find("date", "targetenddate") is None:
        return None
    chosen = mapped(sheet.header, sheet.hints.columns)
    if set(chosen) - {value}:
        return None
    locations = next(sheet.chunks([sheet.folded.index("location")]), pd.DataFrame({0: []}))
    codes = set(texts(locations.iloc[:, 0]))
    if not all(hub_place(code).key or re.fullmatch(r"\d{4,5}", code) for code in codes):
        return None
    # A few plain numbers are someone's own; a hub has the nation, leading zeros or editions.
    states = [code for code in codes if hub_place(code).key]
    marked = any(code == "US" or code.startswith("0") for code in states)
    if not (marked or len(states) > 20 or (states and sheet.has("asof"))):
        return None
    sheet.hints.used.add(("column", sheet.folded[value]))
    header = sheet.header[value]
    name = chosen.get(value) or name_of_values(sheet)
    if value not in chosen and family(name) != "cases":
        sheet.warn(
            f"{header!r} is read as {family(name)}, not as cases. To forecast them, say "
            f"--column cases={header}."
        )
    part = read_long(sheet, "hub", [sheet.find("location")], hub_place, {name: value})
    if part.table is None:
        return part
    dated = "end" if sheet.has("targetenddate") else None
    clues = Clues({name: header}, dated, [sheet.target] if sheet.target else [])
    return own_part(sheet, part.places, part.table, clues, "hub")
