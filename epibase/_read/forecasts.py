"""Other people's forecasts: the legacy hub format, hubverse files, and two tables of our own."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from epibase._dates import WEEK
from epibase._errors import InputError, some_of, suggest
from epibase._forecast import COLUMNS, KEYS, Forecast
from epibase._read.dates import date_column
from epibase._read.hints import Hints, Keywords, NotData, flag
from epibase._read.numbers import parse_columns
from epibase._read.places import FIPS, hub_place, key_of
from epibase._read.sheet import Sheet, texts
from epibase._read.sources import Source, Walk

if TYPE_CHECKING:
    from epibase._data import EpiData

_LAYOUTS = {
    "legacy": ("forecastdate", "target", "targetenddate", "location", "type", "quantile", "value"),
    "hubverse": ("outputtype", "outputtypeid", "value"),
    "authors": ("region", "origin", "horizon", "simlr", "tfvsir", "slow"),
    "epiweave": ("model", "region", "origin", "horizon", "targetdate", "quantile", "value"),
}
_AUTHORS = {"simlr": "authors-simlr", "tfvsir": "authors-tfv-sir", "slow": "authors-slow"}


def read_forecasts(
    *sources: Source,
    target: str | None = None,
    data: EpiData | None = None,
    **keywords: Unpack[Keywords],
) -> Forecast:
    """Read forecasts in a hub's format, or a `forecasts.csv`, so that they can be scored.

    The origin is the last observed day: `horizon` whole weeks before the target date. FIPS
    locations become the names of states. A file without a model column is named after its model.

    Args:
        *sources: Files, folders or DataFrames.
        target: The target to keep, such as `"wk inc covid hosp"`. By default the only one, or
            else the one of weekly new cases.
        data: Give the regions the names that they have here, such as `Georgia (US)`.
        **keywords: As for `read`.
    """
    walk = Walk(Hints.checked(keywords))
    tables = walk.each(sources, lambda sheet, found: read_forecast_sheet(sheet, found, target))
    if not tables:
        raise walk.nothing("forecasts")
    return as_forecast(tables, walk.told(), data)


def forecast_layout(sheet: Sheet) -> str | None:
    """Which kind of forecast file the sheet is, if any."""
    return next((name for name, headers in _LAYOUTS.items() if sheet.has(*headers)), None)


class _Cells:
    """A sheet's columns by their folded headers."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.frame = sheet, sheet.cells()

    def _column(self, names: Sequence[str]) -> pd.Series:
        if (position := self.sheet.find(*names)) is None:
            raise InputError(f"{self.sheet.label} has no column {names[0]!r}. Add it.")
        return self.frame[position]

    def text(self, *names: str) -> pd.Series:
        return texts(self._column(names))

    def dates(self, *names: str) -> np.ndarray:
        return date_column(self.sheet, self._column(names))

    def numbers(self, name: str, rows: pd.Series | None = None) -> np.ndarray:
        column = self._column([name])
        column = column if rows is None else column.astype(object).where(rows)
        return parse_columns(self.sheet, column.to_frame(), small=[column.name])[column.name]

    def keep(self, rows: pd.Series, reason: str) -> None:
        if not rows.any():
            raise NotData(f"{self.sheet.label} has only rows {reason}. Give other forecasts.")
        if not rows.all():
            self.sheet.note(f"left out {(~rows).sum():,} rows {reason}.")
            self.frame = self.frame[rows]


def read_forecast_sheet(sheet: Sheet, found: bool, target: str | None) -> pd.DataFrame:
    """One file as the table of a `Forecast`."""
    layout = forecast_layout(sheet)
    if layout is None:
        raise NotData(f"{sheet.label} holds no forecasts. Give a hubverse or legacy hub file.")
    if found and layout in ("authors", "epiweave"):
        raise NotData(f"{sheet.label} is scored only when it is named. Give its path.")
    cells = _Cells(sheet)
    if layout == "authors":
        table = pd.concat([_plain(cells, name, column) for column, name in _AUTHORS.items()])
        table["region"] = table["region"].replace("United States", "US")
    elif layout == "epiweave":
        table = _plain(cells, cells.text("model"), "value", cells.numbers("quantile"))
    else:
        table = _from_hub(cells, layout, target)
    table = table.dropna(subset=["value"])
    for bad, rule in (
        (~table["horizon"].between(1, 1000) | (table["horizon"] % 1 != 0), "whole weeks ahead"),
        ((table["quantile"] <= 0) | (table["quantile"] >= 1), "a level between 0 and 1"),
    ):
        if bad.any():
            raise InputError(f"{sheet.where(bad.idxmax())} is no usable forecast; give {rule}.")
    ahead = pd.to_timedelta(7 * table["horizon"], unit="D")
    if "origin" in table:
        table["target_date"] = table["origin"] + ahead
    else:
        table["origin"] = table["target_date"] - ahead
    table["from_hub"] = layout in ("legacy", "hubverse")
    return table.astype({"horizon": int, "model": str, "region": str})


def _plain(
    cells: _Cells, model: pd.Series | str, column: str, levels: np.ndarray | float = np.nan
) -> pd.DataFrame:
    keys = {"model": model, "region": cells.text("region"), "origin": cells.dates("origin")}
    numbers = {"horizon": cells.numbers("horizon"), "value": cells.numbers(column)}
    return pd.DataFrame({**keys, **numbers, "quantile": levels})


