"""What the cells of a wide table hold, since its headers are dates or regions."""

from __future__ import annotations

import re

from epibase._read.sheet import Sheet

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
