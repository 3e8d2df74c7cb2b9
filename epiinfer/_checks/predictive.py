"""Whether simulated data look like the observed.

A check takes the data's most unusual of many statistics, and judges it by the most unusual one of
each simulation, so that many statistics raise no more false alarms than few.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from epiinfer._checks.verdict import Check

_LEVEL = 0.01
# A statistic counts only if so many simulations have it.
_FEWEST = 50


class Statistic(NamedTuple):
    """A number for each simulation and place, and how to say it."""

    values: np.ndarray  # [simulation, place]; NaN where it has no meaning
    small: float  # a difference that matters to nobody, however sure
    phrase: str
    shown: Callable[[float], str]


def most_unusual(
    check: str,
    statistics: list[Statistic],
    places: Sequence[str],
    aspect: str,
    draws: str,
    remedy: str,
    level: float = _LEVEL,
) -> Check:
    """Judge the data, which are the first row of each statistic, among the simulated `draws`."""
    values = np.hstack([s.values for s in statistics])
    if len(values) <= _FEWEST:
        return Check(check, False, f"Only {len(values) - 1} {draws} are usable: too few to check.")
    cells = [(s, k) for s in statistics for k in range(s.values.shape[1])]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        low, median, high = np.nanquantile(values, [0.025, 0.5, 0.975], axis=0)
    reach = np.where(values > median, high - median, median - low) + [s.small for s, _ in cells]
    enough = np.isfinite(values).sum(axis=0) >= _FEWEST
    unusual = np.nan_to_num(np.abs(values - median) / reach) * enough
    most, worst = unusual.max(axis=1), int(unusual[0].argmax())
    p_value, count = np.mean(most >= most[0]), len(values) - 1
    if p_value > level or most[0] <= 1:
        text = f"{count:,} {draws} match the data in {aspect} (predictive p = {p_value:.2f})."
        return Check(check, True, text)
    statistic, k = cells[worst]
    text = (
        f"{places[k]} {statistic.phrase.format(statistic.shown(values[0, worst]))}, where 95% of "
        f"{count:,} {draws} give {statistic.shown(low[worst])} to "
        f"{statistic.shown(high[worst])} (p = {p_value:.1g}). {remedy}"
    )
    return Check(check, False, text)