def _keep_target(cells: _Cells, wanted: str | None) -> None:
    targets = cells.text("target").str.replace(r"^-?\d+ (wk|day) ahead", r"\1", regex=True)
    options = list(targets.unique())
    if wanted is not None:
        spelt = wanted.replace("wk ahead", "wk").removeprefix("wk ")
        chosen = [name for name in options if name.removeprefix("wk ") == spelt]
        if not chosen:
            raise NotData(
                f"{cells.sheet.label} has no target {wanted!r}. {suggest(wanted, options)}"
            )
    else:
        chosen = [name for name in options if re.search(r"\binc\b.*\bcase", name)] or options
    if len(chosen) > 1:
        raise InputError(
            f"{cells.sheet.label} has the targets {some_of(map(repr, chosen))}. "
            f"Pick one with {flag('target', 'NAME')}."
        )
    if re.match(r"day |(wk )?cum ", chosen[0]):
        raise NotData(f"{cells.sheet.label}: {chosen[0]!r} is not a weekly count. Pick another.")
    if "case" not in chosen[0]:
        cells.sheet.note(f"{chosen[0]!r} is scored against the data's `cases`.")
    cells.keep(targets == chosen[0], f"of other targets than {chosen[0]!r}")


def _from_hub(cells: _Cells, layout: str, target: str | None) -> pd.DataFrame:
    sheet = cells.sheet
    if sheet.has("target"):
        _keep_target(cells, target)
    kind, level = ("type", "quantile") if layout == "legacy" else ("outputtype", "outputtypeid")
    kinds = cells.text(kind).str.lower()
    point = next((name for name in ("point", "median") if (kinds == name).any()), "mean")
    cells.keep(kinds.isin(["quantile", point]), "that are neither quantiles nor the point forecast")
    if layout == "legacy":
        weeks = pd.to_numeric(cells.text("target").str.extract(r"^(-?\d+) wk")[0])
    else:
        weeks = pd.Series(cells.numbers("horizon"), cells.frame.index)
        # Horizon 0 is the week that ends on the reference date, the first that is unobserved.
        weeks += int(sheet.has("referencedate"))
    cells.keep(~(weeks < 1), "about weeks that were already over")
    weeks = weeks[cells.frame.index]
    if sheet.find("targetenddate", "targetdate") is not None:
        ends = cells.dates("targetenddate", "targetdate")
    else:
        start = cells.dates("referencedate", "origindate")
        ends = start + (weeks - int(sheet.has("referencedate"))) * WEEK
    locations = cells.text("location")
    quantiles = cells.text(kind).str.lower() == "quantile"
    levels = cells.numbers(level, quantiles)
    if (lacking := quantiles & np.isnan(levels)).any():
        raise InputError(f"{sheet.where(lacking.idxmax())} is a quantile with no level. Add it.")
    table = pd.DataFrame(
        {
            "model": _model(cells),
            "region": locations.map({code: hub_place(code).name for code in locations.unique()}),
            "horizon": weeks,
            "target_date": ends,
            "quantile": levels,
            "value": cells.numbers("value"),
        }
    )
    if layout == "legacy":
        table["submitted"] = cells.dates("forecastdate")
    return table


def _model(cells: _Cells) -> pd.Series | str:
    if cells.sheet.find("model", "modelid") is not None:
        return cells.text("model", "modelid")
    return re.sub(r"^\d{4}-\d\d-\d\d-|(\.(csv|tsv|parquet|xlsx|gz|zip))+$", "", cells.sheet.name)


def _in_data(table: pd.DataFrame, data: EpiData) -> pd.DataFrame:
    """The table under the data's names. A hub's Georgia is the state, whatever the data hold."""
    by_code = {code: name for name, code in data.regions["code"].items() if code}
    names = {}
    for name in table["region"].unique():
        code = FIPS.get(key_of(name, "US")) if table["from_hub"].any() else None
        if code in by_code:
            names[name] = by_code[code]
        elif code and name == "Georgia" and "GEO" in data.regions["aliases"].get(name, ()):
            names[name] = "Georgia (US)"
        else:
            try:
                names[name] = data.resolve(name)
            except InputError:
                names[name] = name
    return table.assign(region=table["region"].map(names))


def as_forecast(
    tables: Sequence[pd.DataFrame], notes: Sequence[str] = (), data: EpiData | None = None
) -> Forecast:
    """Join the files' tables, and refuse two values for the same forecast."""
    tables = [table if data is None else _in_data(table, data) for table in tables]
    table = pd.concat(tables, ignore_index=True)
    if "submitted" in table:
        last = table.groupby(["model", "region", "origin"])["submitted"].transform("max")
        if (replaced := table["submitted"] < last).any():
            notes = [*notes, "Of several submissions in a week, the last is used, as in the hub."]
            table = table[~replaced]
    table = table[COLUMNS].drop_duplicates()
    table["quantile"] = table["quantile"].round(4)
    if (twice := table.duplicated([*KEYS, "quantile"])).any():
        row = table[twice].iloc[0]
        raise InputError(
            f"{row['model']} has two different forecasts for {row['region']} from "
            f"{row['origin']:%Y-%m-%d}, {row['horizon']} weeks ahead. Keep one submission a week."
        )
    table = table.sort_values([*KEYS, "quantile"], ignore_index=True)
    return Forecast(table, notes=tuple(dict.fromkeys(notes)))
