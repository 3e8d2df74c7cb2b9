"""Which columns date a user's rows: one date, a week or month, a period, a date of report."""

from __future__ import annotations

import datetime
import itertools
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._data.table import COUNTS
from epibase._io.cells.dates import (
    date_column,
    names_a_month,
    names_a_period,
    names_a_week,
    readings,
    week_number,
)
from epibase._io.cells.headers import family, tidy, words
from epibase._io.cells.numbers import MISSING
from epibase._io.cells.sheet import texts
from epibase._io.read.columns import Columns
from epibase._io.read.meaning.periods import DAYS, STATED, spacing

_MARKS = {
    "start": re.compile(
        r"\b((week|period)?(start|begin|commenc)\w*|ini|inicio|debut|anfang|from|von|"
        r"week of|w ?c)\b"
    ),
    "end": re.compile(r"\b((week|period)?end(ing|ed|date|ingdate)?|ende|fin|fim|to|until|bis)\b"),
}
_REPORT = re.compile(r"report|\brep\b|melde|notifi|publi")
# Further to the right, a table has values and no dates.
_SEARCHED_COLUMNS = 50
_SEARCHED_ROWS, _SAMPLE = 5000, 20
# The share of rows that must agree with a reading, since any file has a few slips.
_MOSTLY = 0.9
_MONDAY, _SUNDAY = 0, 6


@dataclass(frozen=True)
class Dating:
    """The dates of the rows.

    Attributes:
        key: The column that they come from.
        table: By line: `date`, and `DAYS` if the file gives both ends of each period.
        said: What the file says of a date: that it is a `start` or an `end`, or `STATED`.
    """

    key: int
    table: pd.DataFrame
    said: str | None


def looks_dated(columns: Columns, i: int) -> bool:
    """Whether the column holds dates. Plain numbers count only under a header that says so."""
    top = columns.cells[i].dropna().head(_SEARCHED_ROWS)
    sample = list(itertools.islice((x for x in top if tidy(x).lower() not in MISSING), _SAMPLE))
    plain = sum(bool(re.fullmatch(r"[\d.]{1,7}|\d{9,}", tidy(cell))) for cell in sample)
    dated = sum(bool(readings(cell)) for cell in sample)
    return dated - (0 if columns.names[i] == "date" else plain) > len(sample) / 2


def _of_periods(cells: pd.Series, weekly: bool = False) -> bool:
    return any(names_a_period(cell, weekly) for cell in cells.dropna().head(_SAMPLE))


def _mark(header: str) -> str | None:
    found = [mark for mark, pattern in _MARKS.items() if pattern.search(words(header))]
    return found[0] if len(found) == 1 else None


def day_columns(columns: Columns) -> list[int]:
    """The columns that hold days."""
    open_names = (None, "date", "unused", "week", "month")
    listed = [i for i, name in enumerate(columns.names) if name in open_names]
    found = [i for i in listed[:_SEARCHED_COLUMNS] if looks_dated(columns, i)]
    return [i for i in found if not _of_periods(columns.cells[i])]


def report_column(columns: Columns) -> int | None:
    """The column of the dates on which rows were reported, if another dates their cases."""
    edition = columns.only("as_of")
    if edition is not None:
        return edition if _REPORT.search(words(columns.sheet.header[edition])) else None
    dated = day_columns(columns)
    reports = [i for i in dated if _REPORT.search(words(columns.sheet.header[i]))]
    events = [i for i in dated if i not in reports]
    if len(reports) != 1 or reports[0] in columns.chosen:
        return None
    periods = [] if events else _periods_of_cases(columns, reports[0])
    if not (events := events or periods):
        return None
    if columns.sheet.hints.line_list:
        return reports[0]
    unnamed = not periods and all(columns.names[i] != "date" for i in events)
    if columns.names[reports[0]] == "date" and unnamed:
        return None
    # A triangle has several reports for a date, and several dates in a report.
    event = next((i for i in events if columns.names[i] == "date"), events[0])
    pairs = columns.cells[[*columns.naming, event, reports[0]]].drop_duplicates()
    revised = pairs.duplicated([*columns.naming, event]).mean() > 1 - _MOSTLY
    return reports[0] if revised else None


def _periods_of_cases(columns: Columns, report: int) -> list[int]:
    """The columns of weeks or months that are not just those in which the reports lie."""
    found = []
    for i, name in enumerate(columns.names[:_SEARCHED_COLUMNS]):
        if name in (None, "date", "week", "month") and _of_periods(columns.cells[i]):
            pairs = columns.cells[[i, report]].drop_duplicates()
            found += [i] if pairs.duplicated([report]).mean() > 1 - _MOSTLY else []
    return found


