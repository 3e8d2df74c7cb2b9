"""The data as a long table, and as a notebook shows them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase._core.display import summary_html
from epibase._data.data import EpiData, dates_of


def long_table(data: EpiData) -> pd.DataFrame:
    """What `EpiData.to_frame` gives."""
    dates = dates_of(data)
    regions = pd.Index(data._focus or data.regions.index)
    reported = np.zeros((len(regions), len(dates)), dtype=bool)
    for frame in data._series.values():
        reported |= frame.notna().reindex(columns=regions, fill_value=False).to_numpy(bool).T
    row, day = np.nonzero(reported)
    table = pd.DataFrame({"date": dates[day], "region": regions[row]})
    for name, frame in data._series.items():
        position = frame.columns.get_indexer(regions)[row]
        if (position >= 0).any():
            table[name] = np.where(position >= 0, frame.to_numpy()[day, position], np.nan)
    if data.regions.loc[regions, "population"].notna().any():
        table["population"] = table["region"].map(data.regions["population"])
    stated = data._spans.get("cases")
    if stated is not None and (~stated.isin([1, 7]) & stated.notna()).any(axis=None):
        spans = {region: data._periods("cases", region) for region in data.having("cases")}
        days = pd.DataFrame(spans).reindex(columns=regions, fill_value=0).to_numpy()[day, row]
        table["start_date"] = table["date"] - np.maximum(days - 1, 0).astype("timedelta64[D]")
    return table


def overview_html(data: EpiData) -> str:
    """Each target's first and last report, its total and its population."""
    if "cases" not in data._series:
        return summary_html(repr(data), None, data.notes)
    cases = data._series["cases"].filter(items=data.targets)
    table = pd.DataFrame(
        {
            "first": cases.apply(pd.Series.first_valid_index),
            "last": cases.apply(pd.Series.last_valid_index),
            "cases": cases.sum(),
            "population": data.regions["population"][cases.columns],
        }
    )
    return summary_html(repr(data), table.rename_axis("region"), data.notes)
