"""One forecast from the fits of prompt and late regions, as wide as revisions make it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from epibase._baselines.growth import to_counts, to_level
from epibase._baselines.real_time.revised import widened
from epibase._core.dates import DAY
from epibase._core.errors import check_range
from epibase._core.limits import MAX_HORIZON_WEEKS
from epibase._forecast.fitting import FitContext, Fitted, check_horizon
from epibase._forecast.forecast import QUANTILES, Forecast, as_draws, failure_table

Method = TypeVar("Method", bound=Callable[..., Forecast])


@dataclass(frozen=True, eq=False)
class _Piece:
    """The forecast of one fit, as arrays.

    Attributes:
        values: On (region, horizon, level), with the point forecast as the last level.
        paths: On (draw, region, horizon).
    """

    regions: pd.Index
    values: np.ndarray
    paths: np.ndarray | None
    details: dict[str, pd.DataFrame]

    @classmethod
    def of(cls, made: Forecast, horizon: int) -> _Piece:
        values = made.table["value"].to_numpy().reshape(-1, horizon, len(QUANTILES) + 1)
        paths = None if made.draws is None else made.draws.to_numpy()[0]
        return cls(pd.Index(made.table["region"].unique()), values, paths, dict(made.details))

    def revised(self, context: FitContext) -> _Piece:
        """With the uncertainty of the values that the fit started from."""
        if context.revisions is None or context.nowcast is None:
            return self
        shifts = context.revisions.reindex(columns=self.regions, fill_value=0.0).to_numpy()
        scale, values, paths = context.scale, self.values.copy(), self.paths
        levels = widened(to_level(scale.forward(values[..., :-1])), shifts)
        values[..., :-1] = np.maximum.accumulate(scale.back(to_counts(levels)), axis=-1)
        if paths is not None:
            drawn = shifts[np.arange(len(paths)) % len(shifts), :, None]
            paths = scale.back(to_counts(to_level(scale.forward(paths)) + drawn))
        nowcast = context.nowcast.assign(origin=context.origin)
        return _Piece(self.regions, values, paths, self.details | {"nowcast": nowcast})

    def later(self, days: int, horizon: int, origin: pd.Timestamp) -> _Piece:
        """For the weeks after an origin so many days later; a part of a week is interpolated."""
        weeks, rest = divmod(days, 7)

        def moved(array: np.ndarray, axis: int) -> np.ndarray:
            first = np.arange(horizon) + weeks
            one, other = array.take(first, axis), array.take(first + bool(rest), axis)
            return (1 - rest / 7) * one + rest / 7 * other

        details = {}
        for name, table in self.details.items():
            if "horizon" in table:
                table = table.assign(horizon=table["horizon"] - weeks)
                # A table of weeks that end on another weekday would explain other numbers.
                table = table[table["horizon"].between(1, horizon) & (rest == 0)]
            details[name] = table.assign(origin=origin) if "origin" in table else table
        paths = None if self.paths is None else moved(self.paths, 2)
        return _Piece(self.regions, moved(self.values, 1), paths, details)

    def without(self, regions: Collection[str]) -> _Piece:
        kept = ~self.regions.isin(list(regions))
        details = {
            name: table[~table["region"].isin(list(regions))] if "region" in table else table
            for name, table in self.details.items()
        }
        paths = None if self.paths is None else self.paths[:, kept]
        return _Piece(self.regions[kept], self.values[kept], paths, details)


def from_real_time(forecast: Method) -> Method:
    """Complete the `forecast` of a model whose `fit` is `in_real_time`."""

    @functools.wraps(forecast)
    def wrapped(self: Fitted, horizon: int = 4, **options: Any) -> Forecast:
        context = self._context
        as_it_is = context.revisions is None and context.last_week is None
        if as_it_is and not (context.behind or context.late):
            return forecast(self, horizon, **options)
        check_horizon(horizon)
        origin, made, pieces = context.origin + context.behind * DAY, [], []
        last: dict[str, np.ndarray] = {}
        for days, fitted in ((context.behind, self), *context.late):
            weeks = horizon - (-days // 7)
            check_range("The horizon in weeks from the last report", weeks, 1, MAX_HORIZON_WEEKS)
            made.append(forecast(fitted, weeks, **options))
            piece = _Piece.of(made[-1], weeks).revised(fitted._context)
            pieces.append(piece.later(days, horizon, origin))
            last |= _last_week(piece, days, fitted._context)
        late = {region for piece in pieces[1:] for region in piece.regions}
        failures = pd.concat(one.failures for one in made)
        refused = {r: why for r, why in failures[["region", "reason"]].to_numpy() if r not in late}
        pieces[0] = pieces[0].without({*late, *refused})
        name = next(iter([*made[0].table["model"][:1], *failures["model"]]))
        joined = _joined(name, origin, pieces, context.observed["region"].unique())
        if last := {r: last[r] for r in joined["table"]["region"].unique() if r in last}:
            joined["details"]["last_week"] = _long(name, origin, last)
        return replace(made[0], **joined, failures=failure_table(name, origin, refused))

    return cast("Method", wrapped)


def _last_week(piece: _Piece, days: int, context: FitContext) -> dict[str, np.ndarray]:
    """Quantiles of the week to the origin: its nowcast, or a forecast if it is not reported."""
    weeks, rest = divmod(days, 7)
    if weeks and not rest:
        return dict(zip(piece.regions, piece.values[:, weeks - 1, :-1], strict=True))
    if days or context.last_week is None:
        return {}
    return dict(zip(context.last_week.index, context.last_week.to_numpy(), strict=True))


def _long(name: str, origin: pd.Timestamp, quantiles: dict[str, np.ndarray]) -> pd.DataFrame:
    axes = [[name], list(quantiles), [origin], QUANTILES]
    index = pd.MultiIndex.from_product(axes, names=["model", "region", "origin", "quantile"])
    return index.to_frame(index=False).assign(value=np.sort(list(quantiles.values())).ravel())


def _joined(
    name: str, origin: pd.Timestamp, pieces: list[_Piece], order: Collection[str]
) -> dict[str, Any]:
    """The `table`, `draws` and `details` of all the pieces, with the regions in their order."""
    regions = pd.Index([region for piece in pieces for region in piece.regions])
    rows = np.argsort(pd.Index(order).get_indexer(regions), kind="stable")
    values = dict(zip(regions[rows], np.concatenate([p.values for p in pieces])[rows], strict=True))
    quantiles = {region: np.sort(x[:, :-1]) for region, x in values.items()}
    points = {region: x[:, -1] for region, x in values.items()}
    paths = [piece.paths for piece in pieces if piece.paths is not None]
    draws = None
    if len(paths) == len(pieces):
        draws = as_draws(list(values), np.concatenate(paths, axis=1)[:, rows])
    details = {}
    for key in dict.fromkeys(key for piece in pieces for key in piece.details):
        tables = [piece.details[key] for piece in pieces if len(piece.details.get(key, ()))]
        if tables:
            by_region = "region" in tables[0]
            details[key] = pd.concat(tables, ignore_index=True) if by_region else tables[0]
    table = Forecast.from_quantiles(name, origin, quantiles, points).table
    return {"table": table, "draws": draws, "details": details}
