"""Opening text, workbooks, Parquet and DataFrames as sheets: the separator and the header row."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from epibase._core import limits as _limits
from epibase._core.errors import InputError, some_of
from epibase._io.cells.containers import File, check_size
from epibase._io.cells.decoding import detect_encoding
from epibase._io.cells.headers import fold, meanings, tidy
from epibase._io.cells.hints import Hints, NotData, flag
from epibase._io.cells.sheet import Rows, Sheet, too_large

_TOP_ROWS = 60
_TOP_COLUMNS = 24
_LONGEST_LINE = 2**22


def open_sheet(file: File, hints: Hints, notes: list[str]) -> Sheet:
    """The table in a file, whose kind is told by its first bytes."""
    with file.open() as stream:
        start = stream.read(8)
    if start.startswith(b"PAR1"):
        return _parquet(file, hints, notes)
    if start.startswith(b"PK\x03\x04"):
        return _workbook(file, hints, notes)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file.label} is an old or locked workbook. Save it as xlsx or CSV.")
    return _text(file, hints, notes)


def frame_sheet(frame: pd.DataFrame, label: str, hints: Hints, notes: list[str]) -> Sheet:
    """A DataFrame as a sheet. Its index is a column unless it only counts the rows."""
    header = [_header_text(x[-1] if isinstance(x, tuple) else x) for x in frame.columns]
    frame = frame.set_axis(range(len(header)), axis="columns")
    for i in frame.columns[frame.dtypes == np.dtype(object)]:
        frame[i] = frame[i].map(lambda cell: cell if isinstance(cell, Hashable) else str(cell))
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        header = [*map(_header_text, frame.index.names), *header]
        frame = frame.reset_index(names=list(range(-frame.index.nlevels, 0)))
    if not header:
        raise NotData(f"{label} is empty. Add the data.")
    body = frame.set_axis(range(len(header)), axis="columns").set_axis(range(1, len(frame) + 1))
    return Sheet(label, label, header, body.dropna(how="all"), hints, notes)


def _header_text(cell: object) -> str:
    text = tidy(cell)[:10] if isinstance(cell, datetime.date) else tidy(cell)
    return "" if re.fullmatch(r"Unnamed: \d+", text) else text


def _header_row(rows: Sequence[list[Any]], hints: Hints) -> tuple[int, int] | None:
    """Which row is the header, and how many of its cells are known words."""
    shown = [[_header_text(cell) for cell in row[:_TOP_COLUMNS]] for row in rows]
    filled = [sum(map(bool, row)) for row in shown]
    widths = Counter(count for count in filled if count > 1)
    if not widths:
        return None
    usual = max(widths, key=lambda count: (widths[count], count))
    # Titles stand above the first row with several numbers in it, which may head a wide table.
    numeric = [sum(bool(re.fullmatch(r"[-+\d.,/: ]+", cell)) for cell in row) for row in shown]
    end = next((i + 1 for i, count in enumerate(numeric) if count > 1), len(shown))
    known = [
        len(set(meanings(row, hints.columns)) - {None}) if count > 1 and 2 * count >= usual else 0
        for row, count in zip(shown[:end], filled, strict=False)
    ]
    full = next(i for i, count in enumerate(filled) if count >= max(usual - 1, 2))
    best = max(range(len(known)), key=lambda i: (known[i], filled[i], -i))
    if known[best] > 1 or (known[best] and filled[best] >= filled[full]):
        return best, known[best]
    if filled[full] < usual and filled[full + 1] == usual and not numeric[full + 1]:
        full += 1
    return full, 0


def _lines(stream: IO[bytes], encoding: str, label: str) -> Iterator[str]:
    text = io.TextIOWrapper(stream, encoding, newline="")
    try:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                raise NotData(f"{label} has a line of over {_LONGEST_LINE:,} letters; give CSV.")
            yield line.rstrip("\x1a\0")
    except UnicodeError as error:
        raise InputError(
            f"{label} is not {encoding} throughout. Save it as UTF-8, or name its encoding with "
            f"{flag('encoding', 'NAME')}."
        ) from error


def _separator(top: list[str], hints: Hints) -> tuple[str, int] | None:
    """The separator that gives the most known headers and the most even rows; the header row."""
    declared = re.fullmatch(r'"?sep=(.)"?\s*', top[0]) if top else None
    options: list[tuple[tuple[float, ...], str, int]] = []
    for mark in declared[1] if declared else ",;\t| ":
        if not any(mark in line for line in top) or (mark == " " and options):
            continue
        try:
            rows = list(csv.reader(top, delimiter=mark, skipinitialspace=True))
        except csv.Error:
            continue
        if found := _header_row(rows, hints):
            row, known = found
            even = sum(len(other) == len(rows[row]) for other in rows[row:]) / len(rows)
            if known or even >= 0.5:
                options.append(((even > 0.5, known, even, len(rows[row])), mark, row))
    return max(options)[1:] if options else None


def _count_lines(file: File) -> int:
    """Count without parsing, so that a file over the limit is refused before any work on it."""
    lines = 0
    with file.open() as stream:
        while block := stream.read(_LONGEST_LINE):
            lines += block.count(b"\n") or block.count(b"\r")
            if lines > _limits.MAX_LINES:
                raise too_large(file.label, _limits.MAX_LINES, "lines")
    return lines


def _text(file: File, hints: Hints, notes: list[str]) -> Sheet:
    encoding = detect_encoding(file, hints, notes)
    with file.open() as stream:
        top = list(itertools.islice(_lines(stream, encoding, file.label), _TOP_ROWS))
    start = "".join(top).lstrip()[:20].lower()
    if not start:
        raise NotData(f"{file.label} is empty. Add the data.")
    if start.startswith(("{", "[{", "<!", "<?", "<html", "%pdf")) or not (
        found := _separator(top, hints)
    ):
        raise NotData(
            f"{file.label} is not a table. Give CSV, xlsx or Parquet with a header row and at "
            "least two columns."
        )
    separator, header_row = found

    def rows(skip: int = header_row + 1) -> Rows:
        with file.open() as stream:
            lines = itertools.chain(_lines(stream, encoding, file.label), ["\n", "\x1a"])
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
            line, row = 0, ["\x1a"]
            try:
                for row in itertools.islice(reader, skip, None):
                    # An unclosed quote swallows the end mark along with the rest of the file.
                    if row and row[-1].endswith("\x1a"):
                        break
                    line = reader.line_num
                    yield line, row
            except csv.Error:
                row = []
            if row != ["\x1a"]:
                raise InputError(
                    f"{file.label} has a quote that is never closed, after line {line}. Remove it."
                )

    header = [_header_text(cell) for cell in next(rows(header_row))[1]]
    header[0] = header[0].lstrip("# ")
    plain = separator == "," and header_row == 0 and encoding.startswith("utf-8")
    body = _count_lines(file) - header_row - 1
    return Sheet(
        file.label, file.name, header, rows, hints, notes, separator, file if plain else None, body
    )


def _whole(file: File) -> io.BytesIO:
    with file.open() as stream:
        content = stream.read(_limits.MAX_LOADED_BYTES + 1)
    check_size(file.label, len(content), _limits.MAX_LOADED_BYTES)
    return io.BytesIO(content)


def _parquet(file: File, hints: Hints, notes: list[str]) -> Sheet:
    import pyarrow.parquet

    content = _whole(file)
    try:
        table = pyarrow.parquet.ParquetFile(content)
        if table.metadata.num_rows * table.metadata.num_columns > _limits.MAX_CELLS:
            raise too_large(file.label, _limits.MAX_CELLS, "cells")
        flat = [field.name for field in table.schema_arrow if not field.type.num_fields]
        frame = table.read(flat, use_pandas_metadata=True).to_pandas(date_as_object=False)
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"{file.label} is a damaged Parquet file. Save it again.") from error
    sheet = frame_sheet(frame, file.label, hints, notes)
    sheet.name = file.name
    return sheet


def _worksheets(file: File, wanted: str | None) -> dict[str, list[list[Any]]]:
    import openpyxl

    content = _whole(file)
    try:
        size = sum(entry.file_size for entry in zipfile.ZipFile(content).infolist())
        check_size(file.label, size, _limits.MAX_LOADED_BYTES, "unpacks to")
        with warnings.catch_warnings(action="ignore"):  # About styles, which are not read.
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            pages = [page for page in book.worksheets if fold(page.title) == fold(wanted)]
            pages = pages or [page for page in book.worksheets if page.sheet_state == "visible"]
            for page in pages:
                page.reset_dimensions()
            return {
                page.title: [["" if x is None else x for x in row] for row in page.values]
                for page in pages
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its XML and zip readers raise.
        raise InputError(
            f"{file.label} is not a workbook that can be read. Save it as xlsx or CSV."
        ) from error


def _workbook(file: File, hints: Hints, notes: list[str]) -> Sheet:
    pages = _worksheets(file, hints.sheet)
    found = {t: at for t, rows in pages.items() if (at := _header_row(rows[:_TOP_ROWS], hints))}
    if not found:
        raise NotData(f"{file.label} has no sheet with a table. Add the data.")
    titles = [title for title, (_, known) in found.items() if known] or list(found)
    if len(titles) > 1:
        raise InputError(
            f"{file.label} has tables on the sheets {some_of(map(repr, titles))}. "
            f"Pick one with {flag('sheet', 'NAME')}."
        )
    if fold(hints.sheet) == fold(titles[0]):
        hints.use("sheet")
    rows, top = pages[titles[0]], found[titles[0]][0]
    if len(pages) > 1 or (hints.sheet and fold(hints.sheet) != fold(titles[0])):
        notes.append(f"{file.label}: read the sheet {titles[0]!r}; --sheet picks another.")
    width = max(map(len, rows[top:]))
    header = [_header_text(cell) for cell in [*rows[top], *[""] * width][:width]]
    return Sheet(
        file.label, file.name, header, lambda: enumerate(rows[top + 1 :], top + 2), hints, notes
    )
