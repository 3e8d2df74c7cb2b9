"""Likelihood-based fitting with NumPyro's No-U-Turn sampler."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from epibase import InputError
from epibase._core import MAX_DRAWS, check_range, child_rng
from epiinfer._checks.sampler import (
    LEAST_ESS_OF_MANY,
    MOST_DIVERGENT,
    MOST_RHAT_OF_MANY,
    convergence,
    divergences,
)
from epiinfer._fit.fit import Fit
from epiinfer._methods.method import BuiltIn, Work, check_storage
from epiinfer._problem.problem import DIFFERENTIATE, Problem

_MOST_UNKNOWNS = 2_500
# A little beyond what the verdict asks, as stopping at the first pass would favour lucky runs.
_AIMED_RHAT, _AIMED_ESS = 1.009, 450
_USUAL_THIN, _MOST_THIN = 3, 10
_MOST_RESTARTS = 2
_EXPLORING = "These draws are a Laplace approximation, for exploring. Confirm with nuts."


@dataclass(frozen=True, eq=False)
class Nuts(BuiltIn):
    """The posterior by NUTS, started from a Laplace approximation.

    Attributes:
        model: Any model with a likelihood that has a gradient.
        priors: Those of an ILM, by default `Priors()`. Other models hold their own.
        observed: For an `ILM`: `"reports"`, the default, or `"infections"` for the exact
            chain-binomial likelihood.
        laplace: If true, skip sampling and draw from a normal about the mode: quick, for exploring.
        chains: Chains, run in parallel threads; by default 4.
        warmup: Warm-up steps of each chain; by default 200.
        draws: Kept steps of each chain; by default 500.
        thin: Steps taken for each one that is kept. By default the chains run on until R-hat and
            the effective sample size pass their checks, up to 10; with under 900 draws in all, 3.
        target_accept: By default 0.8. Raise it towards 1 against divergences. Unless `thin` is
            given, chains that diverge too often start over with it halfway to 1, up to twice.
        max_tree_depth: At most 2 to this power gradients a step; by default 7.
        noise_block: For an `ILM`, the steps that share one term of process noise. By default as
            few as keep the terms to about 140.

    Examples:
        >>> from ilm_bayes import Nuts, task
        >>> easy = task("easy")
        >>> truth, outbreak = easy.outbreak()  # simulated
        >>> fit = Nuts(easy.model, easy.priors, laplace=True).fit(outbreak, seed=1)
        >>> list(fit.summary().columns)
        ['estimate', '5%', '95%', 'width_vs_prior']
        >>> bool(abs(fit.estimate["t_stop"] - truth["t_stop"]) < 5)
        True
    """

    _needs = DIFFERENTIATE
    _effort: ClassVar[dict[str, int]] = {"warmup": 75, "draws": 25}

    _: KW_ONLY
    observed: Literal["reports", "infections"] = "reports"
    laplace: bool = False
    chains: int = 4
    warmup: int = 200
    draws: int = 500
    thin: int | None = None
    target_accept: float = 0.8
    max_tree_depth: int = 7
    noise_block: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("chains", self.chains, 1, 64, whole=True)
        check_range("warmup", self.warmup, 0, MAX_DRAWS, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        if self.thin is not None:
            check_range("thin", self.thin, 1, 100, whole=True)
        check_range("target_accept", self.target_accept, 0.3, 0.999)
        check_range("max_tree_depth", self.max_tree_depth, 1, 14, whole=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        """`nuts`, or `laplace` for the quick mode."""
        return "laplace" if self.laplace else "nuts"

    @property
    def _options(self) -> dict[str, Any]:
        usual = {"observed": "reports", "noise_block": None}
        return {name: getattr(self, name) for name, x in usual.items() if getattr(self, name) != x}

    def _run(self, problem: Problem, seed: int, work: Work) -> Fit:
        from epiinfer._methods.gradient.chains import Chains, compile_ahead
        from epiinfer._methods.gradient.posterior import posterior_of

        check_storage(self.chains * self.draws, problem)

        def as_fit(positions: np.ndarray, statistics: dict[str, Any]) -> Fit:
            sites = posterior.describe(positions)
            notes = (*problem.warnings(sites), *([_EXPLORING] if self.laplace else []))
            extras = {"notes": notes, "sample_stats": statistics, "gradients": posterior.gradients}
            return problem.fit(self.name, sites, **extras)

        def report(taken: float) -> None:
            if progress := work.get("progress"):
                total = max(self.warmup + self.draws * thin, round(taken))
                progress("Sampling", round(taken), total)

        rng, thin = child_rng(seed, "nuts"), self.thin or (1 if self._can_converge else _USUAL_THIN)
        with posterior_of(problem) as posterior:
            if (size := posterior.code.geometry.size) > _MOST_UNKNOWNS:
                raise InputError(
                    f"This model gives {self.name} {size:,} unknowns, over its limit of "
                    f"{_MOST_UNKNOWNS:,}. Use --method svi, or {problem.to_shrink}."
                )
            if self.laplace:
                whitening = posterior.approximate(rng)[0]
                return as_fit(whitening.sample(self.chains * self.draws, rng)[None], {})
            compile_ahead(posterior, self.max_tree_depth)
            chains = Chains(
                posterior,
                *posterior.approximate(rng),
                rng,
                chains=self.chains,
                target_accept=self.target_accept,
                max_tree_depth=self.max_tree_depth,
                report=report,
            )
            chains.warm_up(self.warmup)
            restarts = 0 if self.thin else _MOST_RESTARTS
            while True:
                positions, statistics = chains.draw(self.draws, thin)
                divergent, transitions = divergences(statistics)
                if restarts and divergent >= MOST_DIVERGENT * transitions:
                    restarts -= 1
                    chains.start_over(self.warmup)
                    continue
                fit = as_fit(positions, statistics)
                if (longer := self._thinning_needed(fit, thin)) == thin:
                    return fit
                thin = longer

    @property
    def _can_converge(self) -> bool:
        return self.chains > 1 and self.chains * self.draws >= 2 * _AIMED_ESS

    def _thinning_needed(self, fit: Fit, thin: int) -> int:
        """The thinning at which the chains should pass their checks; `thin` if they do."""
        if self.thin or not self._can_converge:
            return thin
        parameters, many = map(convergence, fit._sampled)
        if parameters:
            parameters = parameters._replace(ess=min(parameters.ess, parameters.tail))
        aims = (parameters, _AIMED_RHAT, _AIMED_ESS), (many, MOST_RHAT_OF_MANY, LEAST_ESS_OF_MANY)
        if all(x.r_hat <= r_hat and x.ess >= ess for x, r_hat, ess in aims if x):
            return thin
        shortfall = max(ess / max(x.ess, 1) for x, _, ess in aims if x)
        return min(int(np.clip(np.ceil(thin * shortfall), thin + 1, thin + 2)), _MOST_THIN)
