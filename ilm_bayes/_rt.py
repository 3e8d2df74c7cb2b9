"""R(t) from a bare table of counts."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epibase import EpiData, InputError, revisions
from epibase._core import (
    PathLike,
    Progress,
    all_for_python,
    child_seed,
    for_flags,
    run_tasks,
    some_of,
)
from epibase._data import require_counts
from epibase._forecast import at_origin
from epiinfer import Nuts
from ilm_bayes._model.outbreak import spread_evenly
from ilm_bayes._model.placeless import placeless_model, placeless_priors
from ilm_bayes._results.reproduction import Reproduction
from ilm_bayes._structure.timing import Interval

# Those of a respiratory disease such as COVID-19 in 2020: means of 6.5 and 5 days, with
# deviations of 4 and 3.
_USUAL = {"generation_interval": "Gamma(2.64, 0.406)", "delay": "Gamma(2.78, 0.556)"}
_ASSUMED = {
    "generation_interval": (
        "This is an assumption, not from your data: give yours with --generation-interval."
    ),
    "delay": "This is an assumption, not from your data: give yours with --delay.",
}
# The checks are those of any fit, and some offer settings that `rt` does not have.
_FLAGS = ("generation-interval", "delay", "no-nowcast", "draws", "origin", "region")
_CONSTANT_REPORTING = (
    "The share of infections that is reported is taken to be constant, so more testing looks like "
    "a rise in R."
)
_COMPLETE = (
    " The latest counts are taken to be complete. If they are still coming in, that looks like a "
    "fall: give the data with their editions (as_of) or their dates of report."
)


def rt(
    data: EpiData,
    *,
    generation_interval: Any = None,
    delay: Any = None,
    nowcast: bool = True,
    draws: int = 500,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Reproduction:
    """Estimate R by date of infection, with intervals, for each of the data's target regions.

    Each region is fitted on its own, by NUTS on the ILM with a random walk, imported cases and, for
    daily data, weekday effects. It needs no places and no populations.

    Args:
        data: Counts of cases.
        generation_interval: From one infection to the next, as for `ILM`. By default a gamma with a
            mean of 6.5 days. R depends on it strongly, though not on which side of 1 it lies.
        delay: From infection to the date in the data. By default a gamma with a mean of 5 days. It
            shifts R in time.
        nowcast: Whether to allow for reports that are still to come, where the data have editions.
        draws: Kept draws of each of four chains.
        seed: The same seed gives the same result.
        executor: Where the regions are fitted.
        progress: Told after each region.
        checkpoint: A folder from which an interrupted run resumes.

    Returns:
        The draws of R, with notes that say what was assumed and which checks failed.

    Examples:
        >>> import pandas as pd
        >>> import epiweave as ew
        >>> dates = pd.date_range("2024-01-06", periods=8, freq="7D")
        >>> weeks = pd.DataFrame({"date": dates, "cases": [20, 31, 44, 70, 98, 155, 221, 340]})
        >>> data = ew.read(weeks, cumulative=False)  # made up
        >>> found = ew.rt(data, generation_interval="Gamma(2.6, 0.4)", draws=100, seed=1)
        >>> bool(1 < found.summary().loc["all", "R"] < 2.5)
        True
    """
    known = at_origin(data)
    # Without a cut, `at_origin` keeps only the latest edition.
    data = data if nowcast and revisions(data) else known
    require_counts(data, "The estimate of R")
    given = {"generation_interval": generation_interval, "delay": delay}
    chosen = [_USUAL[name] if x is None else x for name, x in given.items()]
    intervals = [x if isinstance(x, Interval) else Interval(x) for x in chosen]
    tasks = [
        (data.select(r), *intervals, nowcast, draws, child_seed(seed, r)) for r in data.targets
    ]
    results = run_tasks(
        _one_region,
        tasks,
        executor=executor,
        progress=progress,
        label="Regions",
        checkpoint=checkpoint,
    )
    found = {r: x for r, x in zip(data.targets, results, strict=True) if not isinstance(x, str)}
    problems = [f"No R: {x}" for x in results if isinstance(x, str)]
    if not found:
        raise InputError(for_flags(str(results[0]), _FLAGS))
    own_notes = {}
    for region, one in found.items():
        timing = [
            text if given[name] is not None else f"{text} {_ASSUMED[name]}"
            for name, text in one["timing"].items()
        ]
        limits = _CONSTANT_REPORTING + ("" if one["corrected"] else _COMPLETE)
        own_notes[region] = [*timing, limits, *(x for x in one["notes"] if x not in data.notes)]
        place = f"{region}: " if len(results) > 1 else ""
        problems += [place + problem for problem in one["problems"]]
    doubts = all_for_python(for_flags(text, _FLAGS) for text in problems)
    notes = all_for_python(for_flags(text, _FLAGS) for text in _said_once(own_notes))
    return replace(_joined(found), notes=(*doubts, *notes), _problems=doubts)


def _said_once(by_region: Mapping[str, list[str]]) -> list[str]:
    """Each note once, and after the names of its regions unless it holds for all."""
    holders: dict[str, list[str]] = {}
    for region, notes in by_region.items():
        for note in notes:
            holders.setdefault(note, []).append(region)
    common = [note for note, own in holders.items() if len(own) == len(by_region)]
    return [*common, *(f"{some_of(own)}: {x}" for x, own in holders.items() if x not in common)]


def _one_region(
    data: EpiData,
    generation_interval: Interval,
    delay: Interval,
    nowcast: bool,
    draws: int,
    seed: int,
) -> dict[str, Any] | str:
    """One region's draws from its first case on, or the reason that there are none."""
    period = data.step(data.targets[0])
    intervals = {"generation_interval": generation_interval, "delay": delay}
    model = placeless_model(data.targets, period, **intervals, nowcast=nowcast)
    try:
        outbreak = model.observe(data)
    except InputError as error:
        return str(error)
    # Under one name, regions with equally long series share their compiled code.
    model = placeless_model(["region"], period, **intervals)
    unnamed = replace(outbreak, regions=("region",), origin="region")
    fit = Nuts(model, placeless_priors(), draws=draws).fit(unnamed, seed=seed)
    cases = spread_evenly(outbreak, outbreak.counts)
    cases = cases if outbreak._imported is None else cases + outbreak._imported
    shown = slice(int(np.argmax(cases[:, 0] > 0)), None)
    reproduction, infectious = (
        x[:, shown, 0].reshape(-1, draws, len(outbreak.dates[shown]))
        for x in fit._reproduction_draws
    )
    return {
        "reproduction": reproduction,
        "infectious": infectious,
        "informed": pd.Series(fit._informed[shown], outbreak.dates[shown]),
        "notes": [note for note in outbreak.notes if not note.startswith("No start")],
        "timing": fit._timing,
        "corrected": outbreak._late is not None,
        "problems": list(fit._problems_of_r()),
    }


def _joined(found: Mapping[str, Mapping[str, Any]]) -> Reproduction:
    """The regions on common dates. A weekly value holds for the days of its week."""
    own_dates = [one["informed"].index for one in found.values()]
    dates = pd.DatetimeIndex(np.unique(np.concatenate(own_dates)), name="date")
    columns: dict[str, list[np.ndarray]] = {"reproduction": [], "infectious": [], "informed": []}
    for one, own in zip(found.values(), own_dates, strict=True):
        place = own.searchsorted(dates).clip(max=len(own) - 1)
        covered = (dates >= own[0]) & (dates <= own[-1])
        days = (own[-1] - own[0]).days / max(len(own) - 1, 1) or 1
        columns["reproduction"].append(np.where(covered, one["reproduction"][..., place], np.nan))
        columns["infectious"].append(
            np.where(covered, one["infectious"][..., place] / days, np.nan)
        )
        columns["informed"].append(covered & one["informed"].to_numpy()[place])
    reproduction, infectious, informed = (np.stack(x, axis=-1) for x in columns.values())
    return Reproduction._of(reproduction, infectious, dates, list(found), informed)
