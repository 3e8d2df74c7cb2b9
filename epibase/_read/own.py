"""A user's own table, long or wide."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._errors import InputError, some_of
from epibase._read.columns import Columns
from epibase._read.cumulative import falls_often, is_cumulative
from epibase._read.dates import date_column, date_headers, header_dates, readings
from epibase._read.headers import family, meaning, meanings
from epibase._read.hints import NotData, flag
from epibase._read.numbers import numeric_share, parse_block, parse_columns
from epibase._read.part import OWN, PART_KEYS, Part, melted, without_duplicates
from epibase._read.places import Place
from epibase._read.publishers.nyt import NYT_HEADERS
from epibase._read.sheet import Sheet, texts
from epibase._read.wide import named_by_file
from epibase._table import COUNTS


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
    part = _finish(sheet, places, table.assign(**values), headers)
    if not columns.naming and not any(map(meaning, values)) and "as_of" not in table:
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
    return _finish(sheet, places, pd.concat(tables), {name: family(name) for name in names})


def _regions_across(columns: Columns, dates: np.ndarray, regions: list[str]) -> Part:
    sheet, name = columns.sheet, _wide_name(columns.sheet)
    cells = columns.cells[[sheet.header.index(region) for region in regions]]
    grid = parse_block(sheet, cells, whole=family(name) in COUNTS)
    table = melted(np.arange(len(regions)), dates, name, grid.T)
    table.index = np.tile(cells.index, len(regions))
    return _finish(sheet, [Place(region) for region in regions], table, {name: family(name)})


def _finish(
    sheet: Sheet, places: list[Place], table: pd.DataFrame, headers: dict[str, str]
) -> Part:
    """Settle which counts are running totals, and leave one row for each place and date."""
    said = {}
    for count in COUNTS:
        given = [
            n
            for n in (f"new_{count}", count, f"cumulative_{count}", f"total_{count}")
            if n in table and table[n].notna().any()
        ]
        unused = [n for n in headers if family(n) == count and n not in given[:1]]
        if given and unused:
            sheet.note(f"{count} come from {headers[given[0]]!r}, not {headers[unused[0]]!r}.")
        table = table.drop(columns=unused)
        if given:
            said[count] = given[0]
            table = table.rename(columns={given[0]: count})
    table = without_duplicates(sheet, table, places)
    totals: list[str] = []
    for count, name in said.items():
        if _holds_totals(sheet, table, count, name, headers[name], said.get("cases"), totals):
            totals.append(count)
    table = table.rename(columns={count: f"cumulative_{count}" for count in totals})
    gaps = np.diff(np.unique(table["date"])) / np.timedelta64(1, "D")
    if len(gaps) > 1 and gaps.min() > 7 and set(said) - set(totals):
        sheet.note(
            f"its dates are {gaps.min():.0f} or more days apart, but a new count is taken "
            "to cover a day or a week."
        )
    return Part(sheet.label, OWN, places, table)


def _holds_totals(
    sheet: Sheet,
    table: pd.DataFrame,
    count: str,
    name: str,
    header: str,
    cases: str | None,
    totals: list[str],
) -> bool:
    if name.startswith("new_"):
        return False
    if name.startswith("cumulative_"):
        if falls_often(table, count):
            sheet.note(f"{header!r} often falls; check that it holds running totals.")
        return True
    if sheet.hints.cumulative is not None:
        return sheet.hints.cumulative
    if name.startswith("total_"):
        if falling := falls_often(table, count):
            sheet.note(f"{header!r} often falls, so it is read as new counts.")
        return not falling
    like_cases = "cases" in totals and (
        cases != "cumulative_cases" or table.groupby("place")[count].nunique().max() > 2
    )
    if (like_cases or sheet.has(*NYT_HEADERS)) and not falls_often(table, count):
        like = "the cases" if like_cases else "NYT's"
        sheet.note(
            f"{header!r} is read as cumulative, like {like}; --no-cumulative says otherwise."
        )
        return True
    return is_cumulative(sheet, table, count, header)
