"""Writing forecasts as hubverse model output."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from epibase._core.dates import WEEK
from epibase._core.errors import InputError, check_choice, some_of
from epibase._core.files import PathLike, atomic
from epibase._data.data import EpiData, report_spans
from epibase._forecast.forecast import Forecast
from epibase._io.cells.hints import Hints
from epibase._io.cells.numbers import parse_columns
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Walk
from epibase._io.hub import changes
from epibase._io.hub.clone import Hub
from epibase._io.hub.files import merged_with_file, write_hubverse_table
from epibase._io.hub.submission import Submission
from epibase._io.hub.tasks import LOCATION
from epibase._io.hub.units import check_forecast_unit
from epibase._io.read.places import FIPS, key_of

_SATURDAY = 5


def check_hub_name(what: str, name: str) -> None:
    """Refuse a team or model name that a hub could not take apart from the file's name."""
    if not re.fullmatch(r"[A-Za-z0-9_]{1,64}", name):
        plain = _plain(name)[:16] or "MyLab"
        raise InputError(
            f"The {what} name is {name!r}; hubs allow only letters, digits and _. Say {plain}."
        )


def _plain(name: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]", "_", name)


def check_hub_format(format: str | None, hub: Hub | None) -> str:
    """The format to write: the given one if the hub takes it, else the hub's first."""
    taken = hub.formats if hub else ["csv", "parquet"]
    if format is not None:
        check_choice("format", format, ("csv", "parquet"))
    if hub and (not taken or format not in (None, *taken)):
        remedy = f"Ask for {taken[0]}." if taken else "Write the file from forecasts.csv."
        raise InputError(f"{hub.folder} takes no {format or 'CSV or Parquet'} files. {remedy}")
    return format or taken[0]


def check_hub_origin(origin: pd.Timestamp) -> None:
    """Refuse an origin whose weeks do not run from Sunday to Saturday."""
    if origin.weekday() != _SATURDAY:
        before = origin - pd.Timedelta(days=(origin.weekday() - _SATURDAY) % 7)
        raise InputError(
            f"Hub weeks end on a Saturday, but the origin {origin:%Y-%m-%d} is a {origin:%A}. "
            f"Forecast from {before:%Y-%m-%d}."
        )


def check_hub_weeks(data: EpiData) -> None:
    """Refuse weekly data that no origin could make into weeks from Sunday to Saturday."""
    weekly = [r for r in data.targets if r in data.having("cases") and data.step(r) == 7]
    ends = [report_spans(data, region).loc[lambda days: days > 0].index[-1] for region in weekly]
    if len(weekly) == len(data.targets) and ends and all(e.weekday() != _SATURDAY for e in ends):
        remedy = "Give daily counts or such weeks, or leave out --hubverse."
        if ends[0].weekday() == _SATURDAY + 1:
            remedy = f"If the file's dates begin their weeks, say --dated start. Else: {remedy}"
        raise InputError(
            f"Hub weeks end on a Saturday, but those of the data on a {ends[0]:%A}. {remedy}"
        )


def hub_locations(
    regions: Sequence[str], given: Mapping[str, str] | pd.Series | None, hub: Hub | None
) -> dict[str, str]:
    """Each region's location. With a hub, the regions that it does not list are left out."""
    fips = _fips_codes(regions)
    listed = (
        {str(x) for task in hub.own_tasks for x in task.allowed.get(LOCATION, ())} if hub else set()
    )
    among_states, codes = _are_states(fips), {}
    for region in regions:
        code = fips[region] if among_states or listed or len(region) > 2 else None
        if given is not None and region in given:
            code = str(given[region] or region)
        codes[region] = region if region in listed and code not in listed else code or region
    codes = {region: code for region, code in codes.items() if code in listed or not listed}
    if shared := [name for name, code in codes.items() if list(codes.values()).count(code) > 1]:
        raise InputError(f"{some_of(shared)} share a hub location. Give each its own, or drop one.")
    if hub and not codes:
        raise InputError(
            f"{hub.label} lists none of the locations {some_of(regions)}; it has "
            f"{some_of(sorted(listed))}. Name the regions so."
        )
    return codes


def locations_in(data: EpiData) -> dict[str, str]:
    """Each region's FIPS code or name. All the data tell whether `MT` is Montana or Malta."""
    regions = list(data.having("cases"))
    fips = _fips_codes(regions)
    return {r: data.regions["code"][r] or (fips[r] if _are_states(fips) else "") for r in regions}


def _fips_codes(regions: Sequence[str]) -> dict[str, str]:
    return {
        name: FIPS.get(key_of(name)) or FIPS.get(key_of(name.removesuffix(" (US)"), "US"), "")
        for name in regions
    }


def _are_states(fips: Mapping[str, str]) -> bool:
    """Whether all are places of the US, and not all of them could be countries' codes."""
    from holidays.registry import COUNTRIES

    countries = {entry[1] for entry in COUNTRIES.values()} - {"US"}
    return all(fips.values()) and not countries.issuperset(map(str.upper, fips))


