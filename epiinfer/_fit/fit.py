"""What every fit does with its draws, whatever its model and its method."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import (
    PathLike,
    Stored,
    atomic,
    check_choice,
    import_arviz,
    summary_html,
    to_arviz,
)
from epiinfer._checks import priors as _prior_checks
from epiinfer._checks import sampler as _sampler_checks
from epiinfer._checks.verdict import Check, Verdict
from epiinfer._fit.labelled import by_draw
from epiinfer._fit.summary import on_scale, summarise
from epiinfer._problem.problem import Problem, kind_of

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

PLOTS_OF_DRAWS = ("prior", "trace", "rank", "pair", "rounds")


class Fit(Stored):
    """Draws of a model's parameters, with all that is needed to judge and use them.

    Every method returns one. Each kind of model adds its own predictions and plots.
    """

    method: str
    model: Any
    priors: Any
    draws: Mapping[str, np.ndarray]
    seed: int
    seconds: float
    simulations: int
    gradients: int
    notes: tuple[str, ...]
    sample_stats: Mapping[str, np.ndarray]
    rounds: pd.DataFrame | None
    point: Mapping[str, float] | None
    _own_checks: tuple[tuple[str, bool, str], ...]

    @property
    def _data(self) -> Any:
        raise NotImplementedError

    @cached_property
    def _problem(self) -> Problem:
        return kind_of(self.model)(self.model, self.priors, self._data)

    @property
    def _parameters(self) -> Mapping[str, np.ndarray]:
        """The draws that are single numbers, each `[chain, draw]`."""
        return self.draws

    @property
    def _shown(self) -> list[str]:
        """The rows of `summary`."""
        raise NotImplementedError

    @property
    def _many(self) -> dict[str, np.ndarray]:
        """What else was sampled: latent values."""
        return {}

    @property
    def _assumed(self) -> tuple[str, ...]:
        """What was taken for granted of the data and the model."""
        return ()

    def _scores(self) -> dict[str, float]:
        """The fit's columns in a comparison."""
        raise NotImplementedError

    def _pointwise_loo(self) -> np.ndarray | None:
        """The terms of a leave-one-out score that can rank structures, if there is one."""
        has_terms = getattr(self, "log_likelihood", None) is not None
        return self._loo[0] if has_terms and self._problem.ranked_by_loo else None

    @cached_property
    def _loo(self) -> tuple[np.ndarray, int]:
        """The pointwise scores, and how many of them ArviZ finds unreliable."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = import_arviz().loo(self._for_loo(), pointwise=True)
        terms = found.loo_i if hasattr(found, "loo_i") else found.elpd_i
        return terms.to_numpy(), int((found.pareto_k > found.good_k).sum())

    def _for_loo(self) -> Any:
        return self.to_arviz()

    def verdict(self) -> Verdict:
        """Whether to trust this fit, in plain words."""
        raise NotImplementedError

    def plot(self, kind: str = "prior", names: Sequence[str] | None = None) -> Figure:
        """Draw the fit or its draws.

        Args:
            kind: `"prior"`, each posterior over its prior; ArviZ's `"trace"`, `"rank"` or `"pair"`;
                the classifier's `"rounds"`; or one that the kind of model adds.
            names: The parameters.

        Returns:
            A Matplotlib figure.
        """
        raise NotImplementedError

    def to_xarray(self) -> xr.DataTree:
        """The groups that ArviZ expects."""
        raise NotImplementedError

    @property
    def _shape(self) -> tuple[int, ...]:
        return next(iter(self.draws.values())).shape[:2]

    @property
    def _size(self) -> int:
        return int(np.prod(self._shape))

    def _with_derived(self, draws: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {**draws, **self._problem.derive(draws)}

    @cached_property
    def _derived(self) -> dict[str, np.ndarray]:
        return self._with_derived(self._parameters)

    @property
    def _only_derived(self) -> dict[str, np.ndarray]:
        """The derived quantities, on the scale on which they are compared."""
        logs, derived = self._problem.logarithmic, self._derived
        return {n: on_scale(x, n in logs) for n, x in derived.items() if n not in self._parameters}

    @cached_property
    def _prior_draws(self) -> dict[str, np.ndarray]:
        table = self._problem.sample_prior(1000, self.seed)
        return self._with_derived({str(name): x.to_numpy()[None] for name, x in table.items()})

    @property
    def estimate(self) -> pd.Series:
        """The method's own point estimate, or else the medians of the draws."""
        if self.point is None:
            values = self._derived
        else:
            values = self._with_derived({name: np.array([x]) for name, x in self.point.items()})
        return pd.Series({name: np.median(values[name]) for name in self._shown}, name=self.method)

    def to_frame(self) -> pd.DataFrame:
        """The draws, by `chain` and `draw`, with a column for each row of `summary`."""
        index = pd.MultiIndex.from_product(list(map(range, self._shape)), names=["chain", "draw"])
        return pd.DataFrame({name: self._derived[name].ravel() for name in self._shown}, index)

    def summary(self) -> pd.DataFrame:
        """Estimates and 90% intervals of the parameters, and of derived quantities.

        Returns:
            By parameter: `estimate`, `5%`, `95%`, and `width_vs_prior`, the interval's width over
                the prior's, which is near 1 where the data say little. Chains add `r_hat` and
                `ess_bulk`.
        """
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return summarise(
            self.estimate,
            self._derived,
            self._prior_draws,
            self._problem.logarithmic,
            has_chains=self._has_chains,
        )

    @property
    def _has_chains(self) -> bool:
        return bool(self.sample_stats) or self._shape[0] > 1

    @property
    def _sampled(self) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
        return {name: self._derived[name] for name in self._shown}, self._many

    @cached_property
    def _method_checks(self) -> list[Check]:
        rows = [Check("method", False, note) for note in self.notes]
        rows += [Check(*row) for row in self._own_checks]
        if not self._has_chains:
            return rows + _sampler_checks.independent_draws(self._size)
        rows += _sampler_checks.chain_checks(*self._sampled)
        return rows + _sampler_checks.hamiltonian_checks(self.sample_stats)

    @cached_property
    def _prior_checks(self) -> list[Check]:
        scores = self._problem.scores(self._parameters)
        return _prior_checks.conflict(scores) + _prior_checks.sensitivity(
            scores, self._only_derived
        )

    def _groups_of_draws(self) -> dict[str, xr.Dataset]:
        groups = {
            "posterior": by_draw({name: self._derived[name] for name in self._shown}),
            "prior": by_draw({name: self._prior_draws[name] for name in self._shown}),
            "log_prior": by_draw(self._problem.log_priors(self._parameters)),
            "sample_stats": by_draw(self.sample_stats),
        }
        groups["posterior"].attrs = {"inference_library": "epiweave", "method": self.method}
        return {name: group for name, group in groups.items() if group}

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x."""
        return to_arviz(
            {name: node.to_dataset() for name, node in self.to_xarray().children.items()}
        )

    def to_netcdf(self, path: PathLike) -> None:
        """Write a file that `arviz.from_netcdf` opens.

        Args:
            path: The file; one that exists is replaced.
        """
        tree, packed = self.to_xarray(), {"zlib": True, "complevel": 1}
        encoding = {
            node.path: {
                name: packed
                for name, x in node.variables.items()
                if x.ndim > 2 and x.dtype.kind == "i"
            }
            for node in tree.children.values()
        }
        with atomic(path) as scratch:
            tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)

    def _plot_draws(self, kind: str, names: Sequence[str] | None) -> Figure:
        from epiinfer._fit import plots
        from epiinfer._fit.chain_plots import chain_plot

        logs = self._problem.logarithmic
        if kind == "rounds":
            if self.rounds is None:
                raise InputError(f"A {self.method} fit has no rounds; only the classifier's has.")
            return plots.rounds(self.rounds, self._parameters, logs)
        for name in names or ():
            check_choice("parameter", name, self._shown)
        chosen = list(names or (x for x in self._shown if np.ptp(self._prior_draws[x]) > 0))
        if kind == "prior":
            return plots.posteriors({self.method: self._derived}, self._prior_draws, chosen, logs)
        return chain_plot(kind, self._derived, chosen, logs, self.sample_stats.get("diverging"))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.method}; {self._size:,} draws; {self.seconds:.0f} s)"

    def _repr_html_(self) -> str:
        verdict = self.verdict()
        lines = (*verdict.lines, *self._assumed)
        return summary_html(f"{self!r}: {verdict.headline}", self.summary(), lines)
