"""One reader a publisher. Each returns None for a sheet that is not its own."""

from __future__ import annotations

from dataclasses import replace

from epibase._read.hints import Hints
from epibase._read.part import Part
from epibase._read.publishers import google, hub, jhu, nyt, owid, oxcgrt, worldometer
from epibase._read.sheet import Sheet


def read_published(sheet: Sheet) -> Part | None:
    """The part of the publisher whose layout the sheet has."""
    given = sheet.hints
    # The keywords that describe the user's own files must not bend a publisher's.
    sheet = replace(sheet, hints=Hints(decimal=given.decimal or ".", wide=given.wide))
    if not sheet.has("provincestate"):
        sheet.hints = replace(sheet.hints, date_order=given.date_order)
    for publisher in (jhu, oxcgrt, google, owid, nyt, worldometer, hub):
        if part := publisher.read(sheet):
            return part
    return None
