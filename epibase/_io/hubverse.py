"""Writing forecasts as hubverse model output."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from epibase._core.dates import WEEK
from epibase._core.errors import InputError, check_choice, some_of
from epibase._core.files import PathLike, atomic, csv_text
from epibase._data.data import EpiData, report_spans
from epibase._forecast.forecast import Forecast
from epibase._io.read.places import FIPS, key_of

_SATURDAY = 5


def check_hub_name(what: str, name: str) -> None:
    """Refuse a team or model name that a hub could not take apart from the file's name."""
    if not re.fullmatch(r"[A-Za-z0-9_+]{1,64}", name):
        raise InputError(f"The {what} name is {name!r}; hubs allow only letters, digits, _ and +.")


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


def _location(region: str, locations: Mapping[str, str] | pd.Series | None) -> str:
    if locations is not None and region in locations:
        return str(locations[region] or region)
    state = key_of(region.removesuffix(" (US)"), "US")
    return FIPS.get(key_of(region)) or FIPS.get(state) or region


def _model_names(forecast: Forecast, model: str | None) -> dict[str, str]:
    own = {name: re.sub(r"[^A-Za-z0-9_+]", "_", name) for name in forecast.table["model"].unique()}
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
    format: str = "csv",
    locations: Mapping[str, str] | pd.Series | None = None,
) -> dict[str, pd.DataFrame]:
    """Each submission's file name and content; the arguments are those of `write_hubverse`."""
    check_choice("format", format, ("csv", "parquet"))
    check_hub_name("team", team)
    if not target.strip():
        raise InputError("The target is empty; give the hub's, such as 'wk inc covid hosp'.")
    names = _model_names(forecast, model)
    rows = forecast.table.dropna(subset=["quantile"])
    rows = rows[rows["model"].isin(list(names))]
    if rows.empty:
        raise InputError("The forecast has no quantiles, which a hub needs. Use another model.")
    codes = {region: _location(region, locations) for region in rows["region"].unique()}
    if shared := [name for name, code in codes.items() if list(codes.values()).count(code) > 1]:
        raise InputError(f"{some_of(shared)} share a hub location. Give each its own, or drop one.")
    tables = {}
    for (name, origin), group in rows.groupby(["model", "origin"]):
        check_hub_name("model", names[name])
        check_hub_origin(origin)
        columns = {
            "reference_date": origin + WEEK,
            "target": target,
            "horizon": group["horizon"] - 1,
            "target_end_date": group["target_date"],
            "location": group["region"].map(codes),
            "output_type": "quantile",
            "output_type_id": group["quantile"].round(4),
            "value": group["value"],
        }
        file_name = f"{origin + WEEK:%Y-%m-%d}-{team}-{names[name]}.{format}"
        tables[file_name] = pd.DataFrame(columns).reset_index(drop=True)
    return tables


def write_hubverse_table(table: pd.DataFrame, path: Path) -> None:
    """Write one submission, as Parquet if that is the path's suffix and else as CSV."""
    if path.suffix != ".parquet":
        path.write_bytes(csv_text(table).encode())
        return
    import pyarrow as pa
    import pyarrow.parquet

    # A hub that also takes samples, as the COVID-19 hub does, keeps `output_type_id` as text.
    table = table.assign(output_type_id=table["output_type_id"].map("{:g}".format))
    kinds = {"horizon": pa.int32(), "value": pa.float64()}
    kinds |= dict.fromkeys(("reference_date", "target_end_date"), pa.date32())
    columns = {name: pa.array(table[name]).cast(kinds.get(name, pa.string())) for name in table}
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
) -> list[Path]:
    """Write the quantiles as `<reference_date>-<team>-<model>` files, one for each origin.

    An origin must be a Saturday. The reference date is the next one, so the first week ahead
    is the hub's horizon 0.

    Args:
        forecast: What to submit.
        folder: Where to write; a submission of the same name is replaced.
        team: The team's short name.
        model: The model's short name; by default the forecast's own, with `_` for `-`.
        target: The hub's name for what is counted, such as `"wk inc covid hosp"`.
        format: `"csv"` or `"parquet"`.
        locations: The hub's code for each region, such as `data.regions["code"]`. By default
            the US is `US`, its states have their FIPS codes, and other regions keep their names.

    Returns:
        The files written.
    """
    tables = hubverse_tables(
        forecast, team=team, model=model, target=target, format=format, locations=locations
    )
    for name, table in tables.items():
        with atomic(Path(folder, name)) as scratch:
            write_hubverse_table(table, scratch)
    return [Path(folder, name) for name in tables]
