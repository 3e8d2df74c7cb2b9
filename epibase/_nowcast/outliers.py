"""Gross errors in past editions: a feed that gave zeros, or a value with a digit too many.

Such an error says nothing of how the next value will be revised. Left in, a single one would set
the delays and the intervals of its region, and through pooling those of all others.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._nowcast.triangle import Triangle

# A total is grossly wrong if it is so many times too high or too low.
_FACTOR = 3.0
# Small counts are off by that much by chance, so both sides get so many cases more.
_SLACK = 5.0
# While a smaller share is usually in, a slow day can explain any shortfall.
_MOSTLY_IN = 0.5
# What happens to more dates than this, and to a larger share of them, is a habit of reporting.
_RARE_DATES, _RARE_SHARE = 2, 0.1
_FEWEST_DATES = 3


def without_outliers(triangle: Triangle) -> Triangle:
    """The triangle without the rare past totals that its newest edition shows to be far off."""
    totals, newest = triangle.totals.clip(0), triangle.reported.clip(0)[:, None]
    last_edition = len(totals) - 1 - triangle.published[::-1].argmax(axis=0)
    past = np.isfinite(totals + newest) & (triangle.periods[..., None] < last_edition)
    usual = _median_by_date(np.where(past, totals, np.nan) / np.where(newest > 0, newest, np.nan))
    slack = _SLACK * triangle.counts

    high = past & (totals + slack > _FACTOR * (np.fmax(usual, 1) * newest + slack))
    high = _rare(high, past, triangle.step)
    # A total that was reached before, and is reached again now, was due in between too.
    reached = np.minimum(np.fmax.accumulate(np.where(high, np.nan, totals), axis=1), newest)
    due = np.fmax(np.where(usual >= _MOSTLY_IN, usual * newest, 0), reached)
    low = _rare(past & (_FACTOR * (totals + slack) < due + slack), past, triangle.step)

    outliers = [
        (triangle.regions[region], triangle.dates[date])
        for date, region in np.argwhere((high | low).any(axis=1))
    ]
    kept = np.where(high | low, np.nan, triangle.totals)
    return replace(triangle, totals=kept, outliers=tuple(outliers))


def outlier_notes(triangle: Triangle) -> list[str]:
    """A sentence on what was left out, if anything was."""
    found = [(r, day) for r, day in triangle.outliers if day >= triangle.dates[0]]
    if not found:
        return []
    region, date = found[-1]
    place = "" if region == "all" else f" in {region}"
    others = f", and {len(found) - 1:,} more," if len(found) > 1 else ""
    return [
        f"The value of {date:%Y-%m-%d}{place}{others} changed more than threefold between "
        "editions, which is rare here. The nowcast takes that for an error, and its intervals do "
        "not allow for another."
    ]


def _median_by_date(values: np.ndarray) -> np.ndarray:
    """Over the first axis; NaN where too few dates have a value."""
    table = pd.DataFrame(values.reshape(len(values), -1))
    return table.median().where(table.count() >= _FEWEST_DATES).to_numpy().reshape(values.shape[1:])


def _rare(odd: np.ndarray, past: np.ndarray, step: int) -> np.ndarray:
    """Those of the odd cells that are no habit of their region, at their delay or weekday."""
    dates, count = past.sum(axis=0), odd.sum(axis=0)
    rare = odd & (count <= np.maximum(_RARE_DATES, _RARE_SHARE * dates))
    if step == 1:
        weekly = odd[7:] & odd[:-7]
        rare[7:] &= ~weekly
        rare[:-7] &= ~weekly
    return rare
