"""From a table of numbers to a part: each count with its period, its kind and its form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epibase._core.errors import some_of
from epibase._data.kinds import COUNT, SHARES
from epibase._data.table import COUNTS, ORIGINS, SPANS, check_extent
from epibase._io.cells.headers import family, forms
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.absent import warn_of_absent_rows, with_zeros
from epibase._io.read.meaning.cumulative import NYT_HEADERS, falls_often, is_cumulative
from epibase._io.read.meaning.imports import summed_over_origins, with_all_cases
from epibase._io.read.meaning.kinds import kind_of, rolling_days, says_cumulative
from epibase._io.read.meaning.periods import DAYS, with_periods, without_overlaps
from epibase._io.read.meaning.present import up_to_last_report, without_padding, without_strays
from epibase._io.read.meaning.repeats import without_duplicates
from epibase._io.read.meaning.triangle import as_editions, dies_away
from epibase._io.read.part import OWN, Part
from epibase._io.read.places import Place


@dataclass(frozen=True)
class Clues:
    """What a file says about its numbers.

    Attributes:
        headers: What the file calls each column of values.
        dated: Whether its dates are the `start` or `end` of their period, or state it.
        labels: What other columns say is measured, such as a unit or a hub's target.
        others: The cells that might tell repeated rows apart, by line and header.
        triangle: Whether `as_of` is a date of report, whose rows may hold only additions.
        origins: By line, whether its cases are `local` or `imported`.
    """

    headers: Mapping[str, str]
    dated: str | None = None
    labels: Sequence[str] = ()
    others: pd.DataFrame | None = None
    triangle: bool = False
    origins: pd.Series | None = None


def own_part(
    sheet: Sheet, places: list[Place], table: pd.DataFrame, clues: Clues, publisher: str = OWN
) -> Part:
    """The table with one row for each place and date, and each count in one form for each place.

    Its counts come as `new_cases`, `cases`, `cumulative_cases` or `total_cases`, and leave as
    `cases` or `cumulative_cases`.
    """
    given = _counts_in(table)
    check_extent(table["date"], len(places))
    if publisher == OWN and "as_of" in table and given and not clues.triangle:
        dated = table["as_of"].notna().all()
        clues = replace(clues, triangle=dated and dies_away(table, given[0]))
    table = with_periods(
        sheet, table, places, clues.dated, counted=bool(given), reports=clues.triangle
    )
    kind = COUNT
    if given and family(given[0]) == "cases":
        header = clues.headers[given[0]]
        kind = kind_of(sheet, table, given[0], header, clues.labels)
        days = rolling_days(" ".join([header, *clues.labels]))
        if days and kind not in SHARES and not (table[DAYS] >= days).any():
            sheet.warn(f"each value of {header!r} covers the {days} days up to its date.")
            table = without_overlaps(sheet, table.assign(**{DAYS: float(days)}), places)
    if clues.triangle and given:
        table = without_padding(sheet, without_strays(sheet, table), given[0])
    if "as_of" in table and given:
        table = up_to_last_report(sheet, table, given)
    merged = partial(without_duplicates, sheet, places=places, others=clues.others, kind=kind)
    if clues.origins is not None and given and family(given[0]) == "cases" and kind == COUNT:
        table = summed_over_origins(sheet, table, clues.origins, merged, triangle=clues.triangle)
        clues = replace(clues, headers=dict.fromkeys(forms("imported"), "") | {**clues.headers})
    else:
        table, headers = with_all_cases(sheet, merged(table), clues.headers)
        clues = replace(clues, headers=headers)
    given = _counts_in(table)
    if clues.triangle and (added := [n for n in given if not n.startswith("cumulative_")]):
        table = as_editions(sheet, table, added, clues.headers[added[0]])
    table, counts = _in_one_form(sheet, table, clues, kind)
    if counts and sheet.hints.absent == "zero":
        sheet.hints.use("absent")
        rows, table = len(table), with_zeros(sheet, table, counts)
        sheet.warn(f"{len(table) - rows:,} dates with no row are read as having no new cases.")
    elif counts:
        warn_of_absent_rows(sheet, table)
    part = Part(sheet.label, publisher, places, with_spans(table, counts), kind=kind)
    if empty := sorted(set(range(len(places))) - set(part.having(*part.columns))):
        sheet.note(f"there are no values for {some_of(places[i].name for i in empty)}.")
    return part


def with_spans(table: pd.DataFrame, counts: Sequence[str]) -> pd.DataFrame:
    """The table with the stated days of its rows under the name that each count's have."""
    if DAYS not in table:
        return table
    spans: dict[str, pd.Series] = {}
    for name in counts if table[DAYS].notna().any() else ():
        span = SPANS[family(name)]
        spans[span] = table[DAYS].where(table[name].notna(), spans.get(span, np.nan))
    return table.drop(columns=DAYS).assign(**spans)


