"""Ranking structures and methods by how well they forecast data held back from the end."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epibase import EpiData, InputError, scores
from epibase._core import DAY
from ilm_bayes._model.outbreak import Outbreak, as_reported
from ilm_bayes._results.fit import ILMFit

_FEWEST_STEPS = 5


def hold_back(
    data: EpiData | Outbreak, outbreaks: Sequence[Outbreak], days: int
) -> EpiData | Outbreak:
    """The data without their last `days`. They are cut before any cleaning can see the rest."""
    whole = outbreaks[0]
    if any(x.step != whole.step or x.regions != whole.regions for x in outbreaks):
        raise InputError("The models differ in their regions or their step. Give all the same.")
    if days % (whole.step * whole._period):
        raise InputError(f"The holdout is {days} days, but the data are weekly. Give whole weeks.")
    kept = whole.steps - days // whole.step
    if np.count_nonzero(whole.spans[: max(kept, 0)].any(axis=1)) < _FEWEST_STEPS:
        raise InputError(
            f"A holdout of {days} days leaves fewer than {_FEWEST_STEPS} dates to fit. "
            "Hold back less."
        )
    if isinstance(data, Outbreak):
        imported = None if data._imported is None else data._imported[:kept]
        return replace(data, counts=data.counts[:kept], spans=data.spans[:kept], _imported=imported)
    return data.until(whole.dates[-1] - days * DAY)


def score_holdout(early: ILMFit, whole: Outbreak) -> dict[str, float]:
    """Score a fit's forecast of each region's weekly totals in the rest of `whole`."""
    ahead = (whole.dates[-1] - early.outbreak.dates[-1]).days // whole.step
    cases = early._by_step(ahead)[:, -ahead:] * whole._completeness[-ahead:]
    # A report that reaches back before the cut was partly seen, so it is left out.
    spans = whole.spans[-ahead:] * (whole.spans[-ahead:] <= np.arange(1, ahead + 1)[:, None])
    later = replace(whole, counts=np.where(spans > 0, whole.counts[-ahead:], 0), spans=spans)
    weeks = np.arange(0, ahead, 7 // whole.step)
    known = np.add.reduceat(spans, weeks) > 0
    if not known.any():
        raise InputError("No whole report lies in the days that are held back. Hold back more.")
    observed = np.add.reduceat(later.counts, weeks)[known]
    simulated = np.add.reduceat(as_reported(later, cases), weeks, axis=1)[:, known]
    low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
    return {
        "holdout_crps": float(scores.crps(observed, simulated.T).mean()),
        "holdout_log_crps": float(scores.crps(np.log1p(observed), np.log1p(simulated.T)).mean()),
        "holdout_coverage_90": float(np.mean((low <= observed) & (observed <= high))),
    }
