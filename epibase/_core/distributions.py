"""Any NumPyro distribution as text, as a table of quantiles, and cut to an interval.

This module imports JAX: import it where it is used.
"""

from __future__ import annotations

import ast
import inspect
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import distributions
from numpyro.distributions import constraints, transforms

from epibase._core.errors import InputError, check_choice

# Enough for quantiles within about 0.002 in probability.
_DRAWS = 2**18
# NumPyro keeps these arguments under other names.
_ATTRIBUTES = {"base_distribution": "base_dist"}


def _builders() -> dict[str, Any]:
    """All that text may call: NumPyro's distributions and transforms."""
    found = {name: getattr(distributions, name) for name in distributions.__all__}
    found |= {name: kind for name, kind in vars(transforms).items() if name.endswith("Transform")}
    return {name: kind for name, kind in found.items() if name[0].isupper()}


def from_text(text: str) -> Any:
    """Build a call such as `TruncatedCauchy(2, 1, low=0)`. Nothing but NumPyro's names is run."""
    builders = _builders()

    def build(node: ast.expr) -> Any:
        if isinstance(node, ast.List | ast.Tuple):
            items = [build(item) for item in node.elts]
            return np.array(items) if all(isinstance(x, float) for x in items) else items
        if not isinstance(node, ast.Call):
            return float(ast.unparse(node))
        name = ast.unparse(node.func).rpartition(".")[2]
        check_choice("distribution", name, builders)
        keywords = {str(word.arg): build(word.value) for word in node.keywords}
        return builders[name](*map(build, node.args), **keywords)

    return build(ast.parse(text, mode="eval").body)


def _call(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_call, value))}]"
    if not isinstance(value, distributions.Distribution | transforms.Transform):
        return repr(np.asarray(value, float).tolist())
    kind = type(value)
    # A mixture takes its components as a list, a transform its domain from what it is applied to.
    wanted = [
        p.name
        for p in inspect.signature(kind.__init__).parameters.values()
        if p.kind is p.POSITIONAL_OR_KEYWORD and p.name not in ("self", "domain", "validate_args")
    ]
    arguments = [_call(getattr(value, _ATTRIBUTES.get(name, name))) for name in wanted]
    return f"{kind.__name__}({', '.join(arguments)})"


def as_text(distribution: Any) -> str:
    """The call that builds this distribution again, or just its name if there is none."""
    try:
        text = _call(distribution)
        points = distribution.sample(jax.random.key(0), (8,))
        if np.allclose(from_text(text).log_prob(points), distribution.log_prob(points), atol=1e-4):
            return text
    except (AttributeError, TypeError, ValueError, SyntaxError, AssertionError):
        pass
    return type(distribution).__name__


def support(distribution: Any) -> tuple[float, float]:
    """The ends of a distribution's support."""
    ends = distribution.support
    low, high = getattr(ends, "lower_bound", -math.inf), getattr(ends, "upper_bound", math.inf)
    return float(low), float(high)


def tabulate(
    distribution: Any, low: float, high: float, levels: np.ndarray
) -> tuple[float, tuple[float, ...]]:
    """The mass between two limits, and the quantiles of that part."""
    name = type(distribution).__name__
    try:
        with jax.enable_x64(True):
            draws = np.asarray(distribution.sample(jax.random.key(0), (_DRAWS,)), float)
    except NotImplementedError as error:
        raise InputError(f"A {name} cannot be drawn from. Give a proper prior.") from error
    inside = draws[(low <= draws) & (draws <= high)]
    if not len(inside) or not np.ptp(inside) > 0 or np.isnan(distribution.log_prob(inside[0])):
        raise InputError(
            f"This {name} is not a distribution from {low:g} to {high:g}. Check its arguments."
        )
    return len(inside) / _DRAWS, tuple(np.quantile(inside, levels).tolist())


class Cut(distributions.Distribution):
    """A distribution between two bounds, where it has the share `mass` and these quantiles."""

    pytree_data_fields = ("uncut", "levels", "quantiles")
    pytree_aux_fields = ("bounds", "mass")

    def __init__(
        self,
        uncut: Any,
        bounds: tuple[float, float],
        mass: float,
        levels: np.ndarray,
        quantiles: np.ndarray,
    ) -> None:
        self.uncut, self.bounds, self.mass = uncut, bounds, mass
        self.levels, self.quantiles = levels, quantiles
        super().__init__(validate_args=False)

    @property
    def support(self) -> Any:
        """The interval between the bounds."""
        low, high = self.bounds
        if math.isinf(high):
            return constraints.real if math.isinf(low) else constraints.greater_than(low)
        return constraints.less_than(high) if math.isinf(low) else constraints.interval(low, high)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        """Draw through the table of quantiles."""
        return jnp.interp(jax.random.uniform(key, sample_shape), self.levels, self.quantiles)

    def log_prob(self, value: Any) -> Any:
        """The uncut distribution's log density, renormalised."""
        return self.uncut.log_prob(value) - math.log(self.mass)
