"""Johns Hopkins CSSE: wide cumulative series, and the table of populations."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._io.cells.dates import date_headers, header_dates
from epibase._io.cells.headers import family
from epibase._io.cells.hints import flag
from epibase._io.cells.numbers import parse_block, parse_columns
from epibase._io.cells.remarks import without_remarks
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read.meaning.repeats import without_duplicates
from epibase._io.read.part import Part, PlaceList, melted
from epibase._io.read.places import Place, key_of
from epibase._io.read.unnamed import named_by_file

# These countries' rows leave out the territories that JHU lists under them.
_WITH_TERRITORIES = ("Denmark", "France", "Netherlands", "New Zealand", "United Kingdom")


def read(sheet: Sheet) -> Part | None:
    if not sheet.has("provincestate", "countryregion"):
        return None
    if dated := date_headers(sheet):
        return _series(sheet, dated)
    return _lookup(sheet) if sheet.has("uid", "iso3", "admin2", "population") else None


def _place(country: str, province: str) -> Place:
    if province and country not in _WITH_TERRITORIES:
        return Place(province, country)
    return Place(province or country, "")


def _lookup(sheet: Sheet) -> Part:
    names = ("countryregion", "provincestate", "iso2", "iso3", "population")
    *naming, size = (sheet.folded.index(name) for name in names if sheet.has(name))
    places: list[Place] = []
    for cells in sheet.chunks([*naming, size], blank=[sheet.folded.index("admin2")]):
        sizes = parse_columns(sheet, cells[[size]], [size])[size]
        rows = list(zip(*(texts(cells[i]) for i in naming), strict=True))
        national_codes = {row[-1] for row in rows if not row[1]}
        for (country, province, *codes), people in zip(rows, sizes, strict=True):
            place = _place(country, province)
            if province and codes[-1] in national_codes and province != "Channel Islands":
                place = Place(province, country)
            aliases = () if place.country else tuple(filter(None, codes))
            aliases = () if province and codes[-1] in national_codes else aliases
            places.append(replace(place, aliases=aliases, population=_known(people)))
    return Part(sheet.label, "JHU", places)


def _known(population: float) -> float | None:
    return float(population) if population > 0 else None


def _count(sheet: Sheet) -> str:
    count = named_by_file(sheet) or sheet.hints.use("wide")
    if count is None and sheet.has("admin2"):
        return "deaths" if sheet.has("population") else "cases"
    if count is None:
        raise InputError(
            f"{sheet.label} has JHU's layout, which is the same for cases and deaths. Put "
            f"'confirmed', 'deaths' or 'recovered' in its name, or say {flag('wide', 'cases')}."
        )
    return family(count)


def _series(sheet: Sheet, dated: list[int]) -> Part:
    cells, dates = without_remarks(sheet, sheet.cells()), header_dates(sheet, dated)
    listed = PlaceList(_place)
    rows = listed.number(cells, [sheet.find("countryregion"), sheet.find("provincestate")])
    grid, places = parse_block(sheet, cells[dated], whole=True), listed.places
    name = f"cumulative_{_count(sheet)}"
    if sheet.has("admin2"):
        if (size := sheet.find("population")) is not None:
            sizes = np.bincount(rows, np.nan_to_num(parse_columns(sheet, cells[[size]])[size]))
            places = [replace(p, population=_known(n)) for p, n in zip(places, sizes, strict=True)]
        totals = pd.DataFrame(grid).groupby(rows).sum(min_count=1)
        sheet.note("counties are summed to states.")
        return Part(
            sheet.label, "JHU", places, melted(totals.index, dates, name, totals.to_numpy())
        )
    tables = [without_duplicates(sheet, melted(rows, dates, name, grid, cells.index), places)]
    keys = [key_of(place.name, place.country or "") for place in places]
    for key in dict.fromkeys(country for country, province in keys if province):
        inside = [i for i, (country, _) in enumerate(keys) if country == key]
        if (key, "") not in keys and len(inside) > 1:
            country = Counter(str(places[i].country) for i in inside).most_common(1)[0][0]
            provinces = tables[0][tables[0]["place"].isin(inside)]
            total = provinces.pivot(index="date", columns="place")[name].sum(axis=1, skipna=False)
            tables.append(melted(np.array([len(places)]), total.index, name, total.to_numpy()))
            places.append(Place(country, ""))
            sheet.notes.append(f"JHU: {country} is the sum of its provinces.")
    return Part(sheet.label, "JHU", places, pd.concat(tables))
