"""`read`: any mix of files, folders and DataFrames as one `EpiData`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Unpack

import pandas as pd

from epibase._core.errors import InputError, check_range
from epibase._data.building import from_table
from epibase._data.data import EpiData
from epibase._data.editions import with_edition_lag
from epibase._data.kinds import COUNT, plural
from epibase._forecast.forecast import Forecast
from epibase._io.cells.headers import fold
from epibase._io.cells.hints import Caution, Hints, Keywords, NotData
from epibase._io.cells.review import reviewed
from epibase._io.cells.selection import rows_of_target, targets_in
from epibase._io.cells.sheet import Sheet
from epibase._io.cells.sources import Source, Walk
from epibase._io.hub.clone import hub_among
from epibase._io.read.forecasts import (
    as_forecast,
    forecast_layout,
    hub_forecasts,
    read_forecast_sheet,
)
from epibase._io.read.histories import Histories, with_histories, with_other_targets
from epibase._io.read.joining import join
from epibase._io.read.own import read_own
from epibase._io.read.part import Part
from epibase._io.read.publishers import read_published

_OUR_OUTPUTS = (
    ("model", "region", "origin"),
    ("case", "metric", "published", "ours"),
    ("region", "date", "quantile", "value"),
    ("region", "date", "column", "step"),
)


def read(
    *sources: Source,
    population: float | None = None,
    target: str | None = None,
    edition_lag: int | None = None,
    history: Histories = (),
    other_targets: bool = True,
    **keywords: Unpack[Keywords],
) -> EpiData:
    """Read files, folders and DataFrames, and join them on region and date.

    Each file is recognised by its content. Your own table needs a date and `cases` or
    `cumulative_cases`. What was assumed is in the result's `notes`, and those that change what
    the data mean are also its `warnings`.

    Args:
        *sources: CSV, xlsx or Parquet, plain or packed; folders of them; DataFrames. Of a hub's
            clone, the target data and the locations are read.
        population: The population of the regions that have none in the data.
        target: The target to keep of a hub's data, such as `"wk inc flu hosp"`.
        edition_lag: An origin sees the last edition dated up to so many days after it, and of
            that only the dates up to the origin. By default a hub's, and else 0.
        history: Files or DataFrames with long series of related signals, as `date, region` and
            one number. `seasons` and the ensemble learn from them.
        other_targets: Whether the other targets of a hub, or of a file with a `target` column,
            serve as histories.
        **keywords: What a file leaves open; a refusal names the one that it needs.

    Keyword Args:
        columns: Our name for your header, as in `{"cases": "Fallzahl"}`; a list, if files differ.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`, for dates such as 01/02/2020.
        weeks: `"iso"` or `"mmwr"`, for week numbers.
        encoding: The code page of files that are not Unicode, such as `"cp1251"`.
        decimal: `"."` or `","`, for numbers such as 1.234.
        sheet: The sheet of a workbook.
        cumulative: Whether plain `cases` and `deaths` columns hold running totals.
        duplicates: `"sum"` or `"last"`, for several rows with the same region and date.
        wide: What the cells of a wide table hold, such as `"deaths"`.
        region_name: The region of a table that has no region column.
        where: The rows to keep, as in `{"age": "all", "state": ["Ohio", "Utah"]}`.
        line_list: Each row is one case.
        absent: `"zero"` if a date with no row had no cases; `"unknown"` is the default.
        dated: `"start"` or `"end"`: which day of its week or month a date is.
        kind: `"count"`, `"rate"`, `"share"` or `"percent"`: what the column of cases holds.

    Returns:
        One table of all the counts and covariates, by region and date.

    Examples:
        >>> import pandas as pd
        >>> import epiweave as ew
        >>> dates = pd.date_range("2024-01-01", periods=14)
        >>> table = pd.DataFrame({"date": dates, "Fallzahl": [3, 5, 4, 8, 6, 2, 1] * 2})  # made up
        >>> data = ew.read(table, columns={"cases": "Fallzahl"}, region_name="Town")
        >>> data.weekly()["Town"].tolist()
        [29.0, 29.0]
    """
    hints = Hints.checked({**keywords, "target": target})
    data = read_mixed(sources, hints, population, other_targets=other_targets)[0]
    return reviewed(with_histories(with_edition_lag(data, edition_lag), history, hints), hints)


def read_mixed(
    sources: Sequence[Source],
    hints: Hints,
    population: float | None = None,
    *,
    forecasts: bool = False,
    origins: Iterable[pd.Timestamp] | None = None,
    other_targets: bool = False,
) -> tuple[EpiData, Forecast | None]:
    """The data and, if `forecasts` are wanted, those among the files under the data's names.

    Of a hub's model output, only the rounds of the `origins` are read, if those are given.
    The caller has the hints `reviewed`, once it has read all else.
    """
    if population is not None:
        check_range("The population", population, 1)
    given = sources
    if hub := hub_among(given, hints.target):
        sources, hints = hub.in_place_of_folder(given, hub.data_files(given)), hub.hints(hints)
    walk = Walk(hints, [hub.note()] if hub else [])
    beside: dict[str, list[Sheet]] = {}

    def read_sheet(sheet: Sheet, found: bool) -> Part | pd.DataFrame | None:
        if forecast_layout(sheet):
            if forecasts:
                return read_forecast_sheet(sheet, found)
            sheet.note("skipped, as it holds forecasts.")
            return None
        if any(sheet.has(*headers) for headers in _OUR_OUTPUTS):
            raise NotData(f"{sheet.label} holds results of epiweave. Give the data instead.")
        whole, sheet = sheet, rows_of_target(sheet)
        for name in targets_in(whole)[1] if other_targets else ():
            if name != sheet.target:
                beside.setdefault(name, []).append(whole)
        return read_published(sheet) or read_own(sheet, alone=len(sources) == 1 and not found)

    results = walk.each(sources, read_sheet)
    parts = [part for part in results if isinstance(part, Part) and part.places]
    if not parts or (hub and not any(len(part.with_cases()) for part in parts)):
        raise walk.nothing(
            "data", [note for note in walk.notes if note.startswith("Skipped")] if hub else ()
        )
    if hub and forecasts:
        results += hub_forecasts(hub, walk, origins)
    parts = [_named(part, hints) for part in _with_layouts_settled(parts, hints)]
    kind = _shared_kind(parts)
    table, regions = join(parts, walk.notes)
    tables = [result for result in results if isinstance(result, pd.DataFrame)]
    del parts, results
    if population is not None:
        if regions["population"].notna().all():
            walk.notes.append(Caution("--population is not used, since the data have their own."))
        regions["population"] = regions["population"].astype(float).fillna(population)
    data = from_table(table, regions, walk.told(), walk.digests, kind=kind, warnings=walk.warned())
    if hub and data._editions is not None:
        data = with_edition_lag(data, hub.edition_lag)
    if other_targets:
        data = with_other_targets(data, beside, hub, hints)
    return data, as_forecast(tables, data=data) if tables else None


def _named(part: Part, hints: Hints) -> Part:
    if hints.region_name and not part.places[0].name:
        return replace(part, places=[replace(part.places[0], name=hints.use("region_name"))])
    return part


def _shared_kind(parts: list[Part]) -> str:
    labels = {part.kind: part.label for part in parts if len(part.with_cases())}
    if len(labels) > 1:
        held = ", but ".join(f"{label} holds {plural(kind)}" for kind, label in labels.items())
        raise InputError(f"{held}. Give only one of them, or say what both hold with --kind.")
    return next(iter(labels), COUNT)


def _with_layouts_settled(parts: list[Part], hints: Hints) -> list[Part]:
    """Decide for each table of dates and unknown headers: are these regions, or covariates?"""
    regions = {fold(place.name) for part in parts for place in part.places}
    has_cases = any(len(part.with_cases()) for part in parts)
    settled = []
    for part in parts:
        if part.as_wide is not None and part.table is not None:
            values = part.table[part.columns].fillna(0)
            counts = len(part.columns) > 1 and (values % 1 == 0).all(axis=None)
            counts = counts and (values < 0).mean(axis=None) < 0.05
            named = any(fold(header) in regions for header in part.columns)
            if named or (not has_cases and (counts or hints.wide)):
                part = part.as_wide()
        settled.append(part)
    return settled
