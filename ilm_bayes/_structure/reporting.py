"""How reporting varies over time."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from epibase import InputError
from epibase._core import DateLike, StandardPrior, as_date, check_range
from ilm_bayes._structure.own import by_day, call_own, own_parameters, own_priors
from ilm_bayes._structure.parameters import Parameter
from ilm_bayes._structure.part import Array, Frame, Latent, Part, Values, log_normal, namespace


class ReportingPart(Part):
    """Changes which infections are reported, or on which day."""

    name: ClassVar[str]

    def _odds(self, p: Values, frame: Frame) -> Array:
        """`[…, step, 1]`: a factor on the odds that an infection in this step is ever reported."""
        return 1.0

    def _rhythm(self, p: Values, frame: Frame) -> Array:
        """`[…, step, 1]`: a factor on the reports that are due in this step."""
        return 1.0


@dataclass(frozen=True)
class Weekdays(ReportingPart):
    """Each weekday has its own factor on reports, with a mean of 1 over the week."""

    name: ClassVar[str] = "weekdays"

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        if frame.step == 7:
            raise InputError("Weekly steps have no weekdays. Leave them out, or say --set step=1.")
        return {"weekday_spread": Parameter(0.5, "SD of log weekday factors", neutral=0.5)}

    def _latents(self, frame: Frame) -> dict[str, Latent]:
        return {"weekday_effects": Latent((7,))}

    def _rhythm(self, p: Values, frame: Frame) -> Array:
        logs = p["weekday_spread"] * p["weekday_effects"]
        factors = namespace(logs).exp(logs)
        weekday = frame.dates.day_of_week.to_numpy()[:, None] == np.arange(7)
        return weekday @ (factors / factors.mean(axis=-2, keepdims=True))


@dataclass(frozen=True, kw_only=True)
class ReportingChange(ReportingPart):
    """The odds of being reported are multiplied by `report_odds`, as when testing widens.

    Attributes:
        date: The date of infection from which the change begins. By default it is unknown, and
            `t_report` steps after the start.
        days: The days over which it comes about.
    """

    name: ClassVar[str] = "change"
    date: DateLike | None = None
    days: float = 7.0

    def __post_init__(self) -> None:
        check_range("days", self.days, 1)
        if self.date is not None:
            object.__setattr__(self, "date", as_date(self.date, "The date of the change"))

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        found = {"report_odds": Parameter(log_normal(1.0, 1.5), "factor on the odds of a report")}
        if self.date is None:
            found["t_report"] = Parameter(
                StandardPrior("Uniform", (0.0, float(frame.steps))),
                "steps from the start until reporting changes",
                time_power=1,
            )
        return found

    def _odds(self, p: Values, frame: Frame) -> Array:
        time = p["t_report"] if self.date is None else frame.step_of(self.date)
        passed = (np.arange(frame.steps)[:, None] - time) * frame.step / self.days
        done = namespace(passed).clip(passed, 0, 1)
        # Smooth at both ends, so that an unknown date has a gradient without corners.
        return p["report_odds"] ** (done**2 * (3 - 2 * done))


@dataclass(frozen=True, eq=False, repr=False)
class StillComing(ReportingPart):
    """The latest counts are incomplete. A fit adds this part where its data have editions.

    Attributes:
        last: The step of the last row.
        log_share: `[step, region]`: the mean log of the share of a count that is in by now.
        deviation: Its standard deviation, which one parameter scales for all steps.
    """

    name: ClassVar[str] = "late"
    last: int
    log_share: np.ndarray
    deviation: np.ndarray

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        meaning = "how complete the latest counts are, in SDs from the nowcast"
        prior = StandardPrior("Normal", (0.0, 1.0))
        return {"completeness": Parameter(prior, meaning, low=-np.inf, neutral=0.0)}

    def _rhythm(self, p: Values, frame: Frame) -> Array:
        """Steps after the data are forecast as they will be once complete."""
        rows = np.arange(frame.steps)[:, None] == np.arange(-len(self.log_share), 0) + self.last + 1
        logs = rows @ self.log_share + p["completeness"] * (rows @ self.deviation)
        return namespace(logs).exp(logs)

    def __repr__(self) -> str:
        return f"StillComing({len(self.log_share)} steps)"


@dataclass(frozen=True, eq=False)
class Reporting(ReportingPart):
    """Your own course of reporting.

    Attributes:
        function: Takes the steps 0, 1, … as a column, and then its parameters by name. Gives the
            factor on the odds of `p_report` for infections in each step. Write it with arithmetic
            and `jax.numpy`.
        priors: For each parameter a number, a NumPyro distribution or its text.
    """

    name: ClassVar[str] = "own"
    function: Callable[..., Any]
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", own_priors(self.function, self.priors))

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return own_parameters(self.priors, "reporting")

    def _by_day(self, lead: int) -> Reporting:
        return replace(self, function=by_day(self.function, lead, first=0))

    def _odds(self, p: Values, frame: Frame) -> Array:
        return call_own(self.function, np.arange(frame.steps * 1.0)[:, None], self.priors, p)
