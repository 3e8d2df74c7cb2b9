"""A user's own table: telling its layout, and reading a long one."""

from __future__ import annotations

import re

from epibase._core.errors import InputError, some_of
from epibase._data.table import COUNTS
from epibase._io.cells.dates import date_column, date_headers, readings
from epibase._io.cells.headers import family, meaning, name_key
from epibase._io.cells.hints import ChoiceNeeded, NotData, pair
from epibase._io.cells.numbers import numeric_share
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read import wide
from epibase._io.read.columns import Columns
from epibase._io.read.dating import Dating, find_dates, report_column
from epibase._io.read.delays import after_delay, triangle_delays
from epibase._io.read.line_list import check_not_line_list, may_be_line_list, read_line_list
from epibase._io.read.meaning.counts import Clues, own_part
from epibase._io.read.origins import find_origins
from epibase._io.read.part import OWN, Part
from epibase._io.read.populations import with_populations
from epibase._io.read.values import read_values

_DISEASE = re.compile("(disease|pathogen|organism|virus|krankheit|erreger)(name)?")
_NO_REGION = re.compile(
    r"\b(temp(erature)?|humidity|rain(fall)?|tests?|tested|hospital\w*|admissions?|icu|vaccin\w*|"
    r"mobility|stringency|policy|lockdown|closing|holiday|rate|index|percent)\b"
)


def read_own(sheet: Sheet, *, alone: bool = False) -> Part:
    """Read a table that is no publisher's. `alone` says that no other table was given."""
    start = len(sheet.notes)
    try:
        part = _read(whole := Columns(sheet), alone)
    except ChoiceNeeded:
        raise
    except InputError as flaw:
        columns = _of_wanted_regions(sheet)
        if columns is None:
            raise
        del sheet.notes[start:]
        part = _read(columns, alone)
        sheet.warn(f"read only {some_of(sheet.hints.regions)}, since other rows fail: {flaw}")
        return part
    _warn_of_several_diseases(whole)
    return part


def _warn_of_several_diseases(columns: Columns) -> None:
    """Say so if the rows of several diseases have been counted as one."""
    sheet = columns.sheet
    for i, header in enumerate(sheet.header):
        if _DISEASE.fullmatch(sheet.folded[i]) and i not in columns.naming:
            names = [name for name in texts(columns.cells[i]).unique() if name]
            if len(names) > 1 and not columns.names[i] and numeric_share(columns.cells[i]) < 0.5:
                sheet.warn(
                    f"the rows of {some_of(map(repr, names))} under {header!r} count as one "
                    f"disease; {pair('where', header, names[0])} keeps one."
                )


def _of_wanted_regions(sheet: Sheet) -> Columns | None:
    """The rows of the regions that the job is about, if they are only some of the table."""
    wanted = set(map(name_key, sheet.hints.regions))
    if not wanted or not (columns := Columns(sheet)).naming:
        return None
    names = texts(columns.cells[columns.naming[0]]).map(name_key)
    if not wanted < set(names):
        return None
    columns.keep(names.isin(wanted))
    return columns


def _read(columns: Columns, alone: bool) -> Part:
    sheet = columns.sheet
    if "date" not in columns.names and len(dated := date_headers(sheet)) > 1:
        # With no regions, the rows `local` and `imported` are two variables.
        columns.origins = find_origins(columns, range(dated[0])) if columns.naming else None
        return wide.dates_across(columns, dated)
    if readings(sheet.header[0]) and not any(columns.names):
        raise InputError(f"{sheet.label} has no header row. Add one, such as date,cases.")
    if months := wide.month_headers(columns):
        return wide.months_across(columns, months)
    columns.origins = find_origins(columns, columns.cells)
    if (report := report_column(columns)) is not None:
        columns.names[report] = "as_of"
    if not sheet.hints.line_list:
        columns.drop_unnamed()
    dating = find_dates(columns)
    if dating is None:
        return _facts(columns)
    if sheet.hints.line_list and (alone or may_be_line_list(columns, dating)):
        return read_line_list(columns, dating, columns.only("as_of"))
    if reported := wide.reports_across(columns, dating):
        return wide.triangle_across(columns, dating, reported)
    if paired := wide.paired_headers(columns):
        regions = some_of(dict.fromkeys(region for _, region in paired.values()))
        sheet.warn(
            f"headers such as {sheet.header[min(paired)]!r} are read as counts of the regions "
            f"{regions}, and other columns are left out; --column cases=HEADER picks one."
        )
        return wide.counts_across(columns, dating, paired)
    check_not_line_list(columns, dating)
    return _long(columns, dating, triangle=report is not None, alone=alone)


def _long(columns: Columns, dating: Dating, *, triangle: bool, alone: bool) -> Part:
    sheet, table = columns.sheet, dating.table
    if (edition := columns.only("as_of")) is not None:
        table = table.assign(as_of=date_column(sheet, columns.cells[edition], optional=True))
    elif (delay := triangle_delays(columns, table["date"])) is not None:
        table, triangle = table.assign(as_of=after_delay(columns, delay, table["date"])), True
    if triangle and (unknown := table["as_of"].isna()).any():
        sheet.warn(f"{unknown.sum():,} rows have no date of report, and count as the last edition.")
        table = table.fillna({"as_of": table["as_of"].max()})
    columns.guess_naming(table if columns.origins is None else table.assign(of=columns.origins))
    rows, places = columns.places()
    places = with_populations(columns, rows, places, table["date"])
    values, headers = read_values(columns, alone=alone)
    counted = [sheet.header.index(h) for n, h in headers.items() if _is_count(n, h, sheet)]
    others = columns.others(counted)
    clues = Clues(headers, dating.said, columns.labels(counted), others, triangle, columns.origins)
    part = own_part(sheet, places, table.assign(place=rows, **values), clues)
    known = any(
        meaning(name) or _NO_REGION.search(name.lower().replace("_", " ")) for name in values
    )
    if not columns.naming and not known and "as_of" not in table and set(values) <= {*sheet.header}:
        part.as_wide = lambda: wide.regions_across(columns, dating, list(values))
    return part


def _is_count(name: str, header: str, sheet: Sheet) -> bool:
    return family(name) in COUNTS and header in sheet.header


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
            "Name it with --column date=HEADER."
        )
    return Part(sheet.label, OWN, with_populations(columns, *columns.places()))
