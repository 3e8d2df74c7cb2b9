"""Walking through the sources of a call, sheet by sheet."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from epibase._errors import InputError, some_of
from epibase._files import PathLike
from epibase._read.containers import File, files_in
from epibase._read.headers import fold
from epibase._read.hints import Hints, NotData
from epibase._read.layout import frame_sheet, open_sheet
from epibase._read.sheet import Sheet

Source: TypeAlias = PathLike | pd.DataFrame
T = TypeVar("T")


@dataclass
class Walk:
    """Collects the notes and digests of one call."""

    hints: Hints
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
    headers: dict[str, None] = field(default_factory=dict)
    _above: set[str] = field(default_factory=set)

    def each(self, sources: Iterable[Source], read: Callable[[Sheet, bool], T]) -> list[T]:
        """Call `read` with each sheet, and whether it was merely found in a folder or archive."""
        results, seen = [], set()
        listed = [x for s in sources for x in (s if isinstance(s, list | tuple) else [s])]
        if not listed:
            raise InputError("There is nothing to read. Give a file, a folder or a DataFrame.")
        for number, source in enumerate(listed, 1):
            if isinstance(source, pd.DataFrame | pd.Series):
                label = f"DataFrame {number}" if len(listed) > 1 else "The DataFrame"
                frame = source.to_frame(source.name or "cases") if source.ndim == 1 else source
                results.append(
                    read(self._seen(frame_sheet(frame, label, self.hints, self.notes)), False)
                )
                continue
            for file in files_in(source, self.notes):
                if (named := Path(source).expanduser()).is_absolute():
                    self._above.add(str(named.parent))
                identity = (file.path.resolve(), file.label.removeprefix(str(file.path)))
                if identity in seen:
                    continue
                seen.add(identity)
                with self._skipping(file):
                    sheet = self._seen(open_sheet(file, self.hints, self.notes))
                    results.append(read(sheet, file.found))
                    if str(file.path) not in self.digests:
                        self.digests[str(file.path)] = file.digest()
        return results

    def told(self) -> tuple[str, ...]:
        """The notes, once each. They end up in reports, so paths start at what the user named."""
        notes = self.notes
        for above in sorted(self._above, key=len, reverse=True):
            notes = [note.replace(above + os.sep, "") for note in notes]
        return tuple(dict.fromkeys(notes))

    def _seen(self, sheet: Sheet) -> Sheet:
        self.headers |= dict.fromkeys(sheet.header)
        return sheet

    @contextmanager
    def _skipping(self, file: File) -> Iterator[None]:
        start = len(self.notes)
        try:
            yield
        except NotData as error:
            if not file.found:
                raise
            self.notes[start:] = [f"Skipped: {str(error).split('. ')[0].rstrip('.')}."]

    def nothing(self, what: str) -> InputError:
        """The refusal for sources that hold no `what`."""
        return InputError(f"Found no {what} in what was given. {some_of(self.notes, 3)}".strip())

    def unmatched_mapping(self) -> list[str]:
        """The entries of `columns` that name a header which no sheet has."""
        seen = {fold(header) for header in self.headers}
        pairs = (self.hints.columns or {}).items()
        return [f"{a}={b}" for a, b in pairs if fold(b) not in seen and fold(a) not in seen]
