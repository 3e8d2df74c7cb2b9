"""Arrow's parser for publishers' large files. It gives up on anything that is not regular."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from typing import IO

import pandas as pd

from epibase._core import limits as _limits
from epibase._io.cells.sheet import Sheet, too_large

_BLOCK = 2**22


class Irregular(Exception):
    """The file needs the careful parser, which mends it or names the line."""


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """Whole rows, a few megabytes at a time. A quoted cell may hold line breaks."""
    while block := stream.read(_BLOCK):
        lines = [block, stream.readline(_BLOCK)]
        quotes = block.count(b'"') + lines[1].count(b'"')
        while quotes % 2 and lines[-1] and len(lines) < 1000:
            lines.append(stream.readline(_BLOCK))
            quotes += lines[-1].count(b'"')
        if quotes % 2 or len(lines[-1]) == _BLOCK:
            raise Irregular
        yield b"".join(lines)


def quick_chunks(
    sheet: Sheet, columns: Sequence[int], blank: Sequence[int], numeric: Collection[int]
) -> Iterator[pd.DataFrame]:
    """Like `Sheet.chunks`, but with floats in the `numeric` columns and without line numbers."""
    import pyarrow as pa
    import pyarrow.compute
    import pyarrow.csv

    if sheet.plain_csv is None:
        raise Irregular
    names = [str(i) for i in range(len(sheet.header))]
    kinds = {names[i]: pa.float64() if i in numeric else pa.string() for i in (*columns, *blank)}
    options = {
        "read_options": pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
        "parse_options": pyarrow.csv.ParseOptions(newlines_in_values=True),
        "convert_options": pyarrow.csv.ConvertOptions(
            column_types=kinds, include_columns=list(kinds), null_values=["", "NA"]
        ),
    }
    if not blank and sheet.lines * len(columns) > _limits.MAX_CELLS:
        raise too_large(sheet.label, _limits.MAX_CELLS, "cells")
    cells = 0
    with sheet.plain_csv.open() as stream:
        if b"\r" in stream.readline(_BLOCK).rstrip():
            raise Irregular
        for block in _blocks(stream):
            try:
                table = pyarrow.csv.read_csv(pa.BufferReader(block), **options)
            except pa.ArrowException as error:
                raise Irregular from error
            for i in blank:
                table = table.filter(pyarrow.compute.equal(table[names[i]], ""))
            if (cells := cells + len(table) * len(columns)) > _limits.MAX_CELLS:
                raise too_large(sheet.label, _limits.MAX_CELLS, "cells")
            if len(table):
                frame = table.to_pandas(strings_to_categorical=True, use_threads=False)
                yield frame.rename(columns=int)[list(columns)]
