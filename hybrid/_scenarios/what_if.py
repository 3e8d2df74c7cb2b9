"""Projecting scenarios, with the uncertainty of their differences."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np
import pandas as pd

from epibase import QUANTILES, EpiData, Forecast, InputError
from epibase._core import (
    DAY,
    PathLike,
    Progress,
    as_date,
    check_choice,
    check_range,
    child_rng,
    child_seed,
    run_tasks,
)
from epibase._forecast import FitContext, check_horizon
from hybrid._projection.assumptions import MODES
from hybrid._projection.forward import AssumedDrivers, FitUnderConstants, TrainingSet
from hybrid._projection.intervals import ERRORS, even_levels
from hybrid._projection.projector import Projector
from hybrid._projection.tables import dates, stacked
from hybrid._regression.learning import features, training_days
from hybrid._scenarios.scenario import BASELINE, NOT_CAUSAL, Projections, Scenario
from hybrid._seiar.covariates import label
from hybrid._seiar.disease import constants
from hybrid._seiar.series import ETA, GAMMA, MOST_RATE, RegionSeries

# Four weeks between doses, for a region that has not vaccinated yet.
_SECOND_DOSE_RATE = 1 / 28
_DAYS_SHOWN = 84
_LEVELS = even_levels(199)

DriversByRegion = Mapping[str, AssumedDrivers]


def project_scenarios(
    projector: Projector,
    context: FitContext,
    seed: int,
    scenarios: Scenario | Mapping[str, Scenario],
    horizon: int,
    given: EpiData | None,
    refits: int,
    executor: Executor | None,
    progress: Progress | None,
    checkpoint: PathLike | None,
) -> Projections:
    """The work of `FittedHybrid.scenarios`."""
    check_horizon(horizon)
    check_range("refits", refits, 1, 1000, whole=True)
    named = dict(scenarios) if isinstance(scenarios, Mapping) else {"scenario": scenarios}
    if not named or BASELINE in named or not all(isinstance(s, Scenario) for s in named.values()):
        raise InputError(f"Give a Scenario, or a dict of them under names other than {BASELINE!r}.")
    training, mode = projector.training, "forecast" if given is None else "conditional"
    baseline, notes = projector.drivers(7 * horizon, given)
    drivers_by_region = {}
    warnings: dict[str, None] = {}
    for region, drivers in baseline.items():
        changed = [_changed(projector, region, drivers, one) for one in named.values()]
        drivers_by_region[region] = _side_by_side([drivers, *changed])
        for (name, scenario), new in zip(named.items(), changed, strict=True):
            for warning in _warnings(projector, region, scenario, new):
                warnings[f"{name}, {region}: {warning}"] = None
    tasks = [(training, drivers_by_region, child_seed(seed, "refit", i)) for i in range(refits)]
    work = {"executor": executor, "progress": progress, "checkpoint": checkpoint}
    refitted = run_tasks(_refit, tasks, label="Refits", **work)  # type: ignore[arg-type]
    central = _run(training, projector.central, drivers_by_region)
    runs = {r: np.array([central[r], *(one[r] for one in refitted)]) for r in drivers_by_region}
    scales = {
        r: ERRORS.scale(projector.errors(r, horizon, given is not None), 7 * central[r][0, 6::7])
        for r in drivers_by_region
    }
    if lag := training.settings.lag:
        notes.append(f"β follows the predictors {lag} days later, and cases follow β.")
    notes = [NOT_CAUSAL, MODES[mode], *notes, *context.notes]
    return _collect(
        training, context, [BASELINE, *named], mode, runs, scales, tuple(warnings), tuple(notes)
    )


def _first_day(origin: pd.Timestamp, scenario: Scenario) -> int:
    return 1 if scenario.start is None else (as_date(scenario.start) - origin).days


def _changed(
    projector: Projector, region: str, drivers: AssumedDrivers, scenario: Scenario
) -> AssumedDrivers:
    columns, series, origin = (
        projector.training.columns,
        projector.training.series[region],
        projector.origin,
    )
    start = _first_day(projector.origin, scenario)
    if not 1 <= start < len(drivers.rates):
        raise InputError(
            f"The scenario starts on {origin + start * DAY:%Y-%m-%d}. Pick a date after the origin "
            f"{origin:%Y-%m-%d} and before the horizon, {len(drivers.rates)} days later."
        )
    covariates, rates = drivers.covariates.copy(), drivers.rates.copy()
    for name, value in {**scenario.levels, **scenario.shifts}.items():
        if not columns:
            raise InputError(f"The fit has no predictors, so {name!r} cannot be set. Add its data.")
        check_choice("predictor", name, columns)
        values = covariates[start:, 0, columns.index(name)]
        values[:] = value if name in scenario.levels else values + value
    if scenario.pace is not None or scenario.doses is not None:
        _vaccinate(rates[:, :, 0], start, scenario, series)
    return AssumedDrivers(covariates, rates)


def _vaccinate(rates: np.ndarray, start: int, scenario: Scenario, series: RegionSeries) -> None:
    eta, gamma = rates[start:, ETA], rates[start:, GAMMA]
    if series.population is None:
        return
    if scenario.doses is None:
        eta *= scenario.pace
    else:
        eligible = series.eligible * np.prod(1 - rates[:start, ETA])
        eta[:] = scenario.doses / (eligible - scenario.doses * np.arange(len(eta))).clip(min=1)
        if not series.rates[:, ETA].any():
            gamma[gamma == 0] = _SECOND_DOSE_RATE
    eta.clip(max=MOST_RATE, out=eta)


def _warnings(
    projector: Projector, region: str, scenario: Scenario, drivers: AssumedDrivers
) -> Iterator[str]:
    training, fit = projector.training, projector.central
    series = training.series[region]
    days = training_days(training.settings, series, fit.inversions[region])
    seen = features(training.settings, series.covariates)[days]
    acts = _first_day(projector.origin, scenario) + training.settings.lag
    if (scenario.levels or scenario.shifts) and acts >= len(drivers.rates):
        yield f"the predictors act only {acts} days after the origin. Pick a longer horizon."
    for name in (*scenario.levels, *scenario.shifts):
        i = training.columns.index(name)
        known, value = seen[:, i][~np.isnan(seen[:, i])], drivers.covariates[-1, 0, i]
        if not len(known):
            yield f"{label(name)} has no values on the training days, so setting it has no effect."
            continue
        if not known.min() - 1e-6 <= value <= known.max() + 1e-6:
            yield (
                f"{label(name)} = {value:.3g} is outside the range seen in training "
                f"({known.min():.3g} to {known.max():.3g}), so its effect is not known here."
            )
        if fit.regressions.regression(region).gain[i] == 0:
            yield f"the fit makes no use of {label(name)}, so setting it has little or no effect."
    if scenario.pace is None and scenario.doses is None:
        return
    fastest, asked = series.rates[:, ETA].max(), drivers.rates[:, ETA].max()
    if series.population is None:
        yield "no population is known, so vaccination has no effect. Give the population."
    elif scenario.pace is not None and asked == 0 < scenario.pace:
        yield "nobody is being vaccinated, so the pace has no effect. Set the doses a day."
    elif asked > fastest:
        yield (
            f"first doses reach {asked:.2%} of the eligible a day, outside the range seen in "
            f"training (up to {fastest:.2%})."
        )


def _side_by_side(drivers_by_region: Sequence[AssumedDrivers]) -> AssumedDrivers:
    covariates, rates = zip(*drivers_by_region, strict=True)
    return AssumedDrivers(np.concatenate(covariates, axis=1), np.concatenate(rates, axis=2))


def _run(
    training: TrainingSet, fit: FitUnderConstants, drivers_by_region: DriversByRegion
) -> dict[str, np.ndarray]:
    """Each region's 7-day means, of shape (scenarios, days)."""
    runs = {}
    for region, (covariates, rates) in drivers_by_region.items():
        origins = np.full(covariates.shape[1], len(training.series[region].cases) - 1)
        runs[region] = training.project(
            fit, region, origins, AssumedDrivers(covariates, rates)
        ).cases.T
    return runs


