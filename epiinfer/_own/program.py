"""A user's NumPyro program, compiled. This module imports JAX: import it where it is used."""

from __future__ import annotations

import hashlib
import math
import re
import threading
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.distributions import biject_to
from numpyro.distributions.transforms import IdentityTransform

from epibase import InputError
from epibase._core import child_seed
from epiinfer._own.arrays import Shapes, as_observed, label
from epiinfer._own.sites import (
    Observing,
    Sites,
    Trace,
    check_arguments,
    entrywise,
    sites_of,
    trace_of,
)
from epiinfer._problem.problem import Values

Data = Mapping[str, Any]
Inputs = tuple[dict[str, Any], dict[str, Any]]
"""The observations with their gaps filled, and for those with gaps, where they are known."""

# Draws are worked out so many at a time, so that one compiled function serves any number.
_AT_ONCE = 250
_MOST_KEPT = 8
_KEPT: OrderedDict[str, Program] = OrderedDict()
_LOCK = threading.Lock()


def program_for(function: Callable[..., Any], data: Data) -> Program:
    """The program of these data. It shares its code with an earlier one that computes the same."""
    check_arguments(function, data)
    try:
        program, digest = _traced(function, data, double=True)
    except TypeError:
        # A constant that was made in single precision cannot start a loop in double.
        program, digest = _traced(function, data, double=False)
    with _LOCK:
        _KEPT[digest] = _KEPT.pop(digest, program)
        if len(_KEPT) > _MOST_KEPT:
            _KEPT.popitem(last=False)
        return _KEPT[digest]


def _traced(function: Callable[..., Any], data: Data, double: bool) -> tuple[Program, str]:
    with jax.enable_x64(double):
        sites = sites_of(function, data)
        try:
            program = Program(function, sites, data, double, fixed=False)
            return program, program.digest(data)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
            # It looks at the values of its observations, so they are compiled in.
            program = Program(function, sites, data, double, fixed=True)
            return program, program.digest(data)


def simulate_once(function: Callable[..., Any], names: Sequence[str]) -> dict[str, np.ndarray]:
    """The sample sites of these names, from a program that is given no arguments."""
    trace = trace_of(function, jax.random.key(0))
    return {
        n: np.asarray(x["value"]) for n, x in trace.items() if n in names and x["type"] == "sample"
    }


