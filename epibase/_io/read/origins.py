"""The column that says of each row whether its cases were infected here or were imported."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.table import COUNTS
from epibase._io.cells.headers import family, meaning, words
from epibase._io.cells.numbers import MISSING, numeric_share, yes_or_no
from epibase._io.cells.roles import several_columns
from epibase._io.cells.sheet import texts
from epibase._io.read.columns import Columns

# In order of precedence: a case that is `import related` was infected here.
_LABELS = {
    "local": r"(local(ly)?|autochthonous|domestic|indigenous|community|(not|non) imported)\b.*"
    r"|import(ed)? (related|linked)\b.*",
    "imported": r"(imported|overseas|abroad|acquired (abroad|overseas))\b.*"
    r"|import|travel( (associated|related|acquired))?( cases?)?",
    "total": r"(total|all)( cases)?",
    "unknown": r"(unknown|undetermined|unclassified|pending|under investigation)\b.*",
}
_FIRST_ROWS, _MOST_LABELS = 1000, 12


def find_origins(columns: Columns, among: Iterable[int]) -> pd.Series | None:
    """By line: `local`, `imported`, `unknown` or `total`. The column then has no other role."""
    sheet, named = columns.sheet, columns.only("imported")
    free = [i for i in among if i not in columns.chosen and sheet.header[i]]
    found = {
        i: origins
        for i in ([named] if named is not None else free)
        if (origins := _origins(columns, i, named=i == named)) is not None
    }
    if len(found) > 1:
        raise several_columns(sheet, "imported", list(found))
    for i, origins in found.items():
        columns.take(i)
        labels = texts(columns.cells[i])
        imported = some_of(map(repr, labels[origins == "imported"].unique())) or "none"
        told = f"{sheet.header[i]!r} says which of the cases were imported ({imported})."
        if (unknown := origins == "unknown").any():
            listed = some_of(map(repr, labels[unknown].unique()))
            told += f" Rows with {listed} count as local: {unknown.sum():,} of {len(origins):,}."
        sheet.warn(told)
        return origins
    if named is not None and (
        sheet.hints.line_list or 0 <= numeric_share(columns.cells[named]) < 0.5
    ):
        held = some_of(map(repr, texts(columns.cells[named]).unique()))
        flaw = f"{sheet.header[named]!r} holds {held}. Give yes or no, or imported or local."
        if named in columns.chosen:
            raise InputError(f"{sheet.label}: {flaw}")
        sheet.warn(f"no case counts as imported, since {flaw}")
        columns.take(named)
    return None


def _origins(columns: Columns, i: int, *, named: bool) -> pd.Series | None:
    """The column as origins, if it holds any. Yes and no need a header that is `named` so."""
    cells, line_list = columns.cells[i], columns.sheet.hints.line_list
    first = texts(cells.head(_FIRST_ROWS)).unique()
    if len(first) > _MOST_LABELS or not (named or any(map(_origin, first))):
        return None
    labels = texts(cells)
    if named and (answers := yes_or_no(labels)) is not None:
        if numeric_share(labels) > 0 and not line_list and not _splits_rows(columns, i):
            return None  # Counts that never pass 1.
        return answers.map({True: "imported", False: "local"}).fillna("unknown")
    meant = {label: _origin(label) for label in labels.unique()}
    kinds = set(meant.values())
    if line_list:
        fits = "imported" in kinds and (named or "local" in kinds or None not in kinds)
    else:
        # Rows with other labels may count something else, or the same cases again.
        fits = {"imported", "local"} <= kinds and None not in kinds
    return labels.map(meant).fillna("unknown") if fits or (named and kinds == {"local"}) else None


def _origin(label: str) -> str | None:
    if label.lower() in MISSING:
        return "unknown"
    if meaning(label) in ("local", "imported"):
        return meaning(label)
    text = words(label)
    if re.search(r"\b(deaths?|rate|per|cum\w*)\b|%", text):
        return None
    return next((name for name, form in _LABELS.items() if re.fullmatch(form, text)), None)


def _splits_rows(columns: Columns, i: int) -> bool:
    """Whether some rows differ in nothing but their counts and this column."""
    counts = (*COUNTS, "value")
    keys = [k for k, name in enumerate(columns.names) if family(name or "") not in counts]
    cells = columns.cells
    return bool(keys) and cells.duplicated(keys).any() and not cells.duplicated([*keys, i]).any()
