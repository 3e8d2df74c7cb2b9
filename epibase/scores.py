"""Scores for forecasts. Lower is better, except for coverage.

The functions on arrays take the levels or draws on the last axis. `score` and `summarise` work
on long tables.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epibase._core.errors import InputError, check_choice
from epibase._data.data import EpiData
from epibase._data.kinds import COUNT, SHARES
from epibase._forecast.forecast import KEYS, Forecast
from epibase._forecast.screening import central_levels

__all__ = [
    "WisParts",
    "crps",
    "energy",
    "mae",
    "mape",
    "relative_skill",
    "rps",
    "score",
    "summarise",
    "wis",
]

_COVERAGES = (50, 90, 95)
_CASE = ["region", "origin", "horizon"]


class WisParts(NamedTuple):
    """The weighted interval score and the three parts that sum to it.

    Attributes:
        wis: The score, in the unit of the observations.
        dispersion: The part due to the width of the intervals.
        overprediction: The penalty for an observation below them.
        underprediction: The penalty for one above them.
    """

    wis: np.ndarray
    dispersion: np.ndarray
    overprediction: np.ndarray
    underprediction: np.ndarray


def mae(observed: ArrayLike, predicted: ArrayLike) -> float:
    """Mean absolute error.

    Args:
        observed: The true values.
        predicted: Point forecasts, which broadcast against them.

    Returns:
        The mean over all entries, in their unit.
    """
    return float(np.mean(np.abs(np.subtract(predicted, observed))))


def mape(observed: ArrayLike, predicted: ArrayLike) -> float:
    """Mean absolute percentage error.

    Args:
        observed: The true values; only the positive ones count.
        predicted: Point forecasts, which broadcast against them.

    Returns:
        The mean in %, or NaN if no observation is positive.
    """
    truth, guess = np.broadcast_arrays(np.asarray(observed, float), np.asarray(predicted, float))
    positive = truth > 0
    return 100 * mae(1.0, guess[positive] / truth[positive]) if positive.any() else np.nan


def wis(observed: ArrayLike, quantiles: ArrayLike, levels: Sequence[float]) -> WisParts:
    """The weighted interval score of Bracher et al. (2021), with its parts.

    Args:
        observed: The true values, of any shape.
        quantiles: The forecasts, with one more axis, the last, for the levels.
        levels: Ordered, symmetric about 0.5, and including it.

    Returns:
        The score and its three parts, each shaped like `observed`.

    Examples:
        >>> from epibase.scores import wis
        >>> parts = wis(20, [8, 10, 14], levels=[0.25, 0.5, 0.75])
        >>> [round(float(x), 2) for x in (parts.wis, parts.dispersion, parts.underprediction)]
        [8.33, 1.0, 7.33]
    """
    tau, values = np.asarray(levels, float), np.asarray(quantiles, float)
    if len(tau) % 2 == 0 or not np.allclose(tau + tau[::-1], 1) or (np.diff(tau) <= 0).any():
        raise InputError(
            f"The levels {list(levels)} do not form central intervals around a median. "
            "Give ordered pairs such as 0.25, 0.5, 0.75."
        )
    truth, middle = np.asarray(observed, float)[..., None], len(tau) // 2
    lower, upper = values[..., : middle + 1], values[..., ::-1][..., : middle + 1]
    weights = np.r_[np.ones(middle), 0.5] / (middle + 0.5)
    dispersion = ((upper - lower) * tau[: middle + 1]) @ weights
    over = np.maximum(lower - truth, 0) @ weights
    under = np.maximum(truth - upper, 0) @ weights
    return WisParts(dispersion + over + under, dispersion, over, under)


def crps(observed: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """The continuous ranked probability score of the draws' empirical distribution.

    Args:
        observed: The true values, of any shape.
        draws: Predictive draws, with one more axis, the last, for the draws.

    Returns:
        The scores, with the shape and unit of `observed`.
    """
    import scoringrules

    truth, sample = np.asarray(observed, float), np.asarray(draws, float)
    return np.asarray(scoringrules.crps_ensemble(truth, sample, estimator="qd", backend="numpy"))


def energy(observed: ArrayLike, draws: ArrayLike) -> np.ndarray:
    """The energy score of sample paths: the CRPS with the distance between whole paths.

    Args:
        observed: The true paths, with the weeks on the last axis.
        draws: Predictive draws, with one more axis, the last, for the draws.

    Returns:
        One score a path, in the unit of `observed`.
    """
    truth, sample = np.asarray(observed, float), np.asarray(draws, float)
    missed = np.linalg.norm(sample - truth[..., None], axis=-2).mean(axis=-1)
    # One draw at a time, since all pairs at once would fill the memory.
    apart = [
        np.linalg.norm(sample - sample[..., [i]], axis=-2).mean(axis=-1)
        for i in range(sample.shape[-1])
    ]
    return np.asarray(missed - np.mean(apart, axis=0) / 2)


def rps(observed: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """The ranked probability score of ordered categories.

    Args:
        observed: The positions of the true categories, from 0; of any shape.
        probabilities: Those of the categories in their order, on one more axis, the last.

    Returns:
        The sum of the squared errors of the cumulative probabilities, shaped like `observed`.

    Examples:
        >>> from epibase.scores import rps
        >>> float(rps(2, [0.25, 0.25, 0.5]))
        0.3125
    """
    forecast = np.cumsum(np.asarray(probabilities, float), axis=-1)
    happened = np.asarray(observed)[..., None] <= np.arange(forecast.shape[-1])
    return np.asarray(((forecast - happened) ** 2).sum(axis=-1))


def _pit(truth: np.ndarray, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The level at which the truth falls, linear between quantiles and midway in ties and tails."""
    below, upto = (values < truth[:, None]).sum(axis=1), (values <= truth[:, None]).sum(axis=1)
    edges, rows = np.r_[0, levels, 1], np.arange(len(truth))
    left = values[rows, np.maximum(below - 1, 0)]
    right = values[rows, np.minimum(below, len(levels) - 1)]
    share = np.divide(truth - left, right - left, out=np.full(len(truth), 0.5), where=right > left)
    between = edges[below] + share * (edges[below + 1] - edges[below])
    return np.where(upto > below, (edges[np.minimum(below + 1, upto)] + edges[upto]) / 2, between)


