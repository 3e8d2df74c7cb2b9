"""A line list: one row a case, perhaps with the date on which it was reported."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._data.table import COUNTS
from epibase._io.cells.dates import date_column
from epibase._io.cells.headers import family, words
from epibase._io.cells.numbers import numeric_share
from epibase._io.cells.sheet import texts
from epibase._io.read.columns import Columns
from epibase._io.read.dating import Dating
from epibase._io.read.meaning.absent import with_zeros
from epibase._io.read.meaning.counts import with_spans
from epibase._io.read.meaning.periods import DAYS, with_periods
from epibase._io.read.meaning.repeats import LINE_LIST
from epibase._io.read.meaning.triangle import accumulated, from_zero
from epibase._io.read.part import OWN, Part

_IDENTIFIER = re.compile(r"(case |patient |record )?(id|no)|(case|patient) ?(id|number)?")


def _identifier(columns: Columns) -> int | None:
    headers = enumerate(columns.sheet.header)
    found = (i for i, header in headers if _IDENTIFIER.fullmatch(words(header)))
    return next((i for i in found if i not in columns.chosen), None)


def check_not_line_list(columns: Columns, dating: Dating) -> None:
    """Refuse a table that has no counts, and in which each row of a date has its own name."""
    identifier = _identifier(columns)
    counted = [i for i, n in enumerate(columns.names) if family(n or "") in (*COUNTS, "value")]
    if identifier is None or set(counted) - {identifier}:
        return
    repeats = columns.cells[columns.naming].assign(date=dating.table["date"]).duplicated().any()
    if repeats and columns.cells[identifier].is_unique:
        raise InputError(
            f"{columns.sheet.label} has no column of counts, and each row has its own "
            f"{columns.sheet.header[identifier]!r}. {LINE_LIST} If a column has counts, name it "
            "with --column cases=HEADER."
        )


def may_be_line_list(columns: Columns, dating: Dating) -> bool:
    """False for a series of numbers, such as the covariates given beside a line list."""
    keys = columns.cells[columns.naming].assign(date=dating.table["date"])
    unnamed = [i for i, name in enumerate(columns.names) if name not in ("date", "as_of")]
    numbers = any(numeric_share(columns.cells[i]) > 0.5 for i in unnamed if i not in columns.naming)
    return not numbers or _identifier(columns) is not None or keys.duplicated().any()


def read_line_list(columns: Columns, dating: Dating, report: int | None) -> Part:
    """Count the rows by region and date. A date with no row had no cases."""
    sheet = columns.sheet
    _check_rows(columns)
    rows, places = columns.places(unnamed="unknown")
    table = dating.table.assign(place=rows)
    if report is not None:
        table["as_of"] = _reported(columns, report, table["date"])
    table = with_periods(
        sheet, table, places, dating.said, counted=True, reports=report is not None
    )
    keys, last = ["place", "date"], None
    if report is not None:
        table["as_of"] = np.maximum(table["as_of"], table["date"])
        keys, last = [*keys, "as_of"], table["as_of"].max()
    each = {"cases": 1.0}
    if columns.origins is not None:
        each["imported"] = (columns.origins == "imported").astype(float)
    names = list(each)
    counts = table.assign(**each).groupby(keys).agg(dict.fromkeys(names, "sum") | {DAYS: "first"})
    counts = with_zeros(sheet, counts.reset_index(), names, last)
    editions = ""
    if report is not None:
        # Until its first report, a date has no known cases.
        counts = accumulated(from_zero(counts, names), names)
        editions = (
            f" Those of {sheet.header[report]!r} are editions, and the latest may be incomplete."
        )
    sheet.warn(
        f"counted {len(table):,} rows as one case each, on the dates of "
        f"{sheet.header[dating.key]!r}.{editions}"
    )
    sheet.hints.used.update(("line_list", *(["absent"] if sheet.hints.absent == "zero" else [])))
    return Part(sheet.label, OWN, places, with_spans(counts, names))


def _check_rows(columns: Columns) -> None:
    """Refuse rows that stand for several cases, and warn of cases that have several rows."""
    sheet, identifier = columns.sheet, _identifier(columns)
    for i, name in enumerate(columns.names):
        if i != identifier and family(name or "") in ("cases", "value"):
            counts = pd.to_numeric(texts(columns.cells[i]), errors="coerce")
            if (counts > 1).any() and (name != "value" or not counts.is_unique):
                raise InputError(
                    f"{sheet.where((counts > 1).idxmax(), i)} holds {counts[counts > 1].iloc[0]:g}"
                    ", so a row is not one case. Leave out --line-list; --duplicates sum adds up "
                    "the rows of a date, and --absent zero fills the dates between."
                )
    if identifier is not None:
        names = texts(columns.cells[identifier])
        if (again := names.duplicated() & (names != "")).any():
            sheet.warn(
                f"{again.sum():,} rows repeat an earlier {sheet.header[identifier]!r}, the first "
                f"on line {again.idxmax()}. Each counts as a case."
            )


def _reported(columns: Columns, report: int, given: pd.Series) -> pd.Series:
    """When each case was known. `given` has the dates of the cases."""
    sheet = columns.sheet
    reported = pd.Series(date_column(sheet, columns.cells[report], optional=True), given.index)
    if (unknown := reported.isna()).any():
        sheet.warn(
            f"{unknown.sum():,} cases have no date of report, the first on line "
            f"{unknown.idxmax()}. They count as known only in the last edition."
        )
    if (early := reported < given).any():
        sheet.warn(
            f"{early.sum():,} cases were reported before their date, the first on line "
            f"{early.idxmax()}. They count as known from that date."
        )
    return reported.fillna(pd.concat([reported, given]).max())
