"""Settling which of a user's columns give each count, and whether they are running totals."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epibase._errors import some_of
from epibase._read.cumulative import falls_often, is_cumulative
from epibase._read.part import OWN, Part, without_duplicates
from epibase._read.places import Place
from epibase._read.publishers.nyt import NYT_HEADERS
from epibase._read.sheet import Sheet
from epibase._table import COUNTS


def own_part(
    sheet: Sheet, places: list[Place], table: pd.DataFrame, headers: Mapping[str, str]
) -> Part:
    """The table with one row for each place and date, and each count in one form for each place.

    Its counts come as `new_cases`, `cases`, `cumulative_cases` or `total_cases`, and leave as
    `cases` or `cumulative_cases`. `headers` has what the user called them.
    """
    table = without_duplicates(sheet, table, places)
    settled: dict[str, pd.Series] = {}
    for count in COUNTS:
        forms = (f"new_{count}", count, f"cumulative_{count}", f"total_{count}")
        given = [name for name in forms if name in table]
        open_rows = pd.Series(True, table.index)
        for name in given:
            values = table[name].where(open_rows)
            if values.isna().all():
                if table[name].notna().any():
                    sheet.note(f"{headers[name]!r} is not needed beside {headers[given[0]]!r}.")
                continue
            totals = _holds_totals(sheet, table, name, headers[name], "cumulative_cases" in settled)
            final = f"cumulative_{count}" if totals else count
            settled[final] = values.where(open_rows, settled.get(final, np.nan))
            open_rows &= ~table["place"].isin(table["place"][values.notna()])
        table = table.drop(columns=given)
    part = Part(sheet.label, OWN, places, table.assign(**settled))
    gaps = np.diff(np.unique(table["date"])) / np.timedelta64(1, "D")
    if len(gaps) > 1 and gaps.min() > 7 and set(settled) & set(COUNTS):
        sheet.note(
            f"its dates are {gaps.min():.0f} or more days apart, but a new count is taken "
            "to cover a day or a week."
        )
    if empty := sorted(set(range(len(places))) - set(part.having(*part.columns))):
        sheet.note(f"there are no values for {some_of(places[i].name for i in empty)}.")
    return part


def _holds_totals(
    sheet: Sheet, table: pd.DataFrame, name: str, header: str, cases_are_totals: bool
) -> bool:
    if name.startswith("new_"):
        return False
    falling = falls_often(table, name)
    if name.startswith("cumulative_"):
        if falling:
            sheet.note(f"{header!r} often falls; check that it holds running totals.")
        return True
    if sheet.hints.cumulative is not None:
        return sheet.hints.cumulative
    if name.startswith("total_"):
        if falling:
            sheet.note(f"{header!r} often falls, so it is read as new counts.")
        return not falling
    like_cases = cases_are_totals and _ends_at_its_peak(table, name)
    if not falling and (like_cases or sheet.has(*NYT_HEADERS)):
        like = "the cases" if like_cases else "NYT's"
        sheet.note(
            f"{header!r} is read as cumulative, like {like}; --no-cumulative says otherwise."
        )
        return True
    return is_cumulative(sheet, table, name, header)


def _ends_at_its_peak(table: pd.DataFrame, name: str) -> bool:
    groups = table.sort_values("date").groupby("place")[name]
    return bool(groups.last().sum() >= 0.8 * groups.max().sum())
