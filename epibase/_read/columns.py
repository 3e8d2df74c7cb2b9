"""Which columns of a user's table hold the dates, the regions and the values."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._errors import InputError, some_of
from epibase._read.dates import date_column, readings
from epibase._read.headers import REGION_LEVELS, family, fold, mapped, meanings, name_key, tidy
from epibase._read.numbers import numeric_share
from epibase._read.part import PlaceList
from epibase._read.places import STATE_NAMES, Place
from epibase._read.remarks import without_remarks
from epibase._read.sheet import Sheet, texts
from epibase._table import COUNTS

_NOT_VALUES = {*REGION_LEVELS, "date", "week", "year", "month", "as_of", "variable", "population"}
_NOT_VALUES |= {"latitude", "longitude"}
_PREFERRED = {"date": "end"} | dict.fromkeys(REGION_LEVELS, "name")
"""Of `week_start` and `week_end`, or `location` and `location_name`, the second."""

_NESTED = ("city", "county", "state", "country")


class Columns:
    """The cells of a sheet, with the meaning of each column.

    Attributes:
        names: The project's name for each column, or None.
        naming: The column that names the region, then the one for the region around it.
        order: The date of each row once it is known, and until then its position.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.cells = sheet, sheet.cells()
        self.names = meanings(sheet.header, sheet.hints.columns)
        self._chosen = mapped(sheet.header, sheet.hints.columns)
        self.naming = self._naming()
        self.order = np.arange(len(self.cells))

    def _all(self, name: str) -> list[int]:
        return [i for i, meant in enumerate(self.names) if meant == name]

    def only(self, name: str, *, strict: bool = True) -> int | None:
        """The one column of this meaning. Among synonyms, the project's own word wins."""
        found = self._all(name)
        if len(found) > 1:
            found = [i for i in found if self.sheet.folded[i] == fold(name)] or found
        if len(found) > 1 and name in _PREFERRED:
            found = [i for i in found if _PREFERRED[name] in self.sheet.folded[i]] or found
        if len(found) > 1 and not all(self.cells[i].equals(self.cells[found[0]]) for i in found):
            if not strict:
                return None
            listed = " and ".join(f"{self.sheet.header[i]!r} (column {i + 1})" for i in found[:3])
            raise InputError(
                f"{self.sheet.label} has more than one column for {name}: {listed}. Remove one, "
                f"or pick it with --column {name}=HEADER (columns= in Python)."
            )
        return found[0] if found else None

    def _naming(self) -> list[int]:
        found = [i for i, name in enumerate(self.names) if name in REGION_LEVELS]
        found = [i for i in found if texts(self.cells[i]).any()]
        sure = [i for i in found if i in self._chosen or self.sheet.folded[i] == "region"]
        worded = [i for i in found if not numeric_share(self.cells[i]) >= 1]
        worded = worded or [i for i in found if self.sheet.folded[i] != "area"]
        # Beside a column of names, a numeric `location` is a code and an `area` is a size.
        for i, name in enumerate(self.names):
            if name in REGION_LEVELS and i not in (sure + worded or found):
                self.names[i] = "fips"
        levels = {name: self.only(name, strict=name == "region") for name in REGION_LEVELS}
        filled = {name: i for name, i in levels.items() if i in found and i is not None}
        if not filled:
            return []
        level, first = next(iter(filled.items()))
        if level == "region" and first not in self._chosen:
            # A `region` beside `country` or `state` may be the larger of the two.
            sizes = {n: self.cells[i].nunique() for n, i in filled.items() if n in _NESTED}
            if sizes and max(sizes.values()) > self.cells[first].nunique():
                level = max(sizes, key=lambda name: sizes[name])
                first = filled[level]
        larger = _NESTED[_NESTED.index(level) + 1 :] if level in _NESTED else _NESTED[2:]
        return [first, *[filled[name] for name in larger if name in filled][:1]]

    def drop_remarks(self, key: int | None = None) -> None:
        """Leave out a row of units, closing remarks and totals. `key` is the date column."""
        self.cells = without_remarks(self.sheet, self.cells, key)
        self.order = np.arange(len(self.cells))

    def _looks_dated(self, i: int) -> bool:
        sample = [cell for cell in self.cells[i].dropna().head(20) if tidy(cell)]
        plain = sum(bool(re.fullmatch(r"[\d.]{1,7}|\d{9,}", tidy(cell))) for cell in sample)
        named = self.names[i] == "date"
        dated = sum(bool(readings(cell)) for cell in sample) - (0 if named else plain)
        return dated > len(sample) / 2

    def dates(self) -> np.ndarray | None:
        """The date of each row, from one column or from a year with weeks or months."""
        named = self._all("date")
        dated = [i for i in named if self._looks_dated(i)]
        for i in set(named) - set(dated) if dated else ():
            self.names[i] = "unused"
        year, month, week = (self.only(name, strict=False) for name in ("year", "month", "week"))
        unnamed = [i for i, name in enumerate(self.names) if name in (None, "week")]
        if not dated and not set(named) & set(self._chosen):
            dated = [i for i in unnamed[:50] if self._looks_dated(i)]
            for i in named if dated else ():
                self.names[i] = "unused"
            for i in dated:
                self.names[i] = "date"
        weekly = not dated and week is not None
        key = week if weekly else self.only("date")
        if key is None:
            return None
        if not dated and year is not None and (weekly or month is not None):
            self.drop_remarks()
            cells = self._assembled(key, [year] if weekly or month is None else [year, month])
        else:
            self.drop_remarks(key)
            cells = self.cells[key]
        if re.search("week(start|begin|commenc|of)", self.sheet.folded[key]):
            self.sheet.note("dates stay as given, and a weekly count is taken to end on its date.")
        weekly = weekly or "week" in self.sheet.folded[key]
        self.order = date_column(self.sheet, cells, weekly=weekly)
        return self.order

    def _assembled(self, last: int, before: list[int]) -> pd.Series:
        cells = texts(self.cells[last])
        short = cells.str.fullmatch(r"[Ww]?\d\d?")
        for i in reversed(before):
            cells = cells.where(~short, texts(self.cells[i]) + "-" + cells)
        return cells.rename(last)

    def places(self) -> tuple[np.ndarray, list[Place]]:
        """The position of each row's place, and the places."""
        sheet = self.sheet
        if not self.naming:
            return np.zeros(len(self.cells), dtype=int), [Place("")]
        listed = PlaceList(lambda x, around="": Place(x, within=around) if x else Place(around))
        rows = listed.number(self.cells, self.naming)
        places = listed.places
        if blank := [i for i, place in enumerate(places) if not place.name]:
            line = self.cells.index[np.argmax(rows == blank[0])]
            raise InputError(f"{sheet.where(line, self.naming[0])} is empty; name the region.")
        if merged := [" = ".join(names) for names in listed.spellings.values() if len(names) > 1]:
            sheet.note(f"took these for one region: {some_of(merged)}.")
        shared = Counter(name_key(place.name) for place in places)
        for i, place in enumerate(places):
            if shared[name_key(place.name)] > 1 and place.within:
                places[i] = replace(place, name=f"{place.name} ({place.within})")
            elif self.names[self.naming[0]] == "fips" and place.name.zfill(2) in STATE_NAMES:
                places[i] = replace(place, aliases=(STATE_NAMES[place.name.zfill(2)],))
        return rows, places

    def guess_naming(self) -> None:
        """With no region header, take the one text column that tells rows of a date apart."""
        if self.naming or not pd.Index(self.order).has_duplicates or "variable" in self.names:
            return
        apart = [
            i
            for i, name in enumerate(self.names)
            if name is None
            and numeric_share(self.cells[i]) < 0.5
            and texts(self.cells[i]).all()
            and not pd.MultiIndex.from_arrays([self.order, self.cells[i]]).has_duplicates
        ]
        if len(apart) == 1:
            self.naming = apart
            self.sheet.note(f"{self.sheet.header[apart[0]]!r} is read as the region.")

    def numeric(self) -> dict[str, int]:
        """The position of each column of values, by its name in the data."""
        found: dict[str, int] = {}
        skipped = []
        for i, (name, header) in enumerate(zip(self.names, self.sheet.header, strict=True)):
            if name in _NOT_VALUES or i in self.naming:
                continue
            share, counted = numeric_share(self.cells[i]), family(name or "") in COUNTS
            if name == "unused" or not (counted or (header and share >= 0.5)):
                # Nobody misses an empty column, or the row numbers that pandas and R write.
                if share >= 0 and (header or i):
                    skipped.append(repr(header or i + 1))
                continue
            if name is None or name in ("value", "x", "y") or self.only(name) != i:
                name = header
            if name in found and not self.cells[i].equals(self.cells[found[name]]):
                raise InputError(f"{self.sheet.label} has two columns {header!r}. Rename one.")
            found.setdefault(name, i)
        if skipped:
            self.sheet.note(f"left out the columns {some_of(skipped, 12)}.")
        return found
