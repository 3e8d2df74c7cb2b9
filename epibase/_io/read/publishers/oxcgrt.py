"""The Oxford COVID-19 Government Response Tracker, in its long and wide editions."""

from __future__ import annotations

import re

from epibase._core.errors import InputError
from epibase._io.cells.dates import date_headers, header_dates
from epibase._io.cells.headers import policy_code
from epibase._io.cells.hints import flag
from epibase._io.cells.numbers import parse_block
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.repeats import without_duplicates
from epibase._io.read.part import Part, PlaceList, melted
from epibase._io.read.places import Place
from epibase._io.read.publishers.long_table import national, read_long
from epibase._io.read.unnamed import named_by_file


def read(sheet: Sheet) -> Part | None:
    if not sheet.has("countryname"):
        return None
    if any(re.match(r"s\d(school|workplace|isgeneral)", name) for name in sheet.folded):
        raise InputError(
            f"{sheet.label} is OxCGRT's obsolete edition of early 2020: its indicators S1 to S13 "
            "have other scales than C1 to C8. Get the final one with `epiweave fetch oxcgrt`."
        )
    naming = [sheet.find(name) for name in ("countryname", "regionname", "countrycode", "cityname")]
    codes = {code: i for i, text in enumerate(sheet.header) if (code := policy_code(text))}
    if codes and sheet.has("date"):
        return _long(sheet, naming, codes)
    if sheet.has("countrycode") and (dated := date_headers(sheet)):
        return _wide(sheet, naming, dated)
    return None


def _place(country: str, region: str, code: str, city: str) -> Place:
    # Brazil's cities share the rows' region with their state, and sometimes its name.
    return national(country, f"{city}, {region}" if city not in ("", "NA") else region, code)


def _long(sheet: Sheet, naming: list[int | None], codes: dict[str, int]) -> Part:
    """Some files have a row for each level of government, beside the `_TOTAL` that people face."""
    partial: dict[Place, Place] = {}

    def place(country: str, region: str, code: str, city: str, jurisdiction: str) -> Place:
        real = _place(country, region, code, city)
        if not jurisdiction.upper().endswith(("_GOV", "_WIDE")):
            return real
        stand_in = Place(f"{real.key} {jurisdiction}")
        partial[stand_in] = real
        return stand_in

    part = read_long(sheet, "OxCGRT", [*naming, sheet.find("jurisdiction")], place, codes)
    totals = [i for i, listed in enumerate(part.places) if listed not in partial]
    if partial and totals and part.table is not None:
        part.table = part.table[part.table["place"].isin(totals)]
        sheet.note("only the rows of all policies in force (_TOTAL) are read.")
    part.places = [partial.get(listed, listed) for listed in part.places]
    return part


def _wide(sheet: Sheet, naming: list[int | None], dated: list[int]) -> Part:
    name = named_by_file(sheet) or sheet.hints.use("wide")
    if name is None:
        raise InputError(
            f"{sheet.label} has OxCGRT's wide layout, which does not say what it holds. Start its "
            f"name with the indicator, as in c2_workplace.csv, or say {flag('wide', 'C2')}."
        )
    if name in ("cases", "deaths"):
        sheet.note("OxCGRT's copy of JHU's counts is not read.")
        return Part(sheet.label, "OxCGRT", [])
    cells, listed = sheet.cells(), PlaceList(_place)
    rows, grid = listed.number(cells, naming), parse_block(sheet, cells[dated], whole=False)
    table = melted(rows, header_dates(sheet, dated), name, grid, cells.index)
    return Part(
        sheet.label, "OxCGRT", listed.places, without_duplicates(sheet, table, listed.places)
    )
