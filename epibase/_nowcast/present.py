"""The present of a nowcast: how far its dates run, and whether reports really ran that far."""

from __future__ import annotations

import numpy as np

from epibase._core.dates import DAY
from epibase._data.data import EpiData
from epibase._nowcast.editions import activity, edition_rows, has_editions
from epibase._nowcast.triangle import Triangle

# A date may be waiting for its first report if this share of the earlier dates waited as long.
_WAITED = 0.05
# Reports have stopped if so many were due in the silence, at the pace of so many periods before.
_DUE, _PACE_PERIODS = 30, 7


def up_to_the_present(data: EpiData) -> EpiData:
    """Uncut data with their origin at the last report, if the last dates only await their first.

    A triangle has no row for such dates. An edition of the whole series says itself where it ends,
    and so does a triangle whose last dates have been followed to the end.
    """
    if data._cut is not None or not has_editions(data):
        return data
    rows, step = edition_rows(data)
    newest, period = rows["as_of"].max(), step * DAY
    periods = (newest - rows["date"].max()) // period
    if periods < 1 or rows["date"].max() != data.origin:
        return data
    if rows["date"][rows["as_of"] == newest].min() == rows["date"].min():
        return data
    first = rows.groupby("date")["as_of"].min()
    waited = first - first.index > newest - (data.origin + period)
    return data.until(data.origin + periods * period) if waited.mean() >= _WAITED else data


def silence_warnings(triangle: Triangle) -> list[str]:
    """A warning if the last editions add nothing, as they never did for so long before."""
    added = activity(triangle)[: len(triangle.dates)].sum(axis=1)
    busy = np.flatnonzero(added)
    if not triangle.counts or len(busy) < _PACE_PERIODS:
        return []
    last, silent = busy[-1], triangle.editions[-1] - busy[-1]
    pace = np.median(added[last + 1 - _PACE_PERIODS : last + 1])
    if silent < 2 * np.diff(busy).max() or silent * pace < _DUE:
        return []
    day = f"{triangle.dates[last] + triangle.offset * DAY:%Y-%m-%d}"
    return [
        f"No case has been reported since {day}, after about {pace:,.0f} a "
        f"{'day' if triangle.step == 1 else 'week'} before. The nowcast takes those zeros as "
        f"observed. If the reports only end there, say --origin {day}."
    ]
