"""Long series of related signals, which models only learn from."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.building import from_table
from epibase._data.data import EpiData, recent_span
from epibase._io.cells.hints import Hints
from epibase._io.cells.selection import rows_of_target
from epibase._io.cells.sheet import Sheet
from epibase._io.cells.sources import Source, Walk
from epibase._io.read.joining import join
from epibase._io.read.own import read_own
from epibase._io.read.part import Part
from epibase._io.read.publishers import read_published

Histories: TypeAlias = Source | EpiData | Iterable[Source | EpiData] | None

_FLAGS_OF_THE_DATA = (
    "--column",
    "--line-list",
    "--duplicates",
    "--where",
    "--target",
    "cumulative",
)


def with_histories(data: EpiData, history: Histories, hints: Hints | None = None) -> EpiData:
    """The data with these histories too. Of the `hints`, those about a file's notation apply."""
    listed = [] if history is None else history
    if not isinstance(listed, Iterable) or isinstance(listed, str | pd.DataFrame):
        listed = [listed]
    given = hints or Hints()
    plain = Hints(
        date_order=given.date_order,
        weeks=given.weeks,
        encoding=given.encoding,
        decimal=given.decimal,
    )
    for source in listed:
        name = f"History {len(data._histories) + 1}"
        signals = [(name, source)] if isinstance(source, EpiData) else _signals(source, name, plain)
        for label, signal in signals:
            weekly = _weekly(label, signal)
            note = (
                f"{label}: a history of {weekly.shape[1]} regions, from {weekly.index[0]:%Y-%m-%d} "
                f"to {weekly.index[-1]:%Y-%m-%d}. Each forecast learns only from its past."
            )
            key = f"{label} ({name})" if label in data._histories else label
            data = replace(
                data,
                _histories={**data._histories, key: weekly.loc[: data._cut]},
                notes=(*data.notes, *signal.notes, note),
                warnings=(*data.warnings, *signal.warnings),
                sources={**data.sources, **signal.sources},
            )
    return data


def _signals(source: Source, name: str, hints: Hints) -> list[tuple[str, EpiData]]:
    """One signal for each table, since two files need not share a unit."""
    walk = Walk(hints)

    def read(sheet: Sheet, _: bool) -> tuple[str, Part]:
        sheet = rows_of_target(sheet)
        label = name if isinstance(source, pd.DataFrame) else sheet.name
        try:
            return label, read_published(sheet) or read_own(sheet, alone=True)
        except InputError as error:
            # The flags that the reader suggests are for the data, and do not reach a history.
            if not any(name in str(error) for name in _FLAGS_OF_THE_DATA):
                raise
            raise InputError(
                f"{str(error).split('. ')[0]}. Give a history as the columns `date`, `region` and "
                "one number, with one row for each region and date."
            ) from error

    signals = []
    for label, part in walk.each([source], read):
        table, regions = join([part], walk.notes)
        signals.append((label, from_table(table, regions, kind=part.kind)))
    if not signals:
        raise walk.nothing("history")
    label, last = signals.pop()
    last = replace(last, notes=walk.told(), warnings=walk.warned(), sources=walk.digests)
    return [*signals, (label, last)]


def _weekly(label: str, signal: EpiData) -> pd.DataFrame:
    column = "cases" if "cases" in signal.columns else signal.columns[0]
    if column != "cases" and len(signal.columns) > 1:
        raise InputError(
            f"{label} has the numbers {some_of(signal.columns)}, and a history has one beside "
            "`date` and `region`. Drop the others, or give each its own file."
        )
    last = signal._series[column].last_valid_index()
    weekly = signal.weekly(column, end=last)
    gaps = signal._series[column].dropna(how="all").index.to_series().diff().dt.days
    coarse = column == "cases" and any(recent_span(signal, r) > 7 for r in signal.having(column))
    if coarse or not gaps.median() <= 7 or weekly.isna().all(axis=None):
        raise InputError(
            f"{label} is no series of days or weeks, which a history must be. Give another."
        )
    if (weekly < 0).sum(axis=None).sum() > 0.05 * weekly.count().sum():
        raise InputError(
            f"{label}: {column!r} goes down to {weekly.min(axis=None):g}, but a history counts or "
            "measures incidence. Give one that is not negative."
        )
    return weekly.where(weekly >= 0).loc[weekly.first_valid_index() :]
