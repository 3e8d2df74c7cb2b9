"""The sites of a user's NumPyro program. This module imports JAX: import it where it is used."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.primitives import Messenger

from epibase import InputError
from epibase._core import some_of, suggest
from epiinfer._own.arrays import Shapes
from epiinfer._problem.geometry import TRACING
from epiinfer._problem.problem import DIFFERENTIATE, SIMULATE

Trace = Mapping[str, Mapping[str, Any]]

# A larger array of unknowns, such as the steps of a random walk, is latent and no parameter.
_LARGEST_PARAMETER = 20


def entrywise(distribution: Any) -> Any:
    """The distribution with each independent entry as an event of its own."""
    while isinstance(distribution, dist.Independent):
        distribution = distribution.base_dist
    return distribution


class Observing(Messenger):
    """Gives observed sites the shape of their data, and leaves the gaps out of the likelihood."""

    def __init__(self, shapes: Shapes, known: Mapping[str, Any]) -> None:
        self.shapes, self.known = shapes, known
        super().__init__()

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample" or (name := msg["name"]) not in self.shapes:
            return
        fn, shape = entrywise(msg["fn"]), self.shapes[name]
        batch = shape[: len(shape) - fn.event_dim]
        fn = fn.expand(batch) if msg["value"] is None and fn.batch_shape != batch else fn
        if name in self.known:
            fn = fn.mask(jnp.all(self.known[name], axis=tuple(range(-fn.event_dim, 0))))
        msg["fn"] = fn


def trace_of(program: Callable[[], Any], key: Any, *effects: Any) -> Trace:
    """Run a program within these handlers, the first outermost."""
    for effect in reversed(effects):
        effect.fn, program = program, effect
    with TRACING:
        trace = handlers.trace(handlers.seed(program, key)).get_trace()
    return {
        name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")
    }


@dataclass(frozen=True)
class Sites:
    """What a program samples, by kind, each with its shape.

    Attributes:
        given: The observations that are keyword arguments.
        built_in: Those that the program takes from elsewhere.
        parameters: The small arrays of continuous unknowns.
        latent: All unknowns, those included.
        unbounded: The shapes of the continuous ones in NumPyro's unconstrained space.
        derived: The deterministic sites.
        simulates: Whether it runs with None for its observations, and then draws them.
        lacking: For each capability that it lacks, why.
    """

    given: dict[str, tuple[int, ...]]
    built_in: dict[str, tuple[int, ...]]
    parameters: dict[str, tuple[int, ...]]
    latent: dict[str, tuple[int, ...]]
    unbounded: dict[str, tuple[int, ...]]
    derived: dict[str, tuple[int, ...]]
    simulates: bool
    lacking: dict[str, str]

    def axes_of(self, names: Any) -> Shapes:
        """The unconstrained shapes of these unknowns."""
        return {name: self.unbounded[name] for name in names}


def _abstract_trace(program: Callable[[], Any], *effects: Any) -> Trace:
    """A trace whose values have shapes but are never worked out."""
    found: list[Trace] = []
    jax.eval_shape(lambda key: found.append(trace_of(program, key, *effects)), jax.random.key(0))
    return found[0]


def check_arguments(function: Callable[..., Any], data: Mapping[str, Any]) -> None:
    """Refuse data that the program does not take, or that lack what it needs."""
    arguments = inspect.signature(function).parameters
    kinds = [x.kind for x in arguments.values()]
    for name in data if inspect.Parameter.VAR_KEYWORD not in kinds else ():
        if name not in arguments:
            advice = suggest(name, arguments) if arguments else "It takes no arguments."
            raise InputError(f"The data have {name!r}, which your program does not take. {advice}")
    for name, x in arguments.items():
        if (
            name not in data
            and x.default is x.empty
            and x.kind not in (x.VAR_KEYWORD, x.VAR_POSITIONAL)
        ):
            raise InputError(f"Your program needs {name!r}, which the data lack. Add it to them.")


def sites_of(function: Callable[..., Any], data: Mapping[str, Any]) -> Sites:
    """Trace the program with these keyword arguments, and once more without its observations."""
    try:
        trace = _abstract_trace(lambda: function(**data))
    except NotImplementedError as error:
        raise InputError(
            "One of your program's priors cannot be drawn from. Give each a proper distribution."
        ) from error
    shapes = {name: tuple(jnp.shape(site["value"])) for name, site in trace.items()}
    samples = {name: site for name, site in trace.items() if site["type"] == "sample"}
    factors = [name for name, site in samples.items() if isinstance(site["fn"], dist.Unit)]
    observed = [n for n, site in samples.items() if site["is_observed"] and n not in factors]
    latent = {n: site for n, site in samples.items() if not site["is_observed"]}
    for name in set(latent) & set(inspect.signature(function).parameters):
        remedy = (
            f"Write obs={name} at its site."
            if data.get(name) is not None
            else "Add it to the data."
        )
        raise InputError(
            f"Your program has the site and the argument {name!r}, but does not observe it. "
            f"{remedy}"
        )
    if not latent or not (observed or factors):
        missing = "samples no unknown" if not latent else "observes nothing"
        raise InputError(f"With these data your program {missing}, so there is nothing to fit.")
    for name in observed:
        _check_shape(name, shapes[name], entrywise(samples[name]["fn"]).shape())

    continuous = [name for name, site in latent.items() if not site["fn"].support.is_discrete]
    small = [
        name
        for name in continuous
        if math.prod(shapes[name]) <= _LARGEST_PARAMETER
        and not name.startswith("_")
        and not latent[name].get("_control_flow_done")
    ]
    given = {name: shapes[name] for name in observed if name in data}
    built_in = {name: shapes[name] for name in observed if name not in data}
    simulates = not built_in and _simulates(function, data, given)
    lacking = {}
    if discrete := [name for name in latent if name not in continuous]:
        lacking[DIFFERENTIATE] = f"The unknown {some_of(discrete)} is discrete."
    if factors:
        lacking[SIMULATE] = f"No simulation can follow the factor {some_of(factors)}."
    elif built_in:
        lacking[SIMULATE] = (
            f"The site {some_of(built_in)} takes its obs from no argument of its name."
        )
    elif not simulates:
        lacking[SIMULATE] = f"Without {some_of(given)} it does not run, or draws another shape."
    return Sites(
        given,
        built_in,
        {name: shapes[name] for name in small or continuous},
        {name: shapes[name] for name in latent},
        {
            n: tuple(dist.biject_to(latent[n]["fn"].support).inverse_shape(shapes[n]))
            for n in continuous
        },
        {name: shape for name, shape in shapes.items() if name not in samples},
        simulates,
        lacking,
    )


def _check_shape(name: str, of_data: tuple[int, ...], of_site: tuple[int, ...]) -> None:
    """Broadcasting the data would count each observation several times, without a word."""
    pairs = zip(reversed(of_data), reversed(of_site), strict=False)
    if len(of_site) > len(of_data) or any(theirs not in (1, ours) for ours, theirs in pairs):
        raise InputError(
            f"The data's {name} has the shape {of_data}, and your program's site {of_site}. Give "
            "data of that shape, with NaN for a gap."
        )


def _simulates(function: Callable[..., Any], data: Mapping[str, Any], given: Shapes) -> bool:
    try:
        trace = _abstract_trace(
            lambda: function(**{**data, **dict.fromkeys(given)}), Observing(given, {})
        )
    except (TypeError, AttributeError, ValueError, IndexError):
        return False
    return all(n in trace and jnp.shape(trace[n]["value"]) == shape for n, shape in given.items())
