"""A user's wide table: dates, regions or delays of report across."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.table import COUNTS
from epibase._io.cells.dates import date_column, date_headers, header_dates, names_a_period
from epibase._io.cells.headers import family, meaning, name_key, words
from epibase._io.cells.hints import ChoiceNeeded, flag
from epibase._io.cells.numbers import parse_block
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read.columns import Columns
from epibase._io.read.dating import Dating
from epibase._io.read.delays import delay_step
from epibase._io.read.meaning.counts import Clues, own_part
from epibase._io.read.meaning.periods import STATED
from epibase._io.read.part import Part, melted
from epibase._io.read.places import Place
from epibase._io.read.populations import with_populations
from epibase._io.read.unnamed import name_of_values
from epibase._io.read.values import value_names

_DELAY = re.compile(
    r"(?P<word>(?:value|delay|lag|d|x)[ _.]?)?(?P<over>>)?(?P<delay>\d{1,3})"
    r"(?:[ _]?(?P<unit>d|days?|w|weeks?))?(?P<plus>\+)?"
)
_NO_PLACE = re.compile(
    r"\d|%|\b(per|rates?|ratio|av\w*|mean|smooth\w*|share|lag|hosp\w*|icu|nowcast|change|new|total|"
    r"cum\w*|probable|suspected|confirmed|(fe)?males?|(wo)?men|age|local|imported|lower|upper|"
    r"pcr|antigen|lab\w*|raw|adjusted|reported)\b"
)


def _wide_name(sheet: Sheet) -> str:
    name = name_of_values(sheet)
    if not sheet.hints.wide:
        sheet.warn(
            f"read as a wide table of {family(name)}; {flag('wide', 'NAME')} says otherwise."
        )
    return name


def dates_across(columns: Columns, dated: list[int]) -> Part:
    """A row for each region, or for each of its variables."""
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
    columns.drop_unnamed()
    rows, places = columns.places()
    places = with_populations(columns, rows, places)
    if kind is None:
        names = np.full(len(rows), _wide_name(sheet), dtype=object)
    else:
        labels = texts(columns.cells[kind])
        names = labels.map(value_names(list(labels.unique()), sheet)).fillna("").to_numpy(object)
    dates, tables = header_dates(sheet, dated), []
    for name in filter(None, dict.fromkeys(names)):
        cells = columns.cells.loc[names == name, dated]
        grid = parse_block(sheet, cells, whole=family(name) in COUNTS)
        tables.append(melted(rows[names == name], dates, name, grid, cells.index))
    stated = names_a_period(sheet.header[dated[0]], bool(sheet.hints.weeks))
    clues = Clues(
        dict.fromkeys(names, ""),
        STATED if stated else None,
        (),
        columns.others(dated),
        origins=columns.origins,
    )
    return own_part(sheet, places, pd.concat(tables), clues)


def regions_across(columns: Columns, dating: Dating, regions: list[str]) -> Part:
    """A column for each region."""
    sheet, name = columns.sheet, _wide_name(columns.sheet)
    across = {sheet.header.index(region): (name, region) for region in regions}
    try:
        return counts_across(columns, dating, across)
    except ChoiceNeeded:
        raise
    except InputError as flaw:
        wanted = set(map(name_key, sheet.hints.regions))
        if not wanted or not wanted < set(map(name_key, regions)):
            raise
        across = {i: held for i, held in across.items() if name_key(held[1]) in wanted}
        sheet.warn(f"read only {some_of(sheet.hints.regions)}, since other columns fail: {flaw}")
        return counts_across(columns, dating, across)


def month_headers(columns: Columns) -> list[int]:
    """The columns of a table with a row for each year and a column for each month, if it is one."""
    headers = enumerate(columns.sheet.header)
    months = [i for i, text in headers if text.isalpha() and names_a_period(f"{text} 2000")]
    return (
        months
        if len(months) > 1 and "year" in columns.names and "date" not in columns.names
        else []
    )


def months_across(columns: Columns, months: list[int]) -> Part:
    """A row for each year."""
    sheet, name = columns.sheet, _wide_name(columns.sheet)
    columns.drop_remarks()
    rows, places = columns.places()
    years, tables = texts(columns.cells[columns.all("year")[0]]), []
    grid = parse_block(sheet, columns.cells[months], whole=family(name) in COUNTS)
    for i, values in zip(months, grid.T, strict=True):
        dates = date_column(sheet, years + f"-{sheet.header[i]}")
        tables.append(pd.DataFrame({"place": rows, "date": dates, name: values}, years.index))
    clues = Clues({name: ""}, STATED, (), columns.others(months))
    return own_part(sheet, with_populations(columns, rows, places), pd.concat(tables), clues)


def paired_headers(columns: Columns) -> dict[int, tuple[str, str]]:
    """The count and the region of each header such as `Cases_Guinea`, if the table has such."""
    if columns.naming or any(family(name or "") in COUNTS for name in columns.names):
        return {}
    for form in (r"(?P<count>{})[ _.:-]+(?P<region>.+)", r"(?P<region>.+?)[ _.:-]+(?P<count>{})"):
        counts = r"(?:(?:new|total|cumulative|cum)[ _.]?)?(?:cases|deaths|recovered)"
        pattern, found = re.compile(form.format(counts), re.IGNORECASE), {}
        for i, header in enumerate(columns.sheet.header):
            if (match := pattern.fullmatch(header)) and not _NO_PLACE.search(
                words(match["region"])
            ):
                found[i] = (meaning(match["count"]) or "", match["region"])
        regions = {region for _, region in found.values()}
        # `dengue_cases` beside `dengue_deaths` names a disease.
        if len(regions) > 1 or (len(found) > 1 and form.startswith("(?P<count>")):
            return found
    return {}


def counts_across(columns: Columns, dating: Dating, across: dict[int, tuple[str, str]]) -> Part:
    """Columns that each hold one count of one region."""
    sheet, tables = columns.sheet, []
    regions = list(dict.fromkeys(region for _, region in across.values()))
    names = dict.fromkeys((name for name, _ in across.values()), "")
    for name in names:
        own = [i for i in across if across[i][0] == name]
        grid = parse_block(sheet, columns.cells[own], whole=family(name) in COUNTS)
        for i, values in zip(own, grid.T, strict=True):
            tables.append(dating.table.assign(place=regions.index(across[i][1]), **{name: values}))
    clues = Clues(names, dating.said, (), columns.others(list(across)), origins=columns.origins)
    return own_part(sheet, [Place(region) for region in regions], pd.concat(tables), clues)


def reports_across(columns: Columns, dating: Dating) -> dict[int, pd.Series]:
    """For each column of a wide reporting triangle, when each of its rows was reported."""
    sheet, dates = columns.sheet, dating.table["date"]
    if len(dated := date_headers(sheet)) > 1:
        reported = zip(dated, header_dates(sheet, dated), strict=True)
        return {i: pd.Series(day, dates.index) for i, day in reported}
    found = {i: m for i, text in enumerate(sheet.header) if (m := _DELAY.fullmatch(text.lower()))}
    delays = {i: int(m["delay"]) + bool(m["over"]) for i, m in found.items()}
    delays = dict(sorted(delays.items(), key=lambda entry: entry[1]))
    if len(found) < 2 or list(delays.values()) != list(range(len(found))):
        return {}
    if not any(m["unit"] or (m["word"] or "x")[0] != "x" for m in found.values()):
        # Bare numbers may also be regions, but those have no empty corner.
        corner = texts(columns.cells[list(delays)[-1]])[dates.idxmax()]
        if corner[:1].isdigit() and "reference" not in sheet.folded[dating.key]:
            return {}
    unit = next(iter(found.values()))["unit"]
    step = {"d": 1, "w": 7}[unit[0]] if unit else _delay_step(columns, dates, delays)
    return {i: dates + pd.Timedelta(days=step * delay) for i, delay in delays.items()}


def _delay_step(columns: Columns, dates: pd.Series, delays: dict[int, int]) -> int:
    grid = np.nan_to_num(parse_block(columns.sheet, columns.cells[list(delays)], whole=True))
    # Whether the cells are additions or totals, those without a report are 0 or as the one before.
    rows, delay = np.nonzero((grid != 0) & (np.diff(grid, prepend=0) != 0))
    return delay_step(columns.sheet, dates, dates.iloc[rows], delay)


def triangle_across(columns: Columns, dating: Dating, reported: dict[int, pd.Series]) -> Part:
    """A row for each date, and a column for each delay or date of report."""
    sheet = columns.sheet
    rows, places = columns.places()
    name = name_of_values(sheet)
    grid = parse_block(sheet, columns.cells[list(reported)], whole=True)
    editions = [
        dating.table.assign(place=rows, as_of=as_of, **{name: values})
        for as_of, values in zip(reported.values(), grid.T, strict=True)
    ]
    others = columns.others(list(reported))
    clues = Clues(
        {name: "cases"}, dating.said, others=others, triangle=True, origins=columns.origins
    )
    table = pd.concat(editions).dropna(subset=[name])
    return own_part(sheet, with_populations(columns, rows, places), table, clues)
