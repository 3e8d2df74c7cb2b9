"""Other people's forecasts: the legacy hub format, hubverse files, and two tables of our own."""

from __future__ import annotations

import contextlib
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Unpack

import numpy as np
import pandas as pd

from epibase._core.dates import WEEK
from epibase._core.errors import InputError, some_of, suggest
from epibase._data.kinds import COUNT, plural
from epibase._forecast.forecast import COLUMNS, Forecast
from epibase._forecast.screening import screened
from epibase._io.cells.dates import date_column
from epibase._io.cells.hints import Caution, ChoiceNeeded, Hints, Keywords, NotData, flag
from epibase._io.cells.numbers import parse_columns
from epibase._io.cells.quick import Irregular, quick_chunks
from epibase._io.cells.review import idle_columns
from epibase._io.cells.selection import check_where, same_target
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Source, Walk, Within
from epibase._io.hub.clone import Hub, hub_among
from epibase._io.read.horizons import check_end_dates, check_unit
from epibase._io.read.meaning.kinds import named_kind
from epibase._io.read.places import FIPS, hub_place, key_of

if TYPE_CHECKING:
    from epibase._data.data import EpiData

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
    A file or forecast that cannot be scored is left out, and named in the result's `warnings`.

    Args:
        *sources: Files, folders or DataFrames. Of a hub's clone, the model output is read.
        target: The target to keep, such as `"wk inc covid hosp"`. By default the only one, or
            else the one of weekly new cases.
        data: Give the regions the names that they have here, such as `Georgia (US)`.
        **keywords: As for `read`.

    Returns:
        All the forecasts in one object, which `backtest` takes among its `others`.
    """
    hints, hub = Hints.checked({**keywords, "target": target}), hub_among(sources, target)
    walk = Walk(hub.hints(hints) if hub else hints)
    found = walk.each(hub.in_place_of_folder(sources, []) if hub else sources, read_forecast_sheet)
    found += hub_forecasts(hub, walk, None) if hub else []
    tables = [table for table in found if table is not None]
    if not tables:
        raise walk.nothing("forecasts", walk.warned())
    check_where(walk.hints, walk.hints.headers)
    walk.notes += [*idle_columns(walk.hints), *walk.hints.idle()]
    forecast = as_forecast(tables, data)
    if forecast.table.empty:
        raise walk.nothing("forecasts that can be scored", forecast.warnings)
    notes, warnings = walk.told() + forecast.notes, walk.warned() + forecast.warnings
    return replace(forecast, notes=notes, warnings=warnings)


def hub_forecasts(
    hub: Hub, walk: Walk, origins: Iterable[pd.Timestamp] | None
) -> list[pd.DataFrame]:
    """The teams' forecasts of the hub's target, from these origins or from all."""
    paths = hub.submissions(None if origins is None else [day + hub.lead for day in origins])
    start = len(walk.notes)
    found = walk.each([Within(hub.folder, paths)], read_forecast_sheet)
    tables = [table for table in found if table is not None]
    # A thousand files would each say which other targets and output types they have.
    walk.notes[start:] = [note for note in walk.notes[start:] if isinstance(note, Caution)]
    walk.notes.append(
        f"{hub.folder / 'model-output'}: {len(tables):,} of the {len(paths):,} files of these "
        f"rounds have forecasts of {hub.target!r} that can be scored."
    )
    return tables


def forecast_layout(sheet: Sheet) -> str | None:
    """Which kind of forecast file the sheet is, if any."""
    return next((name for name, headers in _LAYOUTS.items() if sheet.has(*headers)), None)


class _Cells:
    """A sheet's columns by their folded headers."""

    def __init__(self, sheet: Sheet, frame: pd.DataFrame) -> None:
        self.sheet, self.frame = sheet, frame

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


def read_forecast_sheet(sheet: Sheet, found: bool) -> pd.DataFrame | None:
    """One file as the table of a `Forecast`; None, with a warning, if it has a flaw."""
    try:
        return _read(sheet, found)
    except (NotData, ChoiceNeeded):
        raise
    except InputError as flaw:
        sheet.notes.append(Caution(f"A file of forecasts is left out. {flaw}"))
        return None


