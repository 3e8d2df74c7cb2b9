"""The methods of a comparison: their labels, their budgets, and running one."""

from __future__ import annotations

import inspect
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

from epibase import InputError
from epibase._core import Stored, check_choice, fingerprint
from epiinfer._fit.fit import Fit
from epiinfer._methods.method import BuiltIn, Method
from epiinfer._problem.problem import kind_of

Methods = Iterable[Method] | Mapping[str, Method]

_BUDGET_MARK = " ×"
# The methods that serve as the reference unless another is named, the most exact first.
_REFERENCES = ("pmcmc", "nuts")


def by_name(methods: Methods) -> dict[str, Method]:
    """The methods under distinct labels."""
    if isinstance(methods, Mapping):
        named = dict(methods)
    else:
        listed = list(methods)
        named = {getattr(method, "name", type(method).__name__): method for method in listed}
        if len(named) < len(listed):
            raise InputError("Two methods have the same name. Give a mapping of label to method.")
    if not named or not all(hasattr(method, "fit") for method in named.values()):
        raise InputError("Give one or more methods, each an object with `fit(data, seed=…)`.")
    return named


def common_ground(methods: Mapping[str, Method], model: Any, priors: Any) -> tuple[Any, Any]:
    """The model and priors that are given, or else those that all the methods hold."""
    settings = [getattr(method, "method", method) for method in methods.values()]
    found: list[Any] = []
    for what, given in (("model", model), ("priors", priors)):
        held = {
            id(x): x for x in (getattr(s, what, None) for s in settings) if isinstance(x, Stored)
        }
        if given is None and len(held) > 1 and len(set(map(_identity, held.values()))) > 1:
            raise InputError(
                f"The methods differ in their {what}. Say which is meant ({what}=…), or "
                "rank them with compare(…, holdout=DAYS)."
            )
        found.append(next(iter(held.values()), None) if given is None else given)
    if found[0] is None:
        raise InputError("No method holds a model. Give one: model=….")
    return found[0], kind_of(found[0]).priors_for(*found)


def _identity(setting: Any) -> object:
    """Equal for settings with the same content. A user's function equals only itself."""
    try:
        return fingerprint(setting)
    except InputError:
        if isinstance(setting, tuple | list):
            return tuple(map(_identity, setting))
        if isinstance(setting, Mapping):
            return _identity(list(setting.items()))
        if isinstance(setting, Stored) and is_dataclass(setting):
            return _identity([getattr(setting, field.name) for field in fields(setting)])
        return id(inspect.unwrap(setting) if callable(setting) else setting)


def attempt(
    name: str, method: Method, model: Any, priors: Any, data: Any, seed: int, **work: Any
) -> Fit | str:
    """A method's result as a `Fit`, or its reason for refusing the data."""
    began = time.perf_counter()
    try:
        result = method.fit(data, seed=seed, **(work if isinstance(method, BuiltIn) else {}))
    except InputError as error:
        return str(error)
    if not isinstance(result, Fit):
        result = kind_of(model).of(model, priors, data).fit_of_draws(name, result, seed=seed)
    return replace(result, seconds=result.seconds or time.perf_counter() - began)


def reference_among(named: Mapping[str, Method], given: str | None) -> str | None:
    """The label of the method by which the others are measured, if there is one."""
    if given is not None:
        check_choice("reference", given, named)
        return given
    kinds = [(getattr(method, "name", None), label) for label, method in named.items()]
    return next((label for best in _REFERENCES for kind, label in kinds if kind == best), None)


def with_budgets(
    named: Mapping[str, Method], budgets: Sequence[float], reference: str | None
) -> dict[str, Method]:
    """Each method at each budget, as in `nuts ×0.25`; the reference, and those with none, once."""
    entrants: dict[str, Method] = {}
    for label, method in named.items():
        if budgets and label != reference and hasattr(method, "with_budget"):
            entrants |= {
                label if x == 1 else f"{label}{_BUDGET_MARK}{x:g}": method.with_budget(x)
                for x in sorted(budgets)
            }
        else:
            entrants[label] = method
    return entrants


def family(label: str) -> str:
    """A label without its budget."""
    return label.partition(_BUDGET_MARK)[0]


def held_by(method: Method, model: Any, priors: Any) -> tuple[Any, Any]:
    """A method's own model and priors, or else those that are given."""
    settings = getattr(method, "method", method)
    return common_ground({}, getattr(settings, "model", model), getattr(settings, "priors", priors))


def same_posterior(one: Fit, other: Fit) -> bool:
    """Whether two fits have one model and the same priors, so that their draws compare."""
    return _identity(one._problem.identity) == _identity(other._problem.identity)
