"""What one file contributes to the joined table."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._data.kinds import COUNT
from epibase._io.cells.headers import name_key
from epibase._io.cells.sheet import texts
from epibase._io.read.places import Place

OWN = "your table"
PRECEDENCE = (OWN, "hub", "JHU", "NYT", "OWID", "Worldometer", "OxCGRT", "Google")
"""Where two sources give a region the same column, the earlier one is used."""

PART_KEYS = ("place", "date", "as_of")


@dataclass
class Part:
    """Places, and their values by date if the file has any.

    Attributes:
        table: `place` (a position in `places`), `date`, perhaps `as_of`, and numeric columns.
        as_wide: The other reading of a table whose headers may be regions.
        kind: What its cases are.
    """

    label: str
    publisher: str
    places: list[Place]
    table: pd.DataFrame | None = None
    as_wide: Callable[[], Part] | None = None
    kind: str = COUNT

    @property
    def columns(self) -> list[str]:
        return [] if self.table is None else [c for c in self.table if c not in PART_KEYS]

    def having(self, *columns: str) -> np.ndarray:
        """The positions of the places with a value in any of these columns."""
        found = np.zeros(len(self.places), dtype=bool)
        for column in columns:
            if self.table is not None and column in self.table:
                found[self.table["place"].to_numpy()[self.table[column].notna()]] = True
        return np.flatnonzero(found)

    def with_cases(self) -> np.ndarray:
        return self.having("cases", "cumulative_cases")


class PlaceList:
    """Numbers the places of a file as its rows come in."""

    def __init__(self, make: Callable[..., Place]) -> None:
        """`make` turns the text of a row's naming cells into a place."""
        self._make = make
        self._numbers: dict[object, int] = {}
        self.places: list[Place] = []
        self.spellings: dict[int, Counter[str]] = defaultdict(Counter)

    def number(self, cells: pd.DataFrame, columns: Iterable[int | None]) -> np.ndarray:
        """The place of each row. A column that is None counts as empty."""
        names = [
            np.full(len(cells), "", dtype=object) if i is None else texts(cells[i]).to_numpy()
            for i in columns
        ]
        codes = np.zeros(len(cells), dtype=np.int64)
        for column in names:
            codes = pd.factorize(codes * len(cells) + pd.factorize(column)[0])[0]
        numbers = []
        _, first_rows, counts = np.unique(codes, return_index=True, return_counts=True)
        for row, count in zip(first_rows, counts, strict=True):
            place = self._make(*(column[row] for column in names))
            identity = place.key or (name_key(place.name), name_key(place.within))
            number = self._numbers.setdefault(identity, len(self.places))
            numbers.append(number)
            self.spellings[number][place.name] += count
            if self.spellings[number].most_common(1)[0][0] == place.name:
                self.places[number : number + 1] = [place]
        return np.array(numbers, dtype=np.int32)[codes]


def melted(
    places: np.ndarray, dates: np.ndarray, name: str, grid: np.ndarray, lines: Sequence[int] = ()
) -> pd.DataFrame:
    """A place-by-date grid as a long table, indexed by the line of each place."""
    columns = {"place": np.repeat(places, len(dates)), "date": np.tile(dates, len(places))}
    index = np.repeat(lines, len(dates)) if len(lines) else None
    return pd.DataFrame({**columns, name: grid.ravel()}, index)
