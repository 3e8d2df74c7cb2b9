"""From daily policy indicators to SIMLR's weekly CP and W."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase import EpiData
from epibase._core import check_choice

PAPER_INDICATORS = ("C2", "C3", "C6")
"""OxCGRT's workplace closing, cancelling of public events, and stay-at-home requirements."""

LONGEST_WAIT = 7


def indicators_in(data: EpiData, named: Sequence[str] | None) -> list[str]:
    """The user's indicators, which must exist, or those of the paper that do."""
    for name in named or ():
        check_choice("policy indicator", name, data.columns)
    return [name for name in named or PAPER_INDICATORS if name in data.columns]


def weekly_changes(data: EpiData, indicators: Sequence[str]) -> pd.DataFrame:
    """CP by week and region, for weeks that end on the origin's weekday; NaN where unknown.

    A week's days are compared with the day before it: any rise in any indicator gives 1, and
    otherwise any fall gives -1. A level is carried over at most six days with no value.
    """
    weeks = data.weekly().index
    days = pd.date_range(end=data.origin, periods=7 * len(weeks) + 1)
    regions = pd.Index(data.having("cases"))
    rose, fell, known = np.zeros((3, len(weeks), len(regions)), dtype=bool)
    for name in indicators:
        levels = data.daily(name).ffill(limit=6).reindex(index=days, columns=regions).to_numpy()
        steps = levels[1:].reshape(len(weeks), 7, -1) - levels[:-1:7, None]
        rose |= (steps > 0).any(axis=1)
        fell |= (steps < 0).any(axis=1)
        known |= ~np.isnan(steps[:, -1])
    return pd.DataFrame(np.select([rose, fell, known], [1.0, -1.0, 0.0], np.nan), weeks, regions)


def weeks_waited(changes: np.ndarray) -> np.ndarray:
    """W along the first axis: weeks since a change, up to 7; NaN until that can be known."""
    waits = np.empty(changes.shape)
    quiet, certain = np.zeros(changes.shape[1:]), np.zeros(changes.shape[1:], dtype=bool)
    for week, change in enumerate(changes):
        quiet = np.where(change == 0, np.minimum(quiet + 1, LONGEST_WAIT), 0)
        certain = np.where(change == 0, certain | (quiet == LONGEST_WAIT), ~np.isnan(change))
        waits[week] = np.where(certain, quiet, np.nan)
    return waits
