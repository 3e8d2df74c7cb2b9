"""A line list: one row a case, perhaps with the date on which it was reported."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._data.editions import NO_REPORT_DATES
from epibase._data.table import COUNTS
from epibase._io.cells.dates import date_column
from epibase._io.cells.headers import family, words
from epibase._io.cells.hints import pair
from epibase._io.cells.numbers import numeric_share
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read.columns import Columns
from epibase._io.read.dating import Dating, day_columns
from epibase._io.read.delays import after_delay, delay_column
from epibase._io.read.meaning.absent import with_zeros
from epibase._io.read.meaning.counts import with_spans
from epibase._io.read.meaning.periods import DAYS, with_periods
from epibase._io.read.meaning.present import first_days, stray_reports, up_to_last_report
from epibase._io.read.meaning.repeats import LINE_LIST
from epibase._io.read.meaning.triangle import accumulated, from_zero
from epibase._io.read.part import OWN, Part
from epibase._io.read.places import Place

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
    report = delay_column(columns) if report is None else report
    table = _dated(columns, dating, table, places, report)
    keys, last = ["place", "date"], None
    if report is not None:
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


def _dated(
    columns: Columns, dating: Dating, table: pd.DataFrame, places: list[Place], report: int | None
) -> pd.DataFrame:
    """The cases by the ends of their periods; with a column of reports, also by `as_of`."""
    sheet = columns.sheet
    if report is None:
        table = with_periods(sheet, table, places, dating.said, counted=True, reports=False)
        stray_reports(sheet, table.assign(as_of=first_days(table)), "case")
        sheet.note(_how_to_name_reports(columns, dating))
        return table
    if columns.names[report] == "as_of":
        reported = pd.Series(date_column(sheet, columns.cells[report], optional=True), table.index)
    else:
        reported = after_delay(columns, report, table["date"])
    table = table.assign(as_of=reported.fillna(table["date"]))
    table = with_periods(sheet, table, places, dating.said, counted=True, reports=True)
    return _known_when(sheet, table, reported.isna()[table.index])


def _known_when(sheet: Sheet, table: pd.DataFrame, unknown: pd.Series) -> pd.DataFrame:
    """The cases up to the last report, each with the edition that first holds it as `as_of`."""
    begun = first_days(table)
    if unknown.any():
        sheet.warn(
            f"{unknown.sum():,} cases have no date of report, the first on line "
            f"{unknown.idxmax()}. They count as known only in the last edition."
        )
    if not unknown.all():
        table = table.assign(as_of=table["as_of"].mask(unknown, begun))
    if (strays := stray_reports(sheet, table)) is not None:
        sheet.warn(f"{strays.said} such a case counts as reported on that day. Correct its date.")
        table = table.assign(as_of=table["as_of"].clip(upper=strays.present))
    reported = table["as_of"].mask(unknown, table["as_of"].max())
    table = up_to_last_report(sheet, table.assign(as_of=reported))
    if (early := table["as_of"] < begun[table.index]).any():
        sheet.warn(
            f"{early.sum():,} cases were reported before their date, the first on line "
            f"{early.idxmax()}. They count as known from that date."
        )
    return table.assign(as_of=np.maximum(table["as_of"], table["date"]))


def _how_to_name_reports(columns: Columns, dating: Dating) -> str:
    """The note on a list without dates of report, with the columns that may hold them."""
    header = columns.sheet.header
    others = [i for i in day_columns(columns) if i != dating.key]
    named = " or ".join(pair("column", "as_of", header[i]) for i in others[:3])
    return (
        f"{NO_REPORT_DATES} If one does, say {named or '--column as_of=HEADER'}; or, if it has "
        "the days until the report, --column delay=HEADER."
    )
