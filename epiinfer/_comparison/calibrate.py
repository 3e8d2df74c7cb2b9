"""Simulation-based calibration: how well methods recover parameters that are known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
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
    child_rng,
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
    reference_among,
    with_budgets,
)
from epiinfer._fit.summary import on_scale
from epiinfer._methods.method import Method
from epiinfer._methods.neural.posterior import Neural
from epiinfer._problem.problem import kind_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Stored):
    """What `calibrate` returns.

    Attributes:
        table: One row a method, outbreak and parameter: `truth`, `estimate`, the 90% interval
            `low, high`, the truth's `rank` among the draws from 0 to 1, and the fit's cost.
            With a reference, also the `shift`, `width` and `c2st` of `Comparison.distances`.
        failures: `method, outbreak, reason` for each refusal.
        training: Seconds and simulations spent once, for all outbreaks, by method.
    """

    table: pd.DataFrame
    failures: pd.DataFrame
    training: dict[str, tuple[float, int]]
    _reference: str | None = field(default=None, kw_only=True)
    _logarithmic: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def reference(self) -> str | None:
        """The method by whose posteriors the others are measured, if there is one."""
        return self._reference

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> pd.DataFrame:
        """Bias, RMSE, 90% coverage and width, and a test that the ranks are uniform.

        Parameters that span orders of magnitude are measured on the natural log `scale`. With a
        reference, `shift` is the root mean square shift from its mean, and `width` the geometric
        mean of the width over its width.

        Returns:
            By `method` and `parameter`: `scale`, `bias`, `rmse`, `coverage_90` from 0 to 1,
                `width_90`, and `rank_p_value` from a Kolmogorov–Smirnov test.
        """
        from scipy import stats

        rows = {}
        for (method, name), own in self.table.groupby(["method", "parameter"], sort=False):
            truth, estimate, low, high = (
                on_scale(own[c].to_numpy(), name in self._logarithmic)
                for c in ("truth", "estimate", "low", "high")
            )
            rows[method, name] = {
                "scale": "log" if name in self._logarithmic else "plain",
                "bias": np.mean(estimate - truth),
                "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
                "coverage_90": np.mean((low <= truth) & (truth <= high)),
                "width_90": np.mean(high - low),
                "rank_p_value": stats.kstest(own["rank"], "uniform").pvalue,
            }
            if "shift" in own and own["shift"].notna().any():
                rows[method, name]["shift"] = np.sqrt((own["shift"] ** 2).mean())
                rows[method, name]["width"] = np.exp(np.log(own["width"].clip(1e-9)).mean())
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "parameter"])

    def cost(self) -> pd.DataFrame:
        """Each method's fits, their median seconds and simulations, and its one-off training.

        With a reference, `c2st` is the mean two-sample accuracy against it.

        Returns:
            By method: `fits`, `seconds`, `simulations`, `training_seconds` and
                `training_simulations`.
        """
        fits = self.table.drop_duplicates(["method", "outbreak"]).groupby("method", sort=False)
        table = fits[["seconds", "simulations"]].median()
        table.insert(0, "fits", fits.size())
        spent = [self.training.get(method, (0.0, 0)) for method in table.index]
        table[["training_seconds", "training_simulations"]] = spent
        if "c2st" in self.table:
            table["c2st"] = fits["c2st"].mean()
        return table

    def plot(self, kind: str = "ranks") -> Figure:
        """Draw the calibration or the cost.

        Args:
            kind: `"ranks"`, the ECDF of the truth's ranks less the uniform's; or `"cost"`, each
                method's distance from the reference against its seconds.

        Returns:
            A Matplotlib figure.
        """

        from epiinfer._comparison import plots

        check_choice("plot", kind, ("ranks", "cost"))
        if kind == "ranks":
            return plots.calibration(self.table)
        cost = self.cost()
        measured = self.table.reindex(columns=["method", "c2st"]).dropna()
        seconds = cost["seconds"] + cost["training_seconds"]
        return plots.error_against_seconds(measured, seconds, self._reference)

    def __repr__(self) -> str:
        methods = ", ".join(self.table["method"].unique())
        return f"Calibration({methods}; {self.table['outbreak'].nunique()} simulated outbreaks)"

    def _repr_html_(self) -> str:
        covered = self.summary()["coverage_90"].unstack("method", sort=False)
        refusals = [f"{n} refused {k}." for n, k in self.failures["method"].value_counts().items()]
        return summary_html(f"{self!r}: coverage of 90% intervals", covered, refusals)


def calibrate(
    methods: Methods,
    *,
    steps: int | None = None,
    task: Any = None,
    outbreaks: int = 100,
    least_cases: int | None = None,
    data: Any = None,
    seed: int = 0,
    model: Any = None,
    priors: Any = None,
    reference: str | None = None,
    budgets: Sequence[float] = (),
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate, fit with each method, and compare with the truth.

    Args:
        methods: As in `compare`. A `Neural` is trained once for all the outbreaks, unless its
            `rounds` are over 1.
        steps: For an `ILM`, the length of each outbreak.
        task: A named problem, in place of `steps`, `model` and `priors`; see `task`.
        outbreaks: How many. A longer study begins with the outbreaks of a shorter one.
        least_cases: An `ILM`'s outbreaks are drawn again if they have fewer cases, by default 20.
            A choice that rests on the data alone does not disturb calibration.
        data: For a model of your own, data like those to simulate. They give a program its other
            arguments, and say what is observed and where the gaps are.
        seed: Fixes the outbreaks and the fits.
        model: What is simulated; by default the model that the methods share.
        priors: Where the truth comes from; by default the priors that the methods share.
        reference: As in `compare`.
        budgets: As in `compare`.
        executor: Where the fits run; the result does not depend on it.
        progress: Told after each fit.
        checkpoint: A folder from which an interrupted study resumes.

    Returns:
        Each fit's errors, and its distance from the reference's fit of the same outbreak.

    Examples:
        Two simulated outbreaks show the form; a real study needs a hundred or so.

        >>> from ilm_bayes import Nuts, calibrate, task
        >>> easy = task("easy")
        >>> study = calibrate([Nuts(easy.model, easy.priors, laplace=True)], task=easy, outbreaks=2)
        >>> list(study.summary().columns)
        ['scale', 'bias', 'rmse', 'coverage_90', 'width_90', 'rank_p_value']
    """
    check_range("outbreaks", outbreaks, 1, 100_000, whole=True)
    if task and (steps or model or priors):
        raise InputError("Give either a task, or steps with the model and priors to simulate.")
    steps, model, priors = (task.steps, task.model, task.priors) if task else (steps, model, priors)
    named = by_name(methods)
    reference = reference_among(named, reference)
    named = with_budgets(named, budgets, reference)
    model, priors = common_ground(named, model, priors)
    design = {"steps": steps, "least_cases": least_cases, "data": data}
    kind = kind_of(model)
    priors, trial = kind.trials(model, priors, **{k: x for k, x in design.items() if x is not None})
    cases = [trial(seed, number) for number in range(outbreaks)]
    work: dict[str, Any] = {"executor": executor, "progress": progress, "checkpoint": checkpoint}

    def train(method: Neural, like: Any, seed: int) -> Any:
        return method.train(like, seed=seed, executor=executor, progress=progress)

    tables, failures, training = [], [], {}
    exact: list[Mapping[str, np.ndarray] | None] = [None] * outbreaks
    for name in sorted(named, key=lambda name: name != reference):
        method = named[name]
        if isinstance(method, Neural) and (method.rounds or 1) == 1:
            # Kept whole, so that a study that resumes still knows how long the training took.
            lesson = (method, cases[0][1], child_seed(seed, "training"))
            (method,) = run_tasks(train, [lesson], checkpoint=checkpoint)
            training[name] = (method.seconds, method.method.simulations)
        # A method that is measured against itself must not repeat the reference's random numbers.
        stream = ("fit",) if name == reference or not reference else ("fit", "rival")
        tasks = [
            (name, method, model, priors, *case, child_seed(seed, *stream, i), exact[i])
            for i, case in enumerate(cases)
        ]
        for i, result in enumerate(run_tasks(_recover, tasks, label=f"Fitting {name}", **work)):
            if isinstance(result, str):
                failures.append((name, i, result))
                continue
            tables.append(result[0].assign(method=name, outbreak=i))
            if name == reference:
                exact[i] = result[1]
    if not tables:
        raise InputError(f"Every fit was refused. The first: {failures[0][2]}")
    table = pd.concat(tables).set_index(["method", "outbreak"]).reset_index()
    refusals = pd.DataFrame(failures, columns=["method", "outbreak", "reason"])
    return Calibration(
        table, refusals, training, _reference=reference, _logarithmic=kind.logarithmic
    )


