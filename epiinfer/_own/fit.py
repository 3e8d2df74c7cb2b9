"""The result of every method on a model that a user brought."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import scores
from epibase._core import check_choice, child_seed, to_arviz
from epiinfer._checks.verdict import Verdict, verdict_of
from epiinfer._fit.fit import PLOTS_OF_DRAWS, Fit
from epiinfer._fit.labelled import by_draw, without_ties
from epiinfer._own.arrays import flattened
from epiinfer._own.checks import posterior_checks, prior_checks
from epiinfer._own.problem import OwnProblem
from epiinfer._problem.problem import Values

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_PRIOR_DRAWS = 1_000


@dataclass(frozen=True, eq=False, repr=False)
class ModelFit(Fit):
    """Draws of the unknowns of a `NumPyroModel` or a `SimulatorModel`.

    Attributes:
        method: The method's name.
        model: The model.
        data: The data by name.
        draws: Each unknown that was estimated and all that follows from those, `[chain, draw, …]`.
        seed: The fit's seed, which also fixes its predictive draws.
        seconds: Wall time of the fit.
        simulations: Data sets simulated for the fit.
        gradients: Gradients of the likelihood taken for the fit.
        notes: The method's warnings.
        log_likelihood: By name, each observation's terms, from a method that uses the likelihood.
        sample_stats: The sampler's statistics (nuts).
        rounds: Each round's grid, class probabilities and held-out accuracy (classifier).
        point: The method's own estimate, if it has one (classifier).
    """

    method: str
    model: Any
    data: Mapping[str, Any]
    draws: Mapping[str, np.ndarray]
    seed: int = 0
    seconds: float = 0.0
    simulations: int = 0
    gradients: int = 0
    notes: tuple[str, ...] = ()
    log_likelihood: Mapping[str, np.ndarray] | None = None
    sample_stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    rounds: pd.DataFrame | None = None
    point: Mapping[str, float] | None = None
    _own_checks: tuple[tuple[str, bool, str], ...] = field(default=(), kw_only=True)

    priors = None

    @property
    def _data(self) -> Mapping[str, Any]:
        return self.data

    @property
    def _own(self) -> OwnProblem:
        assert isinstance(self._problem, OwnProblem)
        return self._problem

    @cached_property
    def _parameters(self) -> dict[str, np.ndarray]:
        return flattened(self.draws, self._own.shapes)

    @cached_property
    def _derived(self) -> dict[str, np.ndarray]:
        return self._parameters | self._own.derive(self.draws)

    @property
    def _shown(self) -> list[str]:
        return list(self._derived)

    @property
    def _many(self) -> dict[str, np.ndarray]:
        return self._own.others_in(self.draws)

    @cached_property
    def _from_prior(self) -> dict[str, np.ndarray]:
        """Parameters, what is derived and observations, each `[draw, …]`."""
        values = self._own.arrays_from_prior(_PRIOR_DRAWS, self.seed)
        return values | self._own.simulate(values, child_seed(self.seed, "prior predictive"))

    @cached_property
    def _prior_draws(self) -> dict[str, np.ndarray]:
        drawn = flattened(self._from_prior, self._own.shapes) | self._own.derive(self._from_prior)
        return {name: x[None] for name, x in drawn.items()}

    @cached_property
    def _predicted(self) -> dict[str, np.ndarray]:
        values = {name: x.reshape(-1, *x.shape[2:]) for name, x in self.draws.items()}
        return self._own.simulate(values, child_seed(self.seed, "predictive"))

    def predict(self, *, prior: bool = False) -> dict[str, np.ndarray]:
        """Predictive draws of the observations, gaps included.

        They follow the fitted latent values, where the method estimates those.

        Args:
            prior: If true, from the priors, and else from the posterior.

        Returns:
            By name, an array `[chain, draw, …]`.
        """
        drawn, leading = (self._from_prior, (1, -1)) if prior else (self._predicted, self._shape)
        return {
            n: drawn[n].reshape(*leading, *x.shape).copy() for n, x in self._own.observed.items()
        }

    def verdict(self) -> Verdict:
        """Whether to trust this fit, in plain words. `Verdict.to_frame` has a row a check."""
        return self._verdict

    @cached_property
    def _verdict(self) -> Verdict:
        observed = self._own.observed
        predictive = posterior_checks(observed, self._predicted)
        predictive += prior_checks(observed, self._from_prior)
        return verdict_of([*self._method_checks, *predictive, *self._prior_checks])

    def _known(self, arrays: Values, leading: int) -> np.ndarray:
        """The entries that are no gaps, of all names, on one last axis."""
        observed = self._own.observed
        pieces = [_known_entries(arrays[name], x, leading) for name, x in observed.items()]
        return np.concatenate(pieces, axis=-1)

    def _scores(self) -> dict[str, float]:
        observed, simulated = self._known(self._own.observed, 0), self._known(self._predicted, 1)
        simulated = simulated[np.isfinite(simulated).all(axis=1)].astype(float)
        low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
        found = {
            "crps": scores.crps(observed.astype(float), simulated.T).mean(),
            "coverage_90": np.mean((low <= observed) & (observed <= high)),
        }
        if self.log_likelihood is not None:
            found |= {"elpd_loo": self._loo[0].sum(), "unreliable_loo_terms": self._loo[1]}
        return found

    def _for_loo(self) -> Any:
        terms = {"all": without_ties(self._known(self.log_likelihood or {}, 2))}
        return to_arviz({"posterior": by_draw(self._derived), "log_likelihood": by_draw(terms)})

    def to_xarray(self) -> xr.DataTree:
        """The groups that ArviZ expects. A series with gaps has an entry for each known value."""
        import xarray as xr

        observed = self._own.observed

        def without_gaps(arrays: Values, leading: int) -> dict[str, np.ndarray]:
            return {
                n: _known_entries(x, observed[n], leading) if np.isnan(observed[n]).any() else x
                for n, x in arrays.items()
            }

        prior = {name: x[None] for name, x in self._from_prior.items() if name not in observed}
        groups = self._groups_of_draws() | {
            "prior": by_draw(prior),
            "observed_data": by_draw(without_gaps(observed, 0), ()),
            "posterior_predictive": by_draw(without_gaps(self.predict(), 2)),
            "prior_predictive": by_draw(without_gaps(self.predict(prior=True), 2)),
        }
        groups["posterior"] = by_draw(self.draws).assign_attrs(groups["posterior"].attrs)
        if self.log_likelihood is not None:
            terms = {name: without_ties(x) for name, x in self.log_likelihood.items()}
            groups["log_likelihood"] = by_draw(without_gaps(terms, 2))
        return xr.DataTree.from_dict(groups)

    def plot(self, kind: str = "predictive", names: Sequence[str] | None = None) -> Figure:
        """Draw the fit or its draws.

        Args:
            kind: `"predictive"` or `"prior_predictive"`, draws of the observations over the data;
                `"prior"`, each posterior over its prior; ArviZ's `"trace"`, `"rank"` or `"pair"`;
                or the classifier's `"rounds"`.
            names: The observations for the first two kinds, and else the parameters.

        Returns:
            A Matplotlib figure.
        """
        from epiinfer._own.plots import predictive

        check_choice("plot", kind, ("predictive", "prior_predictive", *PLOTS_OF_DRAWS))
        if kind in PLOTS_OF_DRAWS:
            return self._plot_draws(kind, names)
        observed = self._own.observed
        for name in names or ():
            check_choice("observation", name, observed)
        drawn = self._predicted if kind == "predictive" else self._from_prior
        return predictive({name: observed[name] for name in names or observed}, drawn)


def _known_entries(values: np.ndarray, observed: np.ndarray, leading: int) -> np.ndarray:
    """After the `leading` axes, one axis of the entries, or whole vectors, that are no gaps."""
    events = tuple(range(values.ndim - leading, observed.ndim))
    return np.asarray(values[(*[slice(None)] * leading, ~np.isnan(observed).any(axis=events))])
