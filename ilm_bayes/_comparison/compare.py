"""Several methods on one data set."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import EpiData, InputError
from epibase._core import PathLike, Progress, Stored, fingerprint, run_tasks, summary_html
from ilm_bayes._methods.method import BuiltIn, Method
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._results.fit import ILMFit
from ilm_bayes._results.predictive import coverage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Methods = Iterable[Method] | Mapping[str, Method]


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored):
    """What `compare` returns.

    Attributes:
        fits: Each method's result.
        failures: Why a method refused the data.
    """

    fits: Mapping[str, ILMFit]
    failures: Mapping[str, str] = field(default_factory=dict)

    def to_frame(self) -> pd.DataFrame:
        """Each method's cost, and its predictive scores on the data that it was fitted to.

        `crps` and `coverage_90` score fresh epidemics, and `replay_crps` those conditioned on this
        outbreak; see `ILMFit.predict`.
        """
        rows = {}
        for name, fit in self.fits.items():
            fresh, replay = (fit.check(conditional=flag) for flag in (False, True))
            rows[name] = {
                "seconds": fit.seconds,
                "simulations": fit.simulations,
                "gradients": fit.gradients,
                "crps": fresh["crps"].mean(),
                "coverage_90": coverage(fresh),
                "replay_crps": replay["crps"].mean(),
                "passes_checks": fit.verdict().ok,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")

    def summary(self) -> pd.DataFrame:
        """Each method's estimate and 90% interval of each parameter."""
        tables = {name: fit.summary()[["estimate", "5%", "95%"]] for name, fit in self.fits.items()}
        table = pd.concat(tables, names=["method"]).swaplevel()
        return table.loc[table.index.unique("parameter")]

    def plot(self) -> Figure:
        """The methods' posteriors over the prior."""
        from ilm_bayes._results.plots import posteriors

        fits = list(self.fits.values())
        names = [name for name in fits[0]._shown if np.ptp(fits[0]._prior_draws[name]) > 0]
        return posteriors(
            {k: fit._derived for k, fit in self.fits.items()}, fits[0]._prior_draws, names
        )

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.fits)})"

    def _repr_html_(self) -> str:
        refusals = [f"{name}: {reason}" for name, reason in self.failures.items()]
        return summary_html(repr(self), self.to_frame(), refusals)


def compare(
    methods: Methods,
    data: EpiData | Outbreak,
    *,
    seed: int = 0,
    model: ILM | None = None,
    priors: Priors | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Comparison:
    """Fit each method to the same cleaned data, one after another so that their times compare.

    Args:
        methods: A list, or a mapping by label. Your own needs only `fit(outbreak, seed=…)`.
        data: The cases.
        seed: Given to each method.
        model: By default the one that the methods share.
        priors: By default those that the methods share.
        executor: Where built-in methods simulate and train.
        progress: Told how the work goes.
        checkpoint: A folder from which an interrupted comparison resumes.
    """
    named = by_name(methods)
    model, priors = common_ground(named, model, priors)
    outbreak, fits, failures = model._observe_for(priors, data), {}, {}
    work: dict[str, Any] = {"executor": executor, "progress": progress, "checkpoint": checkpoint}

    def fit_one(*task: Any) -> ILMFit | str:
        return attempt(*task, **work)

    for name, method in named.items():
        task = (name, method, model, priors, outbreak, seed)
        (result,) = run_tasks(fit_one, [task], checkpoint=checkpoint)
        if isinstance(result, str):
            failures[name] = result
        else:
            fits[name] = result
    if not fits:
        raise InputError(" ".join(dict.fromkeys(failures.values())))
    return Comparison(fits, failures)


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


def common_ground(
    methods: Mapping[str, Method], model: ILM | None, priors: Priors | None
) -> tuple[ILM, Priors]:
    """The model and priors that are given, or else those that all the methods hold."""
    settings = [getattr(method, "method", method) for method in methods.values()]
    found: list[Any] = []
    for what, given in (("model", model), ("priors", priors)):
        held = {
            id(x): x for x in (getattr(s, what, None) for s in settings) if isinstance(x, Stored)
        }
        if given is None and len(held) > 1 and len(set(map(_identity, held.values()))) > 1:
            raise InputError(f"The methods differ in their {what}. Say which is meant: {what}=…")
        found.append(next(iter(held.values()), None) if given is None else given)
    if found[0] is None:
        raise InputError("No method holds a model. Give one: model=ILM(…).")
    return found[0], Priors() if found[1] is None else found[1]


def _identity(setting: Stored) -> object:
    try:
        return fingerprint(setting)
    except InputError:
        # It holds a function of the user's own.
        return id(setting)


def attempt(
    name: str, method: Method, model: ILM, priors: Priors, data: Outbreak, seed: int, **work: Any
) -> ILMFit | str:
    """A method's result as an `ILMFit`, or its reason for refusing the data."""
    began = time.perf_counter()
    try:
        result = method.fit(data, seed=seed, **(work if isinstance(method, BuiltIn) else {}))
    except InputError as error:
        return str(error)
    if not isinstance(result, ILMFit):
        result = ILMFit.from_draws(name, model, priors, data, result, seed=seed)
    return replace(result, seconds=result.seconds or time.perf_counter() - began)
