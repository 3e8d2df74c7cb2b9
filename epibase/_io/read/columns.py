"""Which columns of a user's table hold the dates, the regions and the values."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.table import COUNTS
from epibase._io.cells.dates import readings
from epibase._io.cells.headers import (
    REGION_LEVELS,
    family,
    fold,
    mapped,
    meanings,
    name_key,
    named_columns,
    tidy,
    words,
)
from epibase._io.cells.hints import pair
from epibase._io.cells.numbers import numeric_share
from epibase._io.cells.remarks import without_remarks
from epibase._io.cells.roles import check_one_role, pick, row_numbers
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.read.part import PlaceList
from epibase._io.read.places import STATE_NAMES, Place

_TAKEN = "_taken"
_NOT_VALUES = {*REGION_LEVELS, "date", "week", "year", "month", "as_of", "variable", "population"}
_NOT_VALUES |= {"latitude", "longitude", _TAKEN}
_PREFERRED = {"date": "end"} | dict.fromkeys(REGION_LEVELS, "name")
"""Of `week_start` and `week_end`, or `location` and `location_name`, the second."""

_NESTED = ("city", "county", "state", "country")
_STRATUM = re.compile(r"\b(age|alter|sex|gender|geschlecht|race|ethnic|strat|group|variant)")
# If more rows than this name no region, the gaps are the layout and no slips.
_FEW_ROWS = 0.1


class Columns:
    """The cells of a sheet, with the meaning of each column.

    Attributes:
        names: The project's name for each column, or None.
        naming: The column that names the region, then the one for the region around it.
        chosen: The names that the user gave, by position.
        numbering: The columns that hold only the numbers of the rows.
        origins: By line, whether its cases are `local` or `imported`, if a column says so.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.cells = sheet, sheet.cells()
        self.names = meanings(sheet.header, sheet.hints.columns)
        self.chosen = mapped(sheet.header, sheet.hints.columns)
        check_one_role(sheet, named_columns(sheet.header, sheet.hints.columns))
        self.numbering = [i for i in row_numbers(sheet, self.cells) if i not in self.chosen]
        for i in self.numbering:
            self.names[i] = "unused"
        for i in self.all("population"):
            if i not in self.chosen and numeric_share(self.cells[i]) < 0.5:
                self.names[i] = None  # Such as ECDC's `Population`, which says who was counted.
        self.naming = self._naming()
        self.origins: pd.Series | None = None

    def all(self, name: str) -> list[int]:
        """The columns of this meaning, for a reader that is about to act on them."""
        found = [i for i, meant in enumerate(self.names) if meant == name]
        self.sheet.acted_on(found)
        return found

    def only(self, name: str, *, strict: bool = True) -> int | None:
        """The one column of this meaning. Among synonyms, the project's own word wins."""
        found, folded = self.all(name), self.sheet.folded
        own = [i for i in found if folded[i] == fold(name)]
        usual = [i for i in found if name in _PREFERRED and _PREFERRED[name] in folded[i]]
        labels = name in (*REGION_LEVELS, "week", "month", "year")
        return pick(self.sheet, self.cells, name, found, [own, usual], strict=strict, labels=labels)

    def take(self, i: int) -> None:
        """Keep a column that has been read from serving as anything else."""
        self.names[i] = _TAKEN
        self.naming = self._naming()

    def _naming(self) -> list[int]:
        found = [i for i, name in enumerate(self.names) if name in REGION_LEVELS]
        found = [i for i in found if texts(self.cells[i]).any()]
        sure = [i for i in found if i in self.chosen or self.sheet.folded[i] == "region"]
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
        if level == "region" and first not in self.chosen:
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

    def keep(self, rows: pd.Series) -> None:
        """Leave out all other rows."""
        self.cells = self.cells[rows]

    def drop_unnamed(self) -> None:
        """Leave out the rows that name no region, if they are few."""
        named = pd.Series(not self.naming, self.cells.index)
        for i in self.naming:
            named |= texts(self.cells[i]) != ""
        if 0 < (~named).mean() <= _FEW_ROWS:
            self.sheet.warn(
                f"left out {(~named).sum():,} rows that name no region; the first is line "
                f"{named.idxmin()}."
            )
            self.keep(named)

    def places(self, unnamed: str = "") -> tuple[np.ndarray, list[Place]]:
        """The position of each row's place, and the places. Rows of none go to `unnamed`."""
        sheet = self.sheet
        if not self.naming:
            return np.zeros(len(self.cells), dtype=int), [Place("")]
        listed = PlaceList(
            lambda x, around="": Place(x, within=around) if x else Place(around or unnamed)
        )
        rows = listed.number(self.cells, self.naming)
        places = listed.places
        if blank := [i for i, place in enumerate(places) if not place.name]:
            line = self.cells.index[np.argmax(rows == blank[0])]
            raise InputError(
                f"{sheet.where(line, self.naming[0])} is empty; name the region, or keep only "
                f"other rows with {pair('where', sheet.header[self.naming[0]], 'NAME')}."
            )
        if merged := [" = ".join(names) for names in listed.spellings.values() if len(names) > 1]:
            sheet.warn(f"took these for one region: {some_of(merged)}.")
        shared = Counter(name_key(place.name) for place in places)
        for i, place in enumerate(places):
            if shared[name_key(place.name)] > 1 and place.within:
                places[i] = replace(place, name=f"{place.name} ({place.within})")
            elif self.names[self.naming[0]] == "fips" and place.name.zfill(2) in STATE_NAMES:
                places[i] = replace(place, aliases=(STATE_NAMES[place.name.zfill(2)],))
        return rows, places

    def guess_naming(self, dated: pd.DataFrame) -> None:
        """With no region header, take the one text column that tells the `dated` rows apart."""
        if self.naming or not dated.duplicated().any() or "variable" in self.names:
            return
        apart = [
            i
            for i, name in enumerate(self.names)
            if name is None
            and numeric_share(self.cells[i]) < 0.5
            and (labels := texts(self.cells[i])).all()
            and not dated.assign(label=labels).duplicated().any()
            and not (labels.is_unique and dated["date"].nunique() > 1)
            and not readings(labels.iloc[0])
        ]
        if len(apart) != 1:
            return
        header = self.sheet.header[apart[0]]
        if not (self.sheet.hints.duplicates == "sum" and _STRATUM.search(words(header))):
            self.naming = apart
            self.sheet.warn(
                f"{header!r} tells the rows of a date apart, and is read as the region; "
                f"{pair('where', header, 'VALUE')} keeps one."
            )

    def others(self, values: Collection[int]) -> pd.DataFrame:
        """By header, the columns that are neither keys nor among `values`."""
        keys = {*values, *self.naming, *self.all("date"), *self.all("as_of"), *self.all("value")}
        kept = {h: i for i, h in enumerate(self.sheet.header) if h and i not in keys}
        return self.cells[list(kept.values())].set_axis(list(kept), axis="columns")

    def labels(self, values: Collection[int]) -> list[str]:
        """What the table says of all its `values`: a target, a unit, a variable's name."""
        found = [self.sheet.target, *("%" for i in list(values)[:1] if self.in_percent(i))]
        for i, name in enumerate(self.names):
            if name == "variable" or self.sheet.folded[i] in ("unit", "units"):
                said = texts(self.cells[i]).unique()
                found += list(said) if len(said) == 1 else []
        return found

    def in_percent(self, i: int) -> bool:
        """Whether the column's cells end in a percent sign."""
        return any(tidy(cell).endswith("%") for cell in self.cells[i].head(20))

    def numeric(self) -> dict[str, int]:
        """The position of each column of values, by its name in the data."""
        found: dict[str, int] = {}
        skipped = []
        self.sheet.acted_on(i for i, name in self.chosen.items() if name == "unused")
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
            self.sheet.acted_on([i] if name == self.names[i] else [])
        if skipped:
            self.sheet.note(f"left out the columns {some_of(skipped, 12)}.")
        return found
