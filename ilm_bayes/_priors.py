"""Priors, the same for every method."""

from __future__ import annotations

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase._display import summary_html
from epibase._errors import InputError, check_choice, check_range
from epibase._store import Stored
from epibase._tasks import child_rng
from ilm_bayes._distribution import Law
from ilm_bayes._parameters import EXTENSIONS, MEANINGS, NAMES, PROBABILITIES, check_values

if TYPE_CHECKING:
    from ilm_bayes._model import ILM


@dataclass(frozen=True, kw_only=True, repr=False)
class Priors(Stored):
    """For each parameter a constant, a NumPyro distribution, or None for the default.

    A distribution may also be text, such as `"LogNormal(2, 0.3)"`. The defaults are scaled to the
    populations, distances and length of the data; `scaled_to` shows them. They let reporting vary
    between regions and from day to day, as real data do; `Priors.paper()` does not.

    Attributes:
        report_floor: A constant; by default the lower bound of the prior of `p_report`.
        reference_distance: The prior of `alpha1` is that of `alpha1 * reference_distance**-beta`,
            the hazard at this distance. It is 1 if you give `alpha1`, else the typical distance
            between regions.
    """

    alpha0: Any = None
    alpha1: Any = None
    beta: Any = None
    gamma: Any = None
    t_stop: Any = None
    p_delay: Any = None
    p_report: Any = None
    residual: Any = None
    initial_infected: Any = None
    delay_spread: Any = None
    report_spread: Any = None
    report_floor: float | None = None
    dispersion: Any = None
    dispersion_spread: Any = None
    reference_distance: float | None = None

    def __post_init__(self) -> None:
        for name in NAMES:
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _understand(name, given))
        if self.report_floor is not None:
            check_range("report_floor", self.report_floor, 0, 0.999)
        if self.reference_distance is not None:
            check_range("reference_distance", self.reference_distance, 1e-9)

    @classmethod
    def paper(cls, **priors: Any) -> Priors:
        """Priors for the paper's own model: every extension is off unless you name it."""
        return cls(**{**EXTENSIONS, **priors})

    def scaled_to(self, model: ILM, steps: int) -> Priors:
        """These priors with every default filled in, for an outbreak of `steps` steps."""
        regions, week = model.regions, model.step == 7
        several = len(regions) > 1
        within = math.log((1.2 if week else 0.3) / regions.population.max())
        typical = float(np.median(regions.distances[regions.distances > 0])) if several else 1.0
        p_report = Law("Uniform", (0.1, 1.0)) if self.p_report is None else self.p_report
        defaults: dict[str, Any] = {
            "alpha0": Law("LogNormal", (within, 0.7)),
            "alpha1": Law("LogNormal", (within + math.log(0.03), 1.8)) if several else 0.0,
            "beta": Law("LogNormal", (math.log(1.5), 0.45)) if several else 1.0,
            "gamma": Law("LogNormal", (math.log(2.0 if week else 8.0), 0.4)),
            "t_stop": Law("Uniform", (1.0, 1.5 * steps)),
            "p_delay": Law("Beta", (4.0, 2.0) if week else (2.0, 4.0)),
            "p_report": p_report,
            "report_floor": p_report.bounds[0] if isinstance(p_report, Law) else 0.0,
            "residual": 0.0,
            "initial_infected": Law("Pareto", (1.0, 1.0)),
            "delay_spread": Law("LogNormal", (math.log(0.3), 0.5)) if several else 0.0,
            "report_spread": Law("LogNormal", (math.log(0.5), 0.5)) if several else 0.0,
            "dispersion": Law("LogNormal", (math.log(1.5), 1.0)),
            "dispersion_spread": 0.6 if several and self.dispersion != 0 else 0.0,
            "reference_distance": typical if self.alpha1 is None else 1.0,
        }
        return replace(self, **{k: v for k, v in defaults.items() if getattr(self, k) is None})

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that have a distribution."""
        return tuple(name for name in NAMES if isinstance(getattr(self, name), Law))

    def sample(self, count: int, *, seed: int = 0) -> pd.DataFrame:
        """Draws of every parameter in the paper's units. Call `scaled_to` first."""
        if lacking := [f.name for f in fields(self) if getattr(self, f.name) is None]:
            raise InputError(f"{lacking[0]} has no prior yet. Call `scaled_to(model, steps)`.")
        draws = {n: getattr(self, n).sample(count, child_rng(seed, "prior", n)) for n in self.free}
        return pd.DataFrame(self._complete(draws, (count,)))

    def _complete(self, free: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """Add the constants, and take alpha1 from the reference distance to distance 1."""
        values = {n: np.full(shape, free[n] if n in free else getattr(self, n)) for n in NAMES}
        values["alpha1"] = values["alpha1"] * (self.reference_distance or 1.0) ** values["beta"]
        return values

    def to_frame(self) -> pd.DataFrame:
        """Each parameter's prior and meaning."""
        shown = {name: getattr(self, name) for name in NAMES}
        texts = [
            "default" if p is None else str(p) if isinstance(p, Law) else f"fixed at {p:g}"
            for p in shown.values()
        ]
        table = pd.DataFrame({"prior": texts, "meaning": [MEANINGS[name] for name in NAMES]})
        table.index = pd.Index(NAMES, name="parameter")
        if self.reference_distance not in (None, 1.0):
            table.loc["alpha1", "prior"] += f" × {self.reference_distance:.4g}^beta"
        return table

    def __repr__(self) -> str:
        given = (f"{n}={getattr(self, n)}" for n in NAMES if getattr(self, n) is not None)
        return f"Priors({', '.join(given)})"

    def _repr_html_(self) -> str:
        return summary_html("Priors", self.to_frame())


def _understand(name: str, given: Any) -> float | Law:
    if isinstance(given, str):
        given = _parse(name, given)
    if isinstance(given, Real):
        check_values(name, given)
        return float(given)
    law = given if isinstance(given, Law) else Law.from_numpyro(name, given)
    highest = 1 if name in PROBABILITIES else math.inf
    low, high = law.bounds
    if low < 0 or high > highest:
        raise InputError(
            f"The prior {law} lets {name} lie outside 0 to {highest}. Truncate it, or choose "
            f"a {'Beta' if highest == 1 else 'LogNormal'}."
        )
    return law


def _parse(name: str, text: str) -> float | Law:
    family, bracket, arguments = text.strip().partition("(")
    try:
        if not bracket:
            return float(text)
        numbers = tuple(float(x) for x in ast.literal_eval(f"[{arguments.removesuffix(')')}]"))
    except (ValueError, SyntaxError, TypeError) as error:
        raise InputError(
            f"The prior of {name} is {text!r}; write a number, or a distribution such as "
            "'LogNormal(2, 0.3)'."
        ) from error
    check_choice("distribution", family, Law.FAMILIES)
    return Law(family, numbers)
