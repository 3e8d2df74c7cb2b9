"""The fit's arrays as labelled tables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hybrid._projection.forward import FitUnderConstants, ProjectedCases, TrainingSet
from hybrid._regression.learning import BetaRegressions
from hybrid._seiar.compartments import State, reported, simulate
from hybrid._seiar.covariates import label
from hybrid._seiar.disease import DiseaseConstants
from hybrid._seiar.inverse import Inversion
from hybrid._seiar.series import FLOOR, RegionSeries

_WEEKS_SHOWN = 26


def stacked(blocks: Mapping[str, Mapping[str, Any]]) -> pd.DataFrame:
    """One table from each region's columns, faster than joining a frame for each."""
    first = next(iter(blocks.values()))
    sizes = [len(next(iter(block.values()))) for block in blocks.values()]
    columns = {name: np.concatenate([block[name] for block in blocks.values()]) for name in first}
    return pd.DataFrame({"region": np.repeat(list(blocks), sizes), **columns})


def dates(origin: pd.Timestamp, offsets: np.ndarray) -> np.ndarray:
    """The dates that lie so many days after the origin."""
    return origin.as_unit("ns").to_datetime64() + offsets.astype("timedelta64[D]")


def transmission_table(
    series: Mapping[str, RegionSeries],
    inversions: Mapping[str, Inversion],
    c: DiseaseConstants,
    origin: pd.Timestamp,
) -> pd.DataFrame:
    """A row for each region and day; see `Transmission`."""
    blocks = {}
    for region, inversion in inversions.items():
        cases, rates = series[region].cases, series[region].rates
        forward = simulate(
            State(*inversion.states[:, 0]), inversion.beta, rates[:-1], c, inversion.population
        )
        beta = np.r_[inversion.beta, np.nan]
        blocks[region] = {
            "date": dates(origin, np.arange(1 - len(cases), 1)),
            "cases": cases,
            "forward": reported(forward, c),
            "floored": cases <= FLOOR,
            "beta": beta,
            "reproduction": beta / inversion.threshold,
            **dict(zip(("mu", "eta", "gamma"), rates.T, strict=True)),
            **dict(zip(State._fields, inversion.states, strict=True)),
        }
    return stacked(blocks)


def influence_table(training: TrainingSet, regressions: BetaRegressions) -> pd.DataFrame:
    """Each predictor's share of the gain, largest first, for the regions that have it."""
    blocks = {}
    for region in training.targets:
        gain = regressions.regression(region).gain
        order = np.argsort(-gain, kind="stable")
        order = order[~np.isnan(regressions.relations[region].centre[order])]
        names = [training.columns[i] for i in order]
        blocks[region] = {
            "predictor": np.array(names, str),
            "label": np.array([label(name) for name in names], str),
            "influence": 100 * gain[order] / (gain[order].sum() or 1),
        }
    return stacked(blocks)


def forecast_details(
    training: TrainingSet,
    fit: FitUnderConstants,
    origin: pd.Timestamp,
    name: str,
    mode: str,
    paths: Mapping[str, ProjectedCases],
    errors: Mapping[str, np.ndarray],
) -> dict[str, pd.DataFrame]:
    """The `details` of a forecast, kept small because a backtest joins them."""
    daily = {
        region: {"date": dates(origin, np.arange(len(path.cases)) + 1), "value": path.cases[:, 0]}
        for region, path in paths.items()
    }
    weekly = {r: _weekly_beta(fit.inversions[r], path, origin) for r, path in paths.items()}
    tables = {
        "daily": stacked(daily),
        "transmission": stacked(weekly).assign(mode=mode),
        "influence": influence_table(training, fit.regressions).assign(mode=mode),
        "calibration": stacked({r: _calibration(e) for r, e in errors.items()}).assign(mode=mode),
    }
    for table in tables.values():
        table.insert(0, "model", name)
        table.insert(2, "origin", origin)
    return tables


def _weekly_beta(
    inversion: Inversion, path: ProjectedCases, origin: pd.Timestamp
) -> dict[str, np.ndarray]:
    weeks = min(len(inversion.beta) // 7, _WEEKS_SHOWN)
    kept = slice(len(inversion.beta) - 7 * weeks, len(inversion.beta))
    beta = np.r_[inversion.beta[kept], path.beta[:, 0]]
    reproduction = beta / np.r_[inversion.threshold[kept], path.threshold[:, 0]]
    offsets = np.arange(len(beta) // 7) - weeks + 1
    return {
        "date": dates(origin, 7 * offsets),
        "beta": beta.reshape(-1, 7).mean(axis=1),
        "reproduction": reproduction.reshape(-1, 7).mean(axis=1),
        "projected": offsets > 0,
    }


def _calibration(errors: np.ndarray) -> dict[str, np.ndarray]:
    known = (~np.isnan(errors)).sum(axis=0)
    return {
        "horizon": np.arange(errors.shape[1]) + 1,
        "earlier_origins": known,
        "mean_log_error": np.nansum(np.abs(errors), axis=0) / np.where(known > 0, known, np.nan),
    }
