"""Predictive draws from the stochastic simulator, and how well they match the data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase import scores
from epibase._forecast import Forecast
from epibase._tasks import child_seed
from ilm_bayes._model import simulate_guided
from ilm_bayes._outbreak import Outbreak
from ilm_bayes._parameters import REGIONAL

if TYPE_CHECKING:
    from ilm_bayes._fit import ILMFit

_TRIES = 20


def replicate(fit: ILMFit, ahead: int, conditional: bool) -> np.ndarray:
    """One epidemic for each draw, as `[draw, step, region]`."""
    model, outbreak = fit.model, fit.outbreak
    parameters: dict[str, np.ndarray] = {name: x.ravel() for name, x in fit.draws.items()}
    for name, values in fit.regional.items():
        parameters[name] = values.reshape(-1, len(model.regions))
        parameters[REGIONAL[name]] = np.zeros(1)
    count, steps = fit.draws["alpha0"].size, outbreak.steps + ahead
    seed = child_seed(fit.seed, "predictive")
    if not conditional:
        return model.simulate(parameters, steps, count=count, seed=seed)
    if fit.infections is not None:
        guide = fit.infections.reshape(count, *outbreak.counts.shape)
        return simulate_guided(model, parameters, steps, guide, seed)

    observed = np.sqrt(np.nan_to_num(outbreak.counts))
    kept, least = np.zeros((count, steps, len(model.regions)), np.int32), np.full(count, np.inf)
    for attempt in range(_TRIES):
        cases = model.simulate(parameters, steps, count=count, seed=child_seed(seed, attempt))
        distance = ((np.sqrt(outbreak._totals(cases)) - observed) ** 2).sum(axis=(1, 2))
        closer = distance < least
        kept[closer], least[closer] = cases[closer], distance[closer]
    return kept


def check(outbreak: Outbreak, cases: np.ndarray) -> pd.DataFrame:
    """Score simulated cases `[draw, step, region]` against each region's reports.

    Coverage counts only the reports at which the band or the count is above zero, since the quiet
    days before and after an outbreak are covered by any model.
    """
    totals, rows = outbreak._totals(cases), {}
    for k, region in enumerate(outbreak.regions):
        known = outbreak.spans[:, k] > 0
        if not known.any():
            continue
        observed, simulated = outbreak.counts[known, k], totals[:, known, k]
        low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
        active = (observed > 0) | (high > 0)
        inside = ((low <= observed) & (observed <= high))[active]
        sums = np.quantile(simulated.sum(axis=1), [0.5, 0.05, 0.95])
        crps = scores.crps(observed, simulated.T).mean()
        coverage = inside.mean() if active.any() else np.nan
        rows[region] = (observed.sum(), *sums, active.sum(), coverage, crps)
    columns = ["observed", "median", "5%", "95%", "reports", "coverage_90", "crps"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("region")


def coverage(table: pd.DataFrame) -> float:
    """The coverage of a `check` table over all its regions."""
    return float((table["coverage_90"] * table["reports"]).sum() / table["reports"].sum())


def forecast(fit: ILMFit, horizon: int) -> Forecast:
    """Sum the conditional predictive draws past the data into weeks."""
    outbreak, week = fit.outbreak, 7 // fit.outbreak.step
    future = replicate(fit, horizon * week, conditional=True)[:, outbreak.steps :]
    weekly = future.reshape(len(future), horizon, week, -1).sum(axis=2)
    known = outbreak._spread((outbreak.spans > 0) * 1.0) > 0
    even = np.where(known, outbreak._spread(np.nan_to_num(outbreak.counts)), np.nan)
    past = pd.DataFrame(even, outbreak.dates, pd.Index(outbreak.regions, name="region"))
    past = past.rolling(week).sum().iloc[::-week].iloc[::-1]
    observed = past.melt(ignore_index=False).reset_index().dropna()
    return Forecast.from_draws(
        f"ilm-{fit.method}",
        outbreak.dates[-1],
        {region: weekly[..., k] for k, region in enumerate(outbreak.regions)},
        observed=observed[["region", "date", "value"]],
        notes=fit.notes,
        repairs=outbreak.repairs,
    )
