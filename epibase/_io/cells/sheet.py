"""A table of raw cells with one header, whatever kind of file it came from."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from epibase._core import limits as _limits
from epibase._core.errors import InputError
from epibase._io.cells.containers import File
from epibase._io.cells.headers import fold, tidy
from epibase._io.cells.hints import Caution, Hints, NotData

Rows = Iterator[tuple[int, list[Any]]]
"""Each row's cells, with the line number that an editor shows."""

_CHUNK_CELLS = 400_000


@dataclass
class Sheet:
    """Cells are text, or numbers and dates where the file has types.

    Frames of cells have line numbers as their index and positions in `header` as their columns.
    `plain_csv` is the file if it is UTF-8 with commas and has its header on the first line.
    `lines` is about the number of rows, or 0 if that is unknown. `target` is the hub's target
    that all rows have.
    """

    label: str
    name: str
    header: list[str]
    body: Callable[[], Rows] | pd.DataFrame
    hints: Hints
    notes: list[str]
    separator: str = ""
    plain_csv: File | None = None
    lines: int = 0
    target: str = ""

    @cached_property
    def folded(self) -> list[str]:
        return [fold(text) for text in self.header]

    def has(self, *names: str) -> bool:
        """Whether every one of these folded headers is present."""
        return all(name in self.folded for name in names)

    def find(self, *names: str) -> int | None:
        """The position of the first of these folded headers that is present."""
        return next((self.folded.index(name) for name in names if name in self.folded), None)

    def note(self, text: str) -> None:
        self.notes.append(f"{self.label}: {text}")

    def warn(self, text: str) -> None:
        """Note something that changes what the data mean."""
        self.notes.append(Caution(f"{self.label}: {text}"))

    def where(self, line: object, column: int | None = None) -> str:
        """A cell's place, for a message."""
        place = f"{self.label}, {'line' if self.separator else 'row'} {line}"
        return place if column is None else f"{place}, column {self.header[column] or column + 1!r}"

    def acted_on(self, columns: Iterable[int]) -> None:
        """Record that the user's names for these columns have taken effect."""
        self.hints.used.update(("column", self.folded[i] or self.header[i]) for i in columns)

    def chunks(
        self, columns: Sequence[int], blank: Sequence[int] = (), limit: int = _limits.MAX_CELLS
    ) -> Iterator[pd.DataFrame]:
        """These columns a few rows at a time, from the rows whose `blank` columns are empty."""
        columns = list(columns)
        if isinstance(self.body, pd.DataFrame):
            frame = self.body
            for column in blank:
                frame = frame[texts(frame[column]) == ""]
            if len(frame):
                yield frame[columns]
            return
        if not blank and self.lines * len(columns) > limit:
            raise too_large(self.label, limit, "cells")
        rows, total = self._full_rows(self.body(), blank), 0
        pick = itemgetter(*columns, columns[0])
        size = _CHUNK_CELLS // len(columns) + 1
        while batch := [(line, pick(row)) for line, row in itertools.islice(rows, size)]:
            if (total := total + len(batch) * len(columns)) > limit:
                raise too_large(self.label, limit, "cells")
            lines, cells = zip(*batch, strict=True)
            grid = np.array(cells, dtype=object)[:, :-1]
            yield pd.DataFrame(grid, np.array(lines), columns, dtype=object)

    def cells(self, columns: Sequence[int] | None = None) -> pd.DataFrame:
        """These columns whole; all by default."""
        wanted = range(len(self.header)) if columns is None else columns
        chunks = list(self.chunks(wanted, limit=_limits.MAX_TABLE_CELLS))
        if not chunks:
            raise NotData(f"{self.label} has a header but no rows. Add the data.")
        return pd.concat(chunks)

    def _full_rows(self, rows: Rows, blank: Sequence[int]) -> Rows:
        width, first = len(self.header), self.header[0]
        for line, row in rows:
            if len(row) != width:
                if any(map(tidy, row[width:])) and not str(row[0]).startswith("#"):
                    raise InputError(
                        f"{self.where(line)} has {len(row)} cells, but the header has {width}. "
                        f"Put quotes around any value that holds {self.separator or ','!r}."
                    )
                row = [*row, *[""] * width][:width]
            for column in blank:
                if row[column]:
                    break
            else:
                start = row[0]
                plain = not isinstance(start, str) or (
                    start[:1] not in "#\ufeff" and start != first
                )
                if plain or self._holds_data(row):
                    yield line, row

    def _holds_data(self, row: list[Any]) -> bool:
        """False for an empty row, a comment, and the header of a file pasted on at the end."""
        start = tidy(row[0])
        if start.startswith("# "):
            return False
        if not any(map(tidy, row[1:])):
            return bool(start) and not start.startswith("#")
        return any(tidy(cell) != name for cell, name in zip(row, self.header, strict=True))


def too_large(label: str, limit: int, unit: str) -> InputError:
    """The refusal of a table beyond a limit."""
    return InputError(
        f"{label} has more than the limit of {limit:,} {unit}. Keep only the part that you need."
    )


def texts(cells: pd.Series) -> pd.Series:
    """A column as tidy text; a missing cell is empty."""
    codes, distinct = pd.factorize(cells)
    names = np.array([*map(tidy, distinct), ""], dtype=object)
    return pd.Series(names[codes], cells.index, dtype=object, name=cells.name)
