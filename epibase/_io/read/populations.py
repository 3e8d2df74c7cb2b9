"""The populations that a user's table gives its regions."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._io.cells.numbers import UnclearMark, parse_columns
from epibase._io.read.columns import Columns
from epibase._io.read.places import Place


def with_populations(
    columns: Columns, rows: np.ndarray, places: list[Place], dates: pd.Series | None = None
) -> list[Place]:
    """The places with their populations. `rows` has the place of each row."""
    if (position := columns.only("population")) is None:
        return places
    sheet, cells = columns.sheet, columns.cells
    try:
        sizes = parse_columns(sheet, cells[[position]], [position], spare=[position])[position]
    except UnclearMark as error:
        if dates is None:
            raise
        sheet.warn(f"left out the populations. {error}")
        return places
    if (bad := sizes <= 0).any():
        held = f"{sheet.where(cells.index[bad.argmax()], position)} holds {sizes[bad][0]:g}"
        if not (sizes > 0).any():
            raise InputError(f"{held}; give a positive population, or nothing.")
        sheet.warn(f"a population that is not positive is unknown: {held}.")
    order = np.arange(len(rows)) if dates is None else dates.to_numpy()
    known = pd.DataFrame({"place": rows, "size": sizes, "date": order})[sizes > 0]
    if sheet.hints.duplicates == "sum":
        # Strata whose cases are added up may each have their own population, or repeat the whole.
        known = known.drop_duplicates().groupby(["place", "date"], as_index=False).sum()
    # The earliest value, since a later one would carry the future into past forecasts.
    groups = known.sort_values("date", kind="stable").groupby("place")["size"]
    if changing := [places[i].name or "the region" for i, n in groups.nunique().items() if n > 1]:
        sheet.note(f"the population of {some_of(changing)} varies; the earliest is used.")
    first = groups.first()
    return [replace(place, population=first.get(i)) for i, place in enumerate(places)]
