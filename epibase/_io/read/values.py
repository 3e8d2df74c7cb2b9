"""Which columns of a user's long table hold values, and what each is called."""

from __future__ import annotations

import re

import numpy as np

from epibase._core.errors import InputError, some_of
from epibase._data.kinds import COUNT
from epibase._data.table import COUNTS, ORIGINS, OUTCOMES
from epibase._io.cells.headers import family, fold, meanings
from epibase._io.cells.hints import NotData
from epibase._io.cells.numbers import UnclearMark, parse_columns
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read.columns import Columns
from epibase._io.read.meaning.kinds import named_kind
from epibase._io.read.meaning.repeats import LINE_LIST
from epibase._io.read.part import PART_KEYS
from epibase._io.read.unnamed import name_of_values

Values = tuple[dict[str, np.ndarray], dict[str, str]]
"""The numeric columns by their names, and the header that each came under."""

# Such as `dengue_cases`, but no rate or average of them.
_COUNTS_CASES = re.compile(
    r"(?!.*(per|rate|ratio|av|mean|smooth|%|\d|share|lag|hosp|icu)).*cases.*"
)
_MOST_VARIABLES = 200


def read_values(columns: Columns, *, alone: bool) -> Values:
    """The values of each row. `alone` says that no other table could have the cases."""
    sheet = columns.sheet
    kind, value = columns.only("variable"), columns.only("value", strict=False)
    counted = any(family(name or "") in COUNTS for name in columns.names)
    if kind is not None and value is not None and not counted:
        return _stacked(columns, kind, value)
    named = columns.numeric()
    if value is not None and not _has_cases(named):
        name = name_of_values(sheet)
        if family(name) not in map(family, named):
            named = {name if i == value else old: i for old, i in named.items()}
            # Cases are what anybody expects of a lone `value`.
            tell = sheet.note if name == "cases" else sheet.warn
            tell(f"{sheet.header[value]!r} is read as {family(name)}; --column says otherwise.")
    headers = {name: sheet.header[i] for name, i in named.items()}
    alike = [
        name
        for name, i in named.items()
        if _COUNTS_CASES.fullmatch(headers[name].lower())
        and i not in columns.chosen
        and (family(name) not in COUNTS or (family(name) in ORIGINS and alone))
    ]
    if len(alike) > 1:
        alike = [name for name in alike if family(name) not in ORIGINS]
    if len(alike) == 1 and not _has_cases(named):
        name = "cumulative_cases" if "cum" in alike[0].lower() else "cases"
        named = {name if old == alike[0] else old: i for old, i in named.items()}
        sheet.warn(f"{headers[alike[0]]!r} is read as {name}; --column says otherwise.")
    if not named:
        raise NotData(f"{sheet.label} has dates but no numbers. {LINE_LIST} Else add `cases`.")
    values = _parsed(columns, named)
    return values, {name: sheet.header[named[name]] for name in values}


def _has_cases(named: dict[str, int]) -> bool:
    families = set(map(family, named))
    return "cases" in families or families >= set(ORIGINS)


def _is_whole(sheet: Sheet, *names: str) -> bool:
    """Whether values under these headers are counts, in which 1,234 is hardly a fraction."""
    return (sheet.hints.kind or named_kind(*names, sheet.target) or COUNT) == COUNT


def _parsed(columns: Columns, named: dict[str, int]) -> dict[str, np.ndarray]:
    """The columns as numbers. Only a flaw in the first count costs the file."""
    sheet, named = columns.sheet, dict(named)
    counts = [i for count in COUNTS for name, i in named.items() if family(name) == count]
    whole = [
        i
        for name, i in named.items()
        if family(name) in OUTCOMES
        and (family(name) != "cases" or _is_whole(sheet, sheet.header[i]))
        and not columns.in_percent(i)
    ]
    needed = [i for name, i in named.items() if family(name) == "cases"]
    needed = needed or [i for name, i in named.items() if family(name) in ORIGINS] or counts[:1]
    while True:
        cells = columns.cells[list(named.values())]
        try:
            parsed = parse_columns(sheet, cells, whole, spare=set(cells) - set(needed))
        except UnclearMark as error:
            if not needed or error.column in needed:
                raise
            sheet.warn(f"left out a column. {error}")
            named = {name: i for name, i in named.items() if i != error.column}
        else:
            return {name: parsed[i] for name, i in named.items()}


def _stacked(columns: Columns, kind: int, value: int) -> Values:
    """A table whose rows say which variable their value is."""
    sheet, kinds = columns.sheet, texts(columns.cells[kind])
    labels = list(kinds.unique())
    if len(labels) > _MOST_VARIABLES or "" in labels:
        raise InputError(
            f"{sheet.label}: column {sheet.header[kind]!r} does not name a "
            "variable in each row. Name the counts with --column cases=HEADER."
        )
    names = [value_name(label, sheet) for label in labels]
    rows = kinds.map(dict(zip(labels, names, strict=True))).to_numpy()
    cells, whole = columns.cells[[value]], [value] if _is_whole(sheet, *labels) else []
    needed = np.isin(rows, [name for name in names if family(name) in COUNTS])
    numbers = np.full(len(rows), np.nan)
    for part, spare in ((needed, ()), (~needed, (value,))):
        numbers[part] = parse_columns(sheet, cells[part], whole, spare=spare)[value]
    if not needed.any():
        sheet.note(f"{sheet.header[kind]!r} names no count, only {some_of(map(repr, labels))}.")
    values = {name: np.where(rows == name, numbers, np.nan) for name in names}
    return values, dict(zip(names, labels, strict=True))


def value_name(label: str, sheet: Sheet) -> str:
    """The name of the variable that a row's label means."""
    sheet.hints.used.add(("column", fold(label) or label))
    name = meanings([label], sheet.hints.columns)[0] or label
    return f"{label}_value" if name in (*PART_KEYS, "region", "population", "unused") else name
