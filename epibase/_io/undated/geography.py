"""Tables of regions, and of the distances between them."""

from __future__ import annotations

import warnings
from typing import Unpack

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._core.limits import MAX_REGIONS
from epibase._io.cells.headers import name_key
from epibase._io.cells.hints import Hints, Keywords
from epibase._io.cells.numbers import numeric_share, parse_block, parse_columns
from epibase._io.cells.remarks import without_remarks
from epibase._io.cells.review import idle_columns
from epibase._io.cells.roles import ROWS_AS_X, lacking, one_pair_of_coordinates
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Source, Walk
from epibase._io.read.columns import Columns
from epibase._io.undated.pairs import names_pairs, read_pairs

_RANGES = {
    "latitude": (-90.0, 90.0, "degrees from -90 to 90 (is it swapped with longitude?)"),
    "longitude": (-180.0, 360.0, "degrees from -180 to 180"),
    "x": (-np.inf, np.inf, "a number"),
    "y": (-np.inf, np.inf, "a number"),
    "population": (np.finfo(float).tiny, np.inf, "a positive number"),
}


def one_sheet(source: Source, keywords: Keywords) -> tuple[Sheet, Walk]:
    """The one table of a source, and the walk that found it."""
    walk = Walk(Hints.checked(keywords))
    sheets = walk.each([source], lambda sheet, _: sheet)
    if len(sheets) != 1:
        raise InputError(f"{source} holds {len(sheets)} tables; give the one file.")
    return sheets[0], walk


def with_record(frame: pd.DataFrame, walk: Walk, *, aloud: bool = True) -> pd.DataFrame:
    """The frame with the walk's `notes`, `warnings` and `sources` as its `attrs`.

    Models read such tables themselves and keep no `attrs`, so the warnings are also given `aloud`.
    """
    for warning in walk.warned() if aloud and not walk.hints.shared else ():
        warnings.warn(warning, stacklevel=3)
    # One set of keywords often serves the cases and the regions, so a stray entry is no error.
    walk.notes += [] if walk.hints.shared else idle_columns(walk.hints)
    frame.attrs = {"notes": walk.told(), "sources": walk.digests, "warnings": walk.warned()}
    return frame


def _of_regions(frame: pd.DataFrame, walk: Walk) -> pd.DataFrame:
    if len(frame) > MAX_REGIONS:
        raise InputError(f"There are {len(frame):,} regions; the limit is {MAX_REGIONS:,}.")
    return with_record(frame, walk)


def read_regions(source: Source, **keywords: Unpack[Keywords]) -> pd.DataFrame:
    """Read a table with one row a region: its name, where it lies and its population.

    Args:
        source: A file or DataFrame with `region`, `population`, and `latitude` and `longitude`
            or `x` and `y`. Coordinates may be absent if distances are given apart.
        **keywords: As for `read`.

    Returns:
        A frame indexed by region, with those columns and any other numeric ones. Its `attrs` hold
            `notes`, `warnings` and `sources`, as in `EpiData`.
    """
    sheet, walk = one_sheet(source, keywords)
    columns = Columns(sheet)
    columns.drop_remarks()
    first = min(len(columns.numbering), len(sheet.header) - 1)
    if not columns.naming and (
        sheet.folded[first] in ("", "id") or numeric_share(columns.cells[first]) < 1
    ):
        columns.naming = [first]
        sheet.note(f"column {first + 1} is read as the region.")
    if "y" in columns.names and "x" not in columns.names:
        for numbered in (i for i in columns.numbering if sheet.header[i] == "X"):
            columns.names[numbered] = "x"
            sheet.warn(ROWS_AS_X)
    known = {name: i for name in _RANGES if (i := columns.only(name)) is not None}
    for name, present in (("population", "population" in known), ("region", columns.naming)):
        if not present:
            raise lacking(sheet, name)
    skipped = list(columns.numbering)
    for name in one_pair_of_coordinates(sheet, known, columns.chosen.values(), "latitude"):
        skipped.append(known.pop(name))
    rows, places = columns.places()
    cells = columns.cells
    others = {
        header: i
        for i, header in enumerate(sheet.header)
        if header
        and i not in (*columns.naming, *known.values(), *skipped)
        and header not in _RANGES
        and not sheet.folded[i].endswith("fips")
        and numeric_share(cells[i]) == 1
    }
    wanted = known | others
    small = [known[name] for name in ("latitude", "longitude") if name in known]
    parsed = parse_columns(sheet, cells[list(wanted.values())], [known["population"]], small)
    for name, i in known.items():
        low, high, rule = _RANGES[name]
        if (bad := ~((parsed[i] >= low) & (parsed[i] <= high))).any():
            line = cells.index[bad.argmax()]
            raise InputError(
                f"{sheet.where(line, i)} holds {texts(cells[i])[line]!r} for "
                f"{places[rows[bad.argmax()]].name}; give {rule}."
            )
    frame = pd.DataFrame({name: parsed[i] for name, i in wanted.items()}, cells.index)
    frame = frame.assign(region=[places[i].name for i in rows]).drop_duplicates()
    if (twice := frame["region"].duplicated()).any():
        name = frame["region"][twice].iloc[0]
        lines = " and ".join(map(str, frame.index[frame["region"] == name][:2]))
        raise InputError(f"{sheet.label} has conflicting rows for {name}, lines {lines}. Keep one.")
    return _of_regions(frame.set_index("region"), walk)


