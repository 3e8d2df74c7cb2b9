"""A NumPyro distribution as plain numbers, so that it can be stored and drawn from without JAX."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from epibase._errors import InputError
from epibase._store import Stored


@dataclass(frozen=True, repr=False)
class Law(Stored):
    """A continuous distribution: a family of NumPyro's and its arguments, in NumPyro's order."""

    FAMILIES: ClassVar[dict[str, tuple[str, ...]]] = {
        "Beta": ("concentration1", "concentration0"),
        "Chi2": ("df",),
        "Exponential": ("rate",),
        "Gamma": ("concentration", "rate"),
        "HalfCauchy": ("scale",),
        "HalfNormal": ("scale",),
        "InverseGamma": ("concentration", "rate"),
        "LogNormal": ("loc", "scale"),
        "LogUniform": ("low", "high"),
        "Pareto": ("scale", "alpha"),
        "TruncatedNormal": ("loc", "scale", "low", "high"),
        "Uniform": ("low", "high"),
        "Weibull": ("scale", "concentration"),
    }

    family: str
    arguments: tuple[float, ...]

    def __post_init__(self) -> None:
        names = self.FAMILIES[self.family]
        if self.family == "TruncatedNormal" and len(self.arguments) == 3:
            object.__setattr__(self, "arguments", (*self.arguments, math.inf))
        given = dict(zip(names, self.arguments, strict=False))
        positive = [v for name, v in given.items() if name not in ("loc", "low", "high")]
        valid = len(self.arguments) == len(names) and all(0 < v < math.inf for v in positive)
        if not valid or not np.isfinite(self._scipy.median()):
            raise InputError(
                f"{self} is not a distribution. Give {self.family}({', '.join(names)}), with "
                "positive scales and low below high."
            )

    @classmethod
    def from_numpyro(cls, name: str, given: Any) -> Law:
        """Take a scalar NumPyro distribution apart. A Normal is cut to the parameter's limits."""
        from ilm_bayes._parameters import PROBABILITIES

        family = type(given).__name__
        if type(given).__module__.startswith("numpyro") and not given.batch_shape:
            base = getattr(given, "base_dist", None) if "Truncated" in family else given
            if type(base).__name__ == "Normal":
                low = getattr(given, "low", 0.0)
                high = getattr(given, "high", 1.0 if name in PROBABILITIES else math.inf)
                numbers = (base.loc, base.scale, low, high)  # type: ignore[union-attr]
                return cls("TruncatedNormal", tuple(float(x) for x in numbers))
            if family in cls.FAMILIES:
                return cls(family, tuple(float(getattr(given, x)) for x in cls.FAMILIES[family]))
        raise InputError(
            f"The prior of {name} is a {family}. Give one number, or a scalar NumPyro "
            f"distribution out of Normal, {', '.join(cls.FAMILIES)}."
        )

    @cached_property
    def _scipy(self) -> Any:
        from scipy import stats

        a, b, *cut = (*self.arguments, math.nan)
        build = {
            "Beta": lambda: stats.beta(a, b),
            "Chi2": lambda: stats.chi2(a),
            "Exponential": lambda: stats.expon(scale=1 / a),
            "Gamma": lambda: stats.gamma(a, scale=1 / b),
            "HalfCauchy": lambda: stats.halfcauchy(scale=a),
            "HalfNormal": lambda: stats.halfnorm(scale=a),
            "InverseGamma": lambda: stats.invgamma(a, scale=b),
            "LogNormal": lambda: stats.lognorm(b, scale=math.exp(min(a, 700))),
            "LogUniform": lambda: stats.loguniform(a, b),
            "Pareto": lambda: stats.pareto(b, scale=a),
            "TruncatedNormal": lambda: stats.truncnorm((cut[0] - a) / b, (cut[1] - a) / b, a, b),
            "Uniform": lambda: stats.uniform(a, b - a),
            "Weibull": lambda: stats.weibull_min(b, scale=a),
        }
        return build[self.family]()

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        if "low" in self.FAMILIES[self.family]:
            return self.arguments[-2], self.arguments[-1]
        low = self.arguments[0] if self.family == "Pareto" else 0.0
        return low, 1.0 if self.family == "Beta" else math.inf

    def cdf(self, value: Any) -> Any:
        """The distribution function."""
        return self._scipy.cdf(value)

    def quantile(self, level: Any) -> Any:
        """The inverse distribution function."""
        return self._scipy.ppf(level)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""
        return np.asarray(self._scipy.rvs(count, random_state=rng))

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{x:.4g}' for x in self.arguments)})"


def to_numpyro(family: str, arguments: Any, bounded_above: bool) -> Any:
    """The NumPyro distribution; the arguments may be JAX tracers."""
    from numpyro import distributions

    named = dict(zip(Law.FAMILIES[family], arguments, strict=True))
    if family == "TruncatedNormal" and not bounded_above:
        del named["high"]
    return getattr(distributions, family)(**named, validate_args=False)
