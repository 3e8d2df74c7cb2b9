"""The one result of every inference method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase._arviz import to_arviz
from epibase._data import EpiData
from epibase._display import summary_html
from epibase._errors import InputError, check_choice, check_range
from epibase._files import PathLike, atomic
from epibase._fitting import check_horizon
from epibase._forecast import QUANTILES, Forecast
from epibase._store import Stored
from ilm_bayes import _diagnostics, _predictive
from ilm_bayes._growth import derive
from ilm_bayes._method import prepare
from ilm_bayes._model import ILM
from ilm_bayes._outbreak import MAX_STEPS, Outbreak
from ilm_bayes._parameters import NAMES, PAPER, check_values
from ilm_bayes._priors import Priors

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class ILMFit(Stored):
    """Draws of the ILM's parameters, with all that is needed to judge and use them.

    Attributes:
        method: The method's name.
        model: The model, with its start and origin settled.
        priors: The priors, with their defaults filled in.
        outbreak: The cleaned data.
        draws: Each parameter as `[chain, draw]`, in the paper's units.
        seed: The fit's seed, which also fixes its predictive draws.
        seconds: Wall time of the fit.
        simulations: Epidemics simulated for the fit.
        gradients: Gradients of the likelihood taken for the fit.
        notes: The method's warnings.
        regional: Each region's own reporting parameters as `[chain, draw, region]` (nuts).
        infections: The latent path as `[chain, draw, step, region]` (nuts).
        log_likelihood: Of each report, given the latent path (nuts).
        sample_stats: The sampler's statistics (nuts).
        rounds: Each round's grid, class probabilities and held-out accuracy (classifier).
        point: The method's own estimate, if it has one (classifier).
    """

    method: str
    model: ILM
    priors: Priors
    outbreak: Outbreak
    draws: Mapping[str, np.ndarray]
    seed: int = 0
    seconds: float = 0.0
    simulations: int = 0
    gradients: int = 0
    notes: tuple[str, ...] = ()
    regional: Mapping[str, np.ndarray] = field(default_factory=dict)
    infections: np.ndarray | None = None
    log_likelihood: np.ndarray | None = None
    sample_stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    rounds: pd.DataFrame | None = None
    point: Mapping[str, float] | None = None

    @classmethod
    def from_draws(
        cls,
        method: str,
        model: ILM,
        priors: Priors,
        data: EpiData | Outbreak,
        draws: Mapping[str, Any] | pd.DataFrame,
        **extras: Any,
    ) -> ILMFit:
        """Wrap your own method's draws, each `[draw]` or `[chain, draw]` in the paper's units.

        Every free parameter needs draws. `extras` are other attributes, such as `simulations`.
        """
        model, priors, outbreak = prepare(model, priors, data)
        given = {name: np.atleast_2d(values) for name, values in dict(draws).items()}
        for name, values in given.items():
            check_values(name, values)
        shapes = {values.shape for values in given.values()}
        if set(priors.free) - set(given) or len(shapes) != 1 or 0 in (shape := shapes.pop()):
            raise InputError(f"{method} must give equally many draws of {', '.join(priors.free)}.")
        return cls(
            method, model, priors, outbreak, priors._complete(given, shape) | given, **extras
        )

    @cached_property
    def _derived(self) -> dict[str, np.ndarray]:
        return {**self.draws, **derive(self.model, self.draws)}

    @property
    def _shown(self) -> list[str]:
        """The paper's parameters, the free extensions, and what is derived."""
        return [*(n for n in NAMES if n in PAPER or n in self.priors.free), "R0", "growth_rate"]

    @cached_property
    def _prior_draws(self) -> dict[str, np.ndarray]:
        table = self.priors.sample(1000, seed=self.seed)
        draws = {name: table[name].to_numpy()[None] for name in NAMES}
        return draws | derive(self.model, draws)

    @property
    def estimate(self) -> pd.Series:
        """The method's own point estimate, or else the medians of the draws."""
        if self.point is None:
            values = self._derived
        else:
            values = {name: np.array([value]) for name, value in self.point.items()}
            values |= derive(self.model, values)
        return pd.Series({name: np.median(values[name]) for name in self._shown}, name=self.method)

    def to_frame(self) -> pd.DataFrame:
        """One row a draw."""
        index = pd.MultiIndex.from_product(
            [range(size) for size in self.draws["alpha0"].shape], names=["chain", "draw"]
        )
        return pd.DataFrame({name: self._derived[name].ravel() for name in self._shown}, index)

    def summary(self) -> pd.DataFrame:
        """Estimates, 90% intervals, width relative to the prior's and, for nuts, R-hat and ESS."""
        return self._summary.copy()

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return _diagnostics.summarise(self)

    def verdict(self) -> _diagnostics.Verdict:
        """Whether to trust this fit, in plain words."""
        return _diagnostics.judge(self)

    def predict(self, ahead: int = 0, *, conditional: bool = True) -> xr.DataArray:
        """Reported cases from the stochastic simulator, on `(chain, draw, date, region)`.

        Args:
            ahead: Steps to run past the data.
            conditional: If true, replay this outbreak: nuts follows each draw's latent path to the
                end of the data, and other methods keep the closest of 20 simulations. If
                false, start each epidemic afresh.
        """
        import xarray as xr

        check_range("ahead", ahead, 0, MAX_STEPS, whole=True)
        key = (ahead, conditional)
        if key not in self._predicted:
            self._predicted[key] = _predictive.replicate(self, ahead, conditional)
        cases = self._predicted[key].copy()
        cases = cases.reshape(*self.draws["alpha0"].shape, *cases.shape[1:])
        coords = {
            "chain": np.arange(cases.shape[0]),
            "draw": np.arange(cases.shape[1]),
            "date": self.outbreak._dates(cases.shape[2]),
            "region": list(self.outbreak.regions),
        }
        return xr.DataArray(cases, coords, tuple(coords), name="cases")

    @cached_property
    def _predicted(self) -> dict[tuple[int, bool], np.ndarray]:
        return {}

    def predictive(self, ahead: int = 0, *, conditional: bool = True) -> pd.DataFrame:
        """The quantiles of `predict`, as `region, date, quantile, value`."""
        cases = self.predict(ahead, conditional=conditional)
        values = np.quantile(cases.to_numpy(), QUANTILES, axis=(0, 1)).T
        keys = [self.outbreak.regions, cases.indexes["date"], QUANTILES]
        index = pd.MultiIndex.from_product(keys, names=["region", "date", "quantile"])
        return pd.DataFrame({"value": values.ravel()}, index).reset_index()

    def check(self, *, conditional: bool = True) -> pd.DataFrame:
        """For each region: observed and simulated totals, 90% coverage and mean CRPS."""
        if conditional not in self._checked:
            cases = self.predict(conditional=conditional).to_numpy()
            draws = cases.reshape(-1, *cases.shape[2:])
            self._checked[conditional] = _predictive.check(self.outbreak, draws)
        return self._checked[conditional].copy()

    @cached_property
    def _checked(self) -> dict[bool, pd.DataFrame]:
        return {}

    def forecast(self, horizon: int = 4) -> Forecast:
        """Weekly cases for 1 to `horizon` weeks after the data, given the outbreak so far."""
        check_horizon(horizon)
        return _predictive.forecast(self, horizon)

    def to_xarray(self) -> xr.DataTree:
        """The groups that ArviZ expects, on named `region` and `date` axes."""
        from ilm_bayes._labelled import as_tree

        return as_tree(self)

    def to_arviz(self) -> Any:
        """An `InferenceData` under ArviZ 0.x, a `DataTree` under 1.x."""
        return to_arviz(
            {name: node.to_dataset() for name, node in self.to_xarray().children.items()}
        )

    def to_netcdf(self, path: PathLike) -> None:
        """Write a file that `arviz.from_netcdf` opens."""
        tree = self.to_xarray()
        packed = {"cases": {"zlib": True, "complevel": 1}}
        encoding = {node.path: packed for node in tree.children.values() if "cases" in node}
        with atomic(path) as scratch:
            tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)

    def plot(
        self, kind: str = "predictive", names: Sequence[str] | None = None, *, ahead: int = 0
    ) -> Figure:
        """Draw `predictive`, `prior` (against the posterior), `trace`, `rank`, `pair` or `rounds`.

        `names` picks the regions or the parameters; `ahead` extends the predictive plot.
        """
        from ilm_bayes import _plots

        check_choice("plot", kind, ("predictive", *_plots.OF_PARAMETERS))
        if kind == "predictive":
            return _plots.predictive(self, names or self.outbreak.regions, ahead)
        for name in names or ():
            check_choice("parameter", name, self._shown)
        varying = [name for name in self._shown if np.ptp(self._prior_draws[name]) > 0]
        return _plots.OF_PARAMETERS[kind](self, list(names or varying))

    def __repr__(self) -> str:
        return f"ILMFit({self.method}; {self.draws['alpha0'].size:,} draws; {self.seconds:.0f} s)"

    def _repr_html_(self) -> str:
        verdict = self.verdict()
        return summary_html(f"{self!r}: {verdict.headline}", self.summary(), verdict.lines)
