"""Predictive draws from the stochastic simulator, and how well they match the data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epibase import Forecast, scores
from epibase._core import child_seed
from epiinfer._seam import Check, judged
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, as_reported, spread_evenly

_TRIES = 20
_LEAST_COVERAGE = 0.75


def replicate(
    model: ILM,
    outbreak: Outbreak,
    values: Mapping[str, np.ndarray],
    guide: np.ndarray | None,
    seed: int,
    ahead: int,
    conditional: bool,
) -> np.ndarray:
    """Reports of one epidemic for each draw of `values`, as `[draw, step, region]`.

    A conditional one follows the latent path `guide`, or is the closest of several to the data.
    """
    seed, steps = child_seed(seed, "predictive"), outbreak.steps + ahead
    count = len(values["alpha0"])
    if not conditional or guide is not None:
        job = model._job(
            values, steps, count=count, seed=seed, guide=guide if conditional else None
        )
        return job.run(0, count)
    return _closest(model, outbreak, values, steps, seed)[0]


def _closest(
    model: ILM, outbreak: Outbreak, values: Mapping[str, np.ndarray], steps: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw the reports closest to the data, and the attempt that gave them."""
    count, observed = len(values["alpha0"]), np.sqrt(np.nan_to_num(outbreak.counts))
    kept = np.zeros((count, steps, len(model.regions)), np.int32)
    least, attempts = np.full(count, np.inf), np.zeros(count, int)
    for attempt in range(_TRIES):
        cases = model.simulate(values, steps, count=count, seed=child_seed(seed, attempt))
        distance = ((np.sqrt(as_reported(outbreak, cases)) - observed) ** 2).sum(axis=(1, 2))
        closer = distance < least
        kept[closer], least[closer], attempts[closer] = cases[closer], distance[closer], attempt
    return kept, attempts


def closest_infections(
    model: ILM, outbreak: Outbreak, values: Mapping[str, np.ndarray], seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The infections behind the conditional epidemics of `replicate`, and their parts' variates."""
    seed, count = child_seed(seed, "predictive"), len(values["alpha0"])
    kept, attempts = _closest(model, outbreak, values, outbreak.steps, seed)
    variates: dict[str, np.ndarray] = {}
    for attempt in np.unique(attempts):
        chosen, own = attempts == attempt, child_seed(seed, attempt)
        job = model._job(values, outbreak.steps, count=count, seed=own, output="infections")
        kept[chosen] = job.run(0, count)[chosen]
        for name, x in job.variates(0, count).items():
            variates.setdefault(name, x)[chosen] = x[chosen]
    return kept, variates


def check(outbreak: Outbreak, cases: np.ndarray) -> pd.DataFrame:
    """Score simulated cases `[draw, step, region]` against each region's reports.

    Coverage counts only the reports at which the band or the count is above zero, since the quiet
    days before and after an outbreak are covered by any model.
    """
    totals, rows = as_reported(outbreak, cases), {}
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


def noise_check(table: pd.DataFrame) -> Check:
    """Whether the replays' intervals in a `check` table are wide enough: a weak test."""
    covered = coverage(table)
    return judged(
        "noise",
        covered >= _LEAST_COVERAGE,
        "The 90% predictive intervals of replays, which follow the fitted path of infections, "
        f"cover {covered:.0%} of the reports.",
        "The model misses the curves' shape or their noise. Leave dispersion free (no "
        "--paper-model), or try --reporting weekdays or --transmission walk.",
    )


def forecast(name: str, outbreak: Outbreak, future: np.ndarray, notes: tuple[str, ...]) -> Forecast:
    """Sum the conditional predictive draws past the data into weeks."""
    week = 7 // outbreak.step
    horizon = future.shape[1] // week
    weekly = future.reshape(len(future), horizon, week, -1).sum(axis=2)
    known = spread_evenly(outbreak, (outbreak.spans > 0) * 1.0) > 0
    even = np.where(known, spread_evenly(outbreak, np.nan_to_num(outbreak.counts)), np.nan)
    past = pd.DataFrame(even, outbreak.dates, pd.Index(outbreak.regions, name="region"))
    past = past.rolling(week).sum().iloc[::-week].iloc[::-1]
    observed = past.melt(ignore_index=False).reset_index().dropna()
    return Forecast.from_draws(
        name,
        outbreak.dates[-1],
        {region: weekly[..., k] for k, region in enumerate(outbreak.regions)},
        observed=observed[["region", "date", "value"]],
        notes=notes,
        repairs=outbreak.repairs,
    )