class Program:
    """A program with all its arguments bound but the observations."""

    def __init__(
        self, function: Callable[..., Any], sites: Sites, data: Data, double: bool, fixed: bool
    ) -> None:
        self.sites, self.double = sites, double
        self._function = partial(
            function, **{n: x for n, x in data.items() if n not in sites.given}
        )
        self._fixed = self.inputs(data) if fixed else None
        self.order = sites.axes_of(dict.fromkeys([*sites.parameters, *sites.unbounded]))
        self._compiled: dict[Any, Any] = {}
        # The sampler's coordinates, once a gradient method has asked for them.
        self.geometry: Any = None

    def inputs(self, data: Data) -> Inputs:
        """The observations as compiled code takes them."""
        filled, known = {}, {}
        for name in self.sites.given:
            filled[name] = x = as_observed(name, data[name])
            if (gaps := np.isnan(x)).any():
                filled[name], known[name] = np.where(gaps, x[~gaps][0], x), ~gaps
        return filled, known

    def model(self, inputs: Inputs | None) -> Callable[[], Any]:
        """The program on these observations; with None, it draws them."""
        filled, known = (
            (dict.fromkeys(self.sites.given), {}) if inputs is None else self._fixed or inputs
        )
        observing = Observing(self.sites.given, known)
        observing.fn = partial(self._function, **filled)
        return observing

    def digest(self, data: Data) -> str:
        """Of all that it computes, so that a changed constant or input never meets old code."""

        def everything(inputs: Inputs, key: Any) -> Any:
            trace = trace_of(self.model(inputs), key)
            terms = [x["fn"].log_prob(x["value"]) for x in trace.values() if x["type"] == "sample"]
            return terms, [site["value"] for site in trace.values()]

        traced = jax.make_jaxpr(everything)(self.inputs(data), jax.random.key(0))
        text = re.sub(r" at 0x[0-9a-f]+", "", f"{self.sites}{traced}")
        digest = hashlib.sha256(text.encode())
        for constant in _constants(traced):
            digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    def _mapped(
        self, name: Any, function: Callable[..., Any], data: Data, rows: Any, count: int, seed: int
    ) -> Any:
        """`function(inputs, row, key)` for so many rows."""
        with jax.enable_x64(self.double):
            compiled = self._compiled.setdefault(name, jax.jit(jax.vmap(function, (None, 0, 0))))
            inputs, found = self.inputs(data), []
            for first in range(0, max(count, 1), _AT_ONCE):
                chosen = np.arange(first, first + _AT_ONCE).clip(max=count - 1)
                keys = jax.random.split(jax.random.key(child_seed(seed, first)), _AT_ONCE)
                found.append(
                    jax.device_get(
                        compiled(inputs, jax.tree.map(lambda x, i=chosen: x[i], rows), keys)
                    )
                )
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:count], *found)

    def observed(self, data: Data) -> dict[str, np.ndarray]:
        """All observations by site."""
        found = {name: np.asarray(data[name]) for name in self.sites.given}
        if self.sites.built_in:

            def built_in(inputs: Inputs, _: Any, key: Any) -> Any:
                trace = trace_of(self.model(inputs), key)
                return {name: trace[name]["value"] for name in self.sites.built_in}

            found |= {
                n: x[0] for n, x in self._mapped("built in", built_in, data, {}, 1, 0).items()
            }
        return found

    def check(self, data: Data) -> None:
        """Refuse an observation that its distribution rules out under all of the prior's draws."""

        def possible(inputs: Inputs, _: Any, key: Any) -> Any:
            trace = trace_of(self.model(inputs), key)
            sites = {n: trace[n] for n in (*self.sites.given, *self.sites.built_in)}
            return {
                n: entrywise(x["fn"]).support(x["value"]) & ~jnp.isnan(x["value"]).any()
                for n, x in sites.items()
            }

        observed = self.observed(data)
        for name, fine in self._mapped("possible", possible, data, {}, _AT_ONCE, 0).items():
            values = observed[name]
            gaps = np.isnan(values) if name in self.sites.given else np.zeros(values.shape, bool)
            events = tuple(range(fine.ndim - 1, values.ndim))
            if (gaps.any(axis=events) != gaps.all(axis=events)).any():
                raise InputError(
                    f"{name} has gaps within its vectors, which its distribution takes whole. Give "
                    "each vector whole, or as NaN throughout."
                )
            for index in map(tuple, np.argwhere(~fine.any(axis=0) & ~gaps.any(axis=events))[:1]):
                raise InputError(
                    f"{label(name, index)} is {values[index]}, which its distribution in your "
                    "program rules out. Correct it, or make it NaN in the argument of that name."
                )

    def sample_prior(self, data: Data, count: int, seed: int) -> dict[str, np.ndarray]:
        """Draws of the parameters."""

        def parameters(inputs: Inputs, _: Any, key: Any) -> Any:
            trace = trace_of(self.model(inputs), key)
            return {name: trace[name]["value"] for name in self.sites.parameters}

        found = self._mapped("prior", parameters, data, {}, count, child_seed(seed, "prior"))
        return {name: found[name].astype(float) for name in self.sites.parameters}

    def run(
        self, data: Data, values: Values, seed: int, wanted: tuple[str, ...]
    ) -> dict[str, np.ndarray]:
        """The `wanted` sites, for each draw of these unknowns. The others are drawn anew."""
        sites = self.sites

        def simulate(inputs: Inputs, given: Any, key: Any) -> Any:
            model = self.model(None if sites.simulates else inputs)
            trace = trace_of(model, key, handlers.substitute(data=given))
            found = {name: trace[name]["value"] for name in wanted}
            for i, name in enumerate(x for x in wanted if trace[x].get("is_observed")):
                fn, shape = entrywise(trace[name]["fn"]), jnp.shape(found[name])
                fn = fn.expand(shape[: len(shape) - fn.event_dim])
                found[name] = fn.sample(jax.random.fold_in(key, i))
            return found

        count = len(next(iter(values.values())))
        return (
            dict(self._mapped(("run", wanted), simulate, data, dict(values), count, seed))
            if wanted
            else {}
        )

    def _unconstrained(self, trace: Trace, names: Any) -> Any:
        pieces = [biject_to(trace[n]["fn"].support).inv(trace[n]["value"]).ravel() for n in names]
        return jnp.concatenate(pieces)

    def unconstrained(self, data: Data, values: Values) -> np.ndarray:
        """`[draw, coordinate]` of the parameters."""

        def forward(inputs: Inputs, given: Any, key: Any) -> Any:
            trace = trace_of(self.model(inputs), key, handlers.substitute(data=given))
            return self._unconstrained(trace, self.sites.parameters)

        count = len(next(iter(values.values())))
        return np.asarray(self._mapped("forward", forward, data, dict(values), count, 0), float)

    def constrained(self, data: Data, positions: np.ndarray) -> tuple[Values, np.ndarray]:
        """The inverse, and the log prior of each position."""

        def backward(inputs: Inputs, position: Any, key: Any) -> Any:
            unbounded, terms = split(position, self.sites.axes_of(self.sites.parameters)), []

            def constrain(site: Mapping[str, Any]) -> Any:
                if site["type"] != "sample" or (u := unbounded.get(site["name"])) is None:
                    return None
                transform = biject_to(site["fn"].support)
                value = transform(u)
                terms.extend([site["fn"].log_prob(value), transform.log_abs_det_jacobian(u, value)])
                return value

            trace = trace_of(self.model(inputs), key, handlers.substitute(substitute_fn=constrain))
            return {name: trace[name]["value"] for name in unbounded}, sum(map(jnp.sum, terms))

        values, log_prior = self._mapped("backward", backward, data, positions, len(positions), 0)
        again = self._mapped("backward", backward, data, positions[:1], 1, 1)[1]
        if not np.allclose(again, log_prior[:1], equal_nan=True):
            raise InputError(
                "The prior of one of your parameters depends on a discrete or a large unknown, "
                "which a method that only simulates does not estimate. Use nuts."
            )
        return {name: x.astype(float) for name, x in values.items()}, log_prior.astype(float)

    def unbounded_prior(self, data: Data, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Draws of all unknowns `[draw, coordinate]`, and which coordinates are untransformed."""

        def from_prior(inputs: Inputs, _: Any, key: Any) -> Any:
            trace = trace_of(self.model(inputs), key)
            plain = [
                jnp.full(math.prod(shape), _is_plain(biject_to(trace[name]["fn"].support)))
                for name, shape in self.order.items()
            ]
            return self._unconstrained(trace, self.order), jnp.concatenate(plain)

        drawn, plain = self._mapped("unbounded", from_prior, data, {}, _AT_ONCE, seed)
        return drawn.astype(float), plain[0]


def _is_plain(transform: Any) -> bool:
    return isinstance(getattr(transform, "base_transform", transform), IdentityTransform)


def split(position: Any, shapes: Shapes) -> dict[str, Any]:
    """A vector as arrays of these shapes."""
    ends = np.cumsum([math.prod(shape) for shape in shapes.values()])
    return {
        name: position[end - math.prod(shape) : end].reshape(shape)
        for (name, shape), end in zip(shapes.items(), ends, strict=True)
    }


def _constants(traced: Any) -> list[Any]:
    """The arrays that a traced function and those within it have closed over."""
    found, inner = list(getattr(traced, "consts", ())), getattr(traced, "jaxpr", traced)
    for equation in inner.eqns:
        found += [x.val for x in equation.invars if hasattr(x, "val")]
        for value in equation.params.values():
            for x in value if isinstance(value, tuple | list) else [value]:
                found += _constants(x) if hasattr(x, "eqns") else []
    return found
