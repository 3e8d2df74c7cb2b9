"""Worldometer, as collected in `worldometer_coronavirus_daily_data.csv`."""

from __future__ import annotations

from epibase._io.cells.sheet import Sheet
from epibase._io.read.part import Part
from epibase._io.read.publishers.long_table import national, read_long


def read(sheet: Sheet) -> Part | None:
    if not sheet.has("date", "country", "cumulativetotalcases", "activecases"):
        return None
    values = {
        "cumulative_cases": sheet.find("cumulativetotalcases"),
        "cumulative_deaths": sheet.find("cumulativetotaldeaths"),
        "active": sheet.find("activecases"),
    }
    return read_long(sheet, "Worldometer", [sheet.find("country")], national, values)
