"""Stochastic variational inference with NumPyro, for models too large for NUTS."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from epibase._core import MAX_DRAWS, check_range, child_rng
from epiinfer._checks.verdict import Check
from epiinfer._fit.fit import Fit
from epiinfer._methods.method import BuiltIn, Work, check_storage
from epiinfer._problem.problem import DIFFERENTIATE, Problem

_INDEPENDENT = (
    "With so many unknowns the variational approximation treats all as independent, which makes "
    "its intervals several times too narrow. To confirm them with nuts, {}."
)


@dataclass(frozen=True, eq=False)
class Svi(BuiltIn):
    """A normal approximation to the posterior, fitted by NumPyro's SVI.

    Up to 1,500 unknowns the guide keeps their correlations, through the posterior's curvature,
    and short exact chains from its draws tell whether it is too narrow.
    Beyond that it treats them as independent, and is several times too narrow.

    Attributes:
        model: Any model with a likelihood that has a gradient.
        priors: Those of an ILM, by default `Priors()`. Other models hold their own.
        steps: Steps of stochastic gradient descent; by default 4,000.
        draws: Draws from the fitted guide; by default 1,000.
    """

    name: ClassVar[str] = "svi"
    _needs = DIFFERENTIATE
    _effort: ClassVar[dict[str, int]] = {"steps": 40}

    _: KW_ONLY
    steps: int = 4_000
    draws: int = 1_000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("steps", self.steps, 10, 10**7, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)

    def _run(self, problem: Problem, seed: int, work: Work) -> Fit:
        from epiinfer._methods.gradient.narrowness import explore, narrowness_check
        from epiinfer._methods.gradient.posterior import posterior_of
        from epiinfer._methods.gradient.variational import MOST_WHITENED, fit_guide

        check_storage(self.draws, problem)
        rng, checks = child_rng(seed, "svi"), []
        with posterior_of(problem) as posterior:
            guide, settled = fit_guide(posterior, self.steps, rng, work.get("progress"))
            sites = posterior.describe(guide.sample(self.draws, rng)[None])
            if problem.free and len(guide.centre) > MOST_WHITENED:
                checks = [Check("approximation", False, _INDEPENDENT.format(problem.to_shrink))]
            elif problem.free:
                explored = posterior.describe(explore(posterior, guide, rng))
                checks = [narrowness_check(problem.scores(sites), problem.scores(explored))]
        notes = () if settled else ("The optimisation has not converged. Ask for more steps.",)
        return problem.fit(
            self.name, sites, gradients=posterior.gradients, notes=notes, _own_checks=tuple(checks)
        )
