"""Whether fresh epidemics, simulated from the posterior, look like the one that was seen.

They share nothing with the data but the parameters, and that they took off.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from epibase._core import child_seed
from epiinfer._seam import Check, Statistic, most_unusual
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, as_reported, spread_evenly

_EPIDEMICS, _MOST_BATCHES = 2_000, 5
_ENOUGH, _FEWEST = 1_000, 100
# An epidemic has taken off with so many reported cases, or with half of the observed.
TAKEN_OFF = 30
# A region's curve has no timing and no shape with fewer cases.
_LEAST_FOR_TIMING = 5
# Differences under these matter to nobody, however sure: in log cases, and in steps.
_SMALL_RATIO, _SMALL_TIME = 0.1, 0.5


def taking_off(
    model: ILM,
    outbreak: Outbreak,
    values: Mapping[str, np.ndarray],
    seed: int,
    summarise: Callable[[np.ndarray], np.ndarray],
    origin: str | None = None,
) -> np.ndarray:
    """Summaries of the reports of those fresh epidemics, from the draws `values`, that take off."""
    least, found = min(TAKEN_OFF, np.nansum(outbreak.counts) / 2), []
    cycled = {name: np.resize(x, (_EPIDEMICS, *x.shape[1:])) for name, x in values.items()}
    model = replace(model, origin=origin or model.origin)
    for batch in range(_MOST_BATCHES):
        for cases in model.simulate_chunks(cycled, outbreak.steps, seed=child_seed(seed, batch)):
            reports = as_reported(outbreak, cases)
            found.append(summarise(reports[reports.sum(axis=(1, 2)) >= least]))
        if sum(map(len, found)) >= _ENOUGH:
            break
    return np.concatenate(found)


def fresh_checks(
    model: ILM, outbreak: Outbreak, values: Mapping[str, np.ndarray], seed: int
) -> list[Check]:
    """Totals, timing and shape, given the draws `values`."""
    summarise = partial(_curves, outbreak)
    simulated = taking_off(model, outbreak, values, child_seed(seed, "fresh"), summarise)
    if len(simulated) < _FEWEST:
        text = (
            f"Only {len(simulated)} of {_MOST_BATCHES * _EPIDEMICS:,} fresh epidemics from this "
            "fit take off, so the observed outbreak is very unlikely under it. Check --start and "
            "--first-region, or allow --imports."
        )
        return [Check("fresh_totals", False, text)]
    observed = summarise(np.nan_to_num(outbreak.counts)[None])
    statistics = _statistics(outbreak, np.concatenate([observed, simulated]))
    places = [*outbreak.regions, "The outbreak"]
    return [
        judge_statistics(check, own, places, _remedy(check, model, outbreak))
        for check, own in statistics.items()
    ]


def judge_statistics(
    check: str, statistics: list[Statistic], places: Sequence[str], remedy: str
) -> Check:
    """The first row of each statistic is the data's, and the others are fresh epidemics'."""
    return most_unusual(f"fresh_{check}", statistics, places, check, "fresh epidemics", remedy)


def _curves(outbreak: Outbreak, reports: np.ndarray) -> np.ndarray:
    """`[epidemic, 4, region and then the whole]`: total, and the times of its 10, 50 and 90%."""
    cases = spread_evenly(outbreak, reports)
    if cases.shape[2] > 1:
        cases = np.concatenate([cases, cases.sum(axis=2, keepdims=True)], axis=2)
    return np.stack([cases.sum(axis=1), *times_of_shares(cases)], axis=1).astype(float)


def times_of_shares(cases: np.ndarray) -> np.ndarray:
    """`[3, epidemic, region]`: when curves `[epidemic, step, region]` reach 10, 50 and 90%."""
    so_far = cases.cumsum(axis=1)
    total = so_far[:, -1:]
    times = [
        ((level * total - so_far + cases) / (cases + 1e-3)).clip(0, 1).sum(axis=1)
        for level in (0.1, 0.5, 0.9)
    ]
    return np.where(total[:, 0] >= _LEAST_FOR_TIMING, times, np.nan)


def cases_shown(log_cases: float) -> str:
    """A count, from the logarithm of one more."""
    return f"{np.expm1(log_cases):,.0f}"


def _statistics(outbreak: Outbreak, curves: np.ndarray) -> dict[str, list[Statistic]]:
    total, early, middle, late = curves.swapaxes(0, 1)

    def share(x: float) -> str:
        return f"{100 / (1 + np.exp(-x)):.3g}%"

    def date(x: float) -> str:
        return f"{outbreak.dates[min(int(x), outbreak.steps - 1)]:%Y-%m-%d}"

    def days(x: float) -> str:
        return f"{x * outbreak.step:z.0f}"

    found = {
        "totals": [Statistic(np.log1p(total), _SMALL_RATIO, "has {} cases", cases_shown)],
        "timing": [
            Statistic(early, _SMALL_TIME, "has a tenth of its cases by {}", date),
            Statistic(middle, _SMALL_TIME, "has half of its cases by {}", date),
        ],
        "shape": [
            Statistic(
                middle - early, _SMALL_TIME, "takes {} days from 10% to 50% of its cases", days
            ),
            Statistic(
                late - middle, _SMALL_TIME, "takes {} days from 50% to 90% of its cases", days
            ),
        ],
    }
    if len(outbreak.regions) > 1:
        # Luck at the start moves all regions alike, so their differences are far sharper.
        odds = np.log((total + 0.5) / (total[:, -1:] - total + 0.5))[:, :-1]
        lag = (early - early[:, -1:])[:, :-1]
        found["totals"].append(Statistic(odds, _SMALL_RATIO, "has {} of all cases", share))
        found["timing"].append(
            Statistic(lag, _SMALL_TIME, "takes off {} days after the outbreak as a whole", days)
        )
    return found


def _remedy(check: str, model: ILM, outbreak: Outbreak) -> str:
    start = f"Check the start ({outbreak.start:%Y-%m-%d}; --start)"
    if len(outbreak.regions) > 1:
        start += (
            f", the first region ({outbreak.origin}; --first-region) and the contact between "
            "regions (--prior alpha1=…, --kernel, --imports)"
        )
    if model.transmission.name == "walk":
        return f"{start}."
    if check == "shape":
        return "Transmission or the delay may not be as assumed. Try --transmission walk."
    return f"{start}, or try --transmission walk."
