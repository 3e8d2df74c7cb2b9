"""A damped trend with fixed coefficients: it cannot overfit the last wave."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from epibase._cleaning import CleaningStep
from epibase._data import EpiData
from epibase._fitting import Context, Fitted, Settings, check_horizon, prepare
from epibase._forecast import Forecast
from epibase._growth import WIDENING, GrowthState, Outlook, history, quantile_shape
from epibase.cleaning import ROBUST

_CHECKED_WEEKS = 4
_PRIOR_CASES = 30


@dataclass(frozen=True)
class DampedTrend(Settings):
    """The growth autoregression of `simlr-bayes` with every coefficient at its prior mean.

    Only the width of the intervals is learned, from the errors that this rule made in all regions.

    Attributes:
        holidays: Dates that depress reporting. By default each region's national calendar.
        cleaning: The steps applied after the cut at the origin.
    """

    name: ClassVar[str] = "damped-trend"

    holidays: tuple[str, ...] | None = None
    cleaning: tuple[CleaningStep, ...] = ROBUST

    def fit(self, data: EpiData, *, seed: int = 0) -> FittedDampedTrend:
        """Measure the rule's past errors. Nothing here is random."""
        cleaned, context = prepare(data, self.cleaning, columns=["cases"])
        past = history(cleaned, self.holidays)
        errors, usual = past.errors(past.past.expected(_CHECKED_WEEKS)), _spread(past.past.state)
        used = ~np.isnan(errors) * past.weight
        sizes = np.nan_to_num(np.abs(errors) / usual).clip(max=4)
        # Against the mean size that the default width implies, worth a few cases.
        width = (np.sum(used * sizes) / 0.8 + _PRIOR_CASES) / (used.sum() + _PRIOR_CASES)
        return FittedDampedTrend(self, context, past.outlook.only(cleaned.targets), float(width))


def _spread(state: GrowthState) -> np.ndarray:
    """The default half-width of a week's 70% interval for log growth."""
    return np.sqrt((0.08 + 0.4 * state.volatility) ** 2 + 1 / np.exp(state.level))


@dataclass(frozen=True, eq=False, repr=False)
class FittedDampedTrend(Fitted):
    """`DampedTrend`, fitted."""

    model: DampedTrend
    _context: Context
    _outlook: Outlook
    _width: float

    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead."""
        check_horizon(horizon)
        outlook, name = self._outlook, self.model.name
        spread = np.outer(
            np.arange(1, horizon + 1) ** WIDENING, self._width * _spread(outlook.state)
        )
        growth = outlook.expected(horizon)[..., None] + spread[..., None] * quantile_shape()
        return Forecast.from_quantiles(
            name, self.origin, outlook.counts(growth), **self._context.extras(name)
        )
