"""Walking through the sources of a call, sheet by sheet."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeAlias, TypeVar

import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._core.files import PathLike
from epibase._core.remedies import all_for_python
from epibase._io.cells.containers import File, files_in
from epibase._io.cells.hints import Caution, Hints, NotData
from epibase._io.cells.layout import frame_sheet, open_sheet
from epibase._io.cells.selection import rows_where
from epibase._io.cells.sheet import Sheet

Source: TypeAlias = PathLike | pd.DataFrame
T = TypeVar("T")


@dataclass(frozen=True)
class Within:
    """A folder of which only some files are read."""

    folder: Path
    paths: Sequence[Path]

    def __fspath__(self) -> str:
        return str(self.folder)


@dataclass
class Walk:
    """Collects the notes and digests of one call."""

    hints: Hints
    notes: list[str] = field(default_factory=list)
    digests: dict[str, str] = field(default_factory=dict)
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
            for file in self._files(source):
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

    def _files(self, source: PathLike) -> Iterator[File]:
        if not isinstance(source, Within):
            yield from files_in(source, self.notes)
            return
        for path in source.paths:
            yield from (replace(file, found=True) for file in files_in(path, self.notes))

    def told(self) -> tuple[str, ...]:
        """The notes, once each. They end up in reports, so paths start at what the user named."""
        return self._shortened(self.notes)

    def warned(self) -> tuple[str, ...]:
        """Those of the notes that change what the data mean."""
        return self._shortened([note for note in self.notes if isinstance(note, Caution)])

    def _shortened(self, notes: list[str]) -> tuple[str, ...]:
        for above in sorted(self._above, key=len, reverse=True):
            notes = [note.replace(above + os.sep, "") for note in notes]
        return all_for_python(dict.fromkeys(map(str, notes)))

    def _seen(self, sheet: Sheet) -> Sheet:
        self.hints.headers.update(dict.fromkeys(sheet.header))
        return rows_where(sheet)

    @contextmanager
    def _skipping(self, file: File) -> Iterator[None]:
        start = len(self.notes)
        try:
            yield
        except NotData as error:
            if not file.found:
                raise
            self.notes[start:] = [f"Skipped: {str(error).split('. ')[0].rstrip('.')}."]

    def nothing(self, what: str, reasons: Sequence[str] = ()) -> InputError:
        """The refusal for sources that hold no `what`."""
        why = some_of(reasons or self.notes, 3)
        return InputError(f"Found no {what} in what was given. {why}".strip())
