"""Keeping the rows that `where` and `target` ask for."""

from __future__ import annotations

import datetime
import functools
import re
import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of, suggest
from epibase._io.cells.headers import fold, headed, mapped, name_key, tidy
from epibase._io.cells.hints import ChoiceNeeded, Hints, NotData, flag
from epibase._io.cells.numbers import numeric_share
from epibase._io.cells.sheet import Rows, Sheet, texts

# Enough of a column's values to suggest the one that was meant.
_MOST_REMEMBERED = 2000


def _key(cell: object) -> str:
    """The same for a value as it is typed and as a file may hold it, such as 01 and 1."""
    text = tidy(cell)[:10] if isinstance(cell, datetime.date) else tidy(cell)
    return str(int(text)) if text.isascii() and text.isdigit() else name_key(text)


def _listed(values: object) -> list[object]:
    return list(values) if isinstance(values, list | tuple | set) else [values]


def rows_where(sheet: Sheet) -> Sheet:
    """The sheet with only the rows that `where` asks for, in those columns that it has."""
    for header, values in (sheet.hints.where or {}).items():
        for column in headed(sheet.header, header)[:1]:
            sheet = _keeping(sheet, column, _listed(values))
    return sheet


def check_where(hints: Hints, headers: Iterable[str]) -> None:
    """Refuse a condition whose column no sheet has, or whose value no row has."""
    known = [header for header in headers if header]
    for header, values in (hints.where or {}).items():
        if fold(header) not in map(fold, known):
            raise InputError(
                f"No file has the column {header!r} of --where. {suggest(header, known)}"
            )
        for value in _listed(values):
            if (fold(header), _key(value)) not in hints.used:
                raise InputError(f"No row has {value!r} under {header!r}. Correct that --where.")


def _keeping(sheet: Sheet, column: int, values: list[object]) -> Sheet:
    wanted = set(map(_key, values))
    seen: dict[str, None] = {}

    @functools.lru_cache(maxsize=_MOST_REMEMBERED)
    def keeps(cell: object) -> bool:
        if len(seen) < _MOST_REMEMBERED:
            seen[tidy(cell)] = None
        if _key(cell) in wanted:
            sheet.hints.used.add((sheet.folded[column], _key(cell)))
        return _key(cell) in wanted

    def none_left() -> NotData:
        return NotData(
            f"{sheet.label} has no row with {some_of(map(repr, values))} under "
            f"{sheet.header[column]!r}. {suggest(str(values[0]), filter(None, seen))}"
        )

    body: Callable[[], Rows] | pd.DataFrame
    if isinstance(source := sheet.body, pd.DataFrame):
        codes, distinct = pd.factorize(source[column])
        body = source[np.array([*map(keeps, distinct), keeps("")])[codes]]
        if body.empty:
            raise none_left()
    else:

        def kept_rows() -> Rows:
            found = False
            for line, row in source():
                if column < len(row) and keeps(row[column]):
                    found = True
                    yield line, row
            if not found:
                raise none_left()

        body = kept_rows
    return replace(sheet, body=body, plain_csv=None, lines=0)


def same_target(a: str, b: str) -> bool:
    """Whether two names of a hub's target agree, with or without the `wk` before them."""
    a, b = (re.sub(r"^wk (ahead )?", "", tidy(name).casefold()) for name in (a, b))
    return a == b


def targets_in(sheet: Sheet) -> tuple[int | None, list[str]]:
    """The `target` column of a hub's data and the names in it; None and none for other data."""
    column = sheet.find("target", "targetvariable")
    if column is None or column in mapped(sheet.header, sheet.hints.columns):
        return None, []
    cells = sheet.cells([column])[column]
    names = [name for name in texts(cells).unique() if name]
    return (None, []) if not names or numeric_share(cells) > 0.5 else (column, names)


def rows_of_target(sheet: Sheet) -> Sheet:
    """The sheet with the rows of one target, if it is a hub's data with a `target` column."""
    column, names = targets_in(sheet)
    if column is None:
        return sheet
    wanted = sheet.hints.use("target")
    chosen = [name for name in names if wanted and same_target(name, wanted)]
    if wanted and not chosen and "target" not in sheet.hints.implied:
        raise NotData(f"{sheet.label} has no target {wanted!r}. {suggest(wanted, names)}")
    if not chosen and len(names) > 1:
        raise ChoiceNeeded(
            f"{sheet.label} has the targets {some_of(map(repr, names))}. "
            f"Pick one, as with {flag('target', shlex.quote(names[0]))}."
        )
    target = (chosen or names)[0]
    if wanted and not chosen:
        sheet.warn(f"it holds {target!r}, but the forecasts are written as {wanted!r}.")
    return replace(_keeping(sheet, column, [target]) if len(names) > 1 else sheet, target=target)