def _model_names(forecast: Forecast, model: str | None) -> dict[str, str]:
    own = {name: _plain(name) for name in forecast.table["model"].unique()}
    if model is None:
        return own
    if len(own) == 1:
        return {name: own.get(model, model) for name in own}
    if model not in own:
        raise InputError(
            f"The forecast holds the models {some_of(own)}, which cannot share the name "
            f"{model!r}. Name one of them, or none to write them all."
        )
    return {model: own[model]}


class ModelOutput(NamedTuple):
    """One target's rows of one file."""

    file_name: str
    model: str
    origin: pd.Timestamp
    table: pd.DataFrame


def hubverse_tables(
    forecast: Forecast,
    *,
    team: str,
    model: str | None = None,
    target: str,
    format: str | None = None,
    locations: Mapping[str, str] | pd.Series | None = None,
    hub: Hub | None = None,
) -> Iterator[ModelOutput]:
    """The rows of each model and origin; the arguments are those of `write_hubverse`."""
    format = check_hub_format(format, hub)
    check_hub_name("team", team)
    if not target.strip():
        raise InputError("The target is empty; give the hub's, such as 'wk inc covid hosp'.")
    names = _model_names(forecast, model)
    rows = forecast.table.dropna(subset=["quantile"])
    rows = rows[rows["model"].isin(list(names))]
    if rows.empty:
        raise InputError("The forecast has no quantiles, which a hub needs. Use another model.")
    check_forecast_unit(replace(forecast, table=rows), hub.target if hub else target, hub)
    codes = hub_locations(list(rows["region"].unique()), locations, hub)
    populations = hub_populations(hub, codes) if hub else {}
    for (name, origin), group in rows.groupby(["model", "origin"]):
        check_hub_name("model", names[name])
        if hub:
            table = Submission(hub, replace(forecast, table=group), codes, populations).table()
        else:
            table = _as_us_hubs_ask(group, origin, target, codes)
        date = origin + (hub.lead if hub else WEEK)
        yield ModelOutput(f"{date:%Y-%m-%d}-{team}-{names[name]}.{format}", name, origin, table)


def hub_populations(hub: Hub, codes: Mapping[str, str]) -> dict[str, float]:
    """By region, the population that the hub's table of locations gives."""

    def read(sheet: Sheet, _: bool) -> dict[str, float]:
        location, size = sheet.find(LOCATION), sheet.find("population")
        if location is None or size is None:
            return {}
        cells = sheet.cells([location, size])
        sizes = parse_columns(sheet, cells[[size]], [size])[size]
        return dict(zip(texts(cells[location]), sizes, strict=True))

    sizes = Walk(Hints()).each([hub.locations], read)[0] if hub.locations else {}
    return {region: sizes[code] for region, code in codes.items() if sizes.get(code, 0) > 0}


def _as_us_hubs_ask(
    rows: pd.DataFrame, origin: pd.Timestamp, target: str, codes: Mapping[str, str]
) -> pd.DataFrame:
    check_hub_origin(origin)
    columns = {
        "reference_date": origin + WEEK,
        "target": target,
        "horizon": rows["horizon"] - 1,
        "target_end_date": rows["target_date"],
        "location": rows["region"].map(codes),
        "output_type": "quantile",
        "output_type_id": rows["quantile"].round(4),
        # FluSight takes only whole admissions.
        "value": rows["value"].round() if target == changes.OF_TARGET else rows["value"],
    }
    return pd.DataFrame(columns).reset_index(drop=True)


def write_hubverse(
    forecast: Forecast,
    folder: PathLike,
    *,
    team: str,
    model: str | None = None,
    target: str,
    format: str = "csv",
    locations: Mapping[str, str] | pd.Series | None = None,
    hub: PathLike | None = None,
) -> list[Path]:
    """Write the forecast as `<round>-<team>-<model>` files, one for each origin.

    With `hub`, its task file gives the round, columns, locations, horizons and output types, and
    every file is checked against it before any is written. Without, the files have quantiles in
    the layout of the US hubs: an origin must be a Saturday, the `reference_date` is the next one,
    and the first week ahead is horizon 0.

    Args:
        forecast: What to submit. Its `kind` must be the target's unit.
        folder: Where to write. In a submission of the same name, this target's rows are replaced
            and those of other targets stay, so one call for each target makes one file.
        team: The team's short name.
        model: The model's short name; by default the forecast's own, with `_` for `-`.
        target: The hub's name for what is counted, such as `"wk inc covid hosp"`.
        format: `"csv"` or `"parquet"`.
        locations: The hub's code for each region, such as `data.regions["code"]`. By default
            the US is `US`, its states have their FIPS codes, and other regions keep their names.
        hub: The folder of the hub's clone.

    Returns:
        The files written.
    """
    clone = None if hub is None else Hub.at(Path(hub).expanduser(), target)
    made = hubverse_tables(
        forecast,
        team=team,
        model=model,
        target=target,
        format=format,
        locations=locations,
        hub=clone,
    )
    tables = {Path(folder, one.file_name): one.table for one in made}
    files = {path: merged_with_file(table, path, clone) for path, table in tables.items()}
    cautions = [line for file in files.values() for line in file.warnings]
    for warning in (*(clone.calendar_warnings() if clone else ()), *cautions):
        warnings.warn(warning, stacklevel=2)
    for path, file in files.items():
        with atomic(path) as scratch:
            write_hubverse_table(file.table, scratch, clone)
    return list(files)
