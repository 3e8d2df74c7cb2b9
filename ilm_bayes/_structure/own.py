"""The functions that users write for parts of their own."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import Prior, as_prior
from ilm_bayes._structure.parameters import Parameter
from ilm_bayes._structure.part import Array, Values, namespace


def own_priors(function: Any, priors: Mapping[str, Any]) -> dict[str, float | Prior]:
    """Check the function and the priors of a part that a user wrote."""
    if not callable(function) or not isinstance(priors, Mapping):
        raise InputError(
            "Give a function, and then the priors of its parameters by name, as in "
            '{"reach": "LogNormal(3, 0.5)"}.'
        )
    return {name: as_prior(name, prior) for name, prior in priors.items()}


def own_parameters(priors: Mapping[str, Any], what: str) -> dict[str, Parameter]:
    """The parameters of a part that a user wrote."""
    return {
        name: Parameter(
            prior,
            f"parameter of your own {what}",
            low=-math.inf,
            neutral=None if isinstance(prior, Prior) else prior,
        )
        for name, prior in priors.items()
    }


def call_own(function: Callable[..., Any], x: Array, priors: Mapping[str, Any], p: Values) -> Array:
    """Call a user's function, which may use `jax.numpy` even when the simulator calls it."""
    values = {name: p[name] for name in priors}
    xp = namespace(x, *values.values())
    try:
        if xp is np:
            result = _at_once(function, x, values)
        elif isinstance(x, np.ndarray):
            result = _with_finite_slopes(partial(function, x), values)
        else:
            result = function(x, **values)
    except TypeError as error:
        raise InputError(
            f"Your function {getattr(function, '__name__', function)} failed: "
            f"{str(error).splitlines()[0]} It is called with an array and then "
            f"{', '.join(priors) or 'nothing'} by name. Write it with arithmetic and jax.numpy, "
            "and with jnp.where in place of `if`."
        ) from error
    if xp is np and not np.all(np.asarray(result) >= 0):
        raise InputError(
            f"Your function {getattr(function, '__name__', function)} gave "
            f"{np.min(np.asarray(result)):g}. It must give 0 or more for all that its priors allow."
        )
    return xp.asarray(result, float) * np.ones(np.shape(x))


def _at_once(function: Callable[..., Any], x: np.ndarray, values: Values) -> np.ndarray:
    """The function's numbers, even if it uses JAX and a model is being traced around it."""
    with ExitStack() as stack:
        if jax := sys.modules.get("jax"):
            stack.enter_context(jax.enable_x64(True))
            stack.enter_context(jax.ensure_compile_time_eval())
        return np.asarray(function(x, **values))


def _with_finite_slopes(function: Callable[..., Any], values: Values) -> Array:
    """The function of single numbers by name, taken to be flat wherever it has no finite slope.

    A gamma density is 0 on day 0 for any parameters, but JAX's slope there is 0 × log 0. One such
    entry would spoil the gradient of the whole model.
    """
    import jax
    import jax.numpy as jnp

    def plain(given: Values) -> Array:
        return jnp.asarray(function(**given), float)

    def with_slope(primals: tuple[Values], tangents: tuple[Values]) -> tuple[Array, Array]:
        (given,), (moves,) = primals, tangents
        change = 0.0
        for name, move in moves.items():
            unit = {other: jnp.full_like(x, other == name) for other, x in given.items()}
            result, slope = jax.jvp(plain, (given,), (unit,))
            change += jnp.where(jnp.isfinite(slope), slope, 0.0) * jnp.reshape(move, ())
        return result, change

    safe = jax.custom_jvp(plain)
    safe.defjvp(with_slope)
    return safe({name: jnp.asarray(x, float) for name, x in values.items()})


def finite_on_day_0(density: Callable[..., Any]) -> Callable[..., Any]:
    """A density of days that may be undefined on day 0, for 0; or infinite, for that of day 1."""

    def finite(days: np.ndarray, /, **values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            weights = density(days, **values) * np.ones(days.shape)
        xp = namespace(weights)
        instead = xp.where(xp.isinf(weights), weights[..., 1:2, :], 0.0)
        return xp.where((days == 0) & ~xp.isfinite(weights), instead, weights)

    return update_wrapper(finite, density)


def by_day(function: Callable[..., Any], lead: int, first: int) -> Callable[..., Any]:
    """A user's function of the weeks from `first` on, as one of days."""
    return update_wrapper(partial(_in_week_of, function, lead, first), function)


def _in_week_of(
    function: Callable[..., Any], lead: int, first: int, day: np.ndarray, /, **values: Array
) -> Array:
    return function(np.maximum((day + lead) // 7, first), **values)
