"""Weekly data: whether a step may be a week, and what was given in weeks as days.

A week is how counts are reported. The disease runs in daily steps unless its generations are so
long that weekly ones give the same R.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibase._core import Prior, for_python, some_of
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.parameters import Parameter
from ilm_bayes._structure.part import typical_of
from ilm_bayes._structure.timing import Interval

# Weekly steps need generations of so many days on average, and may move an R of 2 by this share.
_LONG_GENERATION, _HARMLESS = 11.5, 0.03

_WEEKLY_STEPS = "The data are weekly, so a step is a week, and rates and periods are in weeks."
_DAILY_STEPS = (
    "The data are weekly, but a week is too long beside the generation interval. So a step is a "
    "day, each report is the total of seven, and the estimated rates and periods are in days."
)


def weeks_are_harmless(interval: Interval | None, priors: Priors) -> bool:
    """Whether the generations are given in weeks, or long enough for weekly steps."""
    if interval is None:
        return priors.gamma is not None
    if not interval._in_days:
        return True
    p = _medians(interval.priors, priors)
    weights = np.ravel(interval._weights(p))
    mean = weights @ np.arange(len(weights))
    return bool(mean >= _LONG_GENERATION and interval._error_of_steps(p, 7) <= _HARMLESS)


def notes_on_weeks(step: int, intervals: Mapping[str, Interval | None]) -> list[str]:
    """What the steps of weekly data are, and which of the intervals were read as weeks."""
    return [
        _WEEKLY_STEPS if step == 7 else _DAILY_STEPS,
        *(
            f"The weights of the {what} were read as weeks, like the data. If they are days, add "
            "that word, as in '0,0.2,0.5,0.3 days'."
            for what, interval in intervals.items()
            if interval and not interval._in_days
        ),
    ]


def _medians(defaults: Mapping[str, Any], priors: Priors) -> dict[str, np.ndarray]:
    chosen = {name: x if priors[name] is None else priors[name] for name, x in defaults.items()}
    return {name: np.full((1, 1), typical_of(prior)) for name, prior in chosen.items()}


def priors_in_days(priors: Priors, parameters: Mapping[str, Parameter]) -> tuple[Priors, list[str]]:
    """The priors that were given in weeks as those of daily steps, and a note if there are any."""
    converted: dict[str, Any] = {
        name: in_days(parameters[name], parameters[name].understand(name, priors[name]))
        for name in priors._names
        if name in parameters and parameters[name].time_power
    }
    if not converted:
        return priors, []
    note = for_python(
        f"The data are weekly, so your prior of {some_of(converted)} was read in weeks, and "
        "converted to days. If you meant days, say --set step=1."
    )
    return replace(priors, **converted), [note]


def in_days(parameter: Parameter, weekly: Any) -> Any:
    """A parameter's value or prior for daily steps, from that for weekly ones."""
    factor, of_odds = 7.0**parameter.time_power, parameter.high == 1
    if isinstance(weekly, Prior):
        return RescaledPrior(weekly, factor, of_odds)
    return _rescaled(weekly, factor, of_odds)


def _rescaled(value: Any, factor: float, of_odds: bool) -> Any:
    return value * factor / (value * factor + 1 - value) if of_odds else value * factor


@dataclass(frozen=True, repr=False)
class RescaledPrior(Prior):
    """The prior of a number times `factor`, or of a probability whose odds are multiplied by it."""

    base: Prior
    factor: float
    of_odds: bool

    def _forward(self, value: Any) -> Any:
        return _rescaled(value, self.factor, self.of_odds)

    def _backward(self, value: Any) -> Any:
        return _rescaled(value, 1 / self.factor, self.of_odds)

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        low, high = self.base.bounds
        return self._forward(low), self._forward(high)

    def cdf(self, value: Any) -> Any:
        """The distribution function."""
        return self.base.cdf(self._backward(value))

    def quantile(self, level: Any) -> Any:
        """The inverse distribution function."""
        return self._forward(self.base.quantile(level))

    def log_density(self, value: Any) -> Any:
        """The log density."""
        bend = 2 * np.log(value / self.factor + 1 - value) if self.of_odds else 0.0
        return self.base.log_density(self._backward(value)) - math.log(self.factor) - bend

    def to_numpyro(self) -> Any:
        """The NumPyro distribution."""
        from numpyro.distributions import TransformedDistribution, transforms

        steps = [transforms.AffineTransform(0.0, self.factor)]
        if self.of_odds:
            sigmoid = transforms.SigmoidTransform()
            steps = [sigmoid.inv, transforms.AffineTransform(math.log(self.factor), 1.0), sigmoid]
        return TransformedDistribution(self.base.to_numpyro(), steps, validate_args=False)

    def __repr__(self) -> str:
        return f"{self.base}{', its odds' if self.of_odds else ''} × {self.factor:.3g}"
