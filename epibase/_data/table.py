"""Validating a long table and laying it out as one date-by-region frame per column."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._core.limits import MAX_CELLS, MAX_DAYS, MAX_REGIONS

ORIGINS = ("local", "imported")
"""The parts of `cases` that were infected in their region, and elsewhere."""

COUNTS = ("cases", "deaths", "recovered", *ORIGINS)
OUTCOMES = (*COUNTS, "active")
"""What an epidemic causes, and so no covariates of it."""

KEYS = ("date", "region", "as_of")
ONLY_REGION = "all"
SPANS = {count: f"_days_of_{count}" for count in COUNTS}
"""The columns that say how many days, up to its date, a row's count covers."""


def validated(table: pd.DataFrame) -> pd.DataFrame:
    """The table with typed keys and numeric values, or a refusal that names the cell."""
    if "date" not in table or table.empty:
        raise InputError("The table needs a `date` column and at least one row.")
    table = table.reset_index(drop=True)
    typed = {"region": table.get("region", ONLY_REGION)}
    for name in table.columns.drop("region", errors="ignore"):
        column = table[name]
        if name in KEYS:
            typed[name] = pd.to_datetime(column, format="ISO8601", errors="coerce")
            typed[name] = typed[name].dt.tz_localize(None).dt.normalize().dt.as_unit("ns")
            bad = typed[name].isna() & (column.notna() | (name == "date"))
        else:
            typed[name] = pd.to_numeric(column, errors="coerce").astype(float)
            bad = ~np.isfinite(typed[name]) & column.notna()
        if bad.any():
            wanted = "a date as YYYY-MM-DD" if name in KEYS else "a finite number or nothing"
            raise InputError(
                f"Row {bad.idxmax() + 1} of column {name!r} holds {column[bad].iloc[0]!r}; "
                f"give {wanted}."
            )
    result = pd.DataFrame(typed)
    if result["region"].isna().any():
        raise InputError(f"Row {result['region'].isna().idxmax() + 1} has no region; name it.")
    result["region"] = result["region"].astype(str)
    repeated = result.duplicated([key for key in KEYS if key in result])
    if repeated.any():
        row = result[repeated].iloc[0]
        raise InputError(
            f"{row['region']} has more than one row for {row['date']:%Y-%m-%d}; keep one."
        )
    check_extent(result["date"], result["region"].nunique())
    return result


def check_extent(dates: pd.Series, regions: int) -> None:
    """Refuse data that would be too large once every region has every day."""
    first, last = dates.min(), dates.max()
    days = (last.date() - first.date()).days + 1
    if regions > MAX_REGIONS or days > MAX_DAYS or regions * days > MAX_CELLS:
        raise InputError(
            f"The data span {regions:,} regions and {days:,} days ({first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}). The limits are {MAX_REGIONS:,} regions, {MAX_DAYS:,} days and "
            f"{MAX_CELLS:,} region-days. Check the dates, or split the data."
        )


def oldest_first(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in the order of their editions, which they mostly have already."""
    if rows["as_of"].is_monotonic_increasing:
        return rows
    return rows.sort_values("as_of", kind="stable")


def latest_edition(rows: pd.DataFrame) -> pd.DataFrame:
    """For each region and date, the newest value that each column has."""
    ordered = oldest_first(rows).drop(columns="as_of")
    return ordered.groupby(["region", "date"], sort=False).last().reset_index()


def lay_out(
    table: pd.DataFrame, dates: pd.DatetimeIndex
) -> tuple[dict[str, pd.DataFrame], dict[str, tuple[str, ...]]]:
    """Each column as a date-by-region frame, and the regions whose counts came cumulated."""
    codes, names = pd.factorize(table["region"])
    rows = dates.get_indexer(table["date"])
    series: dict[str, pd.DataFrame] = {}
    for name in table.columns.drop(["date", "region"]):
        values = table[name].to_numpy()
        known = ~np.isnan(values)
        present, position = np.unique(codes[known], return_inverse=True)
        grid = np.full((len(dates), len(present)), np.nan)
        grid[rows[known], position] = values[known]
        if len(present):
            series[name] = pd.DataFrame(grid, dates, pd.Index(names[present], name="region"))
    carried = {}
    for name in COUNTS:
        if (totals := series.pop(f"cumulative_{name}", None)) is not None:
            direct = series.get(name, totals.iloc[:, :0])
            totals = totals.drop(columns=direct.columns, errors="ignore")
            new = totals - totals.ffill().shift().fillna(0.0)
            series[name] = pd.concat([direct, new], axis="columns", sort=False)
            carried[name] = tuple(totals.columns)
    first = {name: series.pop(name) for name in COUNTS if name in series}
    return first | series, carried


def lay_out_spans(table: pd.DataFrame, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
    """The stated days of each count's reports, as date-by-region frames."""
    counts = {name: count for count, name in SPANS.items() if name in table}
    if not counts:
        return {}
    stated = table.groupby(["region", "date"], sort=False)[list(counts)].last()
    return lay_out(stated.reset_index().rename(columns=counts), dates)[0]
