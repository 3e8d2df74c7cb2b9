"""The settings of a nowcast, and what follows from them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from epibase._core.delays import LONGEST_DAYS, StatedDelay
from epibase._core.errors import InputError, check_choice, check_range
from epibase._core.limits import MAX_DRAWS
from epibase._core.settings import Settings
from epibase._core.tasks import child_rng
from epibase._data.data import EpiData
from epibase._nowcast.assembly import assemble
from epibase._nowcast.plan import BAYES, ENSEMBLE, LADDER, Plan, plan_for
from epibase._nowcast.result import Nowcast


@dataclass(frozen=True, kw_only=True)
class Nowcaster(Settings):
    """A nowcast of counts that are still being reported.

    Attributes:
        model: `"bayes"`, a model of the reporting triangle; `"chain-ladder"`, a baseline with
            intervals from its own past errors; or `"ensemble"`, the mean of their quantiles.
        max_delay: The days after which a count is final. By default, where revisions end.
        window: Give sums over so many days, up to each date.
        delay: From the date of a case to its report: a distribution of days, its text, or weights,
            as for the ILM. Data without editions need it; with them it centres the prior.
        priors: By parameter of the Bayesian model, a number, a distribution or its text.
        draws: Joint draws of the final counts.
    """

    model: str = ENSEMBLE
    max_delay: int | None = None
    window: int | None = None
    delay: Any = None
    priors: Mapping[str, Any] = field(default_factory=dict)
    draws: int = 1000

    def __post_init__(self) -> None:
        from epibase._nowcast.bayes.effects import checked_priors

        check_choice("nowcast model", self.model, (ENSEMBLE, BAYES, LADDER))
        for flag, days in (("--max-delay", self.max_delay), ("--window", self.window)):
            if days is not None:
                check_range(flag, days, 1, LONGEST_DAYS, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        if self.model == LADDER and (self.delay is not None or self.priors):
            raise InputError(
                "The chain ladder learns from editions alone, and takes no --delay or --prior. "
                "Leave them out, or say --model bayes."
            )
        object.__setattr__(self, "priors", checked_priors(self.priors))
        self._stated()

    def _stated(self) -> StatedDelay | None:
        return None if self.delay is None else StatedDelay.of(self.delay)

    def _plan(self, data: EpiData) -> Plan:
        return plan_for(data, self.model, self.max_delay, self.window, self._stated(), self.priors)

    def fit(self, data: EpiData, *, seed: int = 0) -> Nowcast:
        """Nowcast the data's target regions, learning from the others too.

        Args:
            data: Cases with editions, or with a stated delay. Cut them with `until` first to
                nowcast an earlier day.
            seed: The same seed gives the same result.

        Returns:
            Joint draws of the final counts, with the estimated delay distribution.
        """
        plan = self._plan(data)
        rng = child_rng(seed, f"{plan.data.origin:%Y-%m-%d}")
        posterior = plan.bayes.laplace(self.draws, rng) if plan.bayes else None
        return assemble(plan, posterior, self.draws, 1, rng)

    def numpyro_model(self, data: EpiData) -> Callable[..., None]:
        """The Bayesian model of these data as a NumPyro program, which `fit` approximates.

        Args:
            data: As for `fit`.

        Returns:
            A model that needs no arguments. Each parameter is a site under its own name, and the
                cells of the triangle are the site `reports`, with `withdrawals` if any total fell.
                Called with `observe=False`, it draws them anew.
        """
        plan = replace(self, model=BAYES)._plan(data)
        assert plan.bayes is not None
        return plan.bayes.program()

    def from_draws(self, data: EpiData, draws: Mapping[str, Any], *, seed: int = 0) -> Nowcast:
        """The Bayesian model's nowcast, from any sampler run on `numpyro_model(data)`.

        Args:
            data: The data that it was given.
            draws: Every sample site, as `[draw, …]` or `[chain, draw, …]`.
            seed: Fixes the reports that are still to come.

        Returns:
            A nowcast with one draw of the final counts for each of those draws.
        """
        plan = replace(self, model=BAYES)._plan(data)
        assert plan.bayes is not None
        posterior, chains = plan.bayes.adopted(draws)
        return assemble(plan, posterior, len(posterior.sites["delay"]), chains, child_rng(seed))
