"""What models would have forecast from earlier origins, and what then happened."""

from __future__ import annotations

import contextlib
import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from epibase import QUANTILES, EpiData, Forecast, InputError
from epibase._baselines import nowcasted, to_level, widened
from epibase._core import WEEK, child_seed, fingerprint
from epibase._data import as_known_then, digest, signals_of
from epibase._forecast import Model, Scale, days_behind
from epiweave._ensemble.leading import jumps_in_ratio

WEEKS = 4
# With more region-weeks than this, every second origin gives cases enough, in half the time.
_MANY_WEEKS = 4000

# Successive origins of a backtest ask for the same earlier forecasts. They are kept under a digest
# of the models and of the data that they saw, so remembering one never changes a result.
_REMEMBERED: OrderedDict[str, tuple[np.ndarray, np.ndarray]] = OrderedDict()
_MOST_REMEMBERED = 96
_LOCK = threading.Lock()


def log_quantiles(
    forecast: Forecast, regions: Sequence[str], horizon: int, scale: Scale
) -> np.ndarray:
    """The forecast on (region, horizon, level); NaN where it has none."""
    result = np.full((len(regions), horizon, len(QUANTILES)), np.nan)
    table = forecast.table
    region = pd.Index(regions).get_indexer(table["region"])
    level = pd.Index(QUANTILES).get_indexer(table["quantile"].round(4))
    week = table["horizon"].to_numpy() - 1
    used = (region >= 0) & (level >= 0) & (week < horizon)
    counts = scale.forward(table["value"].to_numpy()[used])
    result[region[used], week[used], level[used]] = to_level(counts)
    return result


def prompt(data: EpiData) -> EpiData:
    """Cut data with those targets in focus that have reported up to the origin."""
    behind = days_behind(data)[0]
    return data.focus(region for region, days in behind.items() if not days)


class Replay(NamedTuple):
    """Earlier origins, from oldest to latest. All is on the log scale, and NaN where unknown.

    Attributes:
        past: Quantiles on (model, origin, region, horizon, level).
        truth: What is known so far, on (origin, region, horizon).
        jumps: What related signals then showed, on (origin, region, predictor).
    """

    past: np.ndarray
    truth: np.ndarray
    jumps: np.ndarray


def jumps_of(data: EpiData, regions: Sequence[str]) -> np.ndarray:
    """`jumps_in_ratio` for cut data and the signals that they carry."""
    return jumps_in_ratio(data.weekly().reindex(columns=regions), signals_of(data).values())


def hindcasts(
    models: Sequence[Model], data: EpiData, weekly: pd.DataFrame, count: int, scale: Scale
) -> Replay:
    """Forecast again from the weeks before the origin.

    Args:
        models: The members.
        data: With their editions, so that each earlier origin sees what it saw then.
        weekly: The values of the regions to forecast, up to the origin.
        count: How many weeks to go back. On large data every second one is left empty.
        scale: Turns rates and shares into counts.
    """
    origins = weekly.index[weekly.notna().any(axis="columns").cummax()][-count - 1 : -1]
    past = np.full((len(models), len(origins), weekly.shape[1], WEEKS, len(QUANTILES)), np.nan)
    truth = np.full(past.shape[1:-1], np.nan)
    jumps = np.full((len(origins), *jumps_of(data, list(weekly.columns)).shape), np.nan)
    stride = 2 if weekly.count().sum() > _MANY_WEEKS and count > 1 else 1
    for i, origin in enumerate(origins):
        # By the calendar, so that successive origins skip the same weeks.
        if origin.toordinal() // 7 % stride == 0:
            later = weekly.reindex(origin + WEEK * np.arange(1, WEEKS + 1))
            truth[i] = to_level(scale.forward(later.where(later >= 0).to_numpy().T))
            then = as_known_then(data, origin)
            if then.having("cases"):
                past[:, i], jumps[i] = _remembered(models, then, list(weekly.columns), scale)
    return Replay(past, truth, jumps)


def _remembered(
    models: Sequence[Model], data: EpiData, regions: list[str], scale: Scale
) -> tuple[np.ndarray, np.ndarray]:
    try:
        key = fingerprint([list(models), digest(data), regions, scale])
    except InputError:
        return _forecasts(models, data, regions, scale)
    with _LOCK:
        found = _REMEMBERED.pop(key, None)
    found = _forecasts(models, data, regions, scale) if found is None else found
    with _LOCK:
        _REMEMBERED[key] = found
        if len(_REMEMBERED) > _MOST_REMEMBERED:
            _REMEMBERED.popitem(last=False)
    return found


def _forecasts(
    models: Sequence[Model], data: EpiData, regions: list[str], scale: Scale
) -> tuple[np.ndarray, np.ndarray]:
    found = np.full((len(models), len(regions), WEEKS, len(QUANTILES)), np.nan)
    nowcast = nowcasted(data)
    known, shifts = prompt(nowcast.expected), nowcast.shifts(scale)
    for i, model in enumerate(models):
        with contextlib.suppress(InputError):
            made = model.fit(known, seed=child_seed(0, data.origin)).forecast(horizon=WEEKS)
            found[i] = log_quantiles(made, regions, WEEKS, scale)
        if shifts is not None:
            found[i] = widened(found[i], shifts.reindex(columns=regions, fill_value=0).to_numpy())
    return found, jumps_of(known, regions)
