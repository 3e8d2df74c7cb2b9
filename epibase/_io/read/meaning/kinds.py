"""Telling counts from rates and shares."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from epibase._data.kinds import COUNT, plural
from epibase._data.table import COUNTS
from epibase._io.cells.headers import family, meaning, words
from epibase._io.cells.sheet import Sheet

# In order of precedence: a `positivity rate` is a share, and a `case rate` is no count.
_WORDS = {
    "percent": r"%|\b(percent\w*|pct|perc|prozent|porcentaje|wili)\b",
    "share": r"\b(props?|proportions?|shares?|fractions?|positivity|anteil)\b",
    "rate": r"\b(\w*(tion|ence|sion)rate|rates?|\w*inzidenz|taux|tasa)\b"
    r"|\bper (\d+|capita|million|thousand)\b|100 ?(k\b|000)",
    COUNT: r"\b(cases?|deaths?|counts?|hosp\w*|admissions?|infections?|confirm\w*)\b",
}
_ROLLING = re.compile(r"\b(7|14|28) (days?|d|tages?|t)\b|\brolling (sum|rate)\b")
# An average is on the scale of a day, and `deaths within 28 days` says who is counted.
_NO_SUM = re.compile(r"\b(av\w*|mean|ma|smooth\w*|within|deaths 28)\b")
# Only the first values are looked at, so that later ones cannot change an earlier forecast.
_FIRST_DAYS = pd.Timedelta(days=21)


def named_kind(*names: str) -> str | None:
    """The kind that any of these headers or labels speaks of."""
    text = " | ".join(map(words, names))
    counted = any(family(meaning(name) or "") in COUNTS for name in names)
    found = (kind for kind, pattern in _WORDS.items() if re.search(pattern, text))
    return next(found, COUNT if counted else None)


def says_cumulative(*names: str) -> bool:
    """Whether any of these headers or labels speaks of running totals."""
    return any(re.search(r"\bcum\b|[ck]umul", words(name)) for name in names)


def rolling_days(header: str) -> int | None:
    """The days that each value sums up, under a header such as `rate_14_day`."""
    text = words(header)
    match = _ROLLING.search(text)
    return int(match[1] or 7) if match and not _NO_SUM.search(text) else None


def kind_of(
    sheet: Sheet, table: pd.DataFrame, column: str, header: str, labels: Sequence[str]
) -> str:
    """What the column of cases holds: by the keyword, its header, its labels, or its values."""
    if given := sheet.hints.use("kind"):
        return given
    kind = named_kind(header)
    if kind is None and "%" in labels:
        kind = "percent"
    rows = table[table[column] > 0]
    first = rows[column][rows["date"] <= rows["date"].min() + _FIRST_DAYS]
    fractions = (first % 1 > 0).mean() > 0.5
    kind = kind or named_kind(*labels)
    if kind is None and fractions:
        kind = named_kind(sheet.name) or ("share" if first.max() <= 1 else "rate")
    if kind is None or kind == COUNT:
        if fractions and first.max() < 1:
            sheet.warn(
                f"{header or 'the table'!r} begins with fractions, but is read as counts; if it "
                "holds rates or shares, say --kind rate|share|percent."
            )
        return COUNT
    sheet.warn(
        f"{header or 'the table'!r} is read as {plural(kind)}, not as counts; "
        "--kind count|rate|share|percent says otherwise."
    )
    return kind