def _recover(
    name: str,
    method: Method,
    model: Any,
    priors: Any,
    truth: dict[str, float],
    outbreak: Any,
    seed: int,
    exact: Mapping[str, np.ndarray] | None,
) -> tuple[pd.DataFrame, Mapping[str, np.ndarray]] | str:
    """One fit's rows of the table, and its draws; or its reason for refusing."""
    fit: Any = attempt(name, method, model, priors, outbreak, seed)
    if isinstance(fit, str):
        return fit
    problem = kind_of(model)(model, priors, outbreak)
    derived = problem.derive({key: np.array([x]) for key, x in truth.items()})
    truth = truth | {key: float(value[0]) for key, value in derived.items()}
    rows, rng, estimate = [], child_rng(seed, "ties"), fit.estimate
    for parameter in (x for x in (*problem.free, *derived) if x in fit._derived):
        draws, value = fit._derived[parameter].ravel(), truth[parameter]
        rank = (draws < value).sum() + rng.random() * ((draws == value).sum() + 1)
        low, high = np.quantile(draws, [0.05, 0.95])
        point = estimate.get(parameter, np.median(draws))
        rows.append((parameter, value, point, low, high, rank / (len(draws) + 1)))
    table = pd.DataFrame(rows, columns=["parameter", "truth", "estimate", "low", "high", "rank"])
    table = table.assign(seconds=fit.seconds, simulations=fit.simulations)
    if exact is not None:
        reference = replace(fit, priors=priors, draws=exact)
        table = table.merge(distance.distances(fit, reference), "left", "parameter")
    return table, fit.draws