def find_dates(columns: Columns) -> Dating | None:
    """Date each row, and leave out those that have no date. None if the table has no dates."""
    sheet = columns.sheet
    days = day_columns(columns)
    starts, ends = ([i for i in days if _mark(sheet.header[i]) == mark] for mark in _MARKS)
    if sheet.has("startdate", "date") and not ends:  # As `to_frame` writes periods.
        ends = [i for i in days if sheet.folded[i] == "date" and _one_to_one(columns, i, starts)]
    period = (starts[0], ends[0]) if len(starts) == len(ends) == 1 else None
    if period and not sheet.hints.line_list and _dated_by(columns, period):
        return _from_period(columns, *period)
    found = _date_cells(columns)
    if found is None:
        return None
    key, cells, weekly = found
    cells = _dated_rows(columns, cells)
    dates = date_column(sheet, cells, weekly=weekly)
    table, weekly = pd.DataFrame({"date": dates}, cells.index), weekly or bool(sheet.hints.weeks)
    if not _of_periods(cells, weekly):
        return Dating(key, table, _by_week_number(columns, key, dates) or _mark(sheet.header[key]))
    if all(names_a_week(cell, weekly) for cell in cells.unique()):
        table[DAYS] = 7.0
    elif not spacing(dates).months and all(names_a_month(x, weekly) for x in cells.unique()):
        table[DAYS] = table["date"].dt.day.astype(float)  # Too few for their spacing to tell.
    return Dating(key, table, STATED)


def _one_to_one(columns: Columns, end: int, starts: list[int]) -> bool:
    rows = columns.cells[[*columns.naming, *starts, end]].drop_duplicates()
    return not rows.duplicated([*columns.naming, *starts]).any()


def _dated_by(columns: Columns, period: tuple[int, int]) -> bool:
    """False where a table of days also says which week each day lies in."""
    named = [i for i in columns.all("date") if i not in period and looks_dated(columns, i)]
    rows = columns.cells[[*columns.naming, period[1]]].drop_duplicates()
    for i in named:
        if len(columns.cells[[*columns.naming, period[1], i]].drop_duplicates()) > len(rows):
            return False
    return not any(
        i in columns.chosen and not any(columns.cells[i].equals(columns.cells[j]) for j in period)
        for i in named
    )


def _from_period(columns: Columns, start: int, end: int) -> Dating:
    sheet = columns.sheet
    for i in (*columns.all("date"), start, end):
        columns.names[i] = "date"
    columns.drop_remarks(end)
    for i in (start, end):
        _dated_rows(columns, columns.cells[i])
    # Both columns share one order of day and month, which either may prove.
    both = pd.concat([columns.cells[start], columns.cells[end]]).rename(end)
    first, last = np.split(date_column(sheet, both), 2)
    if (first > last).any():
        line = columns.cells.index[np.argmax(first > last)]
        raise InputError(f"{sheet.where(line, end)} lies before its start. Correct one of them.")
    table = pd.DataFrame({"date": last}, columns.cells.index)
    begins, stops = np.unique(first), np.unique(last)
    if len(begins) == 1 < len(stops):
        return Dating(end, table, "end")  # Totals since one day, which the values will show.
    if len(stops) > 1 and np.array_equal(begins[1:], stops[:-1]) and (first < last).all():
        sheet.warn("each period ends where the next begins, so its last day is the one before.")
        table["date"] -= pd.Timedelta(days=1)
    table[DAYS] = (table["date"] - first).dt.days + 1.0
    sheet.note(f"each row covers the days from {sheet.header[start]!r} to {sheet.header[end]!r}.")
    return Dating(end, table, STATED)


def _date_cells(columns: Columns) -> tuple[int, pd.Series, bool] | None:
    """The column of dates, its cells with their year, and whether numbers in them are weeks."""
    names, named = columns.names, columns.all("date")
    dated = [i for i in named if looks_dated(columns, i)]
    month, week = (columns.only(name, strict=False) for name in ("month", "week"))
    year = _year_column(columns, weekly=week is not None)
    if not dated and not set(named) & set(columns.chosen):
        unnamed = [i for i, name in enumerate(names) if name in (None, "week", "month")]
        dated = [i for i in unnamed[:_SEARCHED_COLUMNS] if looks_dated(columns, i)]
        if week is not None:  # Beside weeks, 2010-11 is a season and no month.
            dated = [i for i in dated if i == week or not _of_periods(columns.cells[i])]
        dated = [i for i in dated if not _of_periods(columns.cells[i])] or dated
    # Of days and the months that they lie in, the days.
    for i in (*named, *dated) if dated else ():
        names[i] = "date" if i in dated else "unused"
    key = week if not dated and week is not None else columns.only("date")
    if dated or (key is not None and year is None and not _years(columns.cells[key])):
        assert key is not None
        columns.drop_remarks(key)
        return key, columns.cells[key], key == week or "week" in columns.sheet.folded[key]
    if key is None and year is None and month is not None:
        columns.drop_remarks()
        cells = texts(columns.cells[month]).str.replace(r"^(\d{4})(\d\d)$", r"\1-\2", regex=True)
        # As spreadsheets show a month. Elsewhere Mar-20 might be a day.
        cells = cells.str.replace(r"^([^\W\d]{3,})-(\d\d)$", _with_century, regex=True)
        return (month, cells, False) if _of_periods(cells) else None
    parts = [i for i in (year, None if week is not None else month, key) if i is not None]
    counted = any(family(name or "") in (*COUNTS, "value") for name in names)
    if not parts or (key is None and (year is None or not counted)):
        return None
    columns.drop_remarks()
    return parts[-1], _assembled(columns, parts), week is not None


