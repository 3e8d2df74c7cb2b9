"""From the data to the arrays that the model needs: mean cases, μ, η, γ and the predictors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase import EpiData, InputError
from epibase._core import Stored, as_date
from epibase._data import dates_of
from hybrid._seiar.covariates import VACCINATED, covariate
from hybrid._seiar.disease import Outset

FLOOR = 0.5 / 7
"""Half a case a week. A mean below it is raised to it, since E = 0 leaves β undefined."""

MOST_RATE = 0.5
"""With the force of infection, no daily rate may empty a compartment."""
MU, ETA, GAMMA = range(3)
"""The places of the three rates on their axis."""
# Some people always remain who could be vaccinated, whatever the reports add up to.
_LEAST_ELIGIBLE = 0.05


def trailing_sum(values: np.ndarray, days: int) -> np.ndarray:
    """Sums along the first axis over each day and the `days` − 1 before it, or as many as exist."""
    total = np.cumsum(values, axis=0)
    total[days:] = total[days:] - total[:-days]
    return total


def trailing_mean(values: np.ndarray, days: int = 7) -> np.ndarray:
    """The mean of the known values among each day and the `days` − 1 before it."""
    known = trailing_sum(~np.isnan(values), days)
    return trailing_sum(np.nan_to_num(values), days) / np.where(known > 0, known, np.nan)


def held(values: np.ndarray) -> np.ndarray:
    """Each unknown value takes the last known one before it, along the first axis."""
    days = np.arange(len(values)).reshape(-1, *[1] * (values.ndim - 1))
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, days), axis=0)
    return np.take_along_axis(values, last, axis=0)


@dataclass(frozen=True, eq=False)
class RegionSeries(Stored):
    """One region's inputs, a row a day, up to the origin.

    Attributes:
        cases: Trailing 7-day means, never below `FLOOR`.
        rates: μ, η and γ.
        covariates: A column a predictor; NaN before its first value.
        population: None if unknown.
        eligible: People who could take a first dose at the origin, the denominator of η.
        parent: The region that contains this one, or "".
        outset: The first day's state, if one is stated.
    """

    cases: np.ndarray
    rates: np.ndarray
    covariates: np.ndarray
    population: float | None
    eligible: float
    parent: str
    outset: Outset | None


class InputColumns:
    """The columns of an `EpiData` that the model reads, laid out once for all regions."""

    def __init__(
        self, data: EpiData, columns: Sequence[str], r_i: float, vaccination: bool
    ) -> None:
        self.data, self.columns, self.r_i = data, tuple(columns), r_i
        wanted = ("cases", "deaths", "active", *(VACCINATED if vaccination else ()))
        self.frames = {name: data.daily(name) for name in wanted if name in data.columns}
        self.dates = dates_of(data)
        self.predictors: dict[str, pd.DataFrame] = {}
        self.averaged: set[str] = set()
        for name in columns:
            if name in data.columns:
                self.predictors[name], averaged = covariate(data, name)
                self.averaged.update(averaged)

    def has(self, column: str, region: str) -> bool:
        """Whether the region has any value in a column that is read."""
        return region in self.frames.get(column, self.predictors.get(column, ()))

    def _values(self, frame: pd.DataFrame | None, region: str) -> np.ndarray:
        if frame is None or region not in frame:
            return np.full(len(self.dates), np.nan)
        return frame[region].to_numpy()

    def column(self, column: str, region: str) -> np.ndarray:
        """A count or a number vaccinated, by date; NaN where it is unknown."""
        return self._values(self.frames.get(column), region)

    def covariates(self, region: str) -> np.ndarray:
        """The predictors, of shape (dates, columns)."""
        values = [self._values(self.predictors.get(name), region) for name in self.columns]
        return np.array(values).reshape(len(values), len(self.dates)).T

    def series(self, region: str, outset: Outset | None) -> RegionSeries:
        """The region's inputs from its first whole week, or from `outset`, to the last date."""
        daily = self.column("cases", region)
        first = int(np.argmax(~np.isnan(daily))) + 6
        outset = self._applying(outset, region, first)
        if outset is not None:
            first = self.dates.searchsorted(as_date(outset.date))
        if len(daily) - first < 2:
            raise InputError(f"{region} has under 8 days of cases. Give a longer series.")
        population = self.data.population(region) if outset is None else outset.population
        rates, eligible = self.rates(region, daily, population, first)
        return RegionSeries(
            held(trailing_mean(daily))[first:].clip(min=FLOOR),
            rates[first:],
            self.covariates(region)[first:],
            population,
            eligible,
            self.data.regions.at[region, "parent"],
            outset,
        )

    def _applying(self, outset: Outset | None, region: str, first: int) -> Outset | None:
        if outset is None or outset.region not in (
            region,
            *self.data.regions.at[region, "aliases"],
        ):
            return None
        day = self.dates.searchsorted(as_date(outset.date, "The outset's date"))
        return outset if first <= day < len(self.dates) - 7 else None

    def rates(
        self, region: str, cases: np.ndarray, population: float | None, first: int
    ) -> tuple[np.ndarray, float]:
        """μ, η and γ by the papers' formulas on 7-day means, and η's last denominator.

        A rate that cannot be computed keeps its last value, which at first is zero.
        """
        mu, eta, gamma = np.full((3, len(cases)), np.nan)
        active = trailing_mean(self.column("active", region))
        active = np.where(np.isnan(active), self._estimated_active(cases), active)
        mu[:] = trailing_mean(self.column("deaths", region)) / active.clip(min=1)
        eligible = population or np.nan
        if population is not None and self.has(VACCINATED[0], region):
            once, fully = (self._running_total(name, region, first) for name in VACCINATED)
            left = (population - np.nancumsum(cases) - once).clip(min=_LEAST_ELIGIBLE * population)
            partly = (once - np.nan_to_num(fully)).clip(min=1)
            eta[1:] = _daily_rise(once)[1:] / left[:-1]
            gamma[1:] = _daily_rise(fully)[1:] / partly[:-1]
            eligible = held(left)[-1]
        most = [min(MOST_RATE, 1 - self.r_i), MOST_RATE, MOST_RATE]
        return np.nan_to_num(held(np.column_stack([mu, eta, gamma]))).clip(0, most), float(eligible)

    def _estimated_active(self, cases: np.ndarray) -> np.ndarray:
        """Reported cases who have not yet recovered at the rate r_I."""
        active, now = [], 0.0
        for new in np.nan_to_num(cases).tolist():
            now += new - self.r_i * now
            active.append(now)
        return np.where(np.isnan(cases), np.nan, trailing_mean(np.array(active)))

    def _running_total(self, column: str, region: str, first: int) -> np.ndarray:
        """Zero up to day `first`, straight between reports, and unknown after the last."""
        values = self.column(column, region)
        days = np.flatnonzero(~np.isnan(values))
        if not len(days):
            return values
        rising = np.maximum.accumulate(values[days])
        total = np.interp(np.arange(len(values)), days, rising, left=0, right=np.nan)
        total[:first] = 0
        return total


def _daily_rise(total: np.ndarray) -> np.ndarray:
    rise = np.diff(total, prepend=0.0)
    return np.where(np.isnan(rise), np.nan, trailing_mean(rise))
