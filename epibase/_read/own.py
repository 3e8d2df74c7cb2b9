"""A user's own table, long or wide."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._errors import InputError, some_of
from epibase._read.columns import Columns
from epibase._read.counts import own_part
from epibase._read.dates import date_column, date_headers, header_dates, readings
from epibase._read.headers import family, meaning, meanings
from epibase._read.hints import NotData, flag
from epibase._read.numbers import numeric_share, parse_block, parse_columns
from epibase._read.part import OWN, PART_KEYS, Part, melted
from epibase._read.places import Place
from epibase._read.sheet import Sheet, texts
from epibase._read.wide import named_by_file
from epibase._table import COUNTS

# Such as `dengue_cases`, but no rate or average of them.
_COUNTS_CASES = re.compile(
    r"(?!.*(per|rate|ratio|av|mean|smooth|%|\d|share|lag|hosp|icu)).*cases.*"
)
_NO_REGION = re.compile(
    r"\b(temp(erature)?|humidity|rain(fall)?|tests?|tested|hospital\w*|admissions?|icu|vaccin\w*|"
    r"mobility|stringency|policy|lockdown|closing|holiday|rate|index|percent)\b"
)


def read_own(sheet: Sheet) -> Part:
    """Read a table that is no publisher's."""
    columns = Columns(sheet)
    if "date" not in columns.names and len(dated := date_headers(sheet)) > 1:
        return _dates_across(columns, dated)
    if readings(sheet.header[0]) and not any(columns.names):
        raise InputError(f"{sheet.label} has no header row. Add one, such as date,cases.")
    dates = columns.dates()
    if dates is None:
        return _facts(columns)
    columns.guess_naming()
    rows, places = columns.places()
    table = pd.DataFrame({"place": rows, "date": dates}, columns.cells.index)
    if (edition := columns.only("as_of")) is not None:
        table["as_of"] = date_column(sheet, columns.cells[edition], optional=True)
    places = _with_populations(columns, rows, places)
    values, headers = _values(columns)
    part = own_part(sheet, places, table.assign(**values), headers)
    known = any(
        meaning(name) or _NO_REGION.search(name.lower().replace("_", " ")) for name in values
    )
    if not columns.naming and not known and "as_of" not in table:
        part.as_wide = lambda: _regions_across(columns, dates, list(values))
    return part


