"""How many days each report covers.

A file may state it, as for months. A cumulative series carries what was not reported to its next
report. Otherwise a report covers a day or a week, and any other gap is unknown. This is worked out
from the data in hand, hence after the cut at an origin.
"""

from __future__ import annotations

import numpy as np


def report_periods(
    reports: np.ndarray, *, carried: bool, stated: np.ndarray | None = None
) -> np.ndarray:
    """Days covered by each entry of a daily array; 0 where there is no report (NaN).

    `stated` has the days that the file gave for each entry, or NaN.
    """
    periods = _inferred(reports, carried)
    if stated is not None:
        known = (periods > 0) & (stated > 0)
        if carried:
            known &= np.cumsum(periods > 0) == 1
        periods[known] = stated[known]
    return periods


def _inferred(reports: np.ndarray, carried: bool) -> np.ndarray:
    periods = np.zeros(len(reports), dtype=int)
    days = np.flatnonzero(~np.isnan(reports))
    periods[days] = 1
    gaps = np.diff(days)
    if not (gaps > 1).any():
        return periods
    if (gaps % 7 == 0).all():
        periods[days] = 7
    elif not carried:
        periods[days[1:][_weekly_stretches(reports[days], gaps)]] = 7
    if carried:
        periods[days[1:]] = gaps
    if gaps[0] == 7 and periods[days[1]] == 7:
        periods[days[0]] = 7
    return periods


def _weekly_stretches(counts: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Which reports after the first are weekly totals, in a series that is partly daily."""
    whole_weeks = gaps % 7 == 0
    weekly = np.zeros(len(gaps), dtype=bool)
    for i in np.flatnonzero(gaps >= 7):
        if (whole_weeks[i] and i > 0 and whole_weeks[i - 1]) or gaps[i + 1 : i + 2].tolist() == [7]:
            weekly[i] = True
        elif i == len(gaps) - 1 and gaps[i] == 7:
            # A first weekly total, or a day after a hole: only its size can tell.
            weekly[i] = counts[-1] > np.sqrt(7) * counts[max(i - 6, 0) : i + 1].mean()
    return weekly


def spread(reports: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Counts per day, each report shared evenly among the days it covers."""
    daily = reports.copy()
    days = np.flatnonzero(periods > 1)
    lengths = periods[days]
    covered = np.repeat(days - lengths.cumsum(), lengths) + 1 + np.arange(lengths.sum())
    daily[covered[covered >= 0]] = np.repeat(reports[days] / lengths, lengths)[covered >= 0]
    return daily


def held(reports: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """Shares per day: each report holds on all the days that it covers."""
    return spread(reports * np.maximum(periods, 1), periods)


def runs(mask: np.ndarray) -> list[tuple[int, int]]:
    """Start and end (exclusive) of each stretch of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), edges[1::2].tolist(), strict=True))


def usual_step(periods: np.ndarray) -> int:
    """7 if every report covers whole weeks, else 1."""
    reported = periods[periods > 0]
    return 7 if len(reported) and (reported % 7 == 0).all() else 1
