"""When people infect others, and when they are reported."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import (
    LONGEST_DAYS,
    Lags,
    Prior,
    StandardPrior,
    check_range,
    is_distribution,
    lag_weights,
    shared_between_steps,
)
from ilm_bayes._structure.own import call_own, finite_on_day_0, own_parameters, own_priors
from ilm_bayes._structure.parameters import MEANINGS, Parameter
from ilm_bayes._structure.part import Array, Frame, Part, Values, log_normal, namespace

# Seven means hold all but a thousandth of a geometric period.
_GEOMETRIC_MEANS = 8
# The defaults are those of a respiratory disease, in days whatever the step is.
_USUAL_PERIOD, _USUAL_GENERATION, _LEAST_GENERATION = 8.0, 6.5, 1.25


class GenerationPart(Part):
    """Gives a person's infectiousness by the steps since their infection."""

    def _longest(self, p: Values, frame: Frame) -> int:
        """The steps for which anyone stays infectious, under the largest of these values."""
        raise NotImplementedError

    def _infectiousness(self, p: Values, frame: Frame, window: int) -> Array:
        """`[…, age, 1]`. Row a weighs on infections a + 1 steps after one's own."""
        raise NotImplementedError

    def _total(self, p: Values) -> Array:
        """The sum of infectiousness over all ages."""
        return 1.0

    def _log_discounted(self, growth: Array, p: Values, frame: Frame) -> Array:
        """The log of infectiousness, summed with a discount of exp(−growth) a step."""
        window = self._longest(p, frame)
        weights, lag = self._infectiousness(p, frame, window), np.arange(1, window + 1)[:, None]
        return np.log((weights * np.exp(-growth * lag)).sum(axis=-2, keepdims=True))


@dataclass(frozen=True, eq=False)
class Period:
    """Equal infectiousness for `gamma` steps, or for a geometric number with that mean.

    Attributes:
        latent: Whole steps between infection and infectiousness.
        geometric: Whether the period is random.
        firm: Whether the default is a constant. If transmission may change, data cannot tell the
            period, and a walk would favour a short one merely for its smaller steps.
    """

    latent: int
    geometric: bool
    firm: bool

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        prior: float | Prior = log_normal(_USUAL_PERIOD / frame.step, 0.4)
        if self.firm:
            after_latent = max(
                _USUAL_GENERATION / frame.step - self.latent, _LEAST_GENERATION / frame.step, 1.0
            )
            prior = after_latent if self.geometric else 2 * after_latent - 1
        return {"gamma": Parameter(prior, MEANINGS["gamma"], low=1e-300, time_power=1)}

    def _longest(self, p: Values, frame: Frame) -> int:
        longest = np.max(p["gamma"]) * (_GEOMETRIC_MEANS if self.geometric else 1)
        return math.ceil(min(longest + 0.5 + self.latent, frame.steps))

    def _infectiousness(self, p: Values, frame: Frame, window: int) -> Array:
        xp, age = namespace(p["gamma"]), np.arange(window)[:, None] - self.latent
        if self.geometric:
            weights = xp.maximum(1 - 1 / p["gamma"], 1e-12) ** age.clip(min=0)
        else:
            weights = frame.share_before("gamma", p["gamma"], age)
        return xp.where(age >= 0, weights, 0.0)

    def _total(self, p: Values) -> Array:
        return namespace(p["gamma"]).maximum(p["gamma"], 1) if self.geometric else p["gamma"]

    def _log_discounted(self, growth: Array, p: Values, frame: Frame) -> Array:
        """In closed form. A geometric period gives NaN for a fall faster than people recover."""
        growth, gamma = np.where(np.abs(growth) < 1e-9, 1e-9, growth), p["gamma"]
        if self.geometric:
            staying = 1 - 1 / np.maximum(gamma, 1.0)
            return -growth * self.latent - np.log(np.exp(growth) - staying)
        whole = np.floor(gamma)
        summed = np.expm1(-growth * whole) / np.expm1(-growth)
        summed = summed + (gamma - whole) * np.exp(-growth * whole)
        return np.log(summed) - growth * (self.latent + 1)


@dataclass(frozen=True, eq=False)
class GeometricDelay:
    """The paper's delay: each step, a waiting case is reported with probability `p_delay`."""

    firm: bool

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        weekly, several = frame.step == 7, len(frame.regions) > 1
        if self.firm:
            # A mean delay of 5 days, and within 2 to 8. Data can hardly tell a long delay from a
            # slow change in transmission, and many regions would overrule a prior with no bounds.
            usual, least, most = (frame.step / (frame.step + days) for days in (5, 8, 2))
            deviation = 0.045 if weekly else 0.026
            prior = StandardPrior("TruncatedNormal", (usual, deviation, least, most))
        else:
            # Both give a mean delay of about 2 days, and within 0.5 to 12.
            prior = StandardPrior("Beta", (5.2, 2.0) if weekly else (2.0, 4.0))
        return {
            "p_delay": Parameter(prior, MEANINGS["p_delay"], high=1, neutral=1.0, time_power=-1),
            "delay_spread": Parameter(
                log_normal(0.3, 0.5) if several and not self.firm else 0.0,
                MEANINGS["delay_spread"],
                neutral=0.0,
            ),
        }

    def _probabilities(self, p: Values, frame: Frame) -> Array:
        return p["p_delay"] * (1 - p["p_delay"]) ** np.arange(frame.steps)[:, None]

    def _delayed(self, cases: Array, p: Values, frame: Frame) -> Array:
        from jax import lax

        chance = p["p_delay"][0]
        queue = lax.scan(lambda left, new: (left * (1 - chance) + new,) * 2, 0 * cases[0], cases)
        return chance * queue[1]


