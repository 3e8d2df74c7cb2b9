"""What is known of a parameter: its default prior, its meaning and its limits."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import Prior, as_prior

PAPER = ("alpha0", "alpha1", "beta", "gamma", "t_stop", "p_delay", "p_report")
EXTENSIONS = {
    "residual": 0.0,
    "initial_infected": 1.0,
    "delay_spread": 0.0,
    "report_spread": 0.0,
    "report_floor": 0.0,
    "dispersion": 0.0,
    "dispersion_spread": 0.0,
}
"""What the default model adds, each with the value that gives the paper's."""

NAMES = (*PAPER, *EXTENSIONS)
"""The parameters of the default model. Other parts bring their own, and drop some of these."""

REGIONAL = {
    "p_delay": "delay_spread",
    "p_report": "report_spread",
    "dispersion": "dispersion_spread",
    "relative_noise": "dispersion_spread",
}
"""Parameters that may differ between regions, each with the parameter that scatters it."""

PROBABILITIES = ("p_delay", "p_report", "residual", "report_floor")

DERIVED = ("R0", "growth_rate")

LOGARITHMIC = ("alpha", "alpha0", "alpha1", "R0", "initial_infected", "dispersion", "import_rate")
"""Those that span orders of magnitude."""

MEANINGS = {
    "alpha0": "hazard per infectious person, within a region",
    "alpha1": "hazard per infectious person between regions, where the kernel is 1",
    "beta": "power by which contact falls with distance",
    "gamma": "infectious period, in steps",
    "t_stop": "steps from the start until transmission stops",
    "p_delay": "probability per step that a pending case is reported",
    "p_report": "share of infections ever reported",
    "residual": "share of transmission left after t_stop",
    "initial_infected": "infections at the start",
    "delay_spread": "between-region SD of logit p_delay",
    "report_spread": "between-region SD of logit p_report",
    "report_floor": "lower bound of a region's p_report",
    "dispersion": "overdispersion: extra SD of a count, over the square root of its mean",
    "dispersion_spread": "between-region SD of log dispersion",
    "R0": "basic reproduction number",
    "growth_rate": "early exponential growth rate, per step",
}


@dataclass(frozen=True)
class Parameter:
    """One number of the model.

    Attributes:
        prior: The default prior, or a constant.
        meaning: A few words for a table.
        low: The least value.
        high: The greatest.
        neutral: The value in a simulation that gives none; None if one must be given.
        time_power: In days it is 7 to this power times what it is in weeks: 1 for a period, and
            −1 for a rate. Of a probability, that holds for the odds.
    """

    prior: float | Prior
    meaning: str
    low: float = 0.0
    high: float = math.inf
    neutral: float | None = None
    time_power: float = 0.0

    def check(self, name: str, values: Any) -> None:
        """Refuse values outside the limits."""
        try:
            numbers = np.asarray(values, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} is {values!r}; give numbers.") from error
        finite = np.isfinite(numbers) | (numbers == self.neutral)
        valid = finite & (numbers >= self.low) & (numbers <= self.high)
        if not valid.all():
            raise InputError(f"{name} is {numbers[~valid].flat[0]:g}; give a {self._rule}.")

    @property
    def _rule(self) -> str:
        if self.high < math.inf:
            return f"number from {self.low:g} to {self.high:g}"
        if self.low == -math.inf:
            return "finite number"
        return "number above 0" if 0 < self.low < 1e-9 else f"number of {self.low:g} or more"

    def understand(self, name: str, given: Any) -> float | Prior:
        """A constant or a prior within the limits."""
        prior = as_prior(name, given, min(self.low, 0.0), self.high)
        if not isinstance(prior, Prior):
            self.check(name, prior)
        return prior


def effects_of(spread: str) -> str:
    """The site of the standard effects that a spread scales."""
    return spread.replace("_spread", "_effects")


def limits_of(name: str) -> Parameter:
    """The limits of one of `NAMES`, which hold before any model is known."""
    return Parameter(
        0.0,
        "",
        low=1e-300 if name == "gamma" else 0.0,
        high=1.0 if name in PROBABILITIES else math.inf,
        neutral=math.inf if name == "t_stop" else None,
    )
