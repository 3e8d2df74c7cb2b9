"""Simulation-based calibration: how well methods recover parameters that are known."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import (
    PathLike,
    Progress,
    Stored,
    check_range,
    child_rng,
    child_seed,
    run_tasks,
    summary_html,
)
from ilm_bayes._comparison.compare import Methods, attempt, by_name, common_ground
from ilm_bayes._methods.method import Method
from ilm_bayes._methods.neural.posterior import Neural
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._results.summary import LOGARITHMIC, on_scale
from ilm_bayes._structure.growth import derive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TRIES_AN_OUTBREAK = 50


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Stored):
    """What `calibrate` returns.

    Attributes:
        table: One row a method, outbreak and parameter: `truth`, `estimate`, the 90% interval
            `low, high`, the truth's `rank` among the draws from 0 to 1, and the fit's cost.
        failures: `method, outbreak, reason` for each refusal.
        training: Seconds and simulations spent once, for all outbreaks, by method.
    """

    table: pd.DataFrame
    failures: pd.DataFrame
    training: dict[str, tuple[float, int]]

    def to_frame(self) -> pd.DataFrame:
        """A copy of `table`."""
        return self.table.copy()

    def summary(self) -> pd.DataFrame:
        """Bias, RMSE, 90% coverage and width, and a test that the ranks are uniform.

        Parameters that span orders of magnitude are measured on the natural log `scale`.
        """
        from scipy import stats

        rows = {}
        for (method, name), own in self.table.groupby(["method", "parameter"], sort=False):
            truth, estimate, low, high = (
                on_scale(str(name), own[c].to_numpy()) for c in ("truth", "estimate", "low", "high")
            )
            rows[method, name] = {
                "scale": "log" if name in LOGARITHMIC else "plain",
                "bias": np.mean(estimate - truth),
                "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
                "coverage_90": np.mean((low <= truth) & (truth <= high)),
                "width_90": np.mean(high - low),
                "rank_p_value": stats.kstest(own["rank"], "uniform").pvalue,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["method", "parameter"])

    def cost(self) -> pd.DataFrame:
        """Each method's fits, their median seconds and simulations, and its one-off training."""
        fits = self.table.drop_duplicates(["method", "outbreak"]).groupby("method", sort=False)
        table = fits[["seconds", "simulations"]].median()
        table.insert(0, "fits", fits.size())
        spent = [self.training.get(method, (0.0, 0)) for method in table.index]
        table[["training_seconds", "training_simulations"]] = spent
        return table

    def plot(self) -> Figure:
        """The truth's ranks against the uniform distribution, by parameter."""
        from ilm_bayes._results.plots import calibration

        return calibration(self.table)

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
    steps: int,
    outbreaks: int = 100,
    least_cases: int = 20,
    seed: int = 0,
    model: ILM | None = None,
    priors: Priors | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
) -> Calibration:
    """Draw parameters from the priors, simulate, fit with each method, and compare with the truth.

    Args:
        methods: As in `compare`. A `Neural` is trained once, for all the outbreaks.
        steps: The length of each outbreak.
        outbreaks: How many. A longer study begins with the outbreaks of a shorter one.
        least_cases: Smaller outbreaks are drawn again. A choice that rests on the data alone does
            not disturb calibration.
        seed: Fixes the outbreaks and the fits.
        model: What is simulated; by default the model that the methods share.
        priors: Where the truth comes from; by default the priors that the methods share.
        executor: Where the fits run; the result does not depend on it.
        progress: Told after each fit.
        checkpoint: A folder from which an interrupted study resumes.
    """
    check_range("outbreaks", outbreaks, 1, 100_000, whole=True)
    check_range("least_cases", least_cases, 1)
    named = by_name(methods)
    model, priors = common_ground(named, model, priors)
    priors = priors.scaled_to(model, steps)
    cases = [draw_outbreak(model, priors, steps, least_cases, seed, i) for i in range(outbreaks)]
    work: dict[str, Any] = {"executor": executor, "progress": progress, "checkpoint": checkpoint}
    tables, failures, training = [], [], {}
    for name, method in named.items():
        if isinstance(method, Neural):
            method = method.train(cases[0][1], seed=child_seed(seed, "training"), **work)
            training[name] = (method.seconds, method.method.simulations)
        tasks = [
            (name, method, model, priors, *case, child_seed(seed, "fit", i))
            for i, case in enumerate(cases)
        ]
        for i, result in enumerate(run_tasks(_recover, tasks, label=f"Fitting {name}", **work)):
            if isinstance(result, str):
                failures.append((name, i, result))
            else:
                tables.append(result.assign(method=name, outbreak=i))
    if not tables:
        raise InputError(f"Every fit was refused. The first: {failures[0][2]}")
    table = pd.concat(tables).set_index(["method", "outbreak"]).reset_index()
    refusals = pd.DataFrame(failures, columns=["method", "outbreak", "reason"])
    return Calibration(table, refusals, training)


def draw_outbreak(
    model: ILM, priors: Priors, steps: int, least_cases: int, seed: int, number: int
) -> tuple[dict[str, float], Outbreak]:
    """Parameters from complete priors, and an outbreak of theirs that is large enough."""
    truths = priors.sample(_TRIES_AN_OUTBREAK, seed=child_seed(seed, "truth", number))
    for i, row in truths.iterrows():
        truth = {str(name): float(value) for name, value in row.items()}
        outbreak = model.outbreak(truth, steps, seed=child_seed(seed, "outbreak", number, i))
        if outbreak.counts.sum() >= least_cases:
            return truth, outbreak
    raise InputError(
        f"None of {_TRIES_AN_OUTBREAK} outbreaks from these priors reached {least_cases} cases. "
        "Raise the prior of alpha0, add steps, or lower least_cases."
    )


def _recover(
    name: str,
    method: Method,
    model: ILM,
    priors: Priors,
    truth: dict[str, float],
    outbreak: Outbreak,
    seed: int,
) -> pd.DataFrame | str:
    fit = attempt(name, method, model, priors, outbreak, seed)
    if isinstance(fit, str):
        return fit
    derived = derive(
        model._structure(outbreak.steps), {key: np.array([value]) for key, value in truth.items()}
    )
    truth = truth | {key: float(value[0]) for key, value in derived.items()}
    rows, rng, estimate = [], child_rng(seed, "ties"), fit.estimate
    for parameter in (*priors.free, *derived):
        draws, value = fit._derived[parameter].ravel(), truth[parameter]
        rank = (draws < value).sum() + rng.random() * ((draws == value).sum() + 1)
        low, high = np.quantile(draws, [0.05, 0.95])
        point = estimate.get(parameter, np.median(draws))
        rows.append((parameter, value, point, low, high, rank / (len(draws) + 1)))
    table = pd.DataFrame(rows, columns=["parameter", "truth", "estimate", "low", "high", "rank"])
    return table.assign(seconds=fit.seconds, simulations=fit.simulations)
