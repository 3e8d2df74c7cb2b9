"""Our World in Data: vaccinations, and the file that also has cases, deaths and populations."""

from __future__ import annotations

from dataclasses import replace

from epibase._io.cells.sheet import Sheet
from epibase._io.read.part import Part
from epibase._io.read.places import Place
from epibase._io.read.publishers.long_table import national, read_long


def read(sheet: Sheet) -> Part | None:
    vaccinations = sheet.has("totalvaccinations", "peoplevaccinated") and not sheet.has("cases")
    complete = sheet.has("totalcases", "newcasessmoothed")
    country = sheet.find("location", "country")
    if country is None or not sheet.has("date") or not (vaccinations or complete):
        return None
    values = {
        "cumulative_cases": sheet.find("totalcases"),
        "cumulative_deaths": sheet.find("totaldeaths"),
        "people_vaccinated": sheet.find("peoplevaccinated"),
        "people_fully_vaccinated": sheet.find("peoplefullyvaccinated"),
        "population": sheet.find("population"),
    }
    naming = [country, None, sheet.find("isocode", "code")]
    if sheet.has("totaldistributed"):  # The file of US states.
        part = read_long(sheet, "OWID", [country], _state, values)
    else:
        part = read_long(sheet, "OWID", naming, national, values)
    if part.table is not None and "population" in part.table:
        sizes = part.table.pop("population").groupby(part.table["place"].to_numpy()).first()
        for i, size in sizes[sizes > 0].items():
            part.places[i] = replace(part.places[i], population=size)
    return part


def _state(name: str) -> Place:
    if name == "United States":
        return national(name)
    return national("United States", name.removesuffix(" State"))
