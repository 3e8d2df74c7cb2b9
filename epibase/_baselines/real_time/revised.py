"""Forecasting from what the latest values will come to, and from how unsure that is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from epibase._baselines.growth import to_level
from epibase._core.dates import WEEK
from epibase._core.errors import some_of
from epibase._data.data import EpiData, derived
from epibase._data.editions import usually_revised, without_editions
from epibase._data.kinds import COUNT, SHARES
from epibase._forecast.fitting import FitContext, observed_weeks
from epibase._forecast.forecast import QUANTILES
from epibase._forecast.scale import Scale
from epibase._nowcast import Revisions, revisions

_DRAWS = 200
# About this much of a week's growth goes on, so an error in the last week counts more than once.
_MOMENTUM = 0.5
# A draw near zero has a log far out, which says nothing of where the epidemic is.
_LARGEST_SHIFT = 1.0
_FEWEST_EDITIONS, _WATCHED = 4, 12 * WEEK


@dataclass(frozen=True, eq=False)
class Nowcasted:
    """Cut data, as reported and as they are expected to end.

    Attributes:
        reported: The data as they stand, with their editions.
        expected: The same with the nowcast in place of the latest values, and no editions.
        weeks: Draws of the last two weeks' final values, on (draw, week, region).
        regions: Those that `weeks` has.
        note: What the editions showed.
    """

    reported: EpiData
    expected: EpiData
    weeks: np.ndarray | None = None
    regions: tuple[str, ...] = ()
    note: str = ""

    def shifts(self, scale: Scale) -> pd.DataFrame | None:
        """Draws, by region, of how far the final values would move the log of a forecast."""
        if self.weeks is None:
            return None
        levels = to_level(scale.forward(self.weeks))
        before, last = np.nan_to_num(levels - np.median(levels, axis=0)).swapaxes(0, 1)
        shifts = (last + _MOMENTUM * (last - before)).clip(-_LARGEST_SHIFT, _LARGEST_SHIFT)
        return pd.DataFrame(shifts, columns=list(self.regions))

    def recorded_in(self, context: FitContext) -> FitContext:
        """The context of a fit to `expected`, with what its forecast needs to own up to that."""
        regions = context.observed["region"].unique()
        context = replace(context, last_week=last_week_of(self.reported, regions))
        if self.weeks is None:
            return context
        observed = observed_weeks(self.reported, regions)
        both = observed.rename(columns={"value": "reported"}).merge(
            context.observed.rename(columns={"value": "expected"})
        )
        first = both["date"][both["reported"] != both["expected"]].min()
        return replace(
            context.noting([self.note]),
            observed=observed,
            revisions=self.shifts(context.scale),
            nowcast=both[both["date"] >= first].reset_index(drop=True),
        )


def nowcasted(data: EpiData) -> Nowcasted:
    """Nowcast cut data, in the regions whose values are usually revised.

    Where most values stand and a few get a large correction, the median revision is none, and
    spreading those few over all weeks made forecasts worse.
    """
    plain, usual = without_editions(data), set(usually_revised(data))
    found = _revisions(data) if usual else None
    if found is None or usual.isdisjoint(found.regions):
        return Nowcasted(data, plain)
    regions = [region for region in found.regions if region in usual]
    drawn = found.final[..., [region in usual for region in found.regions]]
    weekly = data.step(regions[0]) == 7
    # Days are added up, which their medians would not bear.
    final = np.median(drawn, axis=0) if weekly else drawn.mean(axis=0)
    cases = data._series["cases"].copy()
    cases.loc[found.dates, regions] = final.round() if data.kind == COUNT else final
    expected = replace(plain, _series={**data._series, "cases": cases})

    errors = _by_week(data, found.dates, drawn - final, weekly=weekly)
    last_two = expected.weekly()[regions].reindex(
        pd.date_range(end=data.origin, periods=2, freq="7D")
    )
    note = found.note
    if rest := [region for region in found.regions if region not in usual]:
        note += f" The values of {some_of(rest, 3)} are seldom revised, and are taken as reported."
    return Nowcasted(data, expected, last_two.to_numpy() + errors, tuple(regions), note)


def _revisions(data: EpiData) -> Revisions | None:
    return derived(data, ("revisions", _DRAWS), partial(revisions, data, draws=_DRAWS))


def _by_week(
    data: EpiData, dates: pd.DatetimeIndex, changes: np.ndarray, *, weekly: bool
) -> np.ndarray:
    """Changes on (draw, date, region) as those of the last two weeks, on (draw, week, region)."""
    weeks_back = ((data.origin - dates).days // 7).to_numpy()
    within = (weeks_back == np.array([[1], [0]])) / (1 if weekly or data.kind not in SHARES else 7)
    return np.einsum("wt,dtr->dwr", within, np.nan_to_num(changes))


def last_week_of(data: EpiData, regions: Sequence[str]) -> pd.DataFrame | None:
    """By region, quantiles of the last week's final value. None if the editions cannot tell.

    Regions that are seldom revised have their nowcast here too, since it does happen.
    """
    if data._editions is None:
        return None
    last, found = data.weekly().iloc[-1], _revisions(data)
    if found is not None:
        weekly = data.step(found.regions[0]) == 7
        changes = _by_week(data, found.dates, found.final - found.reported, weekly=weekly)[:, -1]
        moves = pd.DataFrame(np.quantile(changes, QUANTILES, axis=0).T, found.regions, QUANTILES)
    elif _never_revised(data._editions):
        moves = pd.DataFrame(0.0, data._editions["region"].unique(), QUANTILES)
    else:
        return None
    return moves.add(last, axis="index").filter(list(regions), axis="index").dropna().clip(lower=0)


def _never_revised(editions: pd.DataFrame) -> bool:
    """Whether enough editions show that the latest values stand as they are first reported."""
    recent = editions[editions["date"] >= editions["date"].max() - _WATCHED]
    values = recent.filter(items=["cases", "cumulative_cases"])
    versions = values.groupby([recent["region"], recent["date"]]).nunique()
    return recent["as_of"].nunique() >= _FEWEST_EDITIONS and bool((versions <= 1).all(axis=None))


def widened(levels: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Log quantiles on (region, horizon, level), with independent shifts on (draw, region) added.

    Each quantile's distance from the median grows in quadrature, which is exact for normals.
    """
    middle = len(QUANTILES) // 2
    own, more = levels - levels[..., middle, None], np.quantile(shifts, QUANTILES, axis=0).T
    arms = np.hypot(own, (more - more[:, middle, None])[:, None])
    return levels[..., middle, None] + np.sign(np.arange(len(QUANTILES)) - middle) * arms
