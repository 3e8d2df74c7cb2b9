"""Long series of related signals to learn from: those given, and a hub's other targets."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from epibase._core.dates import DAY
from epibase._core.errors import InputError, some_of
from epibase._core.remedies import for_python
from epibase._data.building import from_table
from epibase._data.data import EpiData, recent_span
from epibase._data.histories import OTHER_TARGET, HistoryTables, cut_histories
from epibase._data.table import ONLY_REGION, oldest_first
from epibase._io.cells.hints import Hints, NotData
from epibase._io.cells.selection import rows_of_target
from epibase._io.cells.sheet import Sheet
from epibase._io.cells.sources import Source, Walk
from epibase._io.hub.clone import Hub
from epibase._io.read.joining import join
from epibase._io.read.own import read_own
from epibase._io.read.part import Part
from epibase._io.read.publishers import read_published

Histories: TypeAlias = Source | EpiData | Iterable[Source | EpiData] | None

_FLAGS_OF_THE_DATA = (
    "--line-list",
    "--duplicates",
    "--where",
    "--target",
    "cumulative",
)


def with_histories(data: EpiData, history: Histories, hints: Hints | None = None) -> EpiData:
    """The data with these histories too. Of the `hints`, `columns` and notation apply."""
    listed = [] if history is None else history
    if not isinstance(listed, Iterable) or isinstance(listed, str | pd.DataFrame):
        listed = [listed]
    given = hints or Hints()
    plain = Hints(
        date_order=given.date_order,
        weeks=given.weeks,
        encoding=given.encoding,
        decimal=given.decimal,
        columns=given.columns,
        used=given.used,
        headers=given.headers,
    )
    for source in listed:
        name = f"History {len(data._histories) + 1}"
        signals = [(name, source)] if isinstance(source, EpiData) else _signals(source, name, plain)
        for label, signal in signals:
            weekly, editions = _weekly(label, signal), _editions(signal)
            note = (
                f"{label}: a history of {_extent(weekly)}. Each forecast learns only from its past."
            )
            key = f"{label} ({name})" if label in data._histories else label
            data = replace(
                _with_history(data, key, weekly if editions is None else editions),
                notes=(*data.notes, *signal.notes, note),
                warnings=(*data.warnings, *signal.warnings),
                sources={**data.sources, **signal.sources},
            )
    return data


def with_other_targets(
    data: EpiData, beside: Mapping[str, list[Sheet]], hub: Hub | None, hints: Hints
) -> EpiData:
    """The data with other targets as histories: those `beside` their own, and the hub's."""
    apart = {t: paths for t, paths in (hub.other_data() if hub else {}).items() if t not in beside}
    for target in sorted({*beside, *apart}):
        label = f"{OTHER_TARGET} {target!r}"
        own = replace(hints, target=target, kind=None, implied=frozenset(), used=set())
        walk = Walk(own)
        try:
            sheets = beside.get(target) or walk.each(apart[target], lambda sheet, _: sheet)
            signal = _other_target([replace(x, hints=own, notes=[]) for x in sheets])
            weekly, editions = _weekly(label, signal), _editions(signal)
            if editions is None and signal._editions is not None:
                raise InputError("It holds running totals")
        except NotData:
            continue
        except InputError as flaw:
            # Nobody asked for it, so its flaws must not stop the forecast.
            warning = f"{label} cannot serve as a history. {str(flaw).split('. ')[0]}."
            data = replace(data, notes=(*data.notes, warning), warnings=(*data.warnings, warning))
            continue
        if editions is None:
            # Like the data themselves, it then counts as published on its own dates.
            both = pd.MultiIndex.from_arrays([weekly.index] * 2, names=["as_of", "date"])
            editions = weekly.set_axis(both)
        note = (
            f"{label} serves as a history, as it was known at each origin: {_extent(weekly)}. "
            "--no-other-targets leaves it out."
        )
        data = replace(
            _with_history(data, label, editions),
            notes=(*data.notes, for_python(note)),
            sources={**data.sources, **walk.digests},
        )
    return data


def _extent(weekly: pd.DataFrame) -> str:
    first, last = weekly.index[[0, -1]]
    return f"{weekly.shape[1]} regions, from {first:%Y-%m-%d} to {last:%Y-%m-%d}"


def _with_history(data: EpiData, name: str, history: pd.DataFrame) -> EpiData:
    """Its regions take the names that the data have for them."""
    names = {ONLY_REGION: data.regions.index[0]} if len(data.regions) == 1 else {}
    for region in history:
        with contextlib.suppress(InputError):
            names[region] = data.resolve(region)
    if (renamed := history.rename(columns=names)).columns.is_unique:
        history = renamed
    added: HistoryTables = {name: history}
    if data._cut is not None:
        added = cut_histories(added, data._cut, data._cut + DAY * (data._edition_lag or 0))
    return replace(data, _histories={**data._histories, **added})


def _other_target(sheets: Iterable[Sheet]) -> EpiData:
    chosen = map(rows_of_target, sheets)
    parts = [read_published(sheet) or read_own(sheet, alone=True) for sheet in chosen]
    table, regions = join(parts, [])
    return from_table(table, regions, kind=parts[0].kind)


def _editions(signal: EpiData) -> pd.DataFrame | None:
    """The values that each edition changed, if the signal has editions of new values."""
    column = _column(signal)
    if signal._editions is None or column not in signal._editions:
        return None
    rows = oldest_first(signal._editions.dropna(subset=column))
    rows = rows[rows[column] != rows.groupby(["region", "date"])[column].shift()]
    return rows.pivot(index=["as_of", "date"], columns="region", values=column).sort_index()


def _column(signal: EpiData) -> str:
    return "cases" if "cases" in signal.columns else signal.columns[0]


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
    column = _column(signal)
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