def read_distances(source: Source, **keywords: Unpack[Keywords]) -> pd.DataFrame:
    """Read the distances between regions.

    Args:
        source: A square table with the regions as its header and first column, or rows of
            `from, to, distance`. A distance given one way only holds both ways.
        **keywords: As for `read`.

    Returns:
        A square frame with the regions in the same order on both axes, and zeros on its diagonal.
    """
    sheet, walk = one_sheet(source, keywords)
    cells = without_remarks(sheet, sheet.cells())
    layout = _from_pairs if names_pairs(sheet, cells) else _from_square
    names, grid = layout(sheet, cells)
    grid = np.where(np.isnan(grid), grid.T, grid)
    np.fill_diagonal(grid, np.nan_to_num(grid.diagonal()))
    for bad, remedy in (
        (np.isnan(grid), "is missing; add it"),
        (grid < 0, "is negative; correct it"),
        (np.diag(grid.diagonal() != 0), "is not 0; check the order of the rows and columns"),
    ):
        for i, j in np.argwhere(bad)[:1]:
            raise InputError(f"{sheet.label}: the distance from {names[i]} to {names[j]} {remedy}.")
    if not np.allclose(grid, grid.T):
        sheet.note("some distances differ by direction; they are kept as given.")
    index = pd.Index(names, name="region")
    return _of_regions(pd.DataFrame(grid, index, index.rename(None)), walk)


def _from_square(sheet: Sheet, cells: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    filled = [i for i in cells if sheet.header[i] or texts(cells[i]).any()]
    headers = {name_key(text) for text in sheet.header if text}
    # The column of labels is the one that repeats the most headers.
    repeats = {i: len(headers & set(map(name_key, texts(cells[i])))) for i in filled}
    first = max(filled, key=lambda i: repeats[i])
    labelled = len(filled) != len(cells) or numeric_share(cells[first]) < 1
    names = list(texts(cells[first])) if labelled else [sheet.header[i] for i in filled]
    keys = list(map(name_key, names))
    body = [
        i
        for i in filled
        if (i != first or not labelled)
        and (name_key(sheet.header[i]) in keys or (sheet.header[i] and numeric_share(cells[i]) > 0))
    ]
    across = [sheet.header[i] for i in body]
    positions = {name_key(name): i for name, i in zip(across, body, strict=True)}
    odd = set(keys) ^ set(positions)
    if odd or len(names) != len(positions) or len(body) != len(positions):
        unpaired = some_of(dict.fromkeys(repr(x) for x in (*names, *across) if name_key(x) in odd))
        raise InputError(
            f"{sheet.label} must name each region once in its header and once in its first "
            f"column; check {unpaired or 'for repeated names'}. Or give rows of from,to,distance, "
            "and name other headers as with --column from=HEADER."
        )
    ordered = [positions[key] for key in keys]
    return names, parse_block(sheet, cells[ordered], whole=False)


def _from_pairs(sheet: Sheet, cells: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    table = read_pairs(sheet, cells, "distance", ["dist"])
    pairs, values = table[["from", "to"]].to_numpy().ravel(), table["distance"].to_numpy()
    codes, names = pd.factorize(pairs)
    if len(names) > MAX_REGIONS:
        raise InputError(f"{sheet.label} has {len(names):,} regions; the limit is {MAX_REGIONS:,}.")
    grid = np.full((len(names), len(names)), np.nan)
    grid[codes[::2], codes[1::2]] = values
    if (clash := np.abs(grid[codes[::2], codes[1::2]] - values) > 0).any():
        row = clash.argmax()
        raise InputError(
            f"{sheet.where(cells.index[row])}: another row gives a different distance from "
            f"{pairs[2 * row]} to {pairs[2 * row + 1]}. Keep one."
        )
    return list(names), grid
