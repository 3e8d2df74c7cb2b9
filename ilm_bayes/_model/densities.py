"""Two distributions that the story needs. This module imports JAX: import it where it is used."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.special import gammaln
from numpyro.distributions import constraints, transforms

from epibase._core import Prior

# NumPyro starts its chains within 2 of zero, which is then the prior's central half or so.
_START_WIDTH = 0.25


class _Near(constraints.Constraint):
    """The numbers above `lower_bound`, with unconstrained zero at `lower_bound + typical`."""

    def __init__(self, lower_bound: Any, typical: Any, spread: Any) -> None:
        self.lower_bound, self.typical, self.spread = lower_bound, typical, spread

    def __call__(self, x: Any) -> Any:
        return x > self.lower_bound

    def feasible_like(self, prototype: Any) -> Any:
        """A value that satisfies the constraint."""
        return jnp.broadcast_to(self.lower_bound + self.typical, jnp.shape(prototype))

    def tree_flatten(self) -> Any:
        """For JAX."""
        names = ("lower_bound", "typical", "spread")
        return tuple(getattr(self, name) for name in names), (names, {})


@dist.biject_to.register(_Near)
def _to_near(near: _Near) -> Any:
    return transforms.ComposeTransform(
        [
            transforms.AffineTransform(jnp.log(near.typical), near.spread),
            transforms.ExpTransform(),
            transforms.AffineTransform(near.lower_bound, 1.0, domain=constraints.positive),
        ]
    )


class Scaled(dist.Distribution):
    """A prior times a factor, on which NumPyro's default starting points are plausible values.

    Those lie near 1, where a hazard of 1e-8 would instead infect everyone in a day.
    """

    pytree_data_fields = ("base", "factor")
    pytree_aux_fields = ("bounds", "quartiles")

    def __init__(self, prior: Prior, factor: Any = 1.0) -> None:
        self.base, self.factor, self.bounds = prior.to_numpyro(), factor, prior.bounds
        self.quartiles = tuple(float(x) for x in prior.quantile([0.25, 0.5, 0.75]))
        super().__init__(validate_args=False)

    @property
    def support(self) -> Any:
        """That of the prior, scaled."""
        low, high = self.bounds
        if math.isinf(low):
            return self.base.support
        if math.isfinite(high):
            return constraints.interval(low * self.factor, high * self.factor)
        first, median, third = (x - low for x in self.quartiles)
        return _Near(
            low * self.factor, median * self.factor, _START_WIDTH * math.log(third / first)
        )

    @property
    def mean(self) -> Any:
        """That of the prior, scaled."""
        return self.factor * self.base.mean

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        """Draw."""
        return self.factor * self.base.sample(key, sample_shape)

    def log_prob(self, value: Any) -> Any:
        """The log density."""
        return self.base.log_prob(value / self.factor) - jnp.log(self.factor)


class Counts(dist.NegativeBinomial2):
    """The negative binomial with variance mean × (1 + excess), and a quicker log probability.

    A sum of such counts is another, so a weekly total needs no further approximation.
    benchmarks/ilm_sampler.py times it against NumPyro's own.
    """

    pytree_data_fields = ("excess",)
    pytree_aux_fields = ("normalised",)

    def __init__(self, mean: Any, excess: Any, normalised: bool = True) -> None:
        self.excess, self.normalised = excess, normalised
        super().__init__(mean, mean / excess, validate_args=False)

    def log_prob(self, value: Any) -> Any:
        """By Stirling's series, to within 1e-6. Unless `normalised`, log(value!) is left out."""
        size, count = self.concentration, jnp.asarray(value, float)
        # Three steps up make the series accurate, and this form is stable for a huge size.
        low, high = size + 3, size + count + 3
        shift = size / (size + count) * ((size + 1) * (size + 2) / ((high - 2) * (high - 1)))
        series = [(1 / 12 - (1 / 360 - y * y / 1260) * y * y) * y for y in (1 / high, 1 / low)]
        log_prob = (
            (high - 0.5) * _log1p(count / low)
            + count * (jnp.log(low * self.excess / (1 + self.excess)) - 1)
            - size * _log1p(self.excess)
            + (series[0] - series[1] + jnp.log(shift))
        )
        return log_prob - gammaln(count + 1) if self.normalised else log_prob


def _log1p(x: Any) -> Any:
    """In double precision the plain logarithm is exact enough, and quicker."""
    return jnp.log(1 + x) if jnp.result_type(x) == jnp.float64 else jnp.log1p(x)
