"""Likelihood-based fitting with NumPyro's No-U-Turn sampler."""

from __future__ import annotations

import time
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from epibase._data import EpiData
from epibase._errors import InputError, check_choice, check_range
from epibase._files import PathLike
from epibase._limits import MAX_DRAWS
from epibase._tasks import Progress, child_rng
from ilm_bayes._fit import ILMFit
from ilm_bayes._method import BuiltIn, prepare
from ilm_bayes._outbreak import Outbreak
from ilm_bayes._parameters import EXTENSIONS, REGIONAL

if TYPE_CHECKING:
    from ilm_bayes._sampler import Target

_MOST_STORED_CELLS = 2**28


@dataclass(frozen=True, eq=False)
class Nuts(BuiltIn):
    """The posterior by NUTS, on a differentiable approximation to the stochastic model.

    Attributes:
        observed: `"reports"`, or `"infections"` for the exact chain-binomial likelihood.
        laplace: Skip sampling, and draw from a normal about the mode: quick, and for exploring.
        chains: Chains, run in parallel threads.
        warmup: Warm-up steps of each chain.
        draws: Kept steps of each chain.
        thin: Steps taken for each one that is kept.
        target_accept: Raise it towards 1 against divergences.
        max_tree_depth: At most 2 to this power gradients a step.
        noise_block: Steps that share one term of process noise. By default as few as keep the
            terms to about 140.
    """

    _: KW_ONLY
    observed: Literal["reports", "infections"] = "reports"
    laplace: bool = False
    chains: int = 4
    warmup: int = 200
    draws: int = 500
    thin: int = 3
    target_accept: float = 0.8
    max_tree_depth: int = 7
    noise_block: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("kind of observation", self.observed, ("reports", "infections"))
        check_range("chains", self.chains, 1, 64, whole=True)
        check_range("warmup", self.warmup, 0, MAX_DRAWS, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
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
        data: EpiData | Outbreak,
        *,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> ILMFit:
        """Sample the posterior. Chains use threads, so `executor` and `checkpoint` are unused."""
        began, exact = time.perf_counter(), self.observed == "infections"
        model, priors = self.model, self.priors
        if exact:
            model = replace(model, cleaning=())
            seeded = max(np.nansum(model.observe(data).counts[0]), 1.0)
            off = {name: EXTENSIONS[name] for name in ("dispersion", *REGIONAL.values())}
            priors = replace(priors, p_delay=1.0, p_report=1.0, initial_infected=seeded, **off)
        model, priors, outbreak = prepare(model, priors, data)
        if self.chains * self.draws * outbreak.counts.size > _MOST_STORED_CELLS:
            raise InputError("The draws would take over 2 GiB for these data. Ask for fewer.")

        import jax

        from ilm_bayes import _problem, _sampler

        rng = child_rng(seed, "nuts")
        with jax.enable_x64(True):
            shape, arrays = _problem.pose(
                model, priors, outbreak, exact=exact, block=self.noise_block
            )
            code = _sampler.compiled(shape, self.max_tree_depth)
            target = _sampler.Target(code, jax.device_put(arrays))
            if not self.laplace:
                target.compile_ahead()
            modes = target.modes(_problem.candidates(shape, arrays, model, priors, rng))
            if not modes:
                raise InputError("No parameters that the priors allow fit these data. Widen them.")
            positions, statistics = self._explore(target, modes, rng, progress)
            found = target.describe(positions)

        if exact and found["pointwise"].min() < -600:
            notes = ["Some infections are all but impossible under the model: check the priors."]
        elif self.laplace:
            notes = ["These draws are a Laplace approximation, for exploring. Confirm with nuts."]
        else:
            notes = []
        return ILMFit(
            method=self.name,
            model=model,
            priors=priors,
            outbreak=outbreak,
            draws=priors._complete(found["shared"], positions.shape[:2]),
            seed=seed,
            seconds=time.perf_counter() - began,
            gradients=target.gradients,
            notes=tuple(notes),
            regional=found.get("regional", {}),
            infections=found.get("infections"),
            log_likelihood=found["pointwise"],
            sample_stats=statistics,
        )

    def _explore(
        self,
        target: Target,
        modes: list[np.ndarray],
        rng: np.random.Generator,
        progress: Progress | None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        from ilm_bayes._sampler import sample

        if self.laplace:
            normals = rng.normal(size=(1, self.chains * self.draws, len(modes[0])))
            return modes[0] + normals @ target.root(modes[0]).T, {}
        return sample(
            target,
            modes,
            rng,
            chains=self.chains,
            warmup=self.warmup,
            draws=self.draws,
            thin=self.thin,
            target_accept=self.target_accept,
            report=lambda done, total: progress("Sampling", done, total) if progress else None,
        )
