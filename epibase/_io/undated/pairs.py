"""Tables with a row for each pair: flows and distances of regions, and contacts of individuals."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._io.cells.numbers import numeric_share, parse_columns
from epibase._io.cells.roles import Roles, lacking, pick, row_numbers
from epibase._io.cells.sheet import Sheet, texts

_ENDS = {
    "from": ("from", "origin", "source", "region1", "regiona", "fromregion"),
    "to": ("to", "destination", "target", "region2", "regionb", "toregion"),
}
PAIR_ROLES = (*_ENDS, "flow", "distance", "weight")


def names_pairs(sheet: Sheet, cells: pd.DataFrame) -> bool:
    """Whether the table has columns for both ends of a pair, or the user names one."""
    roles = Roles(sheet, cells, _ENDS)
    return bool(roles.chosen) or all(roles.usual.values())


def read_pairs(
    sheet: Sheet, cells: pd.DataFrame, role: str, stems: Sequence[str], *, optional: bool = False
) -> pd.DataFrame:
    """`from`, `to` and the numbers called `role`, by line.

    Args:
        sheet: The table.
        cells: Its rows of data.
        role: The name of the numbers.
        stems: How their header may begin. Failing that, they are the only other numbers.
        optional: Whether they are 1 unless the header is a stem.
    """
    roles = Roles(sheet, cells, {**_ENDS, role: stems})
    ends = {}
    for end in _ENDS:
        if (i := roles.find(end, labels=True)) is None:
            raise lacking(sheet, end)
        for line in cells.index[texts(cells[i]) == ""][:1]:
            raise InputError(f"{sheet.where(line, i)} is empty. Give a name, or leave the row out.")
        ends[end] = i
    column = roles.find(role) if optional or role in roles.chosen else None
    keys = {*ends.values(), *roles.usual["from"], *roles.usual["to"], *row_numbers(sheet, cells)}
    others = [i for i in cells if i not in keys and (i or sheet.header[i])]
    if column is None and not optional:
        named = [i for i in others if sheet.folded[i].startswith(tuple(stems))]
        numeric = [i for i in others if numeric_share(cells[i]) > 0.5]
        exact = [i for i in named if sheet.folded[i] == role]
        if (column := pick(sheet, cells, role, named or numeric, [exact])) is None:
            raise lacking(sheet, role)
        if not named:
            sheet.note(f"{sheet.header[column]!r} is read as the {role}.")
    if left := [repr(sheet.header[i] or i + 1) for i in others if i != column]:
        if column is None:
            sheet.warn(
                f"every {role} is 1, and {some_of(left)} left out; "
                f"--column {role}=HEADER says otherwise."
            )
        else:
            sheet.note(f"left out the columns {some_of(left)}.")
    values = 1.0 if column is None else parse_columns(sheet, cells[[column]])[column]
    table = pd.DataFrame({end: list(texts(cells[i])) for end, i in ends.items()}, cells.index)
    return table.assign(**{role: np.asarray(values, float)})


def check_pairs(sheet: Sheet, table: pd.DataFrame, noun: str) -> None:
    """Refuse a pair that comes twice, or whose number is missing or negative."""
    role = table.columns[-1]
    flaw = "is missing or negative" if role == noun else f"has a missing or negative {role}"
    for bad, remedy in (
        (~(table[role] >= 0), f"{flaw}. Give 0 or more, or leave the row out"),
        (table.duplicated(list(_ENDS)), "is given twice. Keep one row, such as their mean"),
    ):
        for line, (start, end, _) in table[bad].head(1).iterrows():
            raise InputError(f"{sheet.where(line)}: the {noun} from {start} to {end} {remedy}.")
