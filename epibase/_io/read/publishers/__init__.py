"""One reader a publisher. Each returns None for a sheet that is not its own."""

from __future__ import annotations

from dataclasses import replace

from epibase._core.errors import InputError
from epibase._io.cells.hints import Hints
from epibase._io.cells.sheet import Sheet
from epibase._io.read.part import Part
from epibase._io.read.publishers import google, hub, jhu, nyt, owid, oxcgrt, worldometer


def read_published(sheet: Sheet) -> Part | None:
    """The part of the publisher whose layout the sheet has."""
    given = sheet.hints
    # Keywords meant for the user's own files must not bend a publisher's, whose layout is known.
    # A hub's layout does not say what its values are, so there they apply.
    order = None if sheet.has("provincestate") else given.date_order
    hints = Hints(decimal=given.decimal, wide=given.wide, duplicates=given.duplicates)
    fixed = replace(sheet, hints=replace(hints, date_order=order, used=given.used))
    for publisher in (jhu, oxcgrt, google, owid, nyt, worldometer, hub):
        if part := publisher.read(sheet if publisher is hub else fixed):
            if part.table is not None and not all(place.name for place in part.places):
                raise InputError(f"{sheet.label} has rows with no region. Name it in each row.")
            return part
    return None
