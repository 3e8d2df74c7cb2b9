"""One reader a publisher. Each returns None for a sheet that is not its own."""

from __future__ import annotations

from dataclasses import replace

from epibase._errors import InputError
from epibase._read.hints import Hints
from epibase._read.part import Part
from epibase._read.publishers import google, hub, jhu, nyt, owid, oxcgrt, worldometer
from epibase._read.sheet import Sheet


def read_published(sheet: Sheet) -> Part | None:
    """The part of the publisher whose layout the sheet has."""
    given = sheet.hints
    # Keywords meant for the user's own files must not bend a publisher's, whose layout is known.
    order = None if sheet.has("provincestate") else given.date_order
    hints = Hints(decimal=given.decimal, wide=given.wide, duplicates=given.duplicates)
    sheet = replace(sheet, hints=replace(hints, date_order=order))
    for publisher in (jhu, oxcgrt, google, owid, nyt, worldometer, hub):
        if part := publisher.read(sheet):
            if part.table is not None and not all(place.name for place in part.places):
                raise InputError(f"{sheet.label} has rows with no region. Name it in each row.")
            return part
    return None
