"""Rows that people type around their data: units under the header, notes and totals below."""

from __future__ import annotations

import re

import pandas as pd

from epibase._io.cells.dates import readings
from epibase._io.cells.headers import fold, tidy
from epibase._io.cells.sheet import Sheet

_TOTAL = re.compile(r"(grand)?totals?|sum|summe|gesamt|合计|总计")
_NUMBER = re.compile(r"[-+]?\d[-+\d.,/ eE]*")


def without_remarks(sheet: Sheet, cells: pd.DataFrame, key: int | None = None) -> pd.DataFrame:
    """The rows of data. `key` is the date column; a row that has a date always stays."""

    def is_remark(position: int, *, below: bool) -> bool:
        row = cells.iloc[position]
        if key is not None and readings(row[key], weekly=True):
            return False
        shown = [text for text in map(tidy, row) if text] or [""]
        if any(map(_NUMBER.fullmatch, shown)):
            remark = below and bool(_TOTAL.fullmatch(fold(shown[0])))
        elif key is not None:
            remark = True
        elif below:
            remark = len(shown) == 1 and shown[0] not in sheet.header
        else:  # A first row that names a region is data, even if its values are unknown.
            remark = fold(tidy(row.iloc[0])) in ("", "unit", "units")
        if remark:
            sheet.note(f"left out line {row.name}, {shown[0][:40]!r}.")
        return remark

    end = len(cells)
    while end > 1 and is_remark(end - 1, below=True):
        end -= 1
    return cells.iloc[int(end > 1 and is_remark(0, below=False)) : end]
