"""Making XLA quick on the many small operations of an epidemic, without any global setting."""

from __future__ import annotations

import contextlib
import functools
import os
import platform
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

_TESTED_VERSIONS = ((0, 9), (0, 10), (0, 12))
_TESTED_PLATFORMS = (("Linux", "x86_64"),)
_OFF_SWITCH = "EPIWEAVE_NO_FUSION"
# StableHLO's operations that compile to plain loops. A scatter or a sort, for one, does not.
_PLAIN_OPERATION = re.compile(
    "abs|add|and|broadcast_in_dim|ceil|clamp|compare|concatenate|constant|convert|cosine|digamma|"
    "divide|dot_general|dynamic_slice|dynamic_update_slice|erfc?|exponential|"
    "exponential_minus_one|floor|iota|is_finite|lgamma|log|log_plus_one|logistic|maximum|minimum|"
    "multiply|negate|not|or|pad|power|reduce|reduce_window|remainder|reshape|return|reverse|rsqrt|"
    "select|sign|sine|slice|sqrt|square|subtract|tanh|transpose|while"
)


def jit(function: Callable[..., Any]) -> Any:
    """`jax.jit`, with the options that suit small operations."""
    return jax.jit(function, compiler_options=_compiler_options())


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Those of our preferences that this XLA knows."""
    wanted = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    known = {}
    for name, value in wanted.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError, ValueError):
            jax.jit(jnp.negative, compiler_options={name: value})(1.0)
            known[name] = value
    return known


def fusion_is_on() -> bool:
    """Whether the marker of `as_one_kernel` is tested here, and not switched off."""
    version = tuple(int(part) for part in jax.__version__.split(".")[:2])
    return (
        not os.environ.get(_OFF_SWITCH)
        and jax.default_backend() == "cpu"
        and version in _TESTED_VERSIONS
        and (platform.system(), platform.machine()) in _TESTED_PLATFORMS
    )


def as_one_kernel(function: Callable[..., Any], *examples: Any) -> Callable[..., Any]:
    """A function for a value and its gradient, marked for XLA to compile as a whole where safe.

    On a processor XLA otherwise dispatches every operation of every step, which takes several
    times as long as the arithmetic. It marks tiny loops like this itself. The marker is
    experimental, and XLA aborts the process on what it cannot compile so. Hence the checks, and the
    arguments in one vector: an unused argument is one such thing.
    """
    if not fusion_is_on():
        return function
    from jax.experimental.xla_metadata import set_xla_metadata

    vector, unravel = ravel_pytree(examples)
    inner = jax.jit(lambda vector: function(*unravel(vector)))
    used = set(re.findall(r"(?:stablehlo|chlo)\.(\w+)", inner.lower(vector).as_text()))
    if not all(map(_PLAIN_OPERATION.fullmatch, used)):
        return function

    def marked(*arguments: Any) -> Any:
        value, gradient = inner(ravel_pytree(arguments)[0])
        return value, set_xla_metadata(gradient, xla_cpu_small_call="true", inlineable="false")

    return marked
