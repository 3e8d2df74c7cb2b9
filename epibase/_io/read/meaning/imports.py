"""Local and imported cases: `cases` holds both, and `imported` is its part from elsewhere."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import pandas as pd

from epibase._core.errors import InputError
from epibase._data.table import COUNTS
from epibase._io.cells.headers import family, forms, meaning
from epibase._io.cells.hints import ChoiceNeeded, pair
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.cumulative import falls_often
from epibase._io.read.meaning.triangle import holds_additions
from epibase._io.read.part import PART_KEYS

# Of the dates with imported cases, this share may have more of them than cases by a slip.
_SLIPS = 0.05
# New counts hardly rise so often without a fall.
_FEW_RISES = 5


def _given(table: pd.DataFrame, count: str) -> str | None:
    return next((name for name in forms(count) if name in table), None)


def _is_total(name: str) -> bool:
    return name.startswith(("cumulative_", "total_"))


def summed_over_origins(
    sheet: Sheet,
    table: pd.DataFrame,
    origins: pd.Series,
    merged: Callable[[pd.DataFrame], pd.DataFrame],
    *,
    triangle: bool,
) -> pd.DataFrame:
    """One row for each place and date, from rows that are each of one of the `origins`.

    `merged` settles the rows that repeat within one origin. Reports of a `triangle` may hold only
    what they add.
    """
    keys = [key for key in PART_KEYS if key in table]
    counts = [name for name in table if family(name) in COUNTS]
    cases = [name for name in counts if family(name) == "cases"]
    labels, parts = origins.loc[table.index].to_numpy(), []
    for origin, rows in table.groupby(labels):
        rows = rows.copy() if not rows.duplicated(keys).any() else merged(rows)
        for name in cases:
            rows[name.replace("cases", "imported")] = rows[name] if origin == "imported" else 0.0
        if "total" in labels and origin != "total":
            rows[counts] = 0.0
        parts.append(rows)
    table = pd.concat(parts, ignore_index=True)
    counts = [name for name in table if family(name) in COUNTS]
    groups = table.groupby(keys, dropna=False)
    if lacking := int((groups.size() < len(parts)).sum()):
        # A total that is not repeated has not fallen to zero.
        totals = any(map(_is_total, cases)) or (sheet.hints.cumulative and not triangle)
        within = ["place"] if totals else ["place", "date"]
        lost = groups.size().groupby(within).diff().lt(0)
        if lost.any() and not (
            triangle
            and not totals
            and holds_additions(sheet, max(parts, key=len), cases[0], "cases")
        ):
            raise InputError(
                f"{sheet.label} has totals so far of local and of imported cases, but lacks one of "
                f"them on {lost.idxmax()[1]:%Y-%m-%d}. Give a row for each."
            )
        sheet.warn(
            f"an origin with no row is read as having no cases, on {lacking:,} of "
            f"{groups.ngroups:,} dates."
        )
    sheet.hints.used.add("duplicates")
    complete = groups[counts].count().eq(groups.size(), axis="index")
    return groups.first().assign(**groups[counts].sum().where(complete)).reset_index()


def with_all_cases(
    sheet: Sheet, table: pd.DataFrame, headers: Mapping[str, str]
) -> tuple[pd.DataFrame, Mapping[str, str]]:
    """The table with the cases of both origins and the imported ones, and each one's header."""
    cases, local, imported = (_given(table, count) for count in ("cases", "local", "imported"))
    said = {name: repr(headers.get(name) or name) for name in (cases, local, imported) if name}
    if imported is None:
        if cases and local == cases.replace("cases", "local") and table[local].max() > 1:
            rest, name = table[cases] - table[local], cases.replace("cases", "imported")
            if not (rest < 0).any():
                sheet.warn(f"those of {said[cases]} that are not {said[local]} count as imported.")
                return table.assign(**{name: rest}), {**headers, name: "imported"}
        return table, headers
    if cases and local:
        sheet.note(f"{said[cases]} is taken to include {said[local]} and {said[imported]}.")
        return table, headers
    if cases and family(meaning(headers[cases]) or "") == "local":
        if "imported" not in (sheet.hints.columns or {}):
            sheet.warn(f"left out {said[imported]}, which is no part of {said[cases]}.")
            return table.drop(columns=imported), headers
        local = cases
    elif cases and _is_total(cases) == _is_total(imported):
        local = cases if _lacks_imported(sheet, table, cases, imported, said) else None
    if local is None:
        remedy = pair("column", "local", headers[cases]) if cases and headers[cases] else None
        sheet.warn(
            f"{said[imported]} is taken to be a part of {said.get(cases or '', 'the cases')}. "
            f"If those are only the local ones, say {remedy or '--column local=HEADER'}."
        )
        return table, headers
    if _is_total(local) != _is_total(imported):
        raise InputError(
            f"{sheet.label}: only one of {said[local]} and {said[imported]} is headed as running "
            "totals, so they cannot be added up. Give both as new cases, or both as totals."
        )
    name = local.replace("local", "cases")
    halves = int((table[local].isna() != table[imported].isna()).sum())
    gaps = f" They are unknown on the {halves:,} dates on which one is empty; for none, write 0."
    sheet.warn(f"the cases are the sum of {said[local]} and {said[imported]}.{gaps * bool(halves)}")
    return table.assign(**{name: table[local] + table[imported]}), {**headers, name: "cases"}


def _lacks_imported(
    sheet: Sheet, table: pd.DataFrame, cases: str, imported: str, said: Mapping[str, str]
) -> bool:
    """Whether the cases are too often fewer than the imported ones to include them."""
    rows = table[table[imported] > 0]
    if not (over := rows[imported] > rows[cases]).any():
        return False
    flaw = (
        f"{said[imported]} exceeds {said[cases]} on {over.sum():,} of its {len(rows):,} dates, "
        f"first on {rows['date'][over].min():%Y-%m-%d}."
    )
    often = bool(over.sum() > max(1, _SLIPS * len(rows)))
    if often and imported == "imported" and falls_often(table, cases):
        steps = rows.sort_values("date").groupby("place")[imported].diff()
        if (steps > 0).sum() >= _FEW_RISES and not (steps < 0).any():
            raise ChoiceNeeded(
                f"{sheet.label}: {flaw} It never falls. If it holds running totals, say --column "
                "cumulative_imported=HEADER; if the cases are only the local ones, --column "
                "local=HEADER."
            )
    sheet.warn(flaw)
    return often