def _refit(
    training: TrainingSet, drivers_by_region: DriversByRegion, seed: int
) -> dict[str, np.ndarray]:
    c = constants(training.disease, child_rng(seed, "disease"))
    return _run(
        training, training.fit(c, training.invert(c), seed, resample=True), drivers_by_region
    )


def _collect(
    training: TrainingSet,
    context: FitContext,
    names: Sequence[str],
    mode: str,
    runs: Mapping[str, np.ndarray],
    scales: Mapping[str, np.ndarray],
    warnings: tuple[str, ...],
    notes: tuple[str, ...],
) -> Projections:
    """Summarise runs of shape (fits, scenarios, days), of which the first fit is the main one."""
    origin, daily, totals = context.origin, [], []
    quantiles: dict[str, dict[str, np.ndarray]] = {name: {} for name in names}
    points = {}
    for region, means in runs.items():
        days = np.arange(means.shape[2]) + 1
        scale = np.interp(days, 7 * np.arange(len(scales[region]) + 1), np.r_[0, scales[region]])
        # Past errors already hold the baseline's uncertainty, so a refit adds only its contrast.
        week = 7 * means
        contrast = (week + 1) / (week[:, :1] + 1)
        # One fit's trees may be flat just where a scenario moves, so the point averages them all.
        contrast[0] = np.exp(np.log(contrast).mean(axis=0))
        week = (week[0, 0] + (week[0, 0] + 1) * (contrast - 1)).clip(min=0)
        points[region] = week[0, :, 6::7]
        draws = ERRORS.apply(week[1:], scale, _LEVELS).reshape(-1, *week.shape[1:])
        for i, name in enumerate(names):
            quantiles[name][region] = np.sort(np.quantile(draws[:, i, 6::7], QUANTILES, axis=0).T)
            kinds = {"cases": (week[0, i], draws[:, i])}
            if i:
                kinds["difference"] = (week[0, i] - week[0, 0], draws[:, i] - draws[:, 0])
            for quantity, (point, spread) in kinds.items():
                key = {"scenario": name, "mode": mode, "region": region}
                band = {"quantity": quantity, **_band(point / 7, spread / 7)}
                daily.append(pd.DataFrame({**key, "date": dates(origin, days), **band}))
                total = _band(point[6::7].sum(), spread[:, 6::7].sum(axis=1))
                totals.append({**key, "quantity": quantity, **total})
    weekly = Forecast.concat(
        Forecast.from_quantiles(
            name,
            origin,
            quantiles[name],
            {region: point[i] for region, point in points.items()},
            **context.extras(name) | {"notes": notes},
        )
        for i, name in enumerate(names)
    )
    table = pd.concat(daily, ignore_index=True)
    return Projections(
        mode, weekly, table, pd.DataFrame(totals), _observed(training, origin), warnings, notes
    )


def _band(point: np.ndarray, draws: np.ndarray) -> dict[str, np.ndarray]:
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return {"value": point, "low": low, "high": high}


def _observed(training: TrainingSet, origin: pd.Timestamp) -> pd.DataFrame:
    shown = {r: training.series[r].cases[-_DAYS_SHOWN:] for r in training.targets}
    return stacked(
        {
            region: {"date": dates(origin, np.arange(1 - len(cases), 1)), "value": cases}
            for region, cases in shown.items()
        }
    )
