"""Finding the files in folders and archives, within the size limits."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import json
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from epibase._core import limits as _limits
from epibase._core.errors import InputError, suggest

_PACKERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_TABLE_ENDINGS = ".csv .tsv .tab .txt .dat .xls .xlsx .xlsm .parquet .pq .gz .bz2 .xz .zip"
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)


@dataclass(frozen=True)
class File:
    """A file on disk or inside an archive. `found` means that the user did not name it."""

    label: str
    path: Path
    found: bool
    raw: Callable[[], AbstractContextManager[IO[bytes]]]

    @property
    def name(self) -> str:
        return PurePosixPath(self.label.replace("\\", "/")).name

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes."""
        try:
            with self.raw() as stream:
                start = stream.read(8)
                stream.seek(0)
                unpack = next((u for magic, u in _PACKERS.items() if start.startswith(magic)), None)
                yield self._capped(unpack(stream)) if unpack else stream
        except _DAMAGED as error:
            cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise InputError(f"Cannot read {self.label}: {cause}. Save it again.") from error

    def _capped(self, stream: IO[bytes]) -> IO[bytes]:
        return io.BufferedReader(_Capped(stream, self.label, _unpacked_limit(self.path)))

    def digest(self) -> str:
        """The SHA-256 of the file on disk."""
        with self.path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()


class _Capped(io.RawIOBase):
    """Stops a packed stream at the limit, since its header need not state its size."""

    def __init__(self, stream: IO[bytes], label: str, limit: int) -> None:
        self._stream, self._label, self._limit, self._count = stream, label, limit, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        block = self._stream.read(len(buffer))
        self._count += len(block)
        check_size(self._label, self._count, self._limit, "unpacks to")
        buffer[: len(block)] = block
        return len(block)


def _unpacked_limit(path: Path) -> int:
    """Tables shrink far less than 200-fold, so a small archive can be refused early."""
    return min(_limits.MAX_UNPACKED_BYTES, max(200 * path.stat().st_size, 2**26))


def check_size(label: str, size: int, limit: int, verb: str = "has") -> None:
    """Refuse more than `limit` bytes."""
    if size > limit:
        raise InputError(
            f"{label} {verb} more than the limit of {limit:,} bytes. Keep the rows that you need."
        )


def files_in(source: object, notes: list[str]) -> Iterator[File]:
    """The file itself, or each file of a folder or zip archive that may be a table."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot read a {type(source).__name__}; give a path or a DataFrame.")
    if "://" in str(source):
        raise InputError(f"{source} is an address. Download the file, and give its path.")
    path = Path(source).expanduser()
    try:
        if path.is_dir():
            yield from _in_folder(path, notes)
        elif path.is_file():
            yield from _on_disk(path, False, notes)
        elif path.exists():
            raise InputError(f"{path} is a pipe or a device. Save its content as a file.")
        else:
            near = [entry.name for entry in path.parent.glob("*")]
            offer = suggest(path.name, near) if near else ""
            offer = offer if offer.startswith("Did") else "Check the path."
            raise InputError(f"There is no file or folder {path}. {offer}")
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$", "__MACOSX", "__pycache__"))


def _may_be_table(label: str, notes: list[str]) -> bool:
    if label.lower().endswith(tuple(_TABLE_ENDINGS.split())):
        return True
    notes.append(f"Skipped {label}: not a table.")
    return False


def _in_folder(folder: Path, notes: list[str]) -> Iterator[File]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not _hidden(name))
        outputs = _our_outputs(Path(parent))
        for path in (Path(parent, name) for name in sorted(names) if not _hidden(name)):
            if path.name in outputs:
                notes.append(f"Skipped {path}: epiweave's own output.")
            elif path.is_file() and _may_be_table(str(path), notes):
                yield from _on_disk(path, True, notes)


def _our_outputs(folder: Path) -> list[str]:
    """The results that a command wrote here, which must not be read back as data."""
    try:
        return list(json.loads((folder / ".epiweave" / "files.json").read_bytes()))
    except (OSError, ValueError, TypeError):
        return []


def _on_disk(path: Path, found: bool, notes: list[str]) -> Iterator[File]:
    check_size(str(path), path.stat().st_size, _limits.MAX_FILE_BYTES)
    file = File(str(path), path, found, lambda: path.open("rb"))
    with file.open() as stream:
        if stream.read(4) != b"PK\x03\x04":
            entries = None
        else:
            with zipfile.ZipFile(path) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir()]
    if entries is None or any(entry.filename.startswith("xl/") for entry in entries):
        yield file
        return
    check_size(file.label, sum(e.file_size for e in entries), _unpacked_limit(path), "unpacks to")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{path} has a password. Unpack it, and give the files.")
    names = sorted(e.filename for e in entries if not any(map(_hidden, e.filename.split("/"))))
    for name in names:
        label = f"{path}/{name}"
        if len(names) == 1 or _may_be_table(label, notes):
            yield replace(file, label=label, found=found or len(names) > 1, raw=_member(path, name))


def _member(path: Path, name: str) -> Callable[[], AbstractContextManager[IO[bytes]]]:
    @contextmanager
    def opened() -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
            yield stream

    return opened
