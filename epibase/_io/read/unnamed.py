"""What values are, when they stand under dates, regions or a header such as `value`."""

from __future__ import annotations

import re

from epibase._data.table import COUNTS
from epibase._io.cells.headers import meaning
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.kinds import says_cumulative

_IN_NAME = (
    ("deaths", "death|fatalit"),
    ("recovered", "recover"),
    ("active", "(?<![a-z])active"),
    ("cases", "case|confirmed|inciden"),
)


def named_by_file(sheet: Sheet) -> str | None:
    """The column that the file's name speaks of."""
    name = sheet.name.lower()
    if match := re.match(r"([ceh]\d)(m|ev|e|nv|v)?[_. ](flag)?", name):
        group = match[2] if match[2] in ("e", "nv", "v") else ""
        return (match[1] + group).upper() + ("_flag" if match[3] else "")
    return next((column for column, words in _IN_NAME if re.search(words, name)), None)


def name_of_values(sheet: Sheet) -> str:
    """The name for the values, by `wide`, the sheet's target or its file's name; else cases."""
    if wide := sheet.hints.use("wide"):
        return meaning(wide) or wide
    name = named_by_file(sheet) or "cases"
    if sheet.target:
        name = "deaths" if "death" in sheet.target.lower() else "cases"
    if name == "deaths" and "death" in (sheet.hints.target or "").lower():
        name = "cases"  # The chosen target is what models forecast, whatever it counts.
    summed = says_cumulative(sheet.target or sheet.name)
    return f"total_{name}" if name in COUNTS and summed else name
