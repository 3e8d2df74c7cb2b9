"""From a table of cases to an outbreak."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase import EpiData, InputError
from epibase._core import DAY, DateLike, as_date, some_of
from epibase._data import (
    ORIGINS,
    OUTCOMES,
    has_backlog,
    only_local,
    report_spans,
    require_counts,
    with_batches,
)
from epibase.cleaning import CleaningStep
from ilm_bayes._model.outbreak import MAX_STEPS, Outbreak
from ilm_bayes._structure.regions import Regions

_FEWEST_DATES = 5
_LEAD_DAYS = 14
# A region with no case in the first week still gets this much of a start.
_FEW_CASES = 0.5
# At a sixfold growth a week, a week with so many cases follows one with none once in 60 times.
_SUDDEN_WEEK = 25


def lay_out(
    data: EpiData,
    regions: Regions,
    step: int,
    cleaning: Sequence[CleaningStep],
    given_start: DateLike | None,
    given_origin: str | None,
    *,
    covariates: Sequence[str] | None,
    changes: bool,
) -> Outbreak:
    """Match regions, clean, and total each report over the steps that it covers.

    `covariates` names the columns to lay out too, or is empty for all. If transmission `changes`,
    an outbreak that is under way when the data begin starts in all regions.
    """
    _check_type(data)
    whole = data
    names, last = regions.names, data.origin
    matched, notes = match_regions(names, data), list(data.notes)
    if silent := [name for name in names if name not in matched]:
        notes.append(f"No case data for {some_of(silent)}: modelled, but not observed.")
    used = (
        [] if covariates is None else covariates or [x for x in data.columns if x not in OUTCOMES]
    )
    if unused := [x for x in data.columns if x not in ("cases", *ORIGINS, *used)]:
        notes.append(f"Only the cases are fitted. Not used: {some_of(unused)}.")
    data = data.select(list(matched.values()))
    if cleaning:
        data, of_batches = with_batches(data)
        notes += of_batches

    def by_day(some: EpiData) -> pd.DataFrame:
        frame = some.daily("cases").loc[:last].reindex(columns=[matched.get(n) for n in names])
        return frame.set_axis(list(names), axis="columns")

    local = None if "imported" in used else only_local(data)
    cleaned = (local or data).clean(cleaning, ["cases"])
    fitted, imported = by_day(cleaned), by_day(data) - by_day(local or data)
    daily = fitted + imported.fillna(0)
    _check_counts(daily, regions.population)
    if local:
        notes.append(_note_on_imported(fitted, imported))

    first_case = daily.index[(daily > 0).any(axis="columns")][0]
    origin = given_origin or str(daily.loc[first_case:].head(3).sum().idxmax())
    start = first_case - _LEAD_DAYS * DAY if given_start is None else as_date(given_start)
    first_week = daily.loc[daily.first_valid_index() :].head(7).sum().to_numpy()
    stated = given_origin is not None or given_start is not None
    shares = None
    if changes and not stated and np.count_nonzero(first_week) > 1:
        shares = (first_week + _FEW_CASES) / (first_week + _FEW_CASES).sum()
        notes.append("The outbreak is under way when the data begin, so it starts in all regions.")
    elif given_origin is None and len(names) > 1:
        notes.append(f"The outbreak is taken to begin in {origin}, which had the first cases.")
    if given_start is None:
        notes.append(f"No start was given, so it is {start:%Y-%m-%d}: two weeks before any case.")
    steps = (last - start).days // step + 1
    most = MAX_STEPS * max(min(map(data.step, matched.values())) // step, 1)
    if not _FEWEST_DATES <= steps <= most:
        raise InputError(
            f"From the start {start:%Y-%m-%d} to the last date {last:%Y-%m-%d} is {steps} steps, "
            f"and the ILM takes {_FEWEST_DATES} to {most:,}. Change the start or the step."
        )
    if (before := daily.loc[: start - DAY].sum().sum()) > 0:
        notes.append(f"{before:,.0f} cases dated before the start are left out.")

    days = pd.date_range(end=last, periods=steps * step, unit="ns")
    values = fitted.reindex(days).to_numpy(float, copy=True)
    spans = np.zeros(values.shape, int)
    for name, region in matched.items():
        k = names.index(name)
        periods = report_spans(data, region)
        spans[:, k] = periods.reindex(days, fill_value=0)
        first = periods.index[periods > 0][0]
        covered = (days <= first) & (days > first - periods[first] * DAY)
        late = first - periods[first] * DAY >= start
        if has_backlog(data, region) and late and values[covered, k].sum() > 0:
            values[covered, k] = np.nan
            notes.append(f"{name}'s first running total is a backlog of unknown days: left out.")
    if changes and (late_starters := _unknown_before_reporting(values, names)):
        notes.append(
            f"In {some_of(late_starters)}, a run of zeros is followed at once by more cases than "
            "epidemic growth can explain. Reporting is taken to have begun then, and the zeros "
            "as unknown."
        )
    if step == 7:
        values = values.reshape(steps, 7, -1).sum(axis=1)
        spans = np.ones(values.shape, int)
    counts = np.where(spans > 0, values, np.nan)
    for t, k in np.argwhere(spans > 1):
        spans[t, k] = min(spans[t, k], t + 1)
        counts[t, k] = values[t + 1 - spans[t, k] : t + 1, k].sum()
    spans[np.isnan(counts)] = 0
    if (dated := int(spans.any(axis=1).sum())) < _FEWEST_DATES or not np.nansum(counts) > 0:
        raise InputError(
            f"{some_of(matched)}: {np.nansum(counts):,.0f} cases on {dated} dates from the start "
            f"on. The ILM needs cases and at least {_FEWEST_DATES} dates; give a longer series."
        )
    if np.nanmax(np.abs(counts - counts.round())) > 1e-6:
        notes.append("Counts were rounded to whole numbers.")
    by_step = imported.reindex(days).to_numpy().reshape(steps, step, -1).sum(axis=1)
    sources = [matched.get(name, name) for name in names]
    return Outbreak(
        names,
        origin,
        days[step - 1],
        step,
        counts.round(),
        spans,
        tuple(notes),
        cleaned.repairs,
        _covariates={column: _covariate(whole, column, sources, days, step) for column in used},
        _shares=shares,
        _imported=by_step if local else None,
    )


def _note_on_imported(local: pd.DataFrame, imported: pd.DataFrame) -> str:
    here, elsewhere = local.sum().sum(), imported.sum().sum()
    if not here > 0:
        raise InputError(
            f"All {elsewhere:,.0f} cases in {some_of(local.columns)} are imported. They infected "
            "nobody who was reported, so R is near 0, and there is no local outbreak to fit."
        )
    return (
        f"{elsewhere:,.0f} of {here + elsewhere:,.0f} cases are imported. They infect others as "
        "local cases do, but were not infected here. So the counts that are fitted, predicted and "
        "forecast are of local cases alone, and imports go on at their latest rate."
    )


def _check_type(data: object) -> None:
    if not isinstance(data, EpiData):
        raise InputError(f"The data are a {type(data).__name__}; pass them through `read` first.")
    require_counts(data, "The ILM")


def _unknown_before_reporting(daily: np.ndarray, names: Sequence[str]) -> list[str]:
    """Blank the zeros before a region's first cases, if those come too suddenly; name such regions.

    A free course of transmission would otherwise explain the start of reporting by a burst of R.
    """
    changed = []
    for name, cases in zip(names, daily.T, strict=True):
        first = np.argmax(cases > 0)
        if (cases[:first] == 0).any() and np.nansum(cases[first : first + 7]) >= _SUDDEN_WEEK:
            cases[:first] = np.nan
            changed.append(name)
    return changed


def _covariate(
    data: EpiData, column: str, regions: Sequence[str], days: pd.Index, step: int
) -> np.ndarray:
    """`[step, region]`. A value holds until the next, and the first also before its date.

    A region that has no values takes those of the region that contains it, or of the only one that
    has any and no cases.
    """
    if column in OUTCOMES and column not in ORIGINS:
        raise InputError(
            f"{column!r} is an outcome, so it cannot drive transmission. Leave it out."
        )
    frame = data.daily(column).loc[: days[-1]].dropna(axis="columns", how="all")
    only = frame.columns[0] if frame.shape[1] == 1 and frame.columns[0] not in regions else None
    sources = []
    for region in regions:
        parent = data.regions["parent"].get(region)
        source = next((name for name in (region, parent, only) if name in frame), None)
        if source is None:
            raise InputError(
                f"{region} has no values of {column}. Add them, or leave {column} out."
            )
        sources.append(source)
    daily = frame.ffill().reindex(days, method="ffill").bfill()[sources].to_numpy()
    return daily.reshape(-1, step, len(regions)).mean(axis=1)


def reports_weekly(data: EpiData, names: tuple[str, ...]) -> bool:
    """Whether every one of these regions that has cases reports them by whole weeks."""
    _check_type(data)
    return all(data.step(region) == 7 for region in match_regions(names, data).values())


def match_regions(names: tuple[str, ...], data: EpiData) -> dict[str, str]:
    """The data's name for each of the model's regions that has cases."""
    with_cases = data.having("cases")
    if len(names) == 1 and len(data.targets) == 1:
        return {names[0]: data.targets[0]}
    matched = {}
    for name in names:
        try:
            region = data.resolve(name)
        except InputError:
            continue
        if region in with_cases:
            matched[name] = region
    if unplaced := [region for region in data.targets if region not in matched.values()]:
        raise InputError(
            f"The regions table lacks {some_of(unplaced)}, for which there are cases. Add the "
            "rows, or pick the regions to fit (data.select, --region)."
        )
    return matched


def _check_counts(daily: pd.DataFrame, population: np.ndarray) -> None:
    if not (daily > 0).any(axis=None):
        raise InputError(
            f"There is no case in {some_of(daily.columns)}, so there is no outbreak to fit. "
            "Give data that hold one."
        )
    for (name, cases), size in zip(daily.items(), population, strict=True):
        if cases.min() < 0:
            raise InputError(
                f"{name} has a negative count on {cases.idxmin():%Y-%m-%d}. Correct it, or add "
                "NegativeToZero to the cleaning steps."
            )
        if cases.sum() > size:
            raise InputError(
                f"{name} has {cases.sum():,.0f} cases among {size:,} people, and in the ILM nobody "
                "is infected twice. Correct the population, or fit one wave (--origin DATE)."
            )
