"""The parts put together: from parameters to the arrays that drive an epidemic."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import LONGEST_DAYS, Prior, StandardPrior, check_choice
from ilm_bayes._structure.contact import KernelPart, PowerLaw
from ilm_bayes._structure.parameters import DERIVED, MEANINGS, NAMES, REGIONAL, Parameter
from ilm_bayes._structure.part import (
    Array,
    Frame,
    Latent,
    Values,
    log_normal,
    namespace,
    typical_of,
)
from ilm_bayes._structure.reporting import ReportingPart
from ilm_bayes._structure.timing import GeometricDelay, Interval, Period, moments
from ilm_bayes._structure.transmission import Stop, TransmissionPart

# Names that the NumPyro model or the priors use for something else.
_RESERVED = (
    *DERIVED,
    "reports",
    "infections",
    "reproduction",
    "luck",
    "early_size",
    "early_growth",
    "step",
    "region",
)
# Of a report, so that a stray case costs much but not everything.
_LEAST_MEAN = 1e-4
# Of the variance over the mean, so that the negative binomial stays defined without extra noise.
_LEAST_EXCESS = 1e-3
# Rounding a count above zero at random adds this variance, and half of it if the noise is so small.
_OF_ROUNDING, _HALF_ROUNDED = 1 / 6, 0.02


@dataclass(frozen=True, eq=False)
class Structure:
    """All that an ILM assumes, laid on a number of steps.

    Attributes:
        by_frequency: Whether a person's contacts are as many in a small region as in a large one.
        imports: Whether infections also come from outside.
        arrivals: Cases that are known to be imported, `[step, region]` by their step of infection.
            The last row holds from then on.
    """

    frame: Frame
    transmission: TransmissionPart
    kernel: KernelPart
    generation: Period | Interval
    delay: GeometricDelay | Interval
    reporting: tuple[ReportingPart, ...]
    by_frequency: bool
    imports: bool
    arrivals: np.ndarray | None = None

    @property
    def stops(self) -> bool:
        """Whether transmission is the paper's. Any other course needs firmer default priors."""
        return isinstance(self.transmission, Stop)

    @property
    def geometric_period(self) -> bool:
        """Whether each person's infectious period is random."""
        return isinstance(self.generation, Period) and self.generation.geometric

    @property
    def reference_distance(self) -> float:
        """The distance at which the default prior of `alpha1` is stated."""
        return self.frame.regions._typical_distance if isinstance(self.kernel, PowerLaw) else 1.0

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Every parameter, those of the default model first."""
        found = self._of_reporting()
        for part in (self.kernel, self.generation, self.transmission, self.delay, *self.reporting):
            for name, parameter in part._parameters(self.frame).items():
                if name in (*found, *_RESERVED, "alpha0", "alpha1", "initial_infected"):
                    raise InputError(f"The name {name!r} is taken in this model. Choose another.")
                found[name] = parameter
        found |= self._of_spread({name: typical_of(x.prior) for name, x in found.items()})
        return {name: found[name] for name in (*NAMES, *found) if name in found}

    def default_priors(self, given: Mapping[str, float | Prior]) -> dict[str, float | Prior]:
        """Every default. Those of the hazards allow for the priors that are given."""
        defaults = {name: parameter.prior for name, parameter in self.parameters.items()}
        typical = {name: typical_of(prior) for name, prior in {**defaults, **given}.items()}
        return defaults | {name: x.prior for name, x in self._of_spread(typical).items()}

    def _of_reporting(self) -> dict[str, Parameter]:
        several = len(self.frame.regions) > 1
        # If transmission may change, nothing but depletion tells the share that is reported.
        share = (
            StandardPrior("Uniform", (0.1, 1.0))
            if self.stops
            else StandardPrior("Beta", (6.0, 6.0))
        )
        found = {
            "p_report": Parameter(share, MEANINGS["p_report"], high=1, neutral=1.0),
            "report_spread": Parameter(
                log_normal(0.5, 0.5) if several and self.stops else 0.0,
                MEANINGS["report_spread"],
                neutral=0.0,
            ),
            "report_floor": Parameter(0.0, MEANINGS["report_floor"], high=1, neutral=0.0),
            "dispersion": Parameter(
                log_normal(1.5, 1.0) if self.stops else log_normal(1.0, 0.7),
                MEANINGS["dispersion"],
                neutral=0.0,
            ),
            "dispersion_spread": Parameter(
                0.6 if several else 0.0, MEANINGS["dispersion_spread"], neutral=0.0
            ),
        }
        if not self.stops:
            found["relative_noise"] = Parameter(
                log_normal(0.15, 0.7),
                "overdispersion: extra SD of a count, as a share of its mean",
                neutral=0.0,
                time_power=0.5,
            )
        return found

    def _of_spread(self, typical: Mapping[str, float]) -> dict[str, Parameter]:
        """The defaults of the hazards, scaled to what the other parts typically give."""
        regions, of_period = self.frame.regions, isinstance(self.generation, Period)
        p = {name: np.full((1, 1), value) for name, value in typical.items()}
        if self.stops and of_period:
            per_step = 0.3 * self.frame.step
        else:
            per_step = 2.0 / float(np.mean(self.generation._total(p)))
        within = math.log(per_step / regions.population.max())
        if self.stops and not self.by_frequency and type(self.kernel) is PowerLaw:
            between = StandardPrior("LogNormal", (within + math.log(0.03), 1.8))
        else:
            # About one infection in twenty is in another region.
            exported = self.offspring(self.contact(p | {"alpha0": 0.0, "alpha1": 1.0})).item()
            exported *= self.reference_distance ** typical.get("beta", 0.0)
            between = log_normal(0.05 * per_step / (exported or 1.0), 1.8 if self.stops else 1.2)
        first = (
            StandardPrior("Pareto", (1.0, 1.0))
            if self.stops
            else StandardPrior("LogUniform", (1.0, max(regions.population.max() / 10, 2.0)))
        )
        # The weights of an interval add up to 1, so its hazards are per case and not per step.
        time_power = -1 if of_period else 0
        found = {
            "alpha0": Parameter(
                StandardPrior("LogNormal", (within, 0.7 if self.stops else 0.5)),
                MEANINGS["alpha0"] + (" of the largest population" if self.by_frequency else ""),
                time_power=time_power,
            ),
            "alpha1": Parameter(
                between if len(regions) > 1 else 0.0,
                MEANINGS["alpha1"],
                neutral=None if len(regions) > 1 else 0.0,
                time_power=time_power,
            ),
            "initial_infected": Parameter(first, MEANINGS["initial_infected"], neutral=1.0),
        }
        if self.imports:
            found["import_rate"] = Parameter(
                log_normal(0.1 * self.frame.step * len(regions), 1.5),
                "imported infections per step, in all regions together",
                time_power=-1,
            )
        return found

    @cached_property
    def latents(self) -> dict[str, Latent]:
        """The arrays of variates that the parts draw."""
        parts = (self.transmission, *self.reporting)
        return {name: x for part in parts for name, x in part._latents(self.frame).items()}

    def check(self, name: str, values: Any) -> None:
        """Refuse an unknown parameter, or values outside its limits."""
        check_choice("parameter", name, self.parameters)
        self.parameters[name].check(name, values)

    def lift(self, values: Values, batched: bool = False) -> dict[str, Array]:
        """The values with the two last axes that parts expect."""
        lifted = {}
        for name, value in values.items():
            x = namespace(value).asarray(value)
            if x.ndim - batched == 1 and name in REGIONAL:
                x = x[..., None, :]
            lifted[name] = x.reshape(x.shape + (1,) * (2 + batched - x.ndim))
        return lifted

    @cached_property
    def _fixed_kernel(self) -> np.ndarray | None:
        has_parameters = self.kernel._parameters(self.frame)
        return None if has_parameters else self.kernel._weights({}, self.frame.regions)

    def contact(self, p: Values) -> Array:
        """`[…, k, j]`: the hazard in region k from one infectious person in j (equation 2)."""
        regions, kernel = self.frame.regions, self._fixed_kernel
        between = p["alpha1"] * (self.kernel._weights(p, regions) if kernel is None else kernel)
        own = np.eye(len(regions), dtype=bool)
        contact = namespace(between, p["alpha0"]).where(own, p["alpha0"], between)
        if self.by_frequency:
            return contact * (regions.population.max() / regions.population)[:, None]
        return contact

    def offspring(self, contact: Array) -> Array:
        """`[…, 1, 1]`: infections a step by an infectious person picked from all regions."""
        population = self.frame.regions.population.astype(float)
        pairs = population[:, None] * (population / population.sum())
        return (contact * pairs).sum(axis=(-2, -1), keepdims=True)

    def log_r0(self, p: Values, contact: Array) -> Array:
        """The log of the infections that such a person causes in all, at the start."""
        r0 = self.offspring(contact) * self.generation._total(p)
        return namespace(r0).log(r0 + 1e-30)

    def level(self, p: Values, contact: Array) -> Array:
        """`[…, step, region or 1]`. Row t scales the hazard of infection in step t + 1."""
        log_r0 = self.log_r0(p, contact) if self.transmission._latents(self.frame) else None
        return self.transmission._level(p, self.frame, log_r0)

    def import_hazard(self, p: Values) -> Array:
        """The hazard from outside, which is the same for everyone."""
        total = float(self.frame.regions.population.sum())
        return p["import_rate"] / total if self.imports else np.zeros((1, 1))

    def arriving(self, p: Values) -> Array | None:
        """`[…, step, region]`: the infections behind the imported cases, reported or not."""
        if self.arrivals is None:
            return None
        rows = np.arange(self.frame.steps).clip(max=len(self.arrivals) - 1)
        return self.arrivals[rows] / (p["p_report"].mean(axis=-1, keepdims=True) + 1e-9)

    def infectious(self, p: Values, infections: np.ndarray) -> np.ndarray:
        """`[…, step, region]`: the infectiousness at the end of each step, in NumPy."""
        window = min(self.generation._longest(p, self.frame), self.frame.steps)
        weights = self.generation._infectiousness(p, self.frame, window)
        total = weights[..., :1, :] * infections
        for age in range(1, window):
            total[..., age:, :] += weights[..., age : age + 1, :] * infections[..., :-age, :]
        return np.asarray(total)

    def report_odds(self, p: Values) -> Array:
        """`[…, step or 1, 1]`: the factor on the odds of a report, by step of infection."""
        return math.prod(
            (part._odds(p, self.frame) for part in self.reporting), start=np.ones((1, 1))
        )

    def rhythm(self, p: Values) -> Array:
        """`[…, step or 1, 1]`: the factor on the reports that are due, by step of report."""
        return math.prod(
            (part._rhythm(p, self.frame) for part in self.reporting), start=np.ones((1, 1))
        )

    def regional(self, p: Values, effects: Values) -> dict[str, Array]:
        """`[…, 1, region]` values of the parameters that are scattered, given standard effects."""
        found = {}
        for name, spread in REGIONAL.items():
            if name in p and spread in effects:
                shift = p[spread] * effects[spread]
                if spread == "dispersion_spread":
                    found[name] = p[name] * namespace(shift).exp(shift)
                else:
                    floor = p["report_floor"] if name == "p_report" else 0.0
                    place = _special(shift).expit(logit_above(p[name], floor) + shift)
                    found[name] = floor + (1 - floor) * place
        return found

    def due_reports(self, p: Values, infections: Array) -> Array:
        """`[…, step, region]`: the reports that these infections lead to, on average."""
        odds = self.report_odds(p)
        share = p["p_report"] * odds / (p["p_report"] * odds + 1 - p["p_report"])
        cases, steps = share * infections, self.frame.steps
        if namespace(cases) is not np:
            return self.delay._delayed(cases, p, self.frame) * self.rhythm(p)
        chances, due = self.delay._probabilities(p, self.frame), np.zeros(cases.shape)
        for lag in range(min(chances.shape[-2], steps)):
            due[..., lag:, :] += chances[..., lag : lag + 1, :] * cases[..., : steps - lag, :]
        return due * self.rhythm(p)

    def report_noise(self, p: Values, due: Array, spans: Array) -> tuple[Array, Array]:
        """The mean of reports that total `spans` steps, and their variance over it, less 1.

        These are the moments of the simulator's noise, which is a gamma factor on a Poisson-like
        count, rounded at random.
        """
        mean, relative = due + _LEAST_MEAN, p.get("relative_noise", 0.0) ** 2
        a_step, of_one_case = (
            mean / namespace(spans).maximum(spans, 1),
            p["dispersion"] ** 2 + relative,
        )
        rounding = _OF_ROUNDING * of_one_case / (of_one_case + _HALF_ROUNDED) / (1 + a_step)
        return mean, of_one_case + relative * a_step + rounding + _LEAST_EXCESS

    def generation_in_days(self, p: Values) -> str:
        """The mean and the deviation of the generation interval, as the steps have it."""
        window = self.generation._longest(p, self.frame)
        weights = np.ravel(self.generation._infectiousness(p, self.frame, window))
        return moments(weights, self.frame.step * np.arange(1, window + 1))

    def delay_in_days(self, p: Values) -> str:
        """The same of the delay from infection to report."""
        chances = np.ravel(self.delay._probabilities(p, replace(self.frame, steps=LONGEST_DAYS)))
        return moments(chances, self.frame.step * np.arange(len(chances)))

    def reproduction(self, p: Values, contact: Array, level: Array, infections: Array) -> Array:
        """`[…, step, region]`: the infections, anywhere, that one case in a region would cause.

        That is if the transmission and the susceptibles that gave the step's infections lasted.
        """
        xp = namespace(contact, infections)
        susceptible = self.frame.regions.population - (xp.cumsum(infections, axis=-2) - infections)
        level = xp.concatenate([level[..., :1, :], level], axis=-2)
        return self.generation._total(p) * ((xp.maximum(susceptible, 0) * level) @ contact)


def logit_above(chance: Array, floor: Array) -> Array:
    """The logit of a probability's place between `floor` and 1."""
    place = (chance - floor) / (1 - floor)
    return _special(place).logit(namespace(place).clip(place, 1e-7, 1 - 1e-7))


def _special(x: Array) -> Any:
    """SciPy's special functions, or JAX's for one of its arrays."""
    return import_module("scipy.special" if namespace(x) is np else "jax.scipy.special")
