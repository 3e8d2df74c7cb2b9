"""Deciding which regions can be nowcast, and by which models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epibase._core.delays import StatedDelay
from epibase._core.errors import InputError, some_of
from epibase._data.data import EpiData
from epibase._data.kinds import COUNT, SHARES, plural
from epibase._nowcast.extent import can_learn, check_delays_end, cut_short, triangle_of
from epibase._nowcast.outliers import outlier_notes
from epibase._nowcast.present import silence_warnings, up_to_the_present
from epibase._nowcast.triangle import Triangle

if TYPE_CHECKING:
    from epibase._nowcast.bayes.effects import Priors
    from epibase._nowcast.bayes.model import TriangleModel

ENSEMBLE, BAYES, LADDER = "ensemble", "bayes", "chain-ladder"
# Further from its last edition than this, a region would get a forecast and not a nowcast.
_MOST_STALE_DAYS = 14
# Revisions that sum to less than this share of a value come in batches, not after a delay.
_MERE_CORRECTIONS = 0.2


@dataclass(frozen=True, eq=False)
class Plan:
    """A nowcast that is ready to run.

    Attributes:
        model: The name that was asked for.
        data: Cut at their origin.
        triangle: Of all regions with recent editions.
        targets: Those of them that are wanted.
        window: In days.
        assumed: Whether the delay is the stated one, for lack of editions.
        ladder: Whether the chain ladder takes part.
        bayes: The Bayesian model, if it does.
    """

    model: str
    data: EpiData
    triangle: Triangle
    targets: list[str]
    window: int
    assumed: bool
    ladder: bool
    bayes: TriangleModel | None
    notes: list[str]
    warnings: list[str]


def plan_for(
    data: EpiData,
    model: str,
    max_delay: int | None,
    window: int | None,
    delay: StatedDelay | None,
    priors: Priors,
) -> Plan:
    """Lay out the data for this model, or refuse with the reason."""
    from epibase._nowcast.bayes.model import TriangleModel

    if not isinstance(data, EpiData):
        raise InputError(f"A nowcast takes an EpiData, not a {type(data).__name__}; use read(...).")
    if data.kind != COUNT and (model == BAYES or delay is not None or priors):
        raise InputError(
            f"--model bayes, --delay and --prior need counts of people, but the data hold "
            f"{plural(data.kind)}. Leave them out and give editions, which the chain ladder can "
            "use. If they are counts after all, say --kind count."
        )
    data = up_to_the_present(data)
    triangle = triangle_of(data, max_delay, delay)
    if max_delay is None and delay is None:
        check_delays_end(triangle)
    window = _checked_window(window, triangle, data)
    triangle, targets, warnings = _current(triangle, data)
    warnings += silence_warnings(triangle)
    if max_delay is not None:
        warnings += cut_short(data, max_delay)
    notes = [_delay_note(triangle, max_delay, delay), *outlier_notes(triangle)]
    pool, why_not = _pool(triangle, targets) if model != LADDER else ([], "")
    corrections = triangle.revision_by_delay.sum() < _MERE_CORRECTIONS
    if model == ENSEMBLE and pool and corrections and delay is None and not priors:
        pool = []
        why_not = "is meant for delayed reports, and these values are nearly complete at once."
    assumed = delay is not None and not can_learn(triangle)
    ladder = model != BAYES and not assumed
    if why_not and not (ladder and delay is None and not priors):
        raise InputError(f"The Bayesian model {why_not}")
    if why_not:
        notes.append(f"This is the chain ladder alone, since the Bayesian model {why_not}")
    bayes = TriangleModel(triangle.only(pool), delay, priors) if pool else None
    if bayes and model == ENSEMBLE and not ladder:
        notes.append("This is the Bayesian model alone, since the chain ladder needs editions.")
    if bayes and (idle := [name for name in priors if name not in bayes.priors]):
        warnings.append(f"The prior of {some_of(idle)} changed nothing: these data do not need it.")
    return Plan(model, data, triangle, targets, window, assumed, ladder, bayes, notes, warnings)


def _checked_window(window: int | None, triangle: Triangle, data: EpiData) -> int:
    if window is None or window == triangle.step:
        return triangle.step
    if window % triangle.step:
        raise InputError(f"--window is {window}, but the data are weekly. Give a multiple of 7.")
    if data.kind in SHARES:
        raise InputError(f"--window gives sums, but the data hold {plural(data.kind)}. Drop it.")
    known = data.daily().filter(items=data.targets).notna().any(axis="columns")
    if window > (days := (data.origin - known.idxmax()).days + 1):
        raise InputError(f"--window is {window}, but the data cover {days} days. Give fewer.")
    return window


def _current(triangle: Triangle, data: EpiData) -> tuple[Triangle, list[str], list[str]]:
    """The triangle of the regions that still report, the targets among them, and who is not."""
    seen = np.isfinite(triangle.totals).any(axis=1)
    last = triangle.dates[len(seen) - 1 - seen[::-1].argmax(axis=0)]
    fresh = seen.any(axis=0) & ((data.origin - last).days <= _MOST_STALE_DAYS)
    regions = [name for name, kept in zip(triangle.regions, fresh, strict=True) if kept]
    targets = [name for name in data.targets if name in regions]
    if not targets:
        raise InputError(
            f"No edition has cases of {some_of(data.targets)} in the {_MOST_STALE_DAYS} days up to "
            f"{data.origin:%Y-%m-%d}. Pick an earlier --origin or another --region, or use "
            "`epiweave forecast`."
        )
    warnings = []
    if lacking := [name for name in data.targets if name not in targets]:
        period = "daily" if triangle.step == 1 else "weekly"
        warnings.append(
            f"No nowcast for {some_of(lacking)}: no edition has {period} cases there in the last "
            f"{_MOST_STALE_DAYS} days."
        )
    return triangle.only(regions), targets, warnings


def _pool(triangle: Triangle, targets: list[str]) -> tuple[list[str], str]:
    """The regions of the Bayesian model: the targets and the largest others. Or why it has none."""
    from epibase._nowcast.bayes.model import regions_that_fit

    if not triangle.counts:
        return [], "needs counts of people."
    most = regions_that_fit(triangle)
    if not most:
        return [], f"cannot take delays of {triangle.delay_days[-1]} days. Lower --max-delay."
    if len(targets) > most:
        return [], f"takes at most {most} such regions at once. Pick some with --region."
    by_size = np.argsort(-np.nansum(triangle.reported, axis=0), kind="stable")
    chosen = list(dict.fromkeys([*targets, *(triangle.regions[i] for i in by_size)]))[:most]
    return [name for name in triangle.regions if name in chosen], ""


def _delay_note(triangle: Triangle, max_delay: int | None, delay: StatedDelay | None) -> str:
    days = triangle.delay_days[-1]
    final = f"A count is taken to be final after {days} days"
    if max_delay is None:
        source = "the editions show" if delay is None else "the stated delay and any editions give"
        final += f", as {source} little or no change later; --max-delay says otherwise"
    return f"{final}."
