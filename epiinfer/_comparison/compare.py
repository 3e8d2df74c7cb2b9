"""Several methods on one data set."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import (
    PathLike,
    Progress,
    Stored,
    check_choice,
    check_range,
    child_seed,
    run_tasks,
    summary_html,
)
from epiinfer._comparison import distance
from epiinfer._comparison.entrants import (
    Methods,
    attempt,
    by_name,
    common_ground,
    family,
    held_by,
    reference_among,
    same_posterior,
    with_budgets,
)
from epiinfer._fit.fit import Fit
from epiinfer._problem.problem import Problem, kind_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Stored):
    """What `compare` returns.

    Attributes:
        fits: Each method's result.
        failures: Why a method refused the data.
    """

    fits: Mapping[str, Any]
    failures: Mapping[str, str] = field(default_factory=dict)
    _reference: str | None = field(default=None, kw_only=True)
    _holdout: int = field(default=0, kw_only=True)
    _foretold: Mapping[str, Mapping[str, float]] = field(default_factory=dict, kw_only=True)

    @property
    def reference(self) -> str | None:
        """The method by whose posterior the others are measured, if there is one."""
        return self._reference

    @property
    def holdout(self) -> int:
        """The last days that were held back for a second fit and its forecast; 0 if none."""
        return self._holdout

    def to_frame(self) -> pd.DataFrame:
        """Each method's cost, its distance from the reference, and its predictive scores.

        `crps` and `coverage_90` score fresh epidemics, and `replay_crps` replays; see
        `ILMFit.predict`. Both are in-sample, and cannot rank structures. With a holdout,
        `holdout_crps` can: it scores each region's weekly totals in the days held back, and
        `holdout_log_crps` their logarithms. For `c2st`, see `distances`.

        For individuals and NumPyro programs, `elpd_loo` ranks structures, higher being better;
        `elpd_diff` is the difference from the best, and `se_diff` its standard error.

        Returns:
            By method: `seconds`, `simulations`, `gradients`, `passes_checks`, and those scores.
        """
        rows = {}
        for name, fit in self.fits.items():
            rows[name] = {
                "seconds": fit.seconds,
                "simulations": fit.simulations,
                "gradients": fit.gradients,
                **fit._scores(),
                "passes_checks": fit.verdict().ok,
            }
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
        terms = {n: x for n, fit in self.fits.items() if (x := fit._pointwise_loo()) is not None}
        if len(terms) > 1 and len(set(map(len, terms.values()))) == 1:
            best = max(terms.values(), key=np.sum)
            lags = pd.DataFrame({name: own - best for name, own in terms.items()})
            table = table.assign(elpd_diff=lags.sum(), se_diff=np.sqrt(len(lags) * lags.var()))
        if len(self._distances):
            table["c2st"] = self._distances.groupby("method")["c2st"].first()
        return table.join(pd.DataFrame.from_dict(dict(self._foretold), orient="index"))

    def distances(self) -> pd.DataFrame:
        """How far each method's posterior lies from the reference's, by parameter.

        `shift` is the difference of the means and `width` the standard deviation, both in the
        reference's deviations, so 0 and 1 are best. `c2st` is how often a classifier tells the two
        sets of draws apart by all parameters: 0.5 is best and 1 worst. Fits of another structure or
        other priors than the reference's have no rows.
        """
        return self._distances.set_index(["method", "parameter"])

    @cached_property
    def _distances(self) -> pd.DataFrame:
        reference = self.fits.get(self._reference or "")
        tables = [
            distance.distances(fit, reference).assign(method=name)
            for name, fit in self.fits.items()
            if reference and fit is not reference and same_posterior(fit, reference)
        ]
        return pd.concat(tables) if tables else pd.DataFrame(columns=[*distance.COLUMNS, "method"])

    def summary(self) -> pd.DataFrame:
        """Each method's estimate and 90% interval of each parameter.

        Returns:
            By `parameter` and `method`: `estimate`, `5%` and `95%`.
        """
        tables = {name: fit.summary()[["estimate", "5%", "95%"]] for name, fit in self.fits.items()}
        table = pd.concat(tables, names=["method"]).swaplevel()
        return table.loc[table.index.unique("parameter")]

    def plot(self, kind: str = "posteriors") -> Figure:
        """Draw the methods side by side.

        Args:
            kind: `"posteriors"`, over the prior; or `"cost"`, each method's distance from the
                reference against its seconds.

        Returns:
            A Matplotlib figure.
        """

        from epiinfer._comparison.plots import error_against_seconds
        from epiinfer._fit.plots import posteriors

        check_choice("plot", kind, ("posteriors", "cost"))
        if kind == "cost":
            seconds = pd.Series({name: fit.seconds for name, fit in self.fits.items()})
            return error_against_seconds(self._distances, seconds, self._reference)
        first = next(iter(self.fits.values()))
        varying = [name for name in first._shown if np.ptp(first._prior_draws[name]) > 0]
        shared = [x for x in varying if all(x in fit._derived for fit in self.fits.values())]
        by_method = {
            name: fit._derived for name, fit in self.fits.items() if shared or fit is first
        }
        return posteriors(
            by_method, first._prior_draws, shared or varying, first._problem.logarithmic
        )

    def __repr__(self) -> str:
        return f"Comparison({', '.join(self.fits)})"

    def _repr_html_(self) -> str:
        refusals = [f"{name}: {reason}" for name, reason in self.failures.items()]
        return summary_html(repr(self), self.to_frame(), refusals)


def compare(
    methods: Methods,
    data: Any,
    *,
    seed: int = 0,
    model: Any = None,
    priors: Any = None,
    reference: str | None = None,
    budgets: Sequence[float] = (),
    holdout: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Comparison:
    """Fit each method to the same data, one after another so that their times compare.

    Args:
        methods: A list, or a mapping by label. Your own needs only `fit(data, seed=…)`.
        data: What the model takes, as for `Nuts.fit`.
        seed: Given to each method.
        model: By default the one that the methods share.
        priors: By default those that the methods share.
        reference: The label of the method whose posterior the others are measured by. By default
            `pmcmc` if it is there, or else `nuts`.
        budgets: Factors on each method's effort, such as `(0.25, 1, 4)`. Each gives a fit.
        holdout: If not 0, each method is also fitted without so many last days, and scored on its
            forecast of them. The methods may then differ in their models and priors, and that
            score ranks the structures. Models that a leave-one-out score can rank, as
            those of individuals and NumPyro programs, may always differ.
        executor: Where built-in methods simulate and train.
        progress: Told how the work goes.
        checkpoint: A folder from which an interrupted comparison resumes.

    Returns:
        The fits, with their scores and their distances from the reference.

    Examples:
        A Laplace approximation against a method of your own, which here ignores the data:

        >>> from ilm_bayes import Nuts, compare, task
        >>> easy = task("easy")
        >>> truth, outbreak = easy.outbreak()  # simulated
        >>> class PriorOnly:
        ...     def fit(self, data, *, seed=0):
        ...         return easy.priors.sample(500, seed=seed)
        >>> methods = {"laplace": Nuts(easy.model, easy.priors, laplace=True), "prior": PriorOnly()}
        >>> result = compare(methods, outbreak, reference="laplace")
        >>> bool(result.distances().loc[("prior", "t_stop"), "width"] > 1)
        True
    """
    check_range("holdout", holdout, 0, whole=True)
    named = by_name(methods)
    chosen = reference_among(named, reference)
    named = with_budgets(named, budgets, chosen)
    # A user's method may have a `model` that is none of ours.
    holders = [m for m in named.values() if isinstance(getattr(m, "model", None), Stored)]
    if holdout or any(kind_of(m.model).ranked_by_loo for m in holders):  # type: ignore[attr-defined]
        held = [held_by(method, model, priors) for method in holders]
        model, priors = (model, priors) if model or not held else held[0]
        grounds = {name: held_by(method, model, priors) for name, method in named.items()}
    else:
        grounds = dict.fromkeys(named, common_ground(named, model, priors))
    problems = _problems(grounds, data)
    if not (posed := [x for x in problems.values() if isinstance(x, Problem)]):
        raise InputError(" ".join(dict.fromkeys(map(str, problems.values()))))
    # One record of the held-back days serves all, though structures clean the start differently.
    whole = posed[0]
    shortened = _problems(grounds, whole.hold_back(data, posed, holdout)) if holdout else {}
    work: dict[str, Any] = {"executor": executor, "progress": progress, "checkpoint": checkpoint}

    def fit_one(*task: Any) -> Fit | str:
        return attempt(*task, **work)

    def run(name: str, problem: Problem | str) -> Fit | str:
        if isinstance(problem, str):
            return problem
        # Another budget of the reference's method must not repeat its random numbers.
        own = child_seed(seed, name) if family(name) != name else seed
        task = (name, named[name], *grounds[name], problem.data, own)
        return run_tasks(fit_one, [task], checkpoint=checkpoint)[0]

    fits, failures, foretold = {}, {}, {}
    for name, problem in problems.items():
        if isinstance(result := run(name, problem), str):
            failures[name] = result
            continue
        fits[name] = result
        if holdout:
            if isinstance(result := run(name, shortened[name]), str):
                failures[f"{name}, without the last {holdout} days"] = result
            else:
                foretold[name] = whole.score_holdout(result)
    if not fits:
        raise InputError(" ".join(dict.fromkeys(failures.values())))
    if chosen not in fits:
        chosen = None if reference else reference_among({n: named[n] for n in fits}, None)
    return Comparison(fits, failures, _reference=chosen, _holdout=holdout, _foretold=foretold)


def _problems(grounds: Mapping[str, tuple[Any, Any]], data: Any) -> dict[str, Problem | str]:
    """Each method's problem or the reason that it has none, posed once for those that share it."""
    found: dict[tuple[int, int], Problem | str] = {}
    for model, priors in grounds.values():
        if (key := (id(model), id(priors))) not in found:
            try:
                found[key] = kind_of(model).of(model, priors, data)
            except InputError as error:
                found[key] = str(error)
    return {name: found[id(model), id(priors)] for name, (model, priors) in grounds.items()}
