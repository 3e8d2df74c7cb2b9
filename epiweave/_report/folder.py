"""The `--out` folder: atomic writes that never replace a file that is not ours."""

from __future__ import annotations

import contextlib
import hashlib
import json
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from epibase import InputError
from epibase._core import PathLike, atomic, csv_text
from epiweave._report.wording import worded_table


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class OutFolder:
    """A file is ours if `.epiweave/files.json` lists it with the digest that it still has."""

    def __init__(self, path: PathLike, planned: Iterable[str] = ()) -> None:
        """Open the folder, and refuse at once if a `planned` file could not be written."""
        self.path = Path(path)
        self.written: list[str] = []
        self._ledger = self.path / ".epiweave" / "files.json"
        if any(part.is_file() for part in (self.path, *self.path.parents)):
            raise InputError(f"The output folder {self.path} is blocked by a file. Pick another.")
        for name in planned:
            self._check(name)

    @property
    def checkpoint(self) -> Path:
        """Where unfinished work is kept."""
        return self._ledger.parent / "checkpoints"

    def drop_checkpoints(self) -> None:
        """Forget the unfinished work, once the results are written."""
        shutil.rmtree(self.checkpoint, ignore_errors=True)

    def _known(self) -> dict[str, list[str]]:
        with contextlib.suppress(OSError, ValueError):
            return dict(json.loads(self._ledger.read_text("utf-8")))
        return {}

    def _check(self, name: str) -> None:
        target = self.path / name
        if target.exists() and (
            not target.is_file() or _digest(target) not in self._known().get(name, [])
        ):
            raise InputError(
                f"{target} was not written by epiweave, or was edited since. "
                "Move it, or pick another folder with --out."
            )

    def write(self, name: str, writer: Callable[[Path], object]) -> None:
        """Let `writer` fill a scratch file, which then takes the name."""
        self._check(name)
        target = self.path / name
        try:
            with atomic(target) as scratch:
                writer(scratch)
                # Both digests are listed, so that a kill before the rename disowns nothing.
                digests = [_digest(file) for file in (scratch, target) if file.exists()]
                with atomic(self._ledger) as ledger:
                    ledger.write_text(json.dumps(self._known() | {name: digests}), "utf-8")
        except OSError as error:
            raise InputError(
                f"Cannot write {target}: {error.strerror}. Pick another folder with --out."
            ) from error
        self.written.append(name)

    def write_text(self, name: str, text: str) -> None:
        """Write UTF-8 text."""
        self.write(name, lambda path: path.write_bytes(text.encode()))

    def write_csv(self, name: str, table: pd.DataFrame) -> None:
        """Write a table without its index."""
        self.write_text(name, csv_text(worded_table(table)))
