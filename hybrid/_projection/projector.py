"""Projections from the origin, in either mode."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase import EpiData, InputError
from epibase._core import DAY, some_of
from hybrid._projection.forward import (
    AssumedDrivers,
    FitUnderConstants,
    ProjectedCases,
    TrainingSet,
    held_drivers,
)
from hybrid._projection.intervals import past_errors
from hybrid._regression.learning import BetaRegressions
from hybrid._seiar.series import InputColumns, held


@dataclass(frozen=True, eq=False)
class Projector:
    """What a projection from the origin needs.

    Attributes:
        training: The series and settings.
        central: The fit under the priors' medians.
        earlier: Regressions on the data of earlier origins, whose errors set the intervals.
        origin: The last day of the series.
        vaccination: Whether vaccinations after the origin are read in conditional mode.
    """

    training: TrainingSet
    central: FitUnderConstants
    earlier: tuple[BetaRegressions, ...]
    origin: pd.Timestamp
    vaccination: bool

    def last_day(self, region: str) -> np.ndarray:
        """The origin's place in the region's series."""
        return np.array([len(self.training.series[region].cases) - 1])

    def project(
        self, fit: FitUnderConstants, region: str, drivers: AssumedDrivers
    ) -> ProjectedCases:
        """One run from the origin."""
        return self.training.project(fit, region, self.last_day(region), drivers)

    def errors(self, region: str, horizon: int, conditional: bool) -> np.ndarray:
        """The errors at earlier origins; see `past_errors`."""
        training, fit = self.training, self.central
        return past_errors(training, fit, self.earlier, region, horizon, conditional)

    def drivers(
        self, days: int, given: EpiData | None
    ) -> tuple[Mapping[str, AssumedDrivers], list[str]]:
        """What each target's projection assumes, and any notes on it."""
        training = self.training
        drivers_by_region = {
            region: held_drivers(
                training.series[region], training.columns, self.last_day(region), days
            )
            for region in training.targets
        }
        if given is None:
            return drivers_by_region, []
        if not isinstance(given, EpiData):
            raise InputError(f"`given` is a {type(given).__name__}; pass what read(...) returns.")
        r_i = self.central.constants.r_i
        inputs = InputColumns(given, training.columns, r_i, self.vaccination)
        start = inputs.dates.searchsorted(self.origin)
        if not inputs.dates[0] <= self.origin < inputs.dates[-1]:
            raise InputError(
                f"A conditional projection needs data that run past the origin "
                f"{self.origin:%Y-%m-%d}. Give longer data, or fit on an earlier origin."
            )
        if lacking := [region for region in drivers_by_region if region not in given.regions.index]:
            raise InputError(f"The given data lack {some_of(lacking)}. Give the data of the fit.")
        for region, drivers in drivers_by_region.items():
            _fill_with_truth(drivers, inputs, region, training.series[region].population, start)
        end = self.origin + (days - 1) * DAY
        early = [name for name in training.columns if _last_date(given, name) < end]
        note = f"{some_of(early)}: the given values end before the horizon, so the last are held."
        return drivers_by_region, [note] if early else []


def _last_date(data: EpiData, column: str) -> pd.Timestamp:
    return data.daily(column).last_valid_index() if column in data.columns else pd.Timestamp.min


def _fill_with_truth(
    drivers: AssumedDrivers, inputs: InputColumns, region: str, population: float | None, start: int
) -> None:
    cases = inputs.column("cases", region).copy()
    cases[start + 1 :] = np.nan
    rates, _ = inputs.rates(region, cases, population, 0)
    days = (start + np.arange(1, len(drivers.rates))).clip(max=len(cases) - 1)
    drivers.rates[1:, :, 0] = rates[days]
    drivers.covariates[1:, 0] = inputs.covariates(region)[days]
    drivers.covariates[:] = held(drivers.covariates)