def _counts_in(table: pd.DataFrame) -> list[str]:
    return [name for count in COUNTS for name in forms(count) if name in table]


def _in_one_form(
    sheet: Sheet, table: pd.DataFrame, clues: Clues, kind: str
) -> tuple[pd.DataFrame, list[str]]:
    """The table with each place's counts as either new or cumulative, and those columns."""
    settled: dict[str, pd.Series] = {}
    headers = clues.headers
    of_cases = [name for name in forms("cases") if name in table]
    for count in COUNTS:
        given = [name for name in forms(count) if name in table]
        open_rows = pd.Series(True, table.index)
        for name in given:
            values = table[name].where(open_rows)
            if values.isna().all():
                if table[name].notna().any():
                    sheet.note(f"{headers[name]!r} is not needed beside {headers[given[0]]!r}.")
                continue
            # In a triangle the keyword speaks of the reports of one date, not of the dates.
            answered = clues.triangle and sheet.hints.cumulative is not None
            if (count == "cases" and kind in SHARES) or (answered and name == count):
                totals = False
            elif count in ORIGINS and of_cases and (name == count or _total_like(name, of_cases)):
                # A part of the cases is too sparse to be judged on its own.
                totals = "cumulative_cases" in settled and not falls_often(table, name)
            else:
                like_cases = "cumulative_cases" in settled
                said = says_cumulative(headers[name], *clues.labels)
                totals = _holds_totals(sheet, table, name, headers[name] or count, like_cases, said)
            final = f"cumulative_{count}" if totals else count
            settled[final] = values.where(open_rows, settled.get(final, np.nan))
            open_rows &= ~table["place"].isin(table["place"][values.notna()])
        table = table.drop(columns=given)
    return table.assign(**settled), list(settled)


def _total_like(name: str, of_cases: Sequence[str]) -> bool:
    return name.startswith("total_") and "total_cases" in of_cases


def _holds_totals(
    sheet: Sheet, table: pd.DataFrame, name: str, header: str, cases_are_totals: bool, said: bool
) -> bool:
    if name.startswith("new_"):
        return False
    falling = falls_often(table, name)
    if name.startswith("cumulative_"):
        if falling:
            sheet.warn(f"{header!r} often falls; check that it holds running totals.")
        return True
    if sheet.hints.cumulative is not None:
        return sheet.hints.use("cumulative")
    if said or name.startswith("total_"):
        if falling:
            sheet.warn(f"{header!r} often falls, so it is read as new counts.")
        else:
            sheet.warn(f"{header!r} is read as running totals; --no-cumulative says otherwise.")
        return not falling
    like_cases = cases_are_totals and _ends_at_its_peak(table, name)
    if not falling and (like_cases or sheet.has(*NYT_HEADERS)):
        like = "the cases" if like_cases else "NYT's"
        sheet.warn(
            f"{header!r} is read as cumulative, like {like}; --no-cumulative says otherwise."
        )
        return True
    return is_cumulative(sheet, table, name, header)


def _ends_at_its_peak(table: pd.DataFrame, name: str) -> bool:
    groups = table.sort_values("date").groupby("place")[name]
    return bool(groups.last().sum() >= 0.8 * groups.max().sum())
