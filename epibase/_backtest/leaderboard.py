"""Ranking models as the hubs do, with the uncertainty that few, correlated origins leave."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from epibase._core.errors import check_choice
from epibase.scores import summarise

LEAST_TASKS = 75
"""A model is ranked if it has so many percent of the tasks."""
MOST_SHOWN = 7
"""Plots with a line for each model show so many, one for each colour."""

_TASK = ["origin", "region", "horizon"]
_RESAMPLES = 1000
# Forecasts up to four weeks apart share target weeks, so origins are drawn in runs.
_BLOCK_WEEKS = 4


def _is_hub_baseline(model: str) -> bool:
    return model.lower().endswith("baseline")


def _by_task(scores: pd.DataFrame, metric: str = "wis") -> pd.DataFrame:
    """One row a task, one column a model."""
    wide = scores.pivot(index=_TASK, columns="model", values=metric).dropna(how="all")
    return wide.reindex(columns=scores["model"].unique())


def _hub_tasks(wide: pd.DataFrame) -> pd.DataFrame:
    """Only the rounds and horizons that a hub asked for, if its baseline shows them."""
    asked = wide.filter(items=filter(_is_hub_baseline, wide.columns)).notna().any(axis="columns")
    asked = asked.groupby(["origin", "horizon"]).transform("any")
    # A stray file or two of a baseline must not decide what counts.
    return wide[asked] if 4 * asked.sum() >= len(wide) else wide


def _ranked(wide: pd.DataFrame) -> pd.Series:
    shares = 100 * wide.notna().mean().fillna(0)
    return shares >= min(LEAST_TASKS, shares.max())


def default_baseline(scores: pd.DataFrame) -> str:
    """Of the models that are ranked: a hub's baseline, else `slow`, else the last."""
    ranked = _ranked(_hub_tasks(_by_task(scores)))
    models = list(ranked.index[ranked])
    return next(x for x in [*filter(_is_hub_baseline, models), "slow", models[-1]] if x in models)


def _pair_sums(wide: pd.DataFrame) -> np.ndarray:
    """[origin, i, j]: the total score of model i on the tasks that model j has too."""
    blocks = [rows.to_numpy() for _, rows in wide.groupby("origin")]
    sums = [np.nan_to_num(block).T @ np.isfinite(block) for block in blocks]
    return np.reshape(sums, (-1, wide.shape[1], wide.shape[1]))


def _pairwise(sums: np.ndarray, ranked: np.ndarray, baseline: int) -> np.ndarray:
    """Each model's geometric mean ratio to the ranked ones, over that of the baseline."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log(sums / sums.swapaxes(-1, -2))[..., ranked]
        known = np.isfinite(ratios)
        skill = np.where(known, ratios, 0).sum(axis=-1) / known.sum(axis=-1)
    perfect = (sums.sum(axis=-1) == 0) & (sums.sum(axis=-2) > 0)
    return np.where(perfect, 0, np.exp(skill - skill[..., [baseline]]))


def leaderboard(
    scores: pd.DataFrame, baseline: str | None, seed: int, wholes: Collection[str] = ()
) -> pd.DataFrame:
    """Pairwise relative WIS (Cramer et al. 2022), with a 90% circular block bootstrap interval."""
    if not scores["region"].isin(wholes).all():
        scores = scores[~scores["region"].isin(wholes)]
    baseline = baseline or default_baseline(scores)
    check_choice("baseline", baseline, scores["model"].unique())
    wide = _hub_tasks(_by_task(scores))
    ranked, position = _ranked(wide).to_numpy(), wide.columns.get_loc(baseline)
    sums = _pair_sums(wide)
    board = pd.DataFrame(index=wide.columns)
    board["relative_wis"] = _pairwise(sums.sum(axis=0), ranked, position)
    board[["low", "high"]] = np.nan
    if (count := len(sums)) >= 2 * _BLOCK_WEEKS:
        starts = np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count, 1))
        picks = (starts + np.arange(_BLOCK_WEEKS)).reshape(_RESAMPLES, -1)[:, :count] % count
        times = (picks[..., None] == np.arange(count)).sum(axis=1)
        ratios = pd.DataFrame(_pairwise(np.tensordot(times, sums, 1), ranked, position))
        board[["low", "high"]] = ratios.quantile([0.05, 0.95]).to_numpy().T
    counted = scores[pd.MultiIndex.from_frame(scores[_TASK]).isin(wide.index)]
    board = board.join(summarise(counted if len(counted) else scores).drop(columns="crps"))
    board["relative_log_wis"] = np.nan
    if "log_wis" in scores:
        logs = _pair_sums(_by_task(scores, "log_wis").reindex(wide.index)).sum(axis=0)
        board["relative_log_wis"] = _pairwise(logs, ranked, position)
    board = board.assign(tasks=100 * wide.notna().mean(), ranked=ranked)
    return board.sort_values(["ranked", "relative_wis"], ascending=[False, True], kind="stable")
