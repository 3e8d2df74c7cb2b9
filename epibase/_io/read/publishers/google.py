"""Google's Community Mobility Reports: countries and their first level of regions."""

from __future__ import annotations

from dataclasses import replace

from epibase._io.cells.headers import MOBILITY
from epibase._io.cells.sheet import Sheet
from epibase._io.read.part import Part
from epibase._io.read.publishers.long_table import national, read_long


def read(sheet: Sheet) -> Part | None:
    values = {m: sheet.find(f"{kind}percentchangefrombaseline") for kind, m in MOBILITY.items()}
    if not sheet.has("date") or set(values.values()) == {None}:
        return None
    if sheet.has("countryregion"):
        naming = [sheet.find(x) for x in ("countryregion", "subregion1", "countryregioncode")]
        finer = [sheet.find("subregion2"), sheet.find("metroarea")]
        if finer != [None, None]:
            sheet.notes.append("Google: counties and metropolitan areas are not read.")
        # Two subregions of one name, somewhere in the world, must not cost the whole report.
        sheet = replace(sheet, hints=replace(sheet.hints, duplicates="last"))
        return read_long(sheet, "Google", naming, national, values, blank=finer)
    if sheet.has("state", "nonresidentialpercentchangefrombaseline"):
        # A widely shared reshaping of the US report, in which a blank state is the nation.
        naming = [sheet.find("state")]
        return read_long(sheet, "Google", naming, lambda x: national("United States", x), values)
    return None