def _read(sheet: Sheet, found: bool) -> pd.DataFrame:
    layout = forecast_layout(sheet)
    if layout is None:
        raise NotData(f"{sheet.label} holds no forecasts. Give a hubverse or legacy hub file.")
    if found and layout in ("authors", "epiweave"):
        raise NotData(f"{sheet.label} is scored only when it is named. Give its path.")
    # The careful parser mends what the quick one cannot take, or names the line of the flaw.
    start = len(sheet.notes)
    with contextlib.suppress(Irregular, InputError):
        if chunks := list(quick_chunks(sheet, range(len(sheet.header)), (), ())):
            frame = pd.concat(chunks, ignore_index=True).astype(object)
            return _table(_Cells(sheet, frame), layout)
    del sheet.notes[start:]
    return _table(_Cells(sheet, sheet.cells()), layout)


def _table(cells: _Cells, layout: str) -> pd.DataFrame:
    sheet = cells.sheet
    if layout == "authors":
        table = pd.concat([_plain(cells, name, column) for column, name in _AUTHORS.items()])
        table["region"] = table["region"].replace("United States", "US")
    elif layout == "epiweave":
        table = _plain(cells, cells.text("model"), "value", cells.numbers("quantile"))
    else:
        table = _from_hub(cells, layout)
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


def _keep_target(cells: _Cells) -> str:
    """Leave out the rows of all targets but one, and return its name."""
    hints = cells.sheet.hints
    wanted = hints.use("target")
    given = cells.text("target")
    targets = given.map({x: re.sub(r"^-?\d+ (wk|day) ahead", r"\1", x) for x in given.unique()})
    options = list(targets.unique())
    chosen = [name for name in options if wanted and same_target(name, wanted)]
    if wanted and not chosen and "target" not in hints.implied:
        raise NotData(f"{cells.sheet.label} has no target {wanted!r}. {suggest(wanted, options)}")
    if not chosen:
        chosen = [name for name in options if re.search(r"\binc\b.*\bcase", name)] or options
    if len(chosen) > 1:
        raise ChoiceNeeded(
            f"{cells.sheet.label} has the targets {some_of(map(repr, chosen))}. "
            f"Pick one, as with {flag('target', shlex.quote(chosen[0]))}."
        )
    if re.match(r"day |(wk )?cum ", chosen[0]):
        raise InputError(f"{cells.sheet.label}: {chosen[0]!r} is no count of one week.")
    if "case" not in chosen[0]:
        warning = f"Forecasts of {chosen[0]!r} are scored against the data's `cases`."
        cells.sheet.notes.append(warning if wanted else Caution(warning))
    cells.keep(targets == chosen[0], f"of other targets than {chosen[0]!r}")
    return chosen[0]


def _from_hub(cells: _Cells, layout: str) -> pd.DataFrame:
    sheet = cells.sheet
    target = _keep_target(cells) if sheet.has("target") else ""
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
    horizons, starts = (
        weeks - int(sheet.has("referencedate")),
        ("referencedate", "origindate", "forecastdate"),
    )
    if sheet.find("targetenddate", "targetdate") is not None:
        ends = cells.dates("targetenddate", "targetdate")
        if sheet.find(*starts) is not None:
            check_end_dates(sheet, horizons, cells.dates(*starts), ends)
    else:
        check_unit(sheet, target)
        ends = cells.dates(*starts) + horizons * WEEK
    locations = cells.text("location")
    quantiles = kinds[cells.frame.index] == "quantile"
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
            "kind": named_kind(target),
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


def as_forecast(tables: Sequence[pd.DataFrame], data: EpiData | None = None) -> Forecast:
    """Join the files' tables, without the forecasts that cannot be scored."""
    tables = [table if data is None else _in_data(table, data) for table in tables]
    table, notes, warnings = pd.concat(tables, ignore_index=True), [], []
    if "submitted" in table:
        last = table.groupby(["model", "region", "origin"])["submitted"].transform("max")
        if (replaced := table["submitted"] < last).any():
            notes.append("Of several submissions in a week, the last is used, as in the hub.")
            table = table[~replaced]
    if data is not None and data.kind == COUNT and "kind" in table:
        unlike = table["kind"].notna() & (table["kind"] != COUNT)
        for model, kind in table[unlike].groupby("model")["kind"].first().items():
            warnings.append(f"{model} is left out: it forecasts {plural(kind)}, not counts.")
        table = table[~unlike]
    table, flaws = screened(table[COLUMNS].round({"quantile": 4}).drop_duplicates())
    warnings += flaws
    return Forecast(table, notes=(*notes, *warnings), warnings=tuple(warnings))
