"""Judging a fit: convergence, predictive fit, and what the data did not teach."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._core import import_arviz, some_of, summary_html
from ilm_bayes._results.predictive import coverage

MOST_RHAT, LEAST_ESS, MOST_DIVERGENT = 1.01, 400, 0.01
LOGARITHMIC = ("alpha0", "alpha1", "R0", "initial_infected", "dispersion", "import_rate")
_UNMOVED_WIDTH = 0.7
_LEAST_COVERAGE = 0.75
_MOST_LUCK = 5  # ratio of a typical epidemic's total to the observed


@dataclass(frozen=True)
class Verdict:
    """A fit's diagnostics in plain words.

    Attributes:
        problems: Reasons not to trust the fit.
        findings: The checks that it passed, and what to keep in mind.
    """

    problems: tuple[str, ...]
    findings: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.problems

    @property
    def headline(self) -> str:
        """One sentence."""
        return "The fit passes its checks." if self.ok else "Treat this fit with caution."

    @property
    def lines(self) -> tuple[str, ...]:
        """The problems, then the findings."""
        return self.problems + self.findings

    def __str__(self) -> str:
        return "\n- ".join([self.headline, *self.lines])

    def _repr_html_(self) -> str:
        return summary_html(self.headline, None, self.lines)


def on_scale(name: str, values: np.ndarray) -> np.ndarray:
    """The logarithm of a parameter that spans orders of magnitude; others as they are."""
    return np.log(np.maximum(values, 1e-300)) if name in LOGARITHMIC else values


def summarise(
    estimate: pd.Series,
    draws: Mapping[str, np.ndarray],
    prior_draws: Mapping[str, np.ndarray],
    *,
    has_chains: bool,
) -> pd.DataFrame:
    """The table behind `ILMFit.summary`."""
    table = pd.DataFrame({"estimate": estimate}).rename_axis("parameter")
    varying = [name for name in table.index if len(np.unique(prior_draws[name])) > 1]
    for name in table.index:
        values = draws[name]
        table.loc[name, ["5%", "95%"]] = np.quantile(values, [0.05, 0.95], method="nearest")
        if name in varying:
            after, before = (
                np.ptp(np.quantile(on_scale(name, x), [0.05, 0.95]))
                for x in (values, prior_draws[name])
            )
            table.loc[name, "width_vs_prior"] = after / before if before > 0 else np.nan
    if has_chains:
        import xarray as xr

        arviz = import_arviz()
        chains = xr.Dataset({name: (("chain", "draw"), draws[name]) for name in varying})
        measures = {"r_hat": arviz.rhat, "ess_bulk": arviz.ess}
        for column, measure in measures.items():
            enough = chains.sizes["draw"] >= 4 and (chains.sizes["chain"] > 1 or column != "r_hat")
            with np.errstate(all="ignore"):
                found = measure(chains) if enough else dict.fromkeys(varying, np.nan)
            table[column] = pd.Series({name: float(found[name]) for name in varying})
    return table


def worst_convergence(draws: Mapping[str, np.ndarray]) -> tuple[float, float]:
    """The largest R-hat and the least bulk ESS among arrays `[chain, draw, …]` that vary."""
    import xarray as xr

    arviz = import_arviz()
    columns = np.dstack([x.reshape(*x.shape[:2], -1) for x in draws.values()])
    chains = xr.Dataset(
        {"x": (("chain", "draw", "value"), columns[..., np.ptp(columns, axis=(0, 1)) > 0])}
    )
    return float(arviz.rhat(chains)["x"].max()), float(arviz.ess(chains)["x"].min())


def judge(
    table: pd.DataFrame,
    prior_draws: Mapping[str, np.ndarray],
    notes: Sequence[str],
    sample_stats: Mapping[str, np.ndarray],
    count: int,
    replayed: pd.DataFrame,
    afresh: pd.DataFrame | None,
) -> Verdict:
    """Run every check that applies, given the summary of `count` draws of the free parameters."""
    checks = [(False, note) for note in notes]
    if "r_hat" in table:
        checks += _sampler_checks(table, sample_stats.get("diverging"))
    elif count < 100:
        checks.append((False, f"{count} draws are too few for intervals. Ask for more."))
    checks += _predictive_checks(replayed) + ([] if afresh is None else _luck_check(afresh))
    unmoved = []
    for name, row in table.iterrows():
        low, high = np.quantile(prior_draws[str(name)], [0.15, 0.85])
        if row["width_vs_prior"] > _UNMOVED_WIDTH and low < row["estimate"] < high:
            unmoved.append(name)
    if unmoved:
        names = some_of(unmoved, 14)
        checks.append((True, f"The data barely moved {names}: these values are mostly the prior."))
    return Verdict(
        tuple(text for passed, text in checks if not passed),
        tuple(text for passed, text in checks if passed),
    )


def _sampler_checks(table: pd.DataFrame, diverging: np.ndarray | None) -> list[tuple[bool, str]]:
    if table[["r_hat", "ess_bulk"]].isna().any(axis=None):
        return [(False, "Convergence cannot be judged. Run at least two chains of many draws.")]
    rhat, ess = table["r_hat"].max(), table["ess_bulk"].min()
    results = [
        (
            rhat <= MOST_RHAT,
            f"The largest R-hat is {rhat:.3f} ({table['r_hat'].idxmax()})",
            "the chains agree",
            f"above {MOST_RHAT} the chains disagree, so run them for longer",
        ),
        (
            ess >= LEAST_ESS,
            f"The smallest effective sample size is {ess:.0f} ({table['ess_bulk'].idxmin()})",
            "enough for 90% intervals",
            f"below {LEAST_ESS} intervals are unsteady, so ask for more draws",
        ),
    ]
    if diverging is not None:
        results.append(
            (
                diverging.mean() < MOST_DIVERGENT,
                f"{diverging.sum()} of {diverging.size:,} steps diverged",
                "under 1%",
                "part of the posterior may be missed, so raise target_accept",
            )
        )
    return [(ok, f"{fact}: {good if ok else bad}.") for ok, fact, good, bad in results]


def _predictive_checks(table: pd.DataFrame) -> list[tuple[bool, str]]:
    covered = coverage(table)
    fits = covered >= _LEAST_COVERAGE
    text = f"The 90% bands hold {covered:.0%} of the reports while the outbreak is active"
    checks = [(fits, f"{text}." if fits else f"{text}: the model misses the curves' shape.")]
    missed = table.index[~table["observed"].between(table["5%"], table["95%"])]
    if len(missed):
        few = len(missed) <= max(0.25 * len(table), 1) and table["observed"].idxmax() not in missed
        checks.append((few, f"The total lies outside its 90% band in {some_of(missed)}."))
    largest = table.loc[table["observed"].idxmax()]
    if largest["95%"] > 30 * (largest["5%"] + 1):
        checks.append(
            (
                True,
                f"The bands are wide: the simulations give {largest.name} {largest['5%']:,.0f} to "
                f"{largest['95%']:,.0f} cases, so holding the data is no strong test.",
            )
        )
    return checks


def _luck_check(afresh: pd.DataFrame) -> list[tuple[bool, str]]:
    """Conditioning hides a fit that needs a lucky or unlucky start, so look without it."""
    observed, typical = afresh["observed"].sum(), afresh["median"].sum()
    if 1 / _MOST_LUCK < (typical + 1) / (observed + 1) < _MOST_LUCK:
        return []
    text = (
        f"Started afresh, these parameters typically give {typical:,.0f} cases, against "
        f"{observed:,.0f} observed. The fit needs an unusually "
        f"{'slow' if typical > observed else 'fast'} start, so check the start date, and doubt "
        "the growth rate and R0."
    )
    return [(False, text)]
