"""Noticing that a column called `cases` holds running totals."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from epibase._io.cells.hints import ChoiceNeeded, flag
from epibase._io.cells.sheet import Sheet

NYT_HEADERS = ("date", "state", "fips", "cases", "deaths")

_REPORTING_NOISE = 0.1
# So few reports that grow so fast are taken for the start of an epidemic.
_SHORT, _FAST = 18, 0.07
# Log odds against new counts never falling by chance.
_DOUBTFUL, _CERTAIN = 5.0, 9.0
# The share of its moves in which a running total falls: rarely, or with many corrections.
_RARE_FALLS, _MANY_FALLS = 0.06, 0.25
# Second differences of Poisson counts, over their standard deviation, have a median size of 0.67.
_SMOOTHER_THAN_COUNTS = 0.33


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


def _too_smooth(series: list[np.ndarray]) -> bool:
    """Whether the values vary less around their trend than counting alone would make them."""
    bends = [np.abs(np.diff(v, 2)) / np.sqrt(6 * v[1:-1].clip(min=1)) for v in series]
    moving = np.concatenate([b[np.diff(v[1:]) != 0] for b, v in zip(bends, series, strict=True)])
    return len(moving) >= _SHORT and np.median(moving) < _SMOOTHER_THAN_COUNTS


def _question(sheet: Sheet, header: str) -> ChoiceNeeded:
    return ChoiceNeeded(
        f"{sheet.label}: {header!r} hardly ever falls, so it may hold cumulative totals or "
        f"the new counts of a growing epidemic. Say {flag('cumulative', 'or --no-cumulative')}."
    )


def is_cumulative(sheet: Sheet, table: pd.DataFrame, column: str, header: str) -> bool:
    """Judge a column whose header does not say, or ask if the values fit both readings."""
    series = _series(table, column)
    rises, falls = _moves(series)
    ends_high = sum(values[-1] for values in series) >= 0.8 * sum(v.max() for v in series)
    if rises < 2 or falls > _MANY_FALLS * (rises + falls) or not ends_high:
        return False
    surprise = sum(map(_surprise, series)) - 2.0 * falls
    if falls > _RARE_FALLS * (rises + falls):
        # Corrections are small beside the rises, while noise takes back much of what it adds.
        steps = np.concatenate(list(map(np.diff, series)))
        if -steps[steps < 0].sum() > _MANY_FALLS * steps[steps > 0].sum():
            return False
        if _too_smooth(series) or surprise >= _CERTAIN:
            raise _question(sheet, header)
        sheet.warn(
            f"{header!r} mostly rises. It is read as new counts; if it holds running totals with "
            "corrections, say --cumulative."
        )
        return False
    if _fits_a_growing_epidemic(series, surprise):
        sheet.warn(
            f"{header!r} hardly ever falls. It is read as new counts, as in a growing epidemic; "
            "if it holds running totals, say --cumulative."
        )
        return False
    if surprise < _CERTAIN:
        raise _question(sheet, header)
    sheet.warn(
        f"{header!r} rises {rises:,} times and falls {falls:,} times, so it is read as "
        "cumulative; if it holds new counts, say --no-cumulative."
    )
    return True
