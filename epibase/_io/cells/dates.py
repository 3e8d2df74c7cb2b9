"""Dates in their usual spellings, as spreadsheet serials, and as ISO or MMWR weeks."""

from __future__ import annotations

import calendar
import datetime
import functools
import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._io.cells.headers import fold, tidy
from epibase._io.cells.hints import flag
from epibase._io.cells.numbers import MISSING
from epibase._io.cells.sheet import Sheet

Readings = dict[str, datetime.date]
"""The day that a cell means under each convention that fits it; under `""` if it needs none."""

_MONTH_NAMES = (
    "january januar janvier janv enero ene janeiro gennaio",
    "february februar fevrier fevr febrero fevereiro febbraio",
    "march marz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet juil julio julho luglio",
    "august aout agosto",
    "september sept septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3])
    if spelling != "jui"
}
_TIME = re.compile(
    r"(?:(?<=\d)t|,? (?:at )?|(?<=日))\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
    r"(?: ?(?:z|utc|gmt|[a-z]{1,3}t)\b)?(?: ?[-+]\d\d(?::?\d\d)?)?|(?<=\d{8})t\d{4,6}z?$|(?<=\d)z$"
)
_WEEKDAY = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b\.?,?")
_WEEK = re.compile(r"(\d{4})[-_/ ]*(w|wk|ew|kw|week|mmwr)?[- ]?(\d\d?)(?:-([1-7]))?")
_MONTH_FORMS = (
    re.compile(r"(?P<year>\d{4})(?:[-/ ]?m|[-/])(?P<month>\d\d)", re.ASCII),
    re.compile(r"(?P<year>\d{4})[-/ ]?(?P<month>q[1-4]|[^\W\d_]{3,})"),
    re.compile(r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월]"),
    re.compile(r"(?P<month>\d\d?)[-/](?P<year>\d{4})", re.ASCII),
    re.compile(r"(?P<month>q[1-4]|[^\W\d_]{3,})\.?[-/, ]*(?P<year>\d{4})"),
)
_SERIAL_ZERO = datetime.date(1899, 12, 30)


def _day(year: str, month: int | str, day: str) -> datetime.date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(str(month)) > 2:
        return None
    full = int(year) if len(year) == 4 else int(year) + (2000 if int(year) < 69 else 1900)
    try:
        return datetime.date(full, int(month), int(day)) if 1700 <= full <= 2200 else None
    except ValueError:
        return None


def _week_ends(year: int, week: int) -> Readings:
    """The last day of a week. In both systems, week 1 is the one that holds 4 January."""
    ends = {}
    for system, first_weekday in (("iso", 0), ("mmwr", 6)) if 1700 <= year <= 2200 else ():
        fourth = datetime.date(year, 1, 4)
        start = fourth + datetime.timedelta(7 * (week - 1) - (fourth.weekday() - first_weekday) % 7)
        if (start + datetime.timedelta(3)).year == year:
            ends[system] = start + datetime.timedelta(6)
    return ends


def _week(text: str, weekly: bool) -> Readings | None:
    text = re.sub(r"^(w|wk|ew|kw|week) ?(\d\d?)[-/, ]+(\d{4})$", r"\3\1\2", text)
    match = _WEEK.fullmatch(text)
    if not match or not (match[2] or (weekly and not match[4])):
        return None
    ends = _week_ends(int(match[1]), int(match[3]))
    if match[4]:
        return {"": ends["iso"] - datetime.timedelta(7 - int(match[4]))} if "iso" in ends else {}
    return ends


