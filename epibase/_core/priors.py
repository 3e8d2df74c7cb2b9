"""One way to say "a constant or a prior": a number, a NumPyro distribution, or its text.

A prior is held as plain numbers, so that it can be stored, and drawn from without JAX.
"""

from __future__ import annotations

import ast
import math
import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from epibase._core.errors import InputError
from epibase._core.store import Stored

# A prior may put this much of its mass outside a parameter's limits, and is then cut to them.
_MOST_OUTSIDE = 0.01
# Nearer to 1 than this, a probability has no digits left.
_FAR_TAIL = 1e-15


class Prior(Stored):
    """A continuous distribution of one number."""

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        raise NotImplementedError

    def cdf(self, value: Any) -> Any:
        """The distribution function."""
        raise NotImplementedError

    def quantile(self, level: Any) -> Any:
        """The inverse distribution function."""
        raise NotImplementedError

    def log_density(self, value: Any) -> Any:
        """The log density."""
        raise NotImplementedError

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""
        return np.asarray(self.quantile(rng.random(count)))

    def normal_score(self, value: Any) -> np.ndarray:
        """Φ⁻¹(F(value)), in which this prior is a standard normal."""
        from scipy.special import ndtri

        return np.asarray(ndtri(np.clip(self.cdf(value), _FAR_TAIL, 1 - _FAR_TAIL)))

    def at_score(self, score: np.ndarray) -> np.ndarray:
        """The inverse of `normal_score`."""
        from scipy.special import ndtr

        return np.asarray(self.quantile(ndtr(score).clip(_FAR_TAIL, 1 - _FAR_TAIL)))

    def to_numpyro(self) -> Any:
        """The NumPyro distribution."""
        raise NotImplementedError


@dataclass(frozen=True, repr=False)
class StandardPrior(Prior):
    """A family that both NumPyro and SciPy have, with its arguments in NumPyro's order."""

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
        "Normal": ("loc", "scale"),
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

    @property
    def named(self) -> dict[str, float]:
        """The arguments under NumPyro's names."""
        return dict(zip(self.FAMILIES[self.family], self.arguments, strict=True))

    @property
    def _scipy(self) -> Any:
        return _frozen(self.family, tuple(self.arguments))

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        if "low" in self.named:
            return self.named["low"], self.named["high"]
        low, high = self._scipy.support()
        return float(low), float(high)

    def cdf(self, value: Any) -> Any:
        """The distribution function."""
        return self._scipy.cdf(value)

    def quantile(self, level: Any) -> Any:
        """The inverse distribution function."""
        return self._scipy.ppf(level)

    def log_density(self, value: Any) -> Any:
        """The log density."""
        return self._scipy.logpdf(value)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""
        return np.asarray(self._scipy.rvs(count, random_state=rng))

    def to_numpyro(self) -> Any:
        """The NumPyro distribution."""
        from numpyro import distributions

        finite = {name: value for name, value in self.named.items() if math.isfinite(value)}
        return getattr(distributions, self.family)(**finite, validate_args=False)

    def __repr__(self) -> str:
        return f"{self.family}({', '.join(f'{x:.4g}' for x in self.arguments)})"


