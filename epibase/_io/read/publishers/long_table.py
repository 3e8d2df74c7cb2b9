"""The layout that most publishers share: one row for each place and date."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Mapping, Sequence

import pandas as pd

from epibase._core.errors import InputError
from epibase._data.table import COUNTS
from epibase._io.cells.dates import date_column
from epibase._io.cells.headers import family
from epibase._io.cells.numbers import parse_columns
from epibase._io.cells.quick import Irregular, quick_chunks
from epibase._io.cells.remarks import without_remarks
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.repeats import without_duplicates
from epibase._io.read.part import Part, PlaceList
from epibase._io.read.places import Place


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
    dated = {"date": sheet.find("date", "targetenddate"), "as_of": sheet.find("asof")}
    wanted = sorted({i for i in (*naming, *dated.values(), *present.values()) if i is not None})
    empty = [i for i in blank if i is not None]

    def collect(chunks: Iterable[pd.DataFrame]) -> Part:
        listed, tables = PlaceList(make_place), []
        for cells in chunks:
            numbers = parse_columns(sheet, cells[list(present.values())], whole)
            columns: dict[str, object] = {name: numbers[i] for name, i in present.items()}
            # Day-first or month-first is decided on the whole file, so dates wait as text.
            columns |= {name: _shared(cells[i]) for name, i in dated.items() if i is not None}
            tables.append(
                pd.DataFrame({"place": listed.number(cells, naming), **columns}, cells.index)
            )
        if not tables:
            return Part(sheet.label, publisher, [])
        table = pd.concat(tables)
        tables.clear()
        for name, i in dated.items():
            if i is not None:
                table[name] = date_column(sheet, table[name].rename(i))
        table = without_duplicates(sheet, table, listed.places)
        return Part(sheet.label, publisher, listed.places, table)

    with contextlib.suppress(Irregular, InputError):
        part = collect(quick_chunks(sheet, wanted, empty, set(present.values())))
        counts = [name for name, i in present.items() if i in whole]
        # A count of 1.234 may be a thousand, which only the careful parser weighs.
        if part.table is None or not (part.table[counts] % 1 > 0).any(axis=None):
            return part
    return collect(without_remarks(sheet, c, dated["date"]) for c in sheet.chunks(wanted, empty))


def _shared(cells: pd.Series) -> pd.Series:
    """The column with one object for each distinct cell."""
    if cells.dtype.kind == "M":
        return cells
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return pd.Series(distinct.to_numpy(object)[codes], cells.index, dtype=object)


def national(country: str, region: str = "", code: str = "") -> Place:
    """A region of a country, or the country itself with its ISO code."""
    if region and region != "NA":  # R writes a missing region as NA.
        return Place(region, country)
    return Place(country, "", (code,) if 0 < len(code) <= 3 else ())
