"""Telling when reporting had not yet begun, as at the start of an outbreak.

Cases from before the alert arrive in a flood, weeks late. Their delays say nothing about those of
later cases, and a model that learns from them takes every later count for a sliver of the whole.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epibase._nowcast.triangle import Triangle

# Reporting had not begun while an edition held less than this share of the cases that later
# delays would have brought in, and these were so many. It is under way from the second share on.
_DORMANT, _ENOUGH_CASES, _UNDER_WAY = 0.1, 20, 0.5
# A later share is trusted if so many dates show it.
_FEWEST_DATES = 3


def without_backlog(triangle: Triangle, fewest_editions: int) -> Triangle:
    """The triangle from the edition on which reporting was under way, if it was dormant before."""
    if not triangle.counts:
        return triangle
    held, due, later = (x[triangle.editions] for x in _held_and_due(triangle))
    # The newest dates have so little in that any of it is a large share, so size must agree.
    surely_due = np.minimum(due, 2 * later)
    dormant = np.flatnonzero((surely_due >= _ENOUGH_CASES) & (held < _DORMANT * surely_due))
    if not len(dormant):
        return triangle
    under_way = dormant[-1] + int(np.argmax((held >= _UNDER_WAY * due)[dormant[-1] :]))
    kept = max(len(held) - under_way, fewest_editions)
    return replace(triangle.last_editions(kept), after_backlog=True)


def _held_and_due(triangle: Triangle) -> list[np.ndarray]:
    """By period, three sums over the open dates.

    They are the cases in its edition, those that were due at the later dates' pace, and the mean
    cases of later dates at the same delays.
    """
    seen = np.isfinite(triangle.totals[:, :-1] + triangle.reported[:, None])
    totals = np.where(seen, triangle.totals[:, :-1], 0).sum(axis=2)
    finals = np.where(seen, triangle.reported[:, None], 0).sum(axis=2)

    def of_later_dates(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=0) - values.cumsum(axis=0)

    period, delay = np.indices(totals.shape)
    dates = of_later_dates(finals > 0)
    usable = (period >= delay) & (dates >= _FEWEST_DATES)
    shares = of_later_dates(totals) / of_later_dates(finals).clip(1)
    cells = (period - delay).clip(0), delay
    parts = totals[cells], shares * finals[cells], of_later_dates(totals) / dates.clip(1)
    return [(usable * part).sum(axis=1) for part in parts]