def week_number(days: pd.DatetimeIndex, system: str) -> np.ndarray:
    """The number of the ISO or MMWR week that each day lies in."""
    into_week = (days.day_of_week + (system == "mmwr")) % 7
    middle = days + pd.to_timedelta(3 - into_week, unit="D")
    return ((middle.day_of_year - 1) // 7 + 1).to_numpy()


def _month_end(text: str) -> datetime.date | None:
    """The last day of a month or a quarter, such as 2020-03, March 2020 or 2020-Q1."""
    for form in _MONTH_FORMS:
        if match := form.fullmatch(text):
            year, name = match["year"], match["month"]
            if name[0] == "q" and name[1:].isdigit():
                month = 3 * int(name[1:])
            else:
                month = int(name) if name.isdigit() else _MONTHS.get(fold(name), 0)
            if first := _day(year, month, "1"):
                return first.replace(day=calendar.monthrange(first.year, month)[1])
    return None


def names_a_week(cell: object, weekly: bool = False) -> bool:
    """Whether the cell is one whole week."""
    ends = _week(_plain(tidy(cell)), weekly)
    return ends is not None and "" not in ends


def names_a_month(cell: object, weekly: bool = False) -> bool:
    """Whether the cell is one whole month."""
    text = _plain(tidy(cell))
    return _week(text, weekly) is None and "q" not in text and _month_end(text) is not None


def names_a_period(cell: object, weekly: bool = False) -> bool:
    """Whether the cell is a whole week, month or quarter, and not one day."""
    if isinstance(cell, pd.Period) or names_a_week(cell, weekly):
        return True
    return _month_end(_plain(tidy(cell))) is not None


def _plain(written: str) -> str:
    return unicodedata.normalize("NFKC", written).lower().strip("'")


def _from_number(text: str) -> datetime.date | None:
    digits = re.split("[.,]", text)[0]
    if len(digits) == 5 and 10_000 <= int(digits) < 80_000:
        return _SERIAL_ZERO + datetime.timedelta(int(digits))
    if len(digits) in (10, 13) and digits[0] == "1":
        return datetime.datetime.fromtimestamp(int(digits[:10]), datetime.UTC).date()
    return _day(digits[:4], digits[4:6], digits[6:]) if len(digits) == 8 else None


def readings(cell: object, weekly: bool = False) -> Readings:
    """Every day that a cell can mean. A time of day and its zone are left aside."""
    if isinstance(cell, pd.Period):
        cell = cell.end_time
    if isinstance(cell, datetime.date | np.datetime64):
        cell = str(cell)[:10]
    return _text_readings(tidy(cell), weekly)


@functools.lru_cache(maxsize=4096)
def _text_readings(written: str, weekly: bool) -> Readings:
    text = _plain(written)
    if len(text) > 60:
        return {}
    if (ends := _week(text, weekly)) is not None:
        return ends
    if day := _month_end(text):
        return {"": day}
    if re.fullmatch(r"\d+([.,]\d+)?", text, re.ASCII):
        return {"": day} if (day := _from_number(text)) else {}
    text = _WEEKDAY.sub("", _TIME.sub("", text))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b|[年月日년월일]|^x(?=\d)", " ", text)
    parts = re.findall(r"[0-9]+|[^\W\d_]+", text)
    if len(parts) != 3:
        return {}
    words = [part for part in parts if not (part.isascii() and part.isdigit())]
    options: dict[str, datetime.date | None] = {}
    if len(words) == 1 and (month := _MONTHS.get(fold(words[0]))):
        a, b = (part for part in parts if part not in words)
        options = {"": _day(a, month, b) if len(a) == 4 else _day(b, month, a)}
    elif not words:
        a, b, c = parts
        options = {"dmy": _day(c, b, a), "mdy": _day(c, a, b), "ymd": _day(a, b, c)}
        options = {"": options["ymd"]} if len(a) == 4 else options
    return {name: day for name, day in options.items() if day}


def _no_such_week(shown: str, system: str | None) -> str | None:
    """What to say of a year and a week that the calendar does not have."""
    match = _WEEK.fullmatch(shown.lower())
    if not match or match[4] or not _week_ends(year := int(match[1]), 1):
        return None
    week, remedy = int(match[3]), "Correct the year or the week."
    if other := list(_week_ends(year, week)):
        remedy = f"If these are {other[0].upper()} weeks, say {flag('weeks', other[0])}."
    calendar_name = f"the {system.upper()} calendar" if system else "either calendar"
    return f"holds {shown!r}, but {year} has no week {week} in {calendar_name}. {remedy}"


def _convention(
    sheet: Sheet,
    cells: Sequence[object],
    options: list[Readings],
    place: Callable[[int], str],
    system: str | None,
) -> str:
    """The one convention under which every cell is a date."""
    unsure = [i for i, found in enumerate(options) if found and "" not in found]
    if not unsure:
        return ""
    weeks = bool(options[unsure[0]].keys() & {"iso", "mmwr"})
    given = system if weeks else sheet.hints.use("date_order")
    if weeks:
        sheet.hints.use("weeks")
    fitting = [given] if given else list(options[unsure[0]])
    for i in unsure:
        if not any(name in options[i] for name in fitting):
            if weeks and (problem := _no_such_week(tidy(cells[i]), fitting[0])):
                raise InputError(f"{place(i)} {problem}")
            raise InputError(
                f"{place(i)} holds {tidy(cells[i])!r}, which is no date in the "
                f"{' or '.join(fitting)} form of the others. Write all dates the same way."
            )
        fitting = [name for name in fitting if name in options[i]]
    days = {name: [options[i][name] for i in unsure] for name in fitting}
    span = {name: max(listed) - min(listed) for name, listed in days.items()}
    if "ymd" in days and any(span[name] < span["ymd"] for name in days):
        del days["ymd"]  # 22/01/20 and 23/01/20 are not a year apart.
    for k, i in enumerate(unsure):
        if len({listed[k] for listed in days.values()}) > 1:
            meant = " or ".join(f"{listed[k]} ({name})" for name, listed in days.items())
            keyword = flag("weeks" if weeks else "date_order", "|".join(days))
            raise InputError(
                f"{place(i)} holds {tidy(cells[i])!r}, which could "
                f"{'be the week that ends on' if weeks else 'mean'} {meant}. "
                f"Say which with {keyword}."
            )
    name = next(iter(days))
    if weeks:
        last = "Sunday" if name == "iso" else "Saturday"
        sheet.note(f"each {name.upper()} week is dated by its last day, a {last}.")
    return name


def _week_system(sheet: Sheet, header: str, cells: Sequence[object]) -> str | None:
    if sheet.hints.weeks:
        return sheet.hints.weeks
    header, example = fold(header), tidy(cells[0]).lower() if len(cells) else ""
    if "iso" not in header and (re.search("mmwr|epi|cdc", header) or re.search("mmwr|ew", example)):
        return "mmwr"
    return "iso" if "iso" in header or re.search(r"\d-?w\d|kw", example) else None


def parse_dates(
    sheet: Sheet,
    cells: Sequence[object],
    header: str,
    place: Callable[[int], str],
    *,
    weekly: bool = False,
    optional: bool = False,
) -> np.ndarray:
    """Cells that share one spelling, as days. `place` says where the i-th cell stands."""
    weekly = weekly or bool(sheet.hints.weeks)
    options = [readings(cell, weekly) for cell in cells]
    for i, found in enumerate(options):
        shown = tidy(cells[i])
        if not found and not (optional and shown.lower() in MISSING):
            if _week(shown.lower(), weekly) == {} and (
                problem := _no_such_week(shown, _week_system(sheet, header, cells))
            ):
                raise InputError(f"{place(i)} {problem}")
            remedy = "write the date as YYYY-MM-DD"
            if _week(shown, True):
                remedy += f", or if these are weeks, say {flag('weeks', 'iso|mmwr')}"
            held = f"holds {shown[:60]!r}, which is no date" if shown else "has no date"
            raise InputError(f"{place(i)} {held}; {remedy}.")
    name = _convention(sheet, cells, options, place, _week_system(sheet, header, cells))
    days = [found.get("", found.get(name)) for found in options]
    return np.array(days, dtype="datetime64[D]").astype("datetime64[ns]")


def date_column(
    sheet: Sheet, cells: pd.Series, *, weekly: bool = False, optional: bool = False
) -> np.ndarray:
    """A column of a sheet as days."""
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)

    def place(i: int) -> str:
        return sheet.where(cells.index[np.argmax(codes == i)], cells.name)

    listed = ["" if pd.isna(cell) else cell for cell in distinct]
    header = sheet.header[cells.name]
    return parse_dates(sheet, listed, header, place, weekly=weekly, optional=optional)[codes]


def date_headers(sheet: Sheet) -> list[int]:
    """The positions of the headers that are dates, as in a wide table."""
    weekly = bool(sheet.hints.weeks)
    dated = [i for i, text in enumerate(sheet.header) if readings(text, weekly)]
    # Five-digit headers may be postal codes; serials of dates lie close together.
    serials = sorted(int(sheet.header[i]) for i in dated if re.fullmatch(r"\d{5}", sheet.header[i]))
    return [] if serials and serials[-1] - serials[0] > 14 * len(serials) else dated


def header_dates(sheet: Sheet, positions: Sequence[int]) -> np.ndarray:
    """The days that head these columns."""
    cells = [sheet.header[i] for i in positions]
    return parse_dates(sheet, cells, "", lambda _: f"The header of {sheet.label}")
