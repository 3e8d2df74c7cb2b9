"""Running cleaning steps, and recording each value that they change."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from epibase._data.periods import held, spread, usual_step

_NO_REPAIRS = pd.DataFrame(columns=["region", "date", "column", "step", "before", "after"]).astype(
    {
        "region": str,
        "date": "datetime64[ns]",
        "column": str,
        "step": str,
        "before": float,
        "after": float,
    }
)


@dataclass(frozen=True)
class Counts:
    """One region's counts on a regular grid, from its first report on.

    Attributes:
        values: New counts in each period; NaN where unknown.
        dates: The last day of each period.
        region: The region's name.
        step: Days in a period: 1 or 7.
    """

    values: np.ndarray
    dates: np.ndarray
    region: str
    step: int


class CleaningStep(Protocol):
    """Any callable from `Counts` to repaired values. Its name labels its repairs."""

    def __call__(self, counts: Counts, /) -> np.ndarray:
        """Return a new array as long as `counts.values`."""


def no_repairs() -> pd.DataFrame:
    """An empty record of repairs."""
    return _NO_REPAIRS.copy()


def repair(
    reports: pd.DataFrame,
    periods_of: Callable[[str], np.ndarray],
    steps: Sequence[CleaningStep],
    *,
    shares: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Clean each column of a date-by-region frame; return it with the record of changes."""
    grid, dates = reports.to_numpy(copy=True), reports.index.to_numpy()
    changes: list[tuple[np.ndarray, ...]] = []

    def record(name: str, counts: Counts, before: np.ndarray, after: np.ndarray) -> None:
        i = np.flatnonzero((before != after) & ~(np.isnan(before) & np.isnan(after)))
        if len(i):
            region, step = np.full((2, len(i)), [[counts.region], [name]], dtype=object)
            changes.append((region, counts.dates[i], step, before[i], after[i]))

    for column, region in enumerate(reports.columns):
        raw = grid[:, column].copy()
        periods = periods_of(region)
        if not periods.any():
            continue
        step, first = usual_step(periods), int(np.argmax(periods > 0))
        days = np.arange(first - (periods[first] - 1) * (step == 1), len(raw), step)
        even = held(raw, periods) if shares else spread(raw, periods) * step
        values = np.where(periods == step, raw, even)[days]
        counts = Counts(values, dates[days], region, step)
        record("SpreadReport", counts, raw[days], values)
        for clean in steps:
            cleaned = np.asarray(clean(counts), dtype=float)
            name = getattr(clean, "__name__", type(clean).__name__)
            record(name, counts, counts.values, cleaned)
            counts = Counts(cleaned, counts.dates, region, step)
        grid[:, column] = np.nan
        grid[days, column] = counts.values
    table = no_repairs().drop(columns="column")
    if changes:
        columns = map(np.concatenate, zip(*changes, strict=True))
        table = pd.DataFrame(dict(zip(table, columns, strict=True))).astype(table.dtypes)
    return pd.DataFrame(grid, reports.index, reports.columns), table
