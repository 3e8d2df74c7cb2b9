"""The result of every inference method on data of individuals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import InputError, scores
from epibase._core import check_choice, check_range, child_seed
from epiinfer import Fit, Verdict
from epiinfer._seam import PLOTS_OF_DRAWS, verdict_of, without_ties
from ilm_bayes._checks.fresh import TAKEN_OFF
from ilm_bayes._individuals import tracing
from ilm_bayes._individuals.checks import individual_checks
from ilm_bayes._individuals.data import Individuals, curves
from ilm_bayes._individuals.hazards import as_columns
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._model.priors import Priors

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_FRESH, _FEWEST_FRESH, _MOST_BATCHES = 500, 200, 6
# Fresh epidemics and the tracing of sources each visit at most about so many pairs.
_MOST_WORK = 2e9
_TRACED_DRAWS = 200


@dataclass(frozen=True, eq=False, repr=False)
class IndividualFit(Fit):
    """Draws of an `IndividualILM`'s parameters, with all that is needed to judge and use them.

    Attributes:
        method: The method's name.
        model: The model.
        priors: The priors, with their defaults filled in.
        outbreak: The data.
        draws: Each parameter as `[chain, draw]`.
        seed: The fit's seed, which also fixes its predictive draws.
        seconds: Wall time of the fit.
        simulations: Epidemics simulated for the fit.
        gradients: Gradients of the likelihood taken for the fit.
        notes: The method's warnings.
        log_likelihood: `[chain, draw, individual]`, from a method that uses the likelihood.
        sample_stats: The sampler's statistics (nuts).
        rounds: Each round's grid, class probabilities and held-out accuracy (classifier).
        point: The method's own estimate, if it has one (classifier).
    """

    method: str
    model: IndividualILM
    priors: Priors
    outbreak: Individuals
    draws: Mapping[str, np.ndarray]
    seed: int = 0
    seconds: float = 0.0
    simulations: int = 0
    gradients: int = 0
    notes: tuple[str, ...] = ()
    log_likelihood: np.ndarray | None = None
    sample_stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    rounds: pd.DataFrame | None = None
    point: Mapping[str, float] | None = None
    _own_checks: tuple[tuple[str, bool, str], ...] = field(default=(), kw_only=True)

    @classmethod
    def from_draws(
        cls,
        method: str,
        model: IndividualILM,
        priors: Priors,
        data: Individuals,
        draws: Mapping[str, Any] | pd.DataFrame,
        **extras: Any,
    ) -> IndividualFit:
        """Make a fit of the draws of your own method, or of any sampler run on `numpyro_model`.

        Args:
            method: A name for it.
            model: The model.
            priors: The priors.
            data: The epidemic that was fitted.
            draws: Every free parameter as `[draw]` or `[chain, draw]`.
            **extras: Other attributes, such as `simulations` or `sample_stats`.

        Returns:
            A fit with the same checks and plots as a built-in method's.
        """
        model, priors, data = model._prepare(priors, data)
        given = {
            n: np.atleast_2d(np.asarray(x, float))
            for n, x in dict(draws).items()
            if n in priors.free
        }
        if len(given) < len(priors.free) or len(shapes := {x.shape for x in given.values()}) != 1:
            raise InputError(f"{method} must give equally many draws of {', '.join(priors.free)}.")
        for name, values in given.items():
            model._hazards.parameters[name].check(name, values)
        complete = priors._complete(given, shapes.pop()) | given
        return cls(method, model, priors, data, complete, **extras)

    @property
    def _data(self) -> Individuals:
        return self.outbreak

    @property
    def _shown(self) -> list[str]:
        return [*self.model._hazards.parameters, "R0"]

    def _some_draws(self, count: int) -> dict[str, np.ndarray]:
        rows = np.linspace(0, self._size - 1, count).astype(int)
        return {name: x.ravel()[rows] for name, x in self.draws.items()}

    @cached_property
    def _fresh(self) -> tuple[np.ndarray, np.ndarray]:
        """Curves and patterns: the data's, and then those of fresh epidemics that took off."""
        data, size = self.outbreak, len(self.outbreak.table)
        count = int(np.clip(_MOST_WORK / size**2, _FEWEST_FRESH, _FRESH))
        least, kept = min(TAKEN_OFF, data.counts[1:].sum() / 2), [data._times[None]]
        for batch in range(_MOST_BATCHES):
            own = child_seed(self.seed, "fresh", batch)
            times = self.model._simulate(self._some_draws(count), data, None, None, own)
            kept.append(
                times[curves(times[:, 0], data.start, data.end)[:, 1:].sum(axis=1) >= least]
            )
            if sum(map(len, kept)) > 0.75 * count:
                break
        times = np.concatenate(kept)
        return curves(times[:, 0], data.start, data.end), self.model._patterns(
            times, data.start, data.end
        )

    def verdict(self) -> Verdict:
        """Whether to trust this fit, in plain words. `Verdict.to_frame` has a row a check."""
        fresh = individual_checks(self.outbreak, *self._fresh, list(self.model._patterns.relations))
        return verdict_of([*self._method_checks, *fresh, *self._prior_checks])

    def predict(self) -> np.ndarray:
        """Posterior predictive draws: for each draw a fresh epidemic, from the first cases.

        Returns:
            The step of infection as `[chain, draw, individual]`, infinite for never.
        """
        values = {name: x.ravel() for name, x in self.draws.items()}
        times = self.model._simulate(
            values, self.outbreak, None, None, child_seed(self.seed, "predictive")
        )
        return times[:, 0].reshape(*self._shape, -1)

    @cached_property
    def _traced_draws(self) -> dict[str, np.ndarray]:
        work = len(self.outbreak.table) * self.outbreak.counts.sum()
        return as_columns(self._some_draws(int(np.clip(_MOST_WORK / 10 / work, 40, _TRACED_DRAWS))))

    def sources(self, least: float = 0.01) -> pd.DataFrame:
        """Who infected whom.

        Args:
            least: Less probable sources are left out, though never a case's likeliest.

        Returns:
            `id, source, probability`, with the likeliest source of each case first. With sparks, a
                source may be `(outside)`.
        """
        check_range("least", least, 0, 1)
        return self._trace(least)[0].copy()

    def routes(self) -> pd.DataFrame:
        """The share of the infections by each term of the kernel, with a 90% interval.

        Returns:
            By `route`: the posterior mean `share` from 0 to 1, `5%` and `95%`.
        """
        shares = self._trace(0.01)[1]
        table = pd.DataFrame(
            {"share": shares.mean(), "5%": shares.quantile(0.05), "95%": shares.quantile(0.95)}
        )
        return table.rename_axis("route")

    def _trace(self, least: float) -> tuple[pd.DataFrame, pd.DataFrame]:
        known = vars(self).setdefault("_traces", {})
        if least not in known:
            known[least] = tracing.sources(
                self.model._hazards, self.outbreak, self._traced_draws, least
            )
        return known[least]

    def risks(self) -> pd.DataFrame:
        """Each remaining individual's chance of infection in the next step, with an interval.

        Returns:
            By id, the highest first: the posterior mean `risk`, `5%` and `95%`.
        """
        return self._risks.copy()

    @cached_property
    def _risks(self) -> pd.DataFrame:
        return tracing.risks(self.model._hazards, self.outbreak, self._traced_draws)

    @property
    def _at_risk(self) -> np.ndarray:
        """Those whose fate the model explains."""
        infected, _, removed = self.outbreak._times
        return np.asarray(np.where(np.isfinite(infected), infected, removed) > self.outbreak.start)

    def _scores(self) -> dict[str, float]:
        observed, simulated = self._fresh[0][0, 1:], self._fresh[0][1:, 1:]
        if not len(simulated):
            return {}
        low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
        found = {
            "crps": scores.crps(observed, simulated.T).mean(),
            "coverage_90": np.mean((low <= observed) & (observed <= high)),
        }
        if self.log_likelihood is not None:
            found |= {"elpd_loo": self._loo[0].sum(), "unreliable_loo_terms": self._loo[1]}
        return found

    def to_xarray(self) -> xr.DataTree:
        """The groups that ArviZ expects. `infected` has an entry for each individual at risk."""
        import xarray as xr

        groups, kept = self._groups_of_draws(), self._at_risk
        axis = {"individual": list(self.outbreak.table.index[kept])}
        caught = np.isfinite(self.outbreak._times[0][kept]).astype(int)
        groups["observed_data"] = xr.Dataset({"infected": ("individual", caught)}, axis)
        if self.log_likelihood is not None:
            terms = (("chain", "draw", "individual"), without_ties(self.log_likelihood[..., kept]))
            groups["log_likelihood"] = xr.Dataset(
                {"infected": terms}, {**groups["posterior"].coords, **axis}
            )
        return xr.DataTree.from_dict(groups)

    def plot(self, kind: str = "map", names: Sequence[str] | None = None) -> Figure:
        """Draw the epidemic, the fitted model or the draws.

        Args:
            kind: The `"map"` of cases and their likely sources, the `"kernel"` by distance, the
                posterior `"predictive"` checks, or the `"risk"` in the next step. Or, as in
                `ILMFit.plot`, `"prior"`, `"trace"`, `"rank"`, `"pair"` or `"rounds"`.
            names: The parameters in a plot of the draws; by default all that are not fixed.

        Returns:
            A Matplotlib figure.
        """
        from ilm_bayes._individuals import plots

        check_choice("plot", kind, ("map", "kernel", "predictive", "risk", *PLOTS_OF_DRAWS))
        if kind in PLOTS_OF_DRAWS:
            return self._plot_draws(kind, names)
        if kind == "predictive":
            return plots.predictive(
                self.outbreak, *self._fresh, list(self.model._patterns.relations)
            )
        if kind == "kernel":
            return plots.kernel(self.model._hazards, as_columns(self._some_draws(_FRESH)))
        if kind == "risk":
            return plots.risk(self.outbreak, self._risks["risk"])
        return plots.spread(self.outbreak, self.sources())