@dataclass(frozen=True, repr=False)
class GeneralPrior(Prior):
    """Any other NumPyro distribution, cut to `low` and `high`.

    Attributes:
        text: The call that builds it, or just its name if no text can.
        mass: The share of the uncut distribution that lies between the two ends.
        quantiles: At `LEVELS`, from which it is drawn without JAX.
    """

    LEVELS: ClassVar[np.ndarray] = 1 / (1 + np.exp(-np.linspace(-10, 10, 401)))

    text: str
    low: float
    high: float
    mass: float
    quantiles: tuple[float, ...]

    @classmethod
    def of(cls, distribution: Any, low: float, high: float) -> GeneralPrior:
        """Tabulate a NumPyro distribution between two limits."""
        from epibase._core import distributions

        lowest, highest = distributions.support(distribution)
        low, high = max(low, lowest), min(high, highest)
        mass, quantiles = distributions.tabulate(distribution, low, high, cls.LEVELS)
        prior = cls(distributions.as_text(distribution), low, high, mass, quantiles)
        vars(prior)["_uncut"] = distribution
        return prior

    @cached_property
    def _uncut(self) -> Any:
        from epibase._core import distributions

        if "(" not in self.text:
            raise InputError(
                f"The prior {self.text} was your own class, of which only the quantiles were "
                "stored. Give it again to fit with it."
            )
        return distributions.from_text(self.text)

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the support."""
        return self.low, self.high

    def cdf(self, value: Any) -> Any:
        """The distribution function."""
        return np.interp(value, self.quantiles, self.LEVELS, left=0, right=1)

    def quantile(self, level: Any) -> Any:
        """The inverse distribution function."""
        return np.interp(level, self.LEVELS, self.quantiles)

    def log_density(self, value: Any) -> Any:
        """The log density."""
        import jax

        with jax.enable_x64(True):
            return np.asarray(self.to_numpyro().log_prob(np.asarray(value, float)))

    def to_numpyro(self) -> Any:
        """The NumPyro distribution."""
        from epibase._core.distributions import Cut

        return Cut(self._uncut, self.bounds, self.mass, self.LEVELS, np.array(self.quantiles))

    def __repr__(self) -> str:
        cut = f" from {self.low:g} to {self.high:g}" if self.mass < 1 else ""
        return self.text + cut


def as_prior(
    name: str, given: Any, low: float = -math.inf, high: float = math.inf
) -> float | Prior:
    """Understand a number, a NumPyro distribution or its text, for a parameter in these limits.

    A distribution on the whole real line is cut to the limits. Any other is refused if it lies
    noticeably outside them, as that is more likely a slip. The caller checks a number.
    """
    if isinstance(given, str):
        given = distribution_from_text(name, given)
    if isinstance(given, Real):
        return float(given)
    prior = given if isinstance(given, Prior) else _from_numpyro(name, given)
    lowest, highest = prior.bounds
    if low <= lowest and highest <= high:
        return prior
    if isinstance(prior, StandardPrior) and prior.family == "Normal":
        return StandardPrior("TruncatedNormal", (*prior.arguments, low, high))
    inside = prior.cdf(high) - prior.cdf(low)
    least = _MOST_OUTSIDE if prior.bounds == (-math.inf, math.inf) else 1 - _MOST_OUTSIDE
    if inside < least:
        raise InputError(
            f"The prior {prior} lets {name} lie outside {low:g} to {high:g}. Truncate it, or "
            f"choose a {'Beta' if high <= 1 else 'LogNormal'}."
        )
    uncut = prior._uncut if isinstance(prior, GeneralPrior) else prior.to_numpyro()
    return GeneralPrior.of(uncut, max(low, lowest), min(high, highest))


def distribution_from_text(name: str, text: str) -> Any:
    """A number, or a distribution. The standard families are read without importing JAX."""
    family, bracket, arguments = text.strip().partition("(")
    try:
        if not bracket:
            return float(text)
        if family in StandardPrior.FAMILIES and "=" not in arguments:
            listed = ast.literal_eval(f"[{arguments.removesuffix(')')}]")
            return StandardPrior(family, tuple(float(x) for x in listed))
        if re.search(r"\b(mean|sd) *=", arguments):
            return _by_moments(text.strip())
        from epibase._core.distributions import from_text

        return from_text(text.strip())
    except InputError:
        raise
    except (ValueError, SyntaxError, TypeError, AssertionError) as error:
        raise InputError(
            f"The prior of {name} is {text!r}; write a number, or a distribution such as "
            "'LogNormal(2, 0.3)'."
        ) from error


def _by_moments(text: str) -> StandardPrior:
    """A distribution as papers give it, such as `Gamma(mean=6.5, sd=4)`."""
    family, _, arguments = text.partition("(")
    pairs = [word.partition("=") for word in arguments.removesuffix(")").split(",")]
    try:
        numbers = {name.strip(): float(value) for name, _, value in pairs}
    except ValueError:
        numbers = {}
    mean, sd = numbers.pop("mean", math.nan), numbers.pop("sd", math.nan)
    if not numbers and sd > 0:
        if family == "Normal" and math.isfinite(mean):
            return StandardPrior(family, (mean, sd))
        if family == "Gamma" and mean > 0:
            return StandardPrior(family, ((mean / sd) ** 2, mean / sd**2))
        if family == "LogNormal" and mean > 0:
            variance = math.log1p((sd / mean) ** 2)
            return StandardPrior(family, (math.log(mean) - variance / 2, math.sqrt(variance)))
    raise InputError(
        f"Cannot read {text!r}. A Gamma, LogNormal or Normal takes a mean and a standard "
        "deviation as two positive numbers, as in 'Gamma(mean=6.5, sd=4)'."
    )


def _from_numpyro(name: str, given: Any) -> Prior:
    family = type(given).__name__
    is_distribution = all(hasattr(given, part) for part in ("log_prob", "support", "batch_shape"))
    if not is_distribution or given.batch_shape or given.event_shape or given.support.is_discrete:
        raise InputError(
            f"The prior of {name} is a {family}. Give one number, or a continuous NumPyro "
            "distribution of one number, such as LogNormal(2, 0.3)."
        )
    if type(given).__module__.startswith("numpyro"):
        base = getattr(given, "base_dist", None)
        if "Truncated" in family and base is not None and type(base).__name__ == "Normal":
            ends = getattr(given, "low", -math.inf), getattr(given, "high", math.inf)
            if math.isfinite(ends[0]):
                numbers = (base.loc, base.scale, *ends)
                return StandardPrior("TruncatedNormal", tuple(float(x) for x in numbers))
        if family in StandardPrior.FAMILIES:
            numbers = (getattr(given, x) for x in StandardPrior.FAMILIES[family])  # type: ignore[assignment]
            return StandardPrior(family, tuple(float(x) for x in numbers))
    return GeneralPrior.of(given, -math.inf, math.inf)


# SciPy takes a millisecond to freeze one, and each simulation builds the default priors.
@lru_cache(maxsize=256)
def _frozen(family: str, arguments: tuple[float, ...]) -> Any:
    from scipy import stats

    # The largest exponent that a float can take is about 709.
    build: dict[str, Any] = {
        "Beta": lambda a, b: stats.beta(a, b),
        "Chi2": lambda df: stats.chi2(df),
        "Exponential": lambda rate: stats.expon(scale=1 / rate),
        "Gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        "HalfCauchy": lambda scale: stats.halfcauchy(scale=scale),
        "HalfNormal": lambda scale: stats.halfnorm(scale=scale),
        "InverseGamma": lambda shape, rate: stats.invgamma(shape, scale=rate),
        "LogNormal": lambda loc, scale: stats.lognorm(scale, scale=math.exp(min(loc, 700))),
        "LogUniform": lambda low, high: stats.loguniform(low, high),
        "Normal": lambda loc, scale: stats.norm(loc, scale),
        "Pareto": lambda scale, alpha: stats.pareto(alpha, scale=scale),
        "TruncatedNormal": lambda loc, scale, low, high: stats.truncnorm(
            (low - loc) / scale, (high - loc) / scale, loc, scale
        ),
        "Uniform": lambda low, high: stats.uniform(low, high - low),
        "Weibull": lambda scale, shape: stats.weibull_min(shape, scale=scale),
    }
    return build[family](*arguments)