@dataclass(frozen=True, eq=False, repr=False)
class Interval(GenerationPart, Lags):
    """A generation interval or a reporting delay of any shape.

    Attributes:
        given: One of these:

            - A distribution of days, discrete or continuous: NumPyro's, its text, or SciPy's.
              `"Gamma(mean=6.5, sd=4)"` gives it by its mean and standard deviation. A number is
              an interval of just so many days.
            - Weights for 0, 1, 2, … steps of the model; for weekly data, weeks. Text such as
              `"0, 0.4, 0.6 days"` is in days for any data.
            - A function that takes the days 0, 1, …, `longest` as a column, and then its
              parameters by name, and gives their weights. Write it with `jax.numpy`.
        priors: For each parameter of that function a number, a distribution or its text.
        longest: The last day for that function; by default 40.

    Examples:
        >>> from ilm_bayes.parts import Interval
        >>> Interval("Gamma(2.6, 0.4)")
        Interval(a mean of 6.5 days and a standard deviation of 4.0)
        >>> Interval([0, 0.2, 0.5, 0.3])
        Interval(a mean of 2.1 steps and a standard deviation of 0.7)
    """

    given: Any
    priors: Mapping[str, Any] = field(default_factory=dict)
    longest: int = field(default=40, kw_only=True)
    _in_days: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_range("longest", self.longest, 1, LONGEST_DAYS, whole=True)
        if callable(self.given) and not is_distribution(self.given):
            object.__setattr__(self, "priors", own_priors(self.given, self.priors))
            object.__setattr__(self, "_in_days", True)
            return
        if self.priors:
            raise InputError("Only an interval that is a function has priors. Leave them out.")
        weights, in_days = lag_weights(self.given)
        object.__setattr__(self, "given", weights)
        object.__setattr__(self, "_in_days", self._in_days or in_days)

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return own_parameters(self.priors, "interval")

    def _by_day(self, lead: int) -> Interval:
        if self._in_days:
            return self
        return Interval(np.kron(self.given, np.arange(7) == 0), _in_days=True)

    def _weights(self, p: Values) -> Array:
        """`[…, lag, 1]`, in the unit in which they were given."""
        if not callable(self.given):
            return self.given[:, None]
        days = np.arange(self.longest + 1.0)[:, None]
        weights = call_own(finite_on_day_0(self.given), days, self.priors, p)
        return weights / weights.sum(axis=-2, keepdims=True)

    def _probabilities(self, p: Values, frame: Frame) -> Array:
        """`[…, lag, 1]`, for lags of 0, 1, 2, … steps."""
        weights = self._weights(p)
        if not self._in_days:
            return weights
        return shared_between_steps(np.arange(weights.shape[-2]) / frame.step) @ weights

    def _error_of_steps(self, p: Values, step: int) -> float:
        """The share by which steps of so many days move an R of 2, as a generation interval."""
        from scipy.optimize import brentq

        if not self._in_days:
            return 0.0
        weights = np.ravel(self._weights(p))
        if not weights[0] < 0.499:
            return math.inf
        days = np.arange(len(weights))
        growth = brentq(lambda rate: weights @ np.exp(-rate * days) - 0.5, 0, 50)
        used = shared_between_steps(days / step) @ weights
        lags = step * np.arange(len(used)).clip(min=1)
        return abs(0.5 / float(used @ np.exp(-growth * lags)) - 1)

    def _longest(self, p: Values, frame: Frame) -> int:
        return max(self._probabilities(p, frame).shape[-2] - 1, 1)

    def _infectiousness(self, p: Values, frame: Frame, window: int) -> Array:
        """Nobody infects in their own step, so what would is moved to the next."""
        chances = self._probabilities(p, frame)
        lag = np.arange(chances.shape[-2]).clip(min=1)
        return (np.arange(1, window + 1)[:, None] == lag) @ chances

    def _delayed(self, cases: Array, p: Values, frame: Frame) -> Array:
        xp, chances = namespace(cases), self._probabilities(p, frame)[: frame.steps]
        padded = xp.pad(cases, ((len(chances), 0), (0, 0)))
        return sum(
            chances[lag] * padded[len(chances) - lag :][: frame.steps]
            for lag in range(len(chances))
        )

    def __repr__(self) -> str:
        if callable(self.given):
            return "Interval(the shape of your function)"
        unit = "days" if self._in_days else "steps"
        return f"Interval({moments(self.given, np.arange(len(self.given)), unit)})"


def moments(weights: np.ndarray, lags: np.ndarray, unit: str = "days") -> str:
    """The mean and the standard deviation of weighted lags, in words."""
    mean = np.average(lags, weights=weights)
    deviation = math.sqrt(np.average((lags - mean) ** 2, weights=weights))
    return f"a mean of {mean:.1f} {unit} and a standard deviation of {deviation:.1f}"
