"""Noticing that a column called `cases` holds running totals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from epibase._errors import InputError
from epibase._read.hints import flag
from epibase._read.sheet import Sheet

_REPORTING_NOISE = 0.1
# So few reports that grow so fast are taken for the start of an epidemic.
_SHORT, _FAST = 18, 0.07
# Log odds against new counts never falling by chance.
_DOUBTFUL, _CERTAIN = 5.0, 9.0


def _series(table: pd.DataFrame, column: str) -> list[np.ndarray]:
    """Each place's values in order of date, in their newest edition."""
    keys = [key for key in ("place", "date", "as_of") if key in table]
    rows = table[[*keys, column]].dropna(subset=[column]).sort_values(keys)
    rows = rows.drop_duplicates(["place", "date"], keep="last")
    starts = np.flatnonzero(np.diff(rows["place"].to_numpy())) + 1
    return [values for values in np.split(rows[column].to_numpy(), starts) if len(values) > 1]


def _moves(series: list[np.ndarray]) -> tuple[int, int]:
    steps = np.concatenate([np.empty(0), *map(np.diff, series)])
    return int((steps > 0).sum()), int((steps < 0).sum())


def falls_often(table: pd.DataFrame, column: str) -> bool:
    """Whether the column falls more often than corrections to a running total would explain."""
    rises, falls = _moves(_series(table, column))
    return falls > max(1, 0.15 * (rises + falls))


def _surprise(values: np.ndarray) -> float:
    """Minus the log probability that noisy new counts with this trend would never fall."""
    values = values[values > 0]
    if len(values) < 2 or ((np.diff(values, 2) >= -1.001).all() and np.diff(values).min() > 0):
        return 0.0  # Growth without a single slower step is a formula, and proves nothing.
    growth = np.diff(np.log(values))
    noise = np.sqrt(2 / values[1:] + _REPORTING_NOISE**2)
    trend = pd.Series(growth).rolling(5, min_periods=1, center=True).mean().to_numpy()
    # A flat stretch counts only after real growth: new counts may be constant or rounded.
    counted = growth > 0 if (growth > 0).sum() < 7 else growth >= 0
    return float(-log_ndtr(trend / noise)[counted].sum())


def _fits_a_growing_epidemic(series: list[np.ndarray], surprise: float) -> bool:
    longest = max(series, key=lambda values: np.count_nonzero(np.diff(values)))
    growth = np.diff(np.log(longest[longest > 0]))
    if len(growth) == 0 or (len(growth) < _SHORT and np.median(growth) > _FAST):
        return True
    # Running totals of weeks grow too fast to surprise, but they slow down and still never fall.
    slowed = (growth > 0).sum() >= _SHORT and growth[-len(growth) // 3 :].mean() < 2 * _FAST
    return surprise < _DOUBTFUL and not (slowed and surprise > 0)


def is_cumulative(sheet: Sheet, table: pd.DataFrame, column: str, header: str) -> bool:
    """Judge a column whose header does not say, or ask if the values fit both readings."""
    series = _series(table, column)
    rises, falls = _moves(series)
    ends_high = sum(values[-1] for values in series) >= 0.8 * sum(v.max() for v in series)
    if rises < 2 or falls > 0.06 * (rises + falls) or not ends_high:
        return False
    surprise = sum(map(_surprise, series)) - 2.0 * falls
    if _fits_a_growing_epidemic(series, surprise):
        sheet.note(
            f"{header!r} hardly ever falls. It is read as new counts, as in a growing epidemic; "
            "if it holds running totals, say --cumulative."
        )
        return False
    if surprise < _CERTAIN:
        raise InputError(
            f"{sheet.label}: {header!r} hardly ever falls, so it may hold cumulative totals or "
            f"the new counts of a growing epidemic. Say {flag('cumulative', 'or --no-cumulative')}."
        )
    sheet.note(
        f"{header!r} rises {rises:,} times and falls {falls:,} times, so it is read as "
        "cumulative; if it holds new counts, say --no-cumulative."
    )
    return True