def _values(columns: Columns) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The numeric columns by their names, and the header that each came under."""
    sheet, cells = columns.sheet, columns.cells
    kind, value = columns.only("variable"), columns.only("value", strict=False)
    counted = any(family(name or "") in COUNTS for name in columns.names)
    if kind is not None and value is not None and not counted:
        return _stacked(columns, kind, value)
    named = columns.numeric()
    if value is not None and not any(family(name) == "cases" for name in named):
        name = sheet.hints.wide or named_by_file(sheet) or "cases"
        if name not in named:
            named = {name if i == value else old: i for old, i in named.items()}
            sheet.note(f"{sheet.header[value]!r} is read as {name}; --column says otherwise.")
    alike = [name for name in named if _COUNTS_CASES.fullmatch(name.lower())]
    if len(alike) == 1 and not any(family(name) == "cases" for name in named):
        name = "cumulative_cases" if "cum" in alike[0].lower() else "cases"
        named = {name if old == alike[0] else old: i for old, i in named.items()}
        sheet.note(f"{alike[0]!r} is read as {name}; --column says otherwise.")
    if not named:
        raise NotData(f"{sheet.label} has dates but no numbers. Add a `cases` column.")
    whole = [i for name, i in named.items() if family(name) in (*COUNTS, "active")]
    parsed = parse_columns(sheet, cells[list(named.values())], whole)
    return {n: parsed[i] for n, i in named.items()}, {n: sheet.header[i] for n, i in named.items()}


def _stacked(
    columns: Columns, kind: int, value: int
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """A table whose rows say which variable their value is."""
    kinds = texts(columns.cells[kind])
    numbers = parse_columns(columns.sheet, columns.cells[[value]], [value])[value]
    labels = list(kinds.unique())
    if len(labels) > 200 or "" in labels:
        raise InputError(
            f"{columns.sheet.label}: column {columns.sheet.header[kind]!r} does not name a "
            "variable in each row. Name the counts with --column cases=HEADER."
        )
    names = [_value_name(label, columns.sheet) for label in labels]
    values = {
        name: np.where(kinds.map(dict(zip(labels, names, strict=True))) == name, numbers, np.nan)
        for name in names
    }
    return values, dict(zip(names, labels, strict=True))


def _value_name(label: str, sheet: Sheet) -> str:
    name = meanings([label], sheet.hints.columns)[0] or label
    return f"{label}_value" if name in (*PART_KEYS, "region", "population", "unused") else name


def _with_populations(columns: Columns, rows: np.ndarray, places: list[Place]) -> list[Place]:
    if (position := columns.only("population")) is None:
        return places
    sheet, cells = columns.sheet, columns.cells
    sizes = parse_columns(sheet, cells[[position]], [position])[position]
    if (sizes <= 0).any():
        raise InputError(
            f"{sheet.where(cells.index[np.argmax(sizes <= 0)], position)} holds "
            f"{sizes[sizes <= 0][0]:g}; give a positive population, or nothing."
        )
    known = pd.DataFrame({"place": rows, "size": sizes, "date": columns.order}).dropna()
    # The earliest value, since a later one would carry the future into past forecasts.
    groups = known.sort_values("date", kind="stable").groupby("place")["size"]
    if changing := [places[i].name or "the region" for i, n in groups.nunique().items() if n > 1]:
        sheet.note(f"the population of {some_of(changing)} varies; the earliest is used.")
    first = groups.first()
    return [replace(place, population=first.get(i)) for i, place in enumerate(places)]


def _facts(columns: Columns) -> Part:
    """A table of regions, which has populations to give."""
    sheet = columns.sheet
    counted = any(
        family(name or "") in COUNTS and numeric_share(columns.cells[i]) > 0
        for i, name in enumerate(columns.names)
    )
    if "population" not in columns.names or not columns.naming or counted:
        raise (InputError if counted else NotData)(
            f"{sheet.label} has no date column; its headers are {some_of(sheet.header, 8)}. "
            "Name it with --column date=HEADER (columns= in Python)."
        )
    return Part(sheet.label, OWN, _with_populations(columns, *columns.places()))


def _wide_name(sheet: Sheet) -> str:
    if sheet.hints.wide:
        return meaning(sheet.hints.wide) or sheet.hints.wide
    name = named_by_file(sheet) or "cases"
    sheet.note(f"read as a wide table of {name}; {flag('wide', 'NAME')} says otherwise.")
    return f"total_{name}" if name in COUNTS and re.search("cumul", sheet.name, re.I) else name


def _dates_across(columns: Columns, dated: list[int]) -> Part:
    sheet = columns.sheet
    if stray := [i for i in range(dated[0], dated[-1]) if i not in dated and sheet.header[i]]:
        header_dates(sheet, stray)
    columns.drop_remarks()
    kind = columns.only("variable")
    if not columns.naming and kind is None and dated[0] > 0:
        labels = texts(columns.cells[0])
        if all(family(meaning(label) or "") in COUNTS for label in labels):
            kind = 0
        else:
            columns.naming = [0]
    rows, places = columns.places()
    places = _with_populations(columns, rows, places)
    if kind is None:
        names = np.full(len(rows), _wide_name(sheet), dtype=object)
    else:
        names = np.array([_value_name(x, sheet) for x in texts(columns.cells[kind])], dtype=object)
    dates, tables = header_dates(sheet, dated), []
    for name in dict.fromkeys(names):
        cells = columns.cells.loc[names == name, dated]
        grid = parse_block(sheet, cells, whole=family(name) in COUNTS)
        tables.append(melted(rows[names == name], dates, name, grid, cells.index))
    return own_part(sheet, places, pd.concat(tables), {name: family(name) for name in names})


def _regions_across(columns: Columns, dates: np.ndarray, regions: list[str]) -> Part:
    sheet, name = columns.sheet, _wide_name(columns.sheet)
    cells = columns.cells[[sheet.header.index(region) for region in regions]]
    grid = parse_block(sheet, cells, whole=family(name) in COUNTS)
    table = melted(np.arange(len(regions)), dates, name, grid.T)
    table.index = np.tile(cells.index, len(regions))
    return own_part(sheet, [Place(region) for region in regions], table, {name: family(name)})
