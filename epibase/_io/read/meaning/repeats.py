"""Rows that share a region and a date: merging them, or saying what would."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.kinds import COUNT, plural
from epibase._data.table import OUTCOMES
from epibase._io.cells.headers import family
from epibase._io.cells.hints import flag, pair
from epibase._io.cells.sheet import Sheet
from epibase._io.read.meaning.strata import Stratum, strata_of
from epibase._io.read.part import PART_KEYS
from epibase._io.read.places import Place

LINE_LIST = f"If each row is one case, say {flag('line_list')}."
# A column with more labels than this, in a table with no counts, more likely describes patients.
_FEW_LABELS = 12


def without_duplicates(
    sheet: Sheet,
    table: pd.DataFrame,
    places: Sequence[Place],
    others: pd.DataFrame | None = None,
    kind: str = COUNT,
) -> pd.DataFrame:
    """One row for each place, date and edition.

    Args:
        sheet: The source, for hints and notes.
        table: The rows, indexed by their lines.
        places: The places that the rows point to.
        others: The cells that might tell rows apart, by line and header.
        kind: What the cases are; only counts can be added up.
    """
    keys = [key for key in PART_KEYS if key in table]
    if not table.duplicated(keys).any():
        return table
    groups = table.groupby(keys, sort=False, dropna=False)
    merged, group = groups.last(), groups.ngroup().to_numpy()
    summed = [c for c in merged if family(c) in OUTCOMES]
    summed.sort(key=lambda name: family(name) != "cases")
    # In a table of `variable,value` pairs, the rows of a date fill different columns.
    filled = groups.transform("count")
    repeated = [name for name in (*summed, *merged) if name[0] != "_" and filled[name].max() > 1]
    if not repeated:
        return merged.reset_index()
    rows = (filled[repeated[0]] > 1).to_numpy() & table[repeated[0]].notna().to_numpy()
    values, strata = table[repeated[0]].to_numpy()[rows], []
    if others is not None:
        strata = strata_of(values, pd.factorize(group[rows])[0], others.loc[table.index[rows]])
    rule = sheet.hints.use("duplicates")
    remedy = _remedy(strata, kind, bool(summed), bool(places[0].name))
    clashes = (groups.transform("max") > groups.transform("min"))[list(dict.fromkeys(repeated))]
    deciding = clashes.filter(items=summed) if summed else clashes
    if rule == "sum":
        _check_sum(sheet, strata, kind, remedy)
        merged[summed] = groups[summed].sum(min_count=1)
    elif rule is None and deciding.to_numpy().any():
        raise InputError(f"{_conflict(sheet, table, places, deciding, group)} {remedy}")
    elif rule is None and summed and (table[summed[0]].dropna() == 1).all():
        raise InputError(
            f"{sheet.label} has several rows of 1 for a date. {LINE_LIST} If they only repeat one "
            "another, say --duplicates last."
        )
    if rule != "last" and summed:
        merged = _without_clashes(
            sheet, merged, clashes.drop(columns=summed, errors="ignore"), group
        )
    done = {"sum": "added to", "last": "used in place of", None: "merged with"}[rule]
    differing = f" They differ in {some_of(repr(s.header) for s in strata)}." if strata else ""
    if strata and rule == "last":
        differing = f" {remedy}"
    sheet.warn(
        f"{len(table) - len(merged):,} repeated rows were {done} the first of their region and "
        f"date.{differing}"
    )
    return merged.reset_index()


def _without_clashes(
    sheet: Sheet, merged: pd.DataFrame, clashes: pd.DataFrame, group: np.ndarray
) -> pd.DataFrame:
    """The merged rows without the covariates on which their parts disagree."""
    clashing = clashes.groupby(group).any().set_axis(merged.index)
    if names := list(clashing.columns[clashing.any()]):
        sheet.note(f"where repeated rows disagree on {some_of(map(repr, names))}, it is unknown.")
    return merged.assign(**{name: merged[name].mask(clashing[name]) for name in names})


def _check_sum(sheet: Sheet, strata: Sequence[Stratum], kind: str, remedy: str) -> None:
    if kind != COUNT:
        raise InputError(f"{sheet.label} holds {plural(kind)}, which cannot be added up. {remedy}")
    if any(stratum.total is not None for stratum in strata):
        raise InputError(f"{sheet.label}: a sum of its rows would count cases twice. {remedy}")


def _remedy(strata: Sequence[Stratum], kind: str, counted: bool, named: bool) -> str:
    """What tells the rows apart, and the flags that give the right numbers."""
    if not counted:
        few = [s for s in strata if s.total or len(s.labels) <= _FEW_LABELS]
        choice = "".join(f" To keep one {s.header!r}, say {_one_of(s)}." for s in few[:1])
        return (
            f"It has no column of counts. {LINE_LIST} If a column has them, name it with "
            f"--column cases=HEADER.{choice}"
        )
    if not strata:
        first = "Keep one row" if named else "Name the regions with --column region=HEADER"
        rules = "add the rows up or take the last" if kind == COUNT else "take the last"
        choices = "sum|last" if kind == COUNT else "last"
        return f"{first}, or {rules} with {flag('duplicates', choices)}. {LINE_LIST}"
    advice, parts = [], []
    for s in strata:
        listed = f"{s.header!r} ({some_of(s.labels, 5)})"
        if s.total is not None:
            keep = pair("where", s.header, s.total)
            advice.append(f"In {listed}, {s.total!r} is the total: keep it with {keep}.")
        elif s.dated:
            advice.append(
                f"If {listed} is the day on which a value was known, say "
                f"{pair('column', 'as_of', s.header)}; if it splits the cases, --duplicates sum."
            )
        elif s.parts and kind == COUNT:
            parts.append(s)
        else:
            advice.append(f"Keep one of {listed}, as with {_one_of(s)}.")
    if parts:
        listed = " and ".join(f"{s.header!r} ({some_of(s.labels, 5)})" for s in parts)
        advice.append(
            f"If the values of {listed} do not overlap, add them up with --duplicates sum; "
            f"else keep one, as with {_one_of(parts[0])}."
        )
    headers = " and ".join(repr(s.header) for s in strata)
    return f"The rows differ in {headers}. {' '.join(advice)}"


def _one_of(stratum: Stratum) -> str:
    return pair("where", stratum.header, stratum.total or stratum.labels[0])


def _conflict(
    sheet: Sheet,
    table: pd.DataFrame,
    places: Sequence[Place],
    clashes: pd.DataFrame,
    group: np.ndarray,
) -> str:
    row, column = np.argwhere(clashes.to_numpy())[0]
    name, rows = clashes.columns[column], table[group == group[row]]
    values = rows[name].dropna().drop_duplicates().head(3)
    listed = " and ".join(f"{value:.12g} on line {line}" for line, value in values.items())
    region = places[rows["place"].iloc[0]].name or "the table"
    others = len(set(group[clashes.any(axis="columns")])) - 1
    more = f" ({others:,} more dates conflict)" if others else ""
    return (
        f"{sheet.label} has conflicting duplicate rows: on {rows['date'].iloc[0]:%Y-%m-%d}, "
        f"{region} has {family(name)} {listed}{more}."
    )
