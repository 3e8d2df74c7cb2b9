"""A forecast hub's observed counts: new cases by FIPS `location`, often in editions."""

from __future__ import annotations

import re

import pandas as pd

from epibase._read.part import Part
from epibase._read.places import hub_place
from epibase._read.publishers.long_table import read_long
from epibase._read.sheet import Sheet, texts

_HEADERS = {"", "asof", "location", "locationname", "state", "date", "targetenddate"}


def read(sheet: Sheet) -> Part | None:
    value = sheet.find("value", "observation")
    if value is None or set(sheet.folded) - _HEADERS != {sheet.folded[value]}:
        return None
    if not sheet.has("location") or sheet.find("date", "targetenddate") is None:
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
    return read_long(sheet, "hub", [sheet.find("location")], hub_place, {"cases": value})
