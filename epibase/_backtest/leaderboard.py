"""Ranking models, with the uncertainty that few, correlated origins leave."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase.scores import relative_skill, summarise

_RESAMPLES = 1000
# Forecasts up to four weeks apart share target weeks, so origins are drawn in runs.
_BLOCK_WEEKS = 4


def default_baseline(scores: pd.DataFrame) -> str:
    """A hub's baseline if it is there, else `slow`, else the last model."""
    models = list(scores.dropna(subset=["wis"])["model"].unique()) or list(scores["model"].unique())
    hubs = [model for model in models if model.lower().endswith("baseline")]
    return next(model for model in [*hubs, "slow", models[-1]] if model in models)


def leaderboard(scores: pd.DataFrame, baseline: str | None, seed: int) -> pd.DataFrame:
    """Relative WIS with a 90% interval from a circular block bootstrap over origins."""
    baseline = baseline or default_baseline(scores)
    skill = relative_skill(scores, baseline)
    wide = scores.pivot(index=["origin", "region", "horizon"], columns="model", values="wis")
    wide = wide.dropna(subset=[baseline])
    own = wide.groupby("origin").sum().to_numpy()
    base = wide.notna().mul(wide[baseline], axis="index").groupby("origin").sum().to_numpy(float)
    count = len(own)
    low = high = np.full(own.shape[1], np.nan)
    if count >= 2 * _BLOCK_WEEKS:
        starts = np.random.default_rng(seed).integers(count, size=(_RESAMPLES, count, 1))
        picks = (starts + np.arange(_BLOCK_WEEKS)).reshape(_RESAMPLES, -1)[:, :count] % count
        ratios = pd.DataFrame(own[picks].sum(axis=1)) / pd.DataFrame(base[picks].sum(axis=1))
        low, high = ratios.quantile([0.05, 0.95]).to_numpy()
    board = skill.to_frame().assign(low=low, high=high)
    return board.join(summarise(scores).drop(columns="crps")).sort_values("relative_wis")
