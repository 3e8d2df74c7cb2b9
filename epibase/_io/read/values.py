"""Which columns of a user's long table hold values, and what each is called."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from epibase._core.errors import InputError, some_of
from epibase._data.kinds import COUNT
from epibase._data.table import COUNTS, ORIGINS, OUTCOMES
from epibase._io.cells.headers import family, fold, forms, headed, mapped, meaning, meanings, words
from epibase._io.cells.hints import NotData
from epibase._io.cells.numbers import UnclearMark, parse_columns
from epibase._io.cells.roles import passed_over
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
_DERIVED = re.compile(r"\b(per|rates?|ratio|av|avg|average|mean|smooth\w*|share|lag|cum\w*)\b|%")
_OTHER_CASES = re.compile(r"\b(cases|infections)\b|^(influenza|flu|rsv)( [ab])?$")
_MOST_VARIABLES = 200


def read_values(columns: Columns, *, alone: bool) -> Values:
    """The values of each row. `alone` says that no other table could have the cases."""
    sheet = columns.sheet
    kind, value = columns.only("variable"), columns.only("value", strict=False)
    counted = any(family(name or "") in COUNTS for name in columns.names)
    if kind is not None and value is not None and not counted:
        return _stacked(columns, kind, value, alone=alone)
    named = columns.numeric()
    if value is not None and not _has_cases(named):
        name = name_of_values(sheet)
        if family(name) not in map(family, named):
            named = {name if i == value else old: i for old, i in named.items()}
            # Cases are what anybody expects of a lone `value`.
            tell = sheet.note if name == "cases" else sheet.warn
            tell(f"{sheet.header[value]!r} is read as {family(name)}; --column says otherwise.")
    headers = {name: sheet.header[i] for name, i in named.items() if i not in columns.chosen}
    renamed = _named_cases(sheet, list(named), headers, alone=alone)
    named = {renamed.get(name, name): i for name, i in named.items()}
    if not named:
        raise NotData(f"{sheet.label} has dates but no numbers. {LINE_LIST} Else add `cases`.")
    values = _parsed(columns, named)
    return values, {name: sheet.header[named[name]] for name in values}


def _named_cases(
    sheet: Sheet, names: Sequence[str], headers: Mapping[str, str], *, alone: bool
) -> dict[str, str]:
    """The new name of the one variable that looks like cases, if none is called so.

    If the cases are one of several diseases, that is said. `headers` has those of the `names`
    that the user did not give.
    """
    if _has_cases(names):
        others = [text for name, text in headers.items() if not meaning(text) and name == text]
        rivals, plain = list(filter(_may_be_cases, others)), set(map(fold, forms("cases")))
        for name, header in headers.items():
            if rivals and family(name) == "cases" and fold(header) not in plain:
                sheet.warn(passed_over("cases", header, rivals))
        return {}
    alike = [
        name
        for name, header in headers.items()
        if _COUNTS_CASES.fullmatch(header.lower())
        and (family(name) not in COUNTS or (family(name) in ORIGINS and alone))
    ]
    if len(alike) > 1:
        alike = [name for name in alike if family(name) not in ORIGINS]
    if len(alike) != 1:
        return {}
    header, name = headers[alike[0]], "cumulative_cases" if "cum" in alike[0].lower() else "cases"
    rivals = [text for text in headers.values() if text != header and _may_be_cases(text)]
    told = f"{header!r} is read as {name}; --column cases=HEADER says otherwise."
    sheet.warn(passed_over("cases", header, rivals) if rivals else told)
    return {alike[0]: name}


def _may_be_cases(header: str) -> bool:
    text = words(header)
    return bool(_OTHER_CASES.search(text)) and not _DERIVED.search(text)


def _has_cases(named: Iterable[str]) -> bool:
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


def _stacked(columns: Columns, kind: int, value: int, *, alone: bool) -> Values:
    """A table whose rows say which variable their value is."""
    sheet, kinds = columns.sheet, texts(columns.cells[kind])
    labels = list(kinds.unique())
    if len(labels) > _MOST_VARIABLES or "" in labels:
        raise InputError(
            f"{sheet.label}: column {sheet.header[kind]!r} does not name a "
            "variable in each row. Name the counts with --column cases=HEADER."
        )
    named = value_names(labels, sheet, alone=alone)
    picked = any(kind in headed(sheet.header, header) for header in sheet.hints.where or ())
    if alone and picked and len(labels) == 1 and named == {labels[0]: labels[0]}:
        named = {labels[0]: "cases"}
        sheet.warn(f"{labels[0]!r} is the only variable that is kept, and is read as cases.")
    labels, names = list(named), list(named.values())
    rows = kinds.map(named).fillna("").to_numpy()
    cells, whole = columns.cells[[value]], [value] if _is_whole(sheet, *labels) else []
    needed = np.isin(rows, [name for name in names if family(name) in COUNTS])
    numbers = np.full(len(rows), np.nan)
    for part, spare in ((needed, ()), (~needed & (rows != ""), (value,))):
        numbers[part] = parse_columns(sheet, cells[part], whole, spare=spare)[value]
    if not needed.any():
        sheet.note(f"{sheet.header[kind]!r} names no count, only {some_of(map(repr, labels))}.")
    values = {name: np.where(rows == name, numbers, np.nan) for name in names}
    return values, dict(zip(names, labels, strict=True))


def value_names(labels: Sequence[str], sheet: Sheet, *, alone: bool = False) -> dict[str, str]:
    """The name of the variable that each label of a row means; none if the user chose another."""
    chosen = mapped(labels, sheet.hints.columns)
    sheet.hints.headers.update(dict.fromkeys(labels))
    sheet.hints.used.update(("column", fold(labels[i]) or labels[i]) for i in chosen)
    named = {}
    for label, name in zip(labels, meanings(labels, sheet.hints.columns), strict=True):
        if name == "unused":
            sheet.note(f"left out the rows of {label!r}.")
        elif (name or label) in (*PART_KEYS, "region", "population"):
            named[label] = f"{label}_value"
        else:
            named[label] = name or label
    for name in dict.fromkeys(named.values()):
        spelt = {fold(label): label for label in named if named[label] == name}
        if len(spelt) > 1:
            sheet.warn(
                f"{some_of(map(repr, spelt.values()))} are all read as {name}; "
                f"--column {name}=HEADER picks one."
            )
    headers = {name: label for label, name in named.items() if labels.index(label) not in chosen}
    renamed = _named_cases(sheet, list(named.values()), headers, alone=alone)
    return {label: renamed.get(name, name) for label, name in named.items()}