def _truth(data: EpiData, rows: pd.DataFrame) -> np.ndarray:
    days = data.daily("cases").rolling(7)
    weekly = days.mean() if data.kind in SHARES else days.sum()
    weekly = weekly.round(4 if data.kind == COUNT else 10).stack()
    return weekly.reindex(pd.MultiIndex.from_frame(rows[["target_date", "region"]])).to_numpy()


def score(forecast: Forecast, data: EpiData, levels: Sequence[float] | None = None) -> pd.DataFrame:
    """Score each forecast whose week is in the data.

    The truth is the latest edition, unrepaired; a week whose total is negative or incomplete is not
    scored.

    Args:
        forecast: Of any models, regions and origins.
        data: Data that run past the origins.
        levels: The quantile levels of the WIS. By default those that all models with intervals
            share, so that they are compared on equal terms.

    Returns:
        A row for each `model, region, origin, horizon, target_date`. It has `point`, `observed`,
            the absolute error `ae`, and `ape` in %, which is empty where the truth is 0; `wis` with
            its `dispersion`, `overprediction` and `underprediction`; `crps`, from the draws if
            there are any and else from the model's own quantiles; `pit`, the level at which the
            truth fell; `coverage_50`, `coverage_90` and `coverage_95` as 0 or 1; and `log_wis`, the
            WIS of log(1 + value).
    """
    wide = forecast._wide()
    table = wide.index.to_frame(index=False).assign(point=wide.pop("point").to_numpy())
    table["observed"] = _truth(data, table)
    known = (table["observed"] >= 0).to_numpy()
    table, wide = table[known].reset_index(drop=True), wide[known]
    truth = table["observed"].to_numpy()
    table["ae"] = (table["point"] - truth).abs()
    table["ape"] = 100 * table["ae"] / table["observed"].where(truth > 0)
    if levels is None:
        has = wide.notna().groupby("model").any()
        with_intervals = [bool(central_levels(has.columns[row])) for row in has.to_numpy()]
        levels = central_levels(has.columns[has.loc[with_intervals].all()]) or [0.5]
    parts = wis(truth, wide.reindex(columns=levels), levels)
    table = table.assign(**parts._asdict(), crps=np.nan, pit=np.nan)
    for rows in table.groupby("model").indices.values():
        own = wide.iloc[rows].dropna(axis="columns")
        if own.shape[1] > 1:
            tau, values = own.columns.to_numpy(float), own.to_numpy()
            table.loc[rows, "crps"] = _quantile_crps(truth[rows], values, tau)
            table.loc[rows, "pit"] = _pit(truth[rows], values, tau)
    if forecast.draws is not None and len(table):
        paths = forecast.draws.isel(chain=0).transpose("region", "horizon", "draw")
        region = paths.indexes["region"].get_indexer(table["region"])
        table["crps"] = crps(truth, paths.to_numpy()[region, table["horizon"] - 1])
    for width in _COVERAGES:
        tail = round((100 - width) / 200, 4)
        low, high = wide.reindex(columns=[tail, round(1 - tail, 4)]).to_numpy().T
        inside = (low <= truth) & (truth <= high)
        table[f"coverage_{width}"] = np.where(np.isnan(low + high), np.nan, inside)
    logs = np.log1p(wide.reindex(columns=levels).clip(lower=0))
    table["log_wis"] = wis(np.log1p(truth), logs, levels).wis
    return table[[*KEYS, *table.columns.drop(KEYS)]]


