"""Likelihood-based fitting with NumPyro's No-U-Turn sampler."""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from epibase import InputError
from epibase._core import MAX_DRAWS, PathLike, Progress, check_choice, check_range, child_rng
from ilm_bayes._checks.sampler import (
    LEAST_ESS_OF_MANY,
    MOST_DIVERGENT,
    MOST_RHAT_OF_MANY,
    convergence,
    divergences,
)
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._methods.method import BuiltIn, Data, Fit, check_storage, fit_type
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._structure.parameters import REGIONAL

_MOST_UNKNOWNS = 2_500
# A little beyond what the verdict asks, as stopping at the first pass would favour lucky runs.
_AIMED_RHAT, _AIMED_ESS = 1.009, 450
_USUAL_THIN, _MOST_THIN = 3, 10
_MOST_RESTARTS = 2
# The log probability of an infection under no hazard at all is about this.
_IMPOSSIBLE = -600


@dataclass(frozen=True, eq=False)
class Nuts(BuiltIn):
    """The posterior by NUTS, on `ILM.numpyro_model`.

    Attributes:
        model: An `ILM` or an `IndividualILM`.
        priors: By default `Priors()`.
        observed: `"reports"`, the default, or `"infections"` for the exact chain-binomial
            likelihood.
        laplace: If true, skip sampling and draw from a normal about the mode: quick, for exploring.
        chains: Chains, run in parallel threads; by default 4.
        warmup: Warm-up steps of each chain; by default 200.
        draws: Kept steps of each chain; by default 500.
        thin: Steps taken for each one that is kept. By default the chains run on until R-hat and
            the effective sample size pass their checks, up to 10; with under 900 draws in all, 3.
        target_accept: By default 0.8. Raise it towards 1 against divergences. Unless `thin` is
            given, chains that diverge too often start over with it halfway to 1, up to twice.
        max_tree_depth: At most 2 to this power gradients a step; by default 7.
        noise_block: Steps that share one term of process noise. By default as few as keep the
            terms to about 140.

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
        check_choice("kind of observation", self.observed, ("reports", "infections"))
        if not isinstance(self.model, ILM) and (self.observed != "reports" or self.noise_block):
            raise InputError("observed and noise_block are for data of regions. Leave them out.")
        check_range("chains", self.chains, 1, 64, whole=True)
        check_range("warmup", self.warmup, 0, MAX_DRAWS, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        if self.thin is not None:
            check_range("thin", self.thin, 1, 100, whole=True)
        check_range("target_accept", self.target_accept, 0.3, 0.999)
        check_range("max_tree_depth", self.max_tree_depth, 1, 14, whole=True)
        if self.noise_block is not None:
            check_range("noise_block", self.noise_block, 1, whole=True)

    @property
    def name(self) -> str:  # type: ignore[override]
        """`nuts`, or `laplace` for the quick mode."""
        return "laplace" if self.laplace else "nuts"

    def fit(
        self,
        data: Data,
        *,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> Fit:
        """Sample the posterior, with the chains in parallel threads.

        Args:
            data: An `EpiData` or an `Outbreak`; for an `IndividualILM`, the `Individuals`.
            seed: The same seed gives the same result.
            executor: Unused; it is there so that all methods take the same arguments.
            progress: Called with a label, the work done and the work in all.
            checkpoint: Unused too.

        Returns:
            An `ILMFit`, or for an `IndividualILM` an `IndividualFit`.
        """
        began, exact = time.perf_counter(), self.observed == "infections"
        model, priors, outbreak = (self._for_infections(data) if exact else self)._prepare(data)
        check_storage(self.chains * self.draws, outbreak)

        import jax

        from ilm_bayes._methods.gradient.chains import Chains, compile_ahead
        from ilm_bayes._methods.gradient.individuals import posterior_of

        def as_fit(positions: np.ndarray, statistics: dict[str, Any]) -> Fit:
            sites = posterior.describe(positions)
            extras = {"seed": seed, "notes": self._notes(sites), "sample_stats": statistics}
            return fit_type(model)._from_sites(self.name, model, priors, outbreak, sites, **extras)

        def report(taken: float) -> None:
            if progress:
                progress(
                    "Sampling", round(taken), max(self.warmup + self.draws * thin, round(taken))
                )

        rng, thin = child_rng(seed, "nuts"), self.thin or (1 if self._can_converge else _USUAL_THIN)
        with jax.enable_x64(True):
            posterior = posterior_of(model, priors, outbreak, exact=exact, block=self.noise_block)
            if (size := posterior.code.coordinates.size) > _MOST_UNKNOWNS:
                raise InputError(
                    f"{len(model.regions)} regions give {self.name} {size:,} unknowns, over its "
                    f"limit of {_MOST_UNKNOWNS:,}. Use --method svi, or merge or pick regions."
                )
            if not self.laplace:
                compile_ahead(posterior, self.max_tree_depth)
            whitening, modes = posterior.approximate(rng)
            if self.laplace:
                fit = as_fit(whitening.sample(self.chains * self.draws, rng)[None], {})
            else:
                chains = Chains(
                    posterior,
                    whitening,
                    modes,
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
                        break
                    thin = longer
        return replace(fit, seconds=time.perf_counter() - began, gradients=posterior.gradients)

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

    def _notes(self, sites: Mapping[str, np.ndarray]) -> tuple[str, ...]:
        notes = []
        if self.observed == "infections" and sites["log_likelihood"].min() < _IMPOSSIBLE:
            notes.append(
                "Some infections are all but impossible under the model: check the priors."
            )
        if self.laplace:
            notes.append(
                "These draws are a Laplace approximation, for exploring. Confirm with nuts."
            )
        return tuple(notes)

    def _for_infections(self, data: Data) -> Nuts:
        """This method on the model and priors under which every infection is reported at once."""
        assert isinstance(self.model, ILM) and not isinstance(data, Individuals)
        model = replace(self.model, cleaning=(), nowcast=False)
        outbreak = model._observe_for(self.priors, data)
        if outbreak._in_weeks and not isinstance(data, Outbreak):
            # The exact likelihood needs the infections of every step.
            outbreak = replace(model, step=7).observe(data)
        known = model._prepare(self.priors, outbreak)[1]._names
        fixed: dict[str, Any] = dict.fromkeys(
            ("dispersion", "relative_noise", *REGIONAL.values()), 0.0
        )
        fixed |= {
            "p_delay": 1.0,
            "p_report": 1.0,
            "initial_infected": max(np.nansum(outbreak.counts[0]), 1.0),
        }
        priors = replace(self.priors, **{name: x for name, x in fixed.items() if name in known})
        return replace(self, model=replace(model, step=outbreak.step), priors=priors)
