"""Tables with one row an individual, and lists of their contacts."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, check_choice
from epibase._io.cells.dates import parse_dates
from epibase._io.cells.headers import entries
from epibase._io.cells.hints import Keywords
from epibase._io.cells.numbers import numeric_share, parse_columns, yes_or_no
from epibase._io.cells.remarks import without_remarks
from epibase._io.cells.review import review
from epibase._io.cells.roles import (
    COORDINATES,
    ROWS_AS_X,
    Roles,
    lacking,
    one_pair_of_coordinates,
    row_numbers,
)
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Source
from epibase._io.undated.geography import one_sheet, with_record
from epibase._io.undated.pairs import check_pairs, read_pairs

# The folded headers of each column. EpiILM's are inftime, remtime and removaltime.
_HEADERS = {
    "id": ("id", "individual", "name"),
    "x": ("x", "xcoord", "xloc", "easting"),
    "y": ("y", "ycoord", "yloc", "northing"),
    "latitude": ("latitude", "lat"),
    "longitude": ("longitude", "lon", "long", "lng"),
    "infected": ("infected", "inftime", "infectiontime", "infectiondate", "dateinfected"),
    "infectious": ("infectious", "infectioustime", "infectiousdate"),
    "removed": ("removed", "remtime", "removaltime", "removaldate", "dateremoved"),
}
_EPIILM = ("inftime", "remtime")
_TIMES = ("infected", "infectious", "removed")
_UNKNOWN = ("", "na", "nan", "null", "none", "nat")


def read_individuals(source: Source, **keywords: Unpack[Keywords]) -> pd.DataFrame:
    """Read a table with one row an individual.

    Args:
        source: A file or frame with the column `infected`, which is empty for never, and any of
            `id`, `x` and `y` (or `latitude` and `longitude`), `infectious` and `removed`. Times are
            steps or dates. Under EpiILM's header `inftime`, 0 means never.
        **keywords: As for `read`. `columns` maps these names to other headers.

    Returns:
        A frame indexed by `id`, with those columns and all others. Its `attrs` hold `notes`,
            `warnings`, `sources`, and as `places` where each row stands in the file.
    """
    sheet, walk = one_sheet(source, keywords)
    for name, _ in entries(sheet.hints.columns):
        others = ("from", "to", "weight") if sheet.hints.shared else ()
        check_choice("column of individuals", name, [*_HEADERS, *others])
    cells = without_remarks(sheet, sheet.cells())
    roles = Roles(sheet, cells, _HEADERS)
    known, left_out = _known_columns(roles)
    words = {i: texts(cells[i]) for i in cells}
    words = {i: x.mask(x.str.lower().isin(_UNKNOWN), "") for i, x in words.items()}
    ids = (
        texts(cells[known["id"]])
        if "id" in known
        else pd.Series(np.arange(len(cells)) + 1, cells.index).astype(str)
    )
    for line in ids.index[ids.duplicated() | (ids == "")][:1]:
        raise InputError(
            f"{sheet.where(line, known['id'])} holds {ids[line]!r}, but each individual needs an "
            "id of its own. Keep one row for each."
        )
    columns = {name: i for name, i in known.items() if name != "id"}
    columns |= {
        header: i
        for i, header in enumerate(sheet.header)
        if header and i not in (*known.values(), *left_out) and header not in _HEADERS
    }
    cells = cells.where(pd.DataFrame(words) != "", None)
    times = {name: known[name] for name in _TIMES if name in known}
    for name, i in times.items():
        if i in _answers(roles, name):
            raise InputError(
                f"{sheet.label}: {sheet.header[i]!r} says only whether each individual was {name}, "
                f"and the model needs to know when. Name the times with --column {name}=HEADER."
            )
    dates = _dates(sheet, cells, [i for i in times.values() if _holds_dates(words[i])])
    table = pd.DataFrame(
        {
            n: dates[i] if i in dates else _values(sheet, n, cells[[i]], words[i])
            for n, i in columns.items()
        },
        pd.Index(list(ids), name="id"),
    )
    if sheet.folded[known["infected"]] == "inftime" and table["infected"].dtype.kind == "f":
        table[list(times)] = table[list(times)].mask(table[list(times)] == 0)
        sheet.note("as in EpiILM, a time of 0 means never.")
    for name, i in times.items():
        table[name] = _as_answered(roles, name, i, table[name])
    _warn_of_a_code_for_never(sheet, known["infected"], table["infected"])
    walk.notes += [] if sheet.hints.shared else review(sheet.hints, spare=())
    return _with_places(with_record(table, walk, aloud=False), sheet, cells.index)


def _known_columns(roles: Roles) -> tuple[dict[str, int], list[int]]:
    """The column of each role, and those to leave out."""
    sheet, cells = roles.sheet, roles.cells
    numbering = row_numbers(sheet, cells)
    found = {"id": roles.find("id", labels=True)}
    found |= {
        name: roles.find(name, numbering, "row numbers") for pair in COORDINATES for name in pair
    }
    found |= {name: roles.find(name, _answers(roles, name), "yes or no") for name in _TIMES}
    if found["x"] in numbering and "x" not in roles.chosen:
        if found["y"] is None:
            found["x"] = None
        else:
            sheet.warn(ROWS_AS_X)
    if found["id"] is None and not sheet.header[0]:
        found["id"] = 0
    known = {name: i for name, i in found.items() if i is not None}
    if "infected" not in known:
        raise lacking(sheet, "infected")
    left_out = [
        known.pop(name) for name in one_pair_of_coordinates(sheet, known, roles.chosen, "x")
    ]
    left_out += [i for name in _TIMES for i in _answers(roles, name)]
    return {name: known[name] for name in _HEADERS if name in known}, [*numbering, *left_out]


def _answers(roles: Roles, name: str) -> dict[int, pd.Series]:
    """The columns that say only whether each individual was `name`, and not when."""
    found = {}
    for i in (*roles.usual[name], *roles.chosen.get(name, ())):
        answers = None if roles.sheet.folded[i] in _EPIILM else yes_or_no(roles.cells[i])
        if answers is None:
            continue
        # All times may happen to be 1, and the user may know that 0 and 1 are times.
        in_words = not texts(roles.cells[i]).str.contains(r"\d").any()
        in_doubt = i in roles.usual[name] and (answers.eq(False).any() or answers.notna().all())
        if in_words or in_doubt:
            found[i] = answers
    return found


def _as_answered(roles: Roles, name: str, column: int, times: pd.Series) -> pd.Series:
    """The times of those for whom no other column says no. One who has a yes needs a time."""
    sheet = roles.sheet
    for i, answers in _answers(roles, name).items():
        for row in np.flatnonzero(answers.eq(True).to_numpy() & times.isna())[:1]:
            raise InputError(
                f"{sheet.where(roles.cells.index[row], column)} is empty, but {sheet.header[i]!r} "
                f"says that {times.index[row]} was {name}. Give the time, or correct that column."
            )
        if (spared := answers.eq(False).to_numpy() & times.notna()).any():
            sheet.warn(
                f"{spared.sum():,} have a time under {sheet.header[column]!r}, but were never "
                f"{name}, as {sheet.header[i]!r} says. Those times are left out."
            )
            times = times.mask(spared)
    return times


def _warn_of_a_code_for_never(sheet: Sheet, column: int, times: pd.Series) -> None:
    """Say so if everybody has a time of infection, and one of those may stand for never."""
    if times.isna().any() or times.nunique() < 2:
        return
    ordered = np.unique(times)
    span = ordered[-2] - ordered[0]
    codes = [ordered[-1]] if len(ordered) > 3 and ordered[-1] - ordered[-2] > 2 * span else []
    span = ordered[-1] - ordered[1]
    if times.dtype.kind == "M":
        codes += [ordered[0]] if len(ordered) > 3 and ordered[1] - ordered[0] > 10 * span else []
    elif ordered[0] <= 0 and ((times == ordered[0]).sum() > 1 or ordered[0] < 0 < ordered[1]):
        codes.append(ordered[0])
    for code in codes:
        shown = f"{pd.Timestamp(code):%Y-%m-%d}" if times.dtype.kind == "M" else f"{code:g}"
        sheet.warn(
            f"nobody is uninfected, and {(times == code).sum():,} of the {len(times):,} have "
            f"{shown} under {sheet.header[column]!r}. That is read as a time, but {shown} may mean "
            "never. If so, leave those cells empty."
        )


def _holds_dates(words: pd.Series) -> bool:
    filled = words[words != ""]
    return len(filled) > 0 and (
        numeric_share(filled) < 0.5 or bool(filled.str.fullmatch(r"[12]\d{7}").all())
    )


def _dates(sheet: Sheet, cells: pd.DataFrame, columns: list[int]) -> dict[int, np.ndarray]:
    """These columns as days. They share one spelling, so one may settle it for the others."""
    grid = cells[columns].to_numpy(object)
    rows, places = np.nonzero(pd.notna(grid))
    found = np.full(grid.shape, np.datetime64("NaT", "ns"))
    if columns:
        found[rows, places] = parse_dates(
            sheet,
            list(grid[rows, places]),
            "",
            lambda n: sheet.where(cells.index[rows[n]], columns[places[n]]),
        )
    return dict(zip(columns, found.T, strict=True))


def _values(sheet: Sheet, name: str, cells: pd.DataFrame, words: pd.Series) -> np.ndarray:
    """One column as numbers, or as text if it is a user's own and holds any."""
    if (words == "").all():
        return np.full(len(cells), np.nan)
    if numeric_share(words) < 1 and name not in _HEADERS:
        return words.to_numpy()
    return np.asarray(parse_columns(sheet, cells).popitem()[1], float)


def _with_places(table: pd.DataFrame, sheet: Sheet, lines: pd.Index) -> pd.DataFrame:
    table.attrs["places"] = tuple(map(sheet.where, lines))
    return table


def read_contacts(source: Source, **keywords: Unpack[Keywords]) -> pd.DataFrame:
    """Read a network of contacts between individuals.

    Args:
        source: Rows of `from, to`, which are ids, and perhaps a `weight`.
        **keywords: As for `read`. `columns` maps these names to other headers.

    Returns:
        A frame with these three columns, and the `attrs` of `read_individuals`.
    """
    sheet, walk = one_sheet(source, keywords)
    table = read_pairs(sheet, sheet.cells(), "weight", ["weight", "flow"], optional=True)
    check_pairs(sheet, table, "contact")
    return _with_places(with_record(table.reset_index(drop=True), walk), sheet, table.index)