def _quantile_crps(truth: np.ndarray, values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Twice the pinball loss, integrated over the levels by the trapezoid rule."""
    error = truth[:, None] - values
    loss = 2 * np.maximum(levels * error, (levels - 1) * error)
    return np.trapezoid(np.pad(loss, ((0, 0), (1, 1)), "edge"), np.r_[0, levels, 1], axis=1)


def relative_skill(scores: pd.DataFrame, baseline: str = "slow", metric: str = "wis") -> pd.Series:
    """Each model's mean score over the baseline's, on the forecasts that both made.

    Args:
        scores: The table of `score`.
        baseline: The model that gets 1.
        metric: A column of scores, such as `"wis"`, `"ae"` or `"crps"`.

    Returns:
        The ratio by model; below 1 is better than the baseline.
    """
    check_choice("baseline", baseline, scores["model"].unique())
    check_choice("metric", metric, scores.select_dtypes("float").columns)
    wide = scores.pivot(index=_CASE, columns="model", values=metric).dropna(subset=[baseline])
    base = wide.notna().mul(wide[baseline], axis="index").sum()
    return (wide.sum() / base.where(base > 0)).rename(f"relative_{metric}")


def summarise(scores: pd.DataFrame, by: str | Sequence[str] = "model") -> pd.DataFrame:
    """Mean scores by group.

    Args:
        scores: The table of `score`.
        by: Any of `model`, `region`, `origin`, `horizon` and `target_date`.

    Returns:
        A row a group: `mae`, `mape` in %, `wis`, `crps`, `coverage_50`, `coverage_90` and
            `coverage_95` in %, and the number of `forecasts`.
    """
    keys = [by] if isinstance(by, str) else list(by)
    for key in keys:
        check_choice("grouping column", key, KEYS)
    names = {"ae": "mae", "ape": "mape", "wis": "wis", "crps": "crps"}
    coverages = [f"coverage_{width}" for width in _COVERAGES]
    groups = scores.groupby(keys, sort=False)
    means = groups[[*names, *coverages]].mean().rename(columns=names)
    means[coverages] *= 100
    return means.assign(forecasts=groups.size())