def _with_century(match: re.Match[str]) -> str:
    return f"{match[1]} {datetime.datetime.strptime(match[2], '%y').year}"


def _year_column(columns: Columns, weekly: bool) -> int | None:
    """The column of years, and not of seasons. Around New Year, weeks have years of their own."""
    found = [i for i in columns.all("year") if _years(columns.cells[i].head(_SEARCHED_ROWS))]
    of_weeks = [i for i in found if re.search("mmwr|iso|epi", columns.sheet.folded[i])]
    if weekly and len(of_weeks) == 1:
        return of_weeks[0]
    return found[0] if len(found) == 1 else columns.only("year", strict=False)


def _years(cells: pd.Series) -> bool:
    return texts(cells).str.fullmatch(r"(1[7-9]|2[01])\d\d").mean() > 0.5


def _assembled(columns: Columns, parts: list[int]) -> pd.Series:
    """One text from a year with a week, a month, or a month and a day; or from a year alone."""
    cells = texts(columns.cells[parts[-1]])
    if _years(cells):
        return cells.str.replace(r"^(\d{4})$", r"\1-12-31", regex=True)
    short = cells.str.fullmatch(r"[Ww]?\d\d?|[^\W\d]+") & ~cells.str.lower().isin(MISSING)
    if columns.names[parts[-1]] == "month":
        cells = cells.where(~short, cells.str.zfill(2))
    for i in reversed(parts[:-1]):
        cells = cells.where(~short, texts(columns.cells[i]) + "-" + cells)
    return cells.rename(parts[-1])


def _dated_rows(columns: Columns, cells: pd.Series) -> pd.Series:
    """Leave out the rows whose date is empty or a word. If most are, the column is at fault."""
    written = texts(cells)
    undated = written.isin([text for text in written.unique() if not re.search(r"\d", text)])
    expected = columns.sheet.hints.line_list and not undated.all()
    if not undated.any() or (undated.mean() >= 0.5 and not expected):
        return cells
    held = ""
    for i, name in enumerate(columns.names):
        if name in ("cases", "new_cases", "value"):
            total = pd.to_numeric(texts(columns.cells[i][undated]), errors="coerce").sum()
            held = f", with {total:,.12g} under {columns.sheet.header[i]!r}"
    count = int(undated.sum())
    columns.sheet.warn(
        f"left out {count:,} {'row that has' if count == 1 else 'rows that have'} no date{held}; "
        f"the first is line {undated.idxmax()}."
    )
    columns.keep(~undated)
    return cells[~undated]


def _by_week_number(columns: Columns, key: int, dates: np.ndarray) -> str | None:
    """Whether weekly dates begin or end their weeks, if a column numbers those weeks."""
    days = pd.DatetimeIndex(dates)
    if days.day_of_week.nunique() > 1 or days[0].weekday() not in (_MONDAY, _SUNDAY):
        return None
    for i, name in enumerate(columns.names[:_SEARCHED_COLUMNS]):
        form = r"(?:\d{4}\D{0,3}|[Ww])?(\d\d?)" if name == "week" else r"\d{4}\D{0,3}(\d\d)"
        if i == key or name not in (None, "week", "unused"):
            continue
        numbers = pd.to_numeric(texts(columns.cells[i]).str.extract(f"^{form}$")[0]).to_numpy()
        systems = [s for s in ("iso", "mmwr") if (week_number(days, s) == numbers).mean() > _MOSTLY]
        if not systems:
            continue
        columns.names[i] = "week"
        if days[0].weekday() == _MONDAY:
            return "start"
        # In some years a Sunday ends the ISO week and begins the MMWR week of one number.
        if len(systems) > 1:
            said = columns.sheet.hints.use("weeks") or columns.sheet.folded[i]
            systems = [s for s in systems if s in said.replace("epi", "mmwr")]
        if len(systems) == 1:
            return "start" if systems == ["mmwr"] else "end"
    return None
