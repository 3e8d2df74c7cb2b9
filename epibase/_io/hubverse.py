"""Writing forecasts as hubverse model output."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from epibase._core.dates import WEEK
from epibase._core.errors import InputError, check_choice, some_of
from epibase._core.files import PathLike, atomic, csv_text
from epibase._data.data import EpiData, report_spans
from epibase._forecast.forecast import Forecast
from epibase._io.cells.hints import Hints
from epibase._io.cells.numbers import parse_columns
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Walk
from epibase._io.hub import changes
from epibase._io.hub.clone import Hub
from epibase._io.hub.submission import Submission
from epibase._io.hub.tasks import LOCATION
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


def hubverse_tables(
    forecast: Forecast,
    *,
    team: str,
    model: str | None = None,
    target: str,
    format: str | None = None,
    locations: Mapping[str, str] | pd.Series | None = None,
    hub: Hub | None = None,
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each submission's file name and content; the arguments are those of `write_hubverse`."""
    format = check_hub_format(format, hub)
    check_hub_name("team", team)
    if not target.strip():
        raise InputError("The target is empty; give the hub's, such as 'wk inc covid hosp'.")
    names = _model_names(forecast, model)
    rows = forecast.table.dropna(subset=["quantile"])
    rows = rows[rows["model"].isin(list(names))]
    if rows.empty:
        raise InputError("The forecast has no quantiles, which a hub needs. Use another model.")
    codes = hub_locations(list(rows["region"].unique()), locations, hub)
    populations = hub_populations(hub, codes) if hub else {}
    for (name, origin), group in rows.groupby(["model", "origin"]):
        check_hub_name("model", names[name])
        if hub:
            table = Submission(hub, replace(forecast, table=group), codes, populations).table()
        else:
            table = _as_us_hubs_ask(group, origin, target, codes)
        date = origin + (hub.lead if hub else WEEK)
        yield f"{date:%Y-%m-%d}-{team}-{names[name]}.{format}", table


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


def write_hubverse_table(table: pd.DataFrame, path: Path, hub: Hub | None = None) -> None:
    """Write one submission, as Parquet if that is the path's suffix and else as CSV."""
    ids = table["output_type_id"].map(str, na_action="ignore")
    if path.suffix != ".parquet":
        values = [f"{x:.0f}" if x % 1 == 0 else x for x in table["value"]]
        path.write_bytes(csv_text(table.assign(output_type_id=ids, value=values)).encode())
        return
    import pyarrow as pa
    import pyarrow.parquet

    # A hub that also takes samples, as the COVID-19 hub does, keeps `output_type_id` as text.
    kinds = {"character": pa.string(), "double": pa.float64(), "integer": pa.int32()}
    id_type = kinds.get(hub.id_type if hub else "character", pa.string())
    rules = [t.value_rule(name) for t in hub.tasks for name in t.outputs] if hub else [{}]
    whole = all(rule.get("type") == "integer" for rule in rules)
    by_name = {"output_type_id": id_type, "value": pa.int32() if whole else pa.float64()}
    by_kind = {"M": pa.date32(), "i": pa.int32(), "f": pa.float64()}
    columns = {
        name: pa.array(column).cast(
            by_name.get(name) or by_kind.get(column.dtype.kind, pa.string())
        )
        for name, column in table.assign(output_type_id=ids).items()
    }
    pyarrow.parquet.write_table(pa.table(columns), path)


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
        forecast: What to submit.
        folder: Where to write; a submission of the same name is replaced.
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
    tables = dict(made)
    for warning in clone.calendar_warnings() if clone else ():
        warnings.warn(warning, stacklevel=2)
    for name, table in tables.items():
        with atomic(Path(folder, name)) as scratch:
            write_hubverse_table(table, scratch, clone)
    return [Path(folder, name) for name in tables]
