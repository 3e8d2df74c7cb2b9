"""Once all files are read: which keywords named something that they lack, or changed nothing."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeVar

from epibase._core.errors import InputError, some_of, suggest
from epibase._core.remedies import all_for_python
from epibase._io.cells.headers import entries, fold, meaning
from epibase._io.cells.hints import Caution, Hints, pair
from epibase._io.cells.selection import check_where

Told = TypeVar("Told", bound=Any)

# The same keywords may serve a table of regions, which another call reads.
_OF_REGION_FILES = ("region", "population", "latitude", "longitude", "x", "y")


def review(hints: Hints, *, spare: tuple[str, ...] = _OF_REGION_FILES) -> list[Caution]:
    """Refuse a header or a value that no file has, and warn of each keyword that was idle.

    The lack of a header for one of the `spare` names costs only a warning.
    """
    check_where(hints, hints.headers)
    return [*idle_columns(hints, spare), *hints.idle()]


def reviewed(read: Told, hints: Hints, *, spare: tuple[str, ...] = _OF_REGION_FILES) -> Told:
    """What was read, with the review of the hints that several calls shared among its warnings."""
    found = all_for_python(map(str, review(hints, spare=spare)))
    return replace(read, notes=read.notes + found, warnings=read.warnings + found)


def idle_columns(hints: Hints, spare: tuple[str, ...] | None = None) -> Iterator[Caution]:
    """A warning for each entry of `columns` that no reader acted on. By default all are `spare`."""
    headers = list(filter(None, hints.headers))
    seen = {fold(header) or header for header in headers}
    for name, header in entries(hints.columns):
        sides = {fold(side) or side for side in (name, header)}
        # Either side may be the header, but `cases` is there in `cases=typo` too.
        if meaning(name) or not meaning(header):
            sides = {fold(header) or header}
        if any(("column", side) in hints.used for side in sides):
            continue
        entry, offer = pair("column", name, header), suggest(header, headers)
        offer = f" {offer}" if offer.startswith("Did") else ""
        if sides & seen:
            reason = f"the table with that header has a fixed layout, or no use for {name!r}."
        elif spare is None or meaning(name) in spare:
            reason = f"no table has that header.{offer}"
        else:
            raise InputError(
                f"No file has the header in {entry}.{offer} The headers are {some_of(headers, 12)}."
            )
        yield Caution(f"{entry} changed nothing in the data: {reason}")
