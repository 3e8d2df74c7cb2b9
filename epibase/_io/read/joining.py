"""Joining the parts on region and date."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.table import SPANS
from epibase._io.cells.headers import family
from epibase._io.cells.hints import Caution
from epibase._io.read.naming import name_regions
from epibase._io.read.part import OWN, PRECEDENCE, Part

_DAYS = 2**18
"""More than the days between the earliest and the latest date that can be read."""

_COUNT_OF_SPAN = {span: count for count, span in SPANS.items()}
_ZERO = np.datetime64("1699-12-31")


def join(parts: Sequence[Part], notes: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The long table and the table of regions."""
    parts = sorted(parts, key=lambda part: PRECEDENCE.index(part.publisher))
    numbers, regions = name_regions(parts, notes)
    if regions.empty:
        raise InputError(
            f"{some_of(part.label for part in parts)} gave no values by date. "
            "Add a file with `date` and `cases`."
        )
    row_keys = [
        _row_keys(part.table, np.array(listed)) if part.table is not None else np.empty(0, int)
        for part, listed in zip(parts, numbers, strict=True)
    ]
    keys = np.sort(np.concatenate(row_keys))
    keys = keys[(keys >= 0) & np.append(True, keys[1:] != keys[:-1])]
    joined = _Joined(keys, regions.index, notes)
    for part, own_keys in zip(parts, row_keys, strict=True):
        rows = np.searchsorted(keys, own_keys)
        for column in part.columns:
            joined.add(part, column, own_keys, rows)
    joined.report()
    table = {"region": pd.Categorical.from_codes(keys // _DAYS**2, regions.index)}
    table["date"] = _dates(keys // _DAYS % _DAYS)
    if (keys % _DAYS).any():
        table["as_of"] = _dates(keys % _DAYS)
    return pd.DataFrame(table | joined.columns, copy=False), regions


def _row_keys(table: pd.DataFrame, regions: np.ndarray) -> np.ndarray:
    """Region, date and edition as one sortable number; negative for a region that is left out."""
    keys = regions[table["place"].to_numpy()].astype(np.int64)
    for name in ("date", "as_of"):
        keys *= _DAYS
        if name in table:
            days = table[name].to_numpy().astype("datetime64[D]")
            keys += np.where(np.isnat(days), 0, (days - _ZERO).astype(np.int64))
    return keys


def _dates(days: np.ndarray) -> np.ndarray:
    return np.where(days > 0, _ZERO + days, np.datetime64("NaT", "D")).astype("datetime64[ns]")


class _Joined:
    """The columns, filled part by part. One publisher supplies a region's whole series."""

    def __init__(self, keys: np.ndarray, names: pd.Index, notes: list[str]) -> None:
        self.columns: dict[str, np.ndarray] = {}
        self._keys, self._names, self._notes = keys, names, notes
        self._supplier: dict[tuple[str, int], tuple[Part, str]] = {}
        self._passed_over: dict[tuple[str, str], tuple[dict, dict]] = defaultdict(lambda: ({}, {}))

    def add(self, part: Part, column: str, keys: np.ndarray, rows: np.ndarray) -> None:
        assert part.table is not None
        values = part.table[column].to_numpy(float)
        usable = ~np.isnan(values) & (keys >= 0)
        regions = keys[usable] // _DAYS**2
        accepted = np.zeros(len(self._names), dtype=bool)
        for region in np.flatnonzero(np.bincount(regions)):
            accepted[region] = self._accepts(part, column, int(region))
        usable[usable] = accepted[regions]
        if not usable.any():
            return
        if column not in self.columns:
            self.columns[column] = np.full(len(self._keys), np.nan)
        rows, values, target = rows[usable], values[usable], self.columns[column]
        empty = np.isnan(target[rows])
        if (clash := ~empty & (target[rows] != values)).any():
            self._clash(part, column, rows[clash], values[clash][0])
        target[rows[empty]] = values[empty]

    def _accepts(self, part: Part, column: str, region: int) -> bool:
        if count := _COUNT_OF_SPAN.get(column):
            # The days of a count come from whoever gives that count.
            return self._supplier[count, region][0].publisher == part.publisher
        first, form = self._supplier.setdefault((family(column), region), (part, column))
        if first.publisher != part.publisher:
            columns, regions = self._passed_over[first.publisher, part.publisher]
            columns[family(column)] = regions[self._names[region]] = None
            return False
        if form != column:
            raise InputError(
                f"{first.label} gives {self._names[region]} {form}, but {part.label} gives "
                f"{column}. Head both columns the same way, or say --cumulative or --no-cumulative."
            )
        return True

    def _clash(self, part: Part, column: str, rows: np.ndarray, value: float) -> None:
        region, day = divmod(int(self._keys[rows[0]]) // _DAYS, _DAYS)
        first = self._supplier[_COUNT_OF_SPAN.get(column, family(column)), region][0]
        if part.publisher == OWN:
            raise InputError(
                f"On {_ZERO + day}, {self._names[region]} has {column} "
                f"{self.columns[column][rows[0]]:.12g} in {first.label} but {value:.12g} in "
                f"{part.label}. Leave one out, or tell editions apart with an `as_of` column."
            )
        self._notes.append(
            Caution(f"Where {part.label} differs from {first.label}, the latter is used.")
        )

    def report(self) -> None:
        for (used, unused), (columns, regions) in self._passed_over.items():
            self._notes.append(
                Caution(
                    f"For {some_of(regions, 3)}, {some_of(columns)} come from {used}, not {unused}."
                )
            )
