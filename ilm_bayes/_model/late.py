"""From a nowcast of the data to the part of the model that allows for late reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase import EpiData, revisions
from ilm_bayes._model.observing import match_regions
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._structure.reporting import StillComing

_ALLOWED_FOR = "The fit allows for the reports that are still to come, and for their uncertainty."


def with_late_reports(outbreak: Outbreak, data: EpiData) -> Outbreak:
    """The outbreak with how complete its latest counts are, if the data's editions tell."""
    matched = match_regions(outbreak.regions, data)
    found = revisions(data.select(list(matched.values())))
    if found is None:
        return outbreak
    last, steps = outbreak.dates[-1], outbreak.steps
    period = max(data.step(region) for region in found.regions)
    covered = min(-(-((last - found.dates[0]).days + period) // outbreak.step), steps)
    if covered < 1:
        return outbreak
    days = pd.date_range(end=last, periods=covered * outbreak.step)
    # Each day is as complete as the period that it lies in.
    rows = found.dates.searchsorted(days).clip(max=len(found.dates) - 1)
    inside = (days > found.dates[0] - pd.Timedelta(days=period)) & (days <= found.dates[-1])
    daily = np.where(inside[:, None], found.completeness[:, rows], 1.0)
    shares = daily.reshape(len(daily), covered, outbreak.step, -1).mean(axis=2)
    logs = np.log(_by_region(shares, found.regions, [matched.get(n) for n in outbreak.regions]))
    return replace(
        outbreak,
        notes=(*outbreak.notes, f"{found.note} {_ALLOWED_FOR}"),
        _late=StillComing(steps - 1, logs.mean(axis=0), logs.std(axis=0)),
    )


def _by_region(shares: np.ndarray, have: Sequence[str], wanted: Sequence[str | None]) -> np.ndarray:
    """The last axis in the model's order. A region with no editions is complete."""
    columns = [
        shares[..., have.index(x)] if x in have else np.ones(shares.shape[:2]) for x in wanted
    ]
    return np.stack(columns, axis=-1)
