"""What models would have forecast from earlier origins, and what then happened."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epibase import QUANTILES, EpiData, Forecast, InputError
from epibase._baselines import to_level
from epibase._core import WEEK, child_seed, fingerprint
from epibase._data import as_known_then
from epibase._forecast import Model, Scale

WEEKS = 4

# Successive origins of a backtest ask for the same earlier forecasts. They are kept under a digest
# of the model and of the data that it saw, so remembering one never changes a result.
_REMEMBERED: OrderedDict[str, np.ndarray] = OrderedDict()
_MOST_REMEMBERED = 256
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


def hindcasts(
    models: Mapping[str, Model], data: EpiData, count: int, scale: Scale
) -> tuple[np.ndarray, np.ndarray]:
    """Log quantiles on (model, origin, region, horizon, level), and the log truth known so far."""
    regions = list(data.targets)
    weekly = data.weekly()[regions]
    origins = weekly.index[weekly.notna().any(axis="columns").cummax()][-count - 1 : -1]
    past = np.full((len(models), len(origins), len(regions), WEEKS, len(QUANTILES)), np.nan)
    truth = np.full(past.shape[1:-1], np.nan)
    for i, origin in enumerate(origins):
        later = weekly.reindex(origin + WEEK * np.arange(1, WEEKS + 1))
        truth[i] = to_level(scale.forward(later.where(later >= 0).to_numpy().T))
        then = as_known_then(data, origin)
        seen = fingerprint(then)
        for j, model in enumerate(models.values()):
            past[j, i] = _remembered(model, then, seen, scale)
    return past, truth


def _remembered(model: Model, data: EpiData, seen: str, scale: Scale) -> np.ndarray:
    try:
        key = fingerprint([model, seen, scale])
    except InputError:
        return _forecast(model, data, scale)
    with _LOCK:
        found = _REMEMBERED.pop(key, None)
    found = _forecast(model, data, scale) if found is None else found
    with _LOCK:
        _REMEMBERED[key] = found
        if len(_REMEMBERED) > _MOST_REMEMBERED:
            _REMEMBERED.popitem(last=False)
    return found


def _forecast(model: Model, data: EpiData, scale: Scale) -> np.ndarray:
    try:
        made = model.fit(data, seed=child_seed(0, data.origin)).forecast(horizon=WEEKS)
    except InputError:
        made = Forecast.from_quantiles("", data.origin, {})
    return log_quantiles(made, data.targets, WEEKS, scale)
