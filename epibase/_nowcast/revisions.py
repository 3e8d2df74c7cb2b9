"""How the latest values are expected to change: the one mechanism that every model shares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._data.data import EpiData
from epibase._forecast.scale import Scale
from epibase._nowcast.editions import NoTriangle
from epibase._nowcast.extent import still_filling, triangle_of
from epibase._nowcast.outliers import outlier_notes
from epibase._nowcast.past_errors import ladder_draws
from epibase._nowcast.triangle import Triangle

# A likelihood needs a mean above zero, even for a date of which nothing is in yet.
_LEAST_COMPLETE = 1e-3


@dataclass(frozen=True, eq=False)
class Revisions:
    """The latest values as they stand and as they may end.

    Attributes:
        dates: The last days of the periods that are still expected to change.
        regions: Those whose cases have editions.
        reported: [date, region], as known now; NaN where nothing is.
        final: [draw, date, region], the eventual values, drawn jointly; NaN where `reported` is.
        completeness: [draw, date, region], the expected share of the eventual value that is in,
            without counting noise: a factor for a likelihood's mean. It is above 0, may exceed 1,
            and is 1 where nothing is reported.
        note: What the editions showed, for the user.
    """

    dates: pd.DatetimeIndex
    regions: tuple[str, ...]
    reported: np.ndarray
    final: np.ndarray
    completeness: np.ndarray
    note: str


def revisions(data: EpiData, *, draws: int = 500, seed: int = 0) -> Revisions | None:
    """Nowcast the latest cases with the chain ladder and its own past errors.

    Args:
        data: Already cut by `until`. Delays are measured to the dates of its editions.
        draws: How many joint draws to make.
        seed: Fixes the draws.

    Returns:
        The latest `dates` and their `regions`, the values `reported` as `[date, region]`, draws of
            their `final` values and `completeness` as `[draw, date, region]`, and a `note`. None if
            the data have no editions, too few to learn from, or no sign of revision.
    """
    try:
        triangle = triangle_of(data)
    except NoTriangle:
        return None
    drawn = ladder_draws(triangle, draws, np.random.default_rng(seed))
    dates = triangle.dates[-drawn.final.shape[1] :]
    reported = data._series["cases"].reindex(dates, columns=list(triangle.regions)).to_numpy()
    known = np.isfinite(reported)
    if not known.any():
        return None
    kept = slice(np.flatnonzero(known.any(axis=1))[-1] + 1)
    final = np.where(known, drawn.final.clip(max=Scale.of(data).bound), np.nan)[:, kept]
    completeness = np.where(known, np.maximum(drawn.completeness, _LEAST_COMPLETE), 1)[:, kept]
    dates, reported = dates[kept], reported[kept]
    note = _note(triangle, dates[0], np.nansum(reported[-1]), np.nansum(final[:, -1], axis=1))
    return Revisions(dates, triangle.regions, reported, final, completeness, note)


def _note(triangle: Triangle, first: pd.Timestamp, so_far: float, final: np.ndarray) -> str:
    since = f"Editions since the backlog of {triangle.first_edition:%Y-%m-%d}"
    note = (
        f"{since if triangle.after_backlog else 'Earlier editions'} show that values change for "
        f"{'at least ' * still_filling(triangle)}{triangle.delay_days[-1]} days, so those "
        f"from {first:%Y-%m-%d} on are nowcast"
    )
    if (expected := np.median(final)) > 0:
        period = "day" if triangle.step == 1 else "week"
        note += f"; the last {period} stands at about {so_far / expected:.0%} of its final value"
    if still_filling(triangle):
        note += ", or less, since the editions are too few to show all of the delay"
    return " ".join([f"{note}.", *outlier_notes(triangle)])
