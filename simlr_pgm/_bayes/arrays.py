"""The arrays that the Bayesian SIMLR is fitted to, and the labels of its posterior."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase._baselines import PREDICTORS, GrowthState, History, to_counts
from simlr_pgm._network.network import TREND_LAGS
from simlr_pgm._network.policy import weeks_waited
from simlr_pgm._network.tables import SIGNS, WAITS, WILLING
from simlr_pgm._network.urgency import FittedUrgency

if TYPE_CHECKING:
    import xarray as xr

NO_POLICY_DATA = 27
"""The lag pattern after the 27 real ones: with no policy data the trend goes on."""

# JAX compiles once for each shape, so shapes are rounded up to these multiples.
_WEEK_BLOCK, _REGION_BLOCK = 64, 8


def log_volatility(state: GrowthState) -> np.ndarray:
    """Recent week-to-week swings in growth, on the log scale, and 0 for a typical region."""
    return np.log((state.volatility + 0.02) / 0.22)


def urgency_of(urgency: FittedUrgency, state: GrowthState, population: np.ndarray) -> np.ndarray:
    """P(U) at the end of the state's week."""
    now, before = to_counts(state.level), to_counts(state.level - state.growth[0])
    return urgency.probabilities(1e5 * now / population, 1e5 * (now - before) / population)


def lag_pattern(changes: Sequence[np.ndarray]) -> np.ndarray:
    """The row of the trend table for three CP values, oldest first, or `NO_POLICY_DATA`."""
    oldest, middle, latest = (change + 1 for change in changes)
    row = (oldest * len(SIGNS) + middle) * len(SIGNS) + latest
    return np.nan_to_num(row, nan=NO_POLICY_DATA).astype(int)


def growth_arrays(past: History) -> dict[str, np.ndarray]:
    """Row t has what was known at the end of week t, and the cases of week t + 1."""
    state = past.each_week.state
    return {
        "reports": np.nan_to_num(
            to_counts(np.where(np.isnan(past.level[1:]), past.level[:-1], past.level[1:]))
        ),
        "predictors": past.each_week.predictors()[:-1],
        "log_volatility": log_volatility(state)[:-1],
        "count": np.exp(np.nan_to_num(state.level))[:-1],
        "weight": past.weight[:-1],
    }


def policy_arrays(changes: np.ndarray, urgency: np.ndarray) -> dict[str, np.ndarray]:
    """The same rows for the policy layer, from CP and P(U) by week and region."""
    table = pd.DataFrame(changes)
    lags = [table.shift(lag - 1).to_numpy()[:-1] for lag in TREND_LAGS]
    pair = 3 * weeks_waited(changes)[:-1] + changes[1:] + 1
    return {
        "lags": lag_pattern(lags),
        "wait_and_change": np.nan_to_num(pair).astype(int),
        "change_known": ~np.isnan(pair) * 1.0,
        "urgency": urgency[:-1],
    }


def padded(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The arrays with weightless weeks and regions after the real ones."""
    result = {}
    for name, rows in arrays.items():
        weeks = -len(rows) % _WEEK_BLOCK if len(rows) else _WEEK_BLOCK
        room = [(0, weeks), (0, -rows.shape[1] % _REGION_BLOCK), *[(0, 0)] * (rows.ndim - 2)]
        filled = np.pad(rows, room, constant_values=int(name in ("count", "urgency")))
        result[name] = filled.astype(np.int32 if filled.dtype.kind == "i" else np.float32)
    return result


def labelled(
    draws: Mapping[str, np.ndarray], regions: Sequence[str], weeks: pd.Index
) -> xr.Dataset:
    """The posterior on named axes, without the padding."""
    import xarray as xr

    coords = {
        "predictor": PREDICTORS,
        "region": regions,
        "week": weeks,
        "turn": ("after relaxing", "after tightening"),
        **dict.fromkeys(("cp_3", "cp_2", "cp_1", "ct", "u", "cp"), SIGNS),
        "w": WAITS,
        "o": WILLING,
    }
    axes = {
        "coefficient": ("predictor",),
        "region_persistence": ("region",),
        "region_noise": ("region",),
        "week_shock": ("week",),
        "trend_kept": ("turn",),
        "policy_effect": ("turn",),
        "trend_table": ("cp_3", "cp_2", "cp_1", "ct"),
        "willingness_table": ("w", "o"),
        "policy_table": ("o", "u", "cp"),
    }
    posterior = xr.Dataset({k: (("chain", "draw", *axes.get(k, ())), v) for k, v in draws.items()})
    posterior = posterior.isel(region=slice(len(regions)), week=slice(len(weeks)))
    labels = {
        name: np.asarray(coords.get(str(name), range(n))) for name, n in posterior.sizes.items()
    }
    return posterior.assign_coords(labels)
