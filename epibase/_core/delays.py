"""Distributions of delays, as weights of whole days or steps. The ILM's intervals use them too."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibase._core.errors import InputError
from epibase._core.priors import Prior, StandardPrior, as_prior, distribution_from_text

LONGEST_DAYS = 366
# A distribution of days is cut where this much of it is left.
_TAIL = 0.001


class Lags:
    """Holds in `given` the weights of 0, 1, 2, … days, or else of so many steps."""

    given: Any
    _in_days: bool


@dataclass(frozen=True, eq=False)
class StatedDelay:
    """The delay from the date of a case to its report, as the user gave it."""

    weights: np.ndarray
    in_days: bool

    @classmethod
    def of(cls, given: Any) -> StatedDelay:
        """From whatever an `Interval` of the ILM takes, or from such an interval."""
        if isinstance(given, Lags) and not callable(given.given):
            return cls(given.given, given._in_days)
        if isinstance(given, Lags) or (callable(given) and not is_distribution(given)):
            raise InputError(
                "The delay of a nowcast cannot be a function. Give a distribution of days, such "
                "as 'Gamma(2, 0.5)', or the weights of 0, 1, 2, … steps."
            )
        return cls(*lag_weights(given))

    def days(self, step: int) -> np.ndarray:
        """The days that the weights stand for."""
        return np.arange(len(self.weights)) * (1 if self.in_days else step)

    def completeness(self, step: int, days: np.ndarray) -> np.ndarray:
        """The share of a period's cases that is reported so many days after its last day."""
        earlier = np.arange(step if self.in_days else 1)[:, None, None]
        return ((self.days(step) <= days[:, None] + earlier) @ self.weights).mean(axis=0)


def is_distribution(given: Any) -> bool:
    """Whether it is one of NumPyro's or SciPy's."""
    return any(hasattr(given, verb) for verb in ("log_prob", "ppf"))


def lag_weights(given: Any) -> tuple[np.ndarray, bool]:
    """The probabilities of lags of 0, 1, 2, …, and whether those are days rather than steps.

    Args:
        given: A distribution of days, its text or a number of days; or weights by step; or
            weights by day as text, such as `"0, 0.4, 0.6 days"`.
    """
    in_days = is_distribution(given) or np.ndim(given) == 0
    if isinstance(given, str) and "," in given and "(" not in given:
        weights, in_days = _listed(given), given.rstrip().endswith("days")
    else:
        weights = np.asarray(_by_day(given) if in_days else given, float)
    if weights.ndim != 1 or not ((weights >= 0).all() and 0 < weights.sum() < math.inf):
        raise InputError(
            f"The weights are {given!r}; give numbers of 0 or more, for 0, 1, 2, … steps."
        )
    return np.trim_zeros(weights, "b") / weights.sum(), in_days


def shared_between_steps(times: np.ndarray) -> np.ndarray:
    """`[lag, time]`: an event at a random moment of a step is followed in one of two steps."""
    return (1 - np.abs(np.arange(math.ceil(times.max()) + 1)[:, None] - times)).clip(min=0)


def _listed(text: str) -> np.ndarray:
    try:
        return np.array([float(word) for word in text.rstrip().removesuffix("days").split(",")])
    except ValueError as error:
        raise InputError(
            f"The interval is {text!r}; give a distribution of days such as 'Gamma(mean=6.5, "
            "sd=4)', or weights such as '0,0.2,0.5,0.3 days'."
        ) from error


def _by_day(given: Any) -> np.ndarray:
    """The probabilities of 0, 1, 2, … days."""
    if (
        isinstance(given, str)
        and "(" in given
        and given.partition("(")[0] not in StandardPrior.FAMILIES
    ):
        given = distribution_from_text("the interval", given)
    levels = np.linspace(0, 1 - _TAIL, 4001)
    levels = (levels[1:] + levels[:-1]) / 2
    if hasattr(given, "log_prob") and given.support.is_discrete:
        days = np.arange(LONGEST_DAYS + 1)
        possible = days[np.asarray(given.support(days))]
        so_far = np.cumsum(np.exp(np.asarray(given.log_prob(possible), float)))
        times = np.append(possible, math.inf)[np.searchsorted(so_far, levels)]
    elif hasattr(given, "ppf"):
        times = given.ppf(levels)
    else:
        prior = as_prior("the interval", given, 0)
        times = prior.quantile(levels) if isinstance(prior, Prior) else np.array([prior])
    if not 0 <= times.min() <= times.max() <= LONGEST_DAYS:
        raise InputError(
            f"The interval reaches from {times.min():.3g} to {times.max():.3g} days. Give one "
            f"within 0 to {LONGEST_DAYS}."
        )
    return shared_between_steps(times).mean(axis=1)
