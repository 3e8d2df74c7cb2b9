"""Whether a file is the table that its publisher should have sent."""

from __future__ import annotations

import codecs
import csv
import os
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

from epibase._core import limits
from epibase._core.errors import some_of

# More than the longest header or row: JHU's have a column for each of 1,143 days.
_WINDOW_BYTES = 2**16


def no_data(path: Path) -> str | None:
    """What the file is, if it plainly holds no data; quick even for a large file."""
    with path.open("rb") as file:
        head = file.read(_WINDOW_BYTES).removeprefix(codecs.BOM_UTF8).strip()
    if not head:
        return "an empty file"
    if head.startswith(b"<"):
        return "a web page"
    if head.startswith((b"{", b"[")):
        return f"a JSON message ({_quoted(head)})"
    if head.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer"
    if path.suffix == ".zip":
        return None if zipfile.is_zipfile(path) else "a broken zip archive"
    if len(head.splitlines()) == 1:
        return f"a single line ({_quoted(head)})"
    return None


def flaw(path: Path, columns: Sequence[str], *, unpack: bool = True) -> str | None:
    """What the file is, if not a whole table with these columns or an archive that has one.

    With `unpack`, every member of an archive is checked against its checksum.
    """
    if found := no_data(path):
        return found
    if path.suffix == ".zip":
        return _archive_flaw(path, columns, unpack)
    with path.open("rb") as file:
        head = file.read(_WINDOW_BYTES)
        file.seek(max(file.seek(0, os.SEEK_END) - _WINDOW_BYTES, 0))
        tail = file.read()
    if missing := _missing(head, columns):
        return f"a file that lacks the columns {some_of(missing)} ({_quoted(head)})"
    # A server that names no length can break off unnoticed.
    last = _cells(tail.splitlines()[-1])
    if columns and not tail.endswith((b"\n", b"\r")) and len(last) < len(_header(head)):
        return "a table that breaks off within a row"
    return None


def _archive_flaw(path: Path, columns: Sequence[str], unpack: bool) -> str | None:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
                return f"an archive that unpacks to more than {limits.MAX_UNPACKED_BYTES:,} bytes"
            if unpack and archive.testzip():
                return "a broken zip archive"
            for member in archive.infolist():
                with archive.open(member) as file:
                    if not _missing(file.read(_WINDOW_BYTES), columns):
                        return None
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        return "a broken zip archive"
    return f"an archive in which no table has the columns {some_of(columns)}"


def _missing(head: bytes, columns: Sequence[str]) -> list[str]:
    header = _header(head)
    return [column for column in columns if column not in header]


def _header(head: bytes) -> list[str]:
    return _cells(b"".join(head.splitlines()[:1]))


def _cells(line: bytes) -> list[str]:
    return next(csv.reader([line.decode("utf-8-sig", "replace")]), [])


def _quoted(head: bytes) -> str:
    """The start of a file, with control characters escaped since it goes to a terminal."""
    return repr(" ".join(head[:80].decode("utf-8", "replace").split()))
