"""The layout that most publishers share: one row for each place and date."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import pandas as pd

from epibase._read.dates import date_column
from epibase._read.headers import family
from epibase._read.numbers import parse_columns
from epibase._read.part import Part, PlaceList, without_duplicates
from epibase._read.places import Place
from epibase._read.sheet import Sheet
from epibase._table import COUNTS


def read_long(
    sheet: Sheet,
    publisher: str,
    naming: Sequence[int | None],
    make_place: Callable[..., Place],
    values: Mapping[str, int | None],
    blank: Sequence[int | None] = (),
) -> Part:
    """Read a few rows at a time, keeping only numbers, so that text never fills the memory.

    Args:
        sheet: The publisher's file.
        publisher: Its name in `PRECEDENCE`.
        naming: The columns whose text `make_place` takes.
        make_place: Names a row's place.
        values: The position of each column to keep; None where this edition lacks it.
        blank: Rows with text in these columns are left out.
    """
    present = {name: i for name, i in values.items() if i is not None}
    whole = [i for name, i in present.items() if family(name) in COUNTS]
    dated = {"date": sheet.find("date", "day", "targetenddate"), "as_of": sheet.find("asof")}
    wanted = {i for i in (*naming, *dated.values(), *present.values()) if i is not None}
    listed, tables = PlaceList(make_place), []
    spelt: dict[str, list[pd.Series]] = {name: [] for name, i in dated.items() if i is not None}
    for cells in sheet.chunks(sorted(wanted), [i for i in blank if i is not None]):
        numbers = parse_columns(sheet, cells[list(present.values())], whole)
        columns = {name: numbers[i] for name, i in present.items()}
        tables.append(pd.DataFrame({"place": listed.number(cells, naming), **columns}, cells.index))
        for name in spelt:
            # Day-first or month-first is decided on the whole file; rows share their date's text.
            codes, distinct = pd.factorize(cells[dated[name]], use_na_sentinel=False)
            spelt[name].append(pd.Series(distinct.take(codes), cells.index, name=dated[name]))
    if not tables:
        return Part(sheet.label, publisher, [])
    table = pd.concat(tables)
    tables.clear()
    for name, pieces in spelt.items():
        table[name] = date_column(sheet, pd.concat(pieces))
    table = without_duplicates(sheet, table, listed.places)
    return Part(sheet.label, publisher, listed.places, table)


def national(country: str, region: str = "", code: str = "") -> Place:
    """A region of a country, or the country itself with its ISO code."""
    if region and region != "NA":  # R writes a missing region as NA.
        return Place(region, country)
    return Place(country, "", (code,) if 0 < len(code) <= 3 else ())
