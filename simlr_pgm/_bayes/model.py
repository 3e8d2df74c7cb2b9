"""`simlr-bayes`: SIMLR's structure with every table and coefficient learned from all regions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from epibase import EpiData, Forecast, InputError
from epibase._baselines import GrowthOutlook, from_real_time, history, in_real_time
from epibase._core import (
    MAX_DRAWS,
    Settings,
    check_choice,
    check_range,
    child_rng,
    child_seed,
    some_of,
    to_arviz,
)
from epibase._forecast import FitContext, Fitted, check_horizon, prepare
from epibase.cleaning import ROBUST, CleaningStep
from simlr_pgm._bayes import arrays as _bayes_data
from simlr_pgm._bayes.paths import PolicyState, simulate
from simlr_pgm._bayes.problem import SimlrProblem, verdict_of
from simlr_pgm._network.network import TREND_LAGS
from simlr_pgm._network.policy import indicators_in, weekly_changes, weeks_waited
from simlr_pgm._network.tables import AXES, ExpertTables
from simlr_pgm._network.urgency import Urgency

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from epiinfer import Verdict

_FEW_WEEKS = 20


class _Laid(NamedTuple):
    """The data as the NumPyro model takes them, with what a forecast needs besides."""

    arrays: dict[str, np.ndarray]
    concentrations: dict[str, np.ndarray]
    regions: list[str]
    weeks: pd.Index
    context: FitContext
    outlook: GrowthOutlook
    policy: PolicyState | None


@dataclass(frozen=True)
class SimlrBayes(Settings):
    """A hierarchical Bayesian SIMLR, pooled over all regions in the data.

    Weekly log growth follows a damped autoregression with Student-t noise that grows as counts
    shrink. After a change of policy the trend may turn, as in SIMLR, but how often, and what a turn
    does, is learned.

    Attributes:
        inference: `"svi"`, a fast mean-field approximation, or `"nuts"`.
        draws: Posterior draws; each gives one forecast path.
        weeks: Only so many recent weeks are fitted.
        tables: The centre of the tables' Dirichlet priors.
        table_strength: How many observations each row of the tables is worth. Every cell gets
            half an observation more, so that the data can overturn a near-certain entry.
        urgency: The network that gives the urgency of a change of policy, and its training points.
        indicators: The policy columns; by default those of `C2`, `C3` and `C6` in the data.
        holidays: Dates that depress reporting. By default each region's national calendar.
        cleaning: The steps applied after the cut at the origin.
        needs_policies: Refuse data without policies, so that an ensemble goes without it.

    Examples:
        >>> import epiweave as ew
        >>> data = ew.example().until("2021-09-04")  # simulated
        >>> fitted = ew.SimlrBayes(draws=200).fit(data, seed=1)
        >>> list(fitted.to_frame().columns)
        ['parameter', 'mean', 'low', 'high']
        >>> fitted.forecast(horizon=2).draws.shape  # chain, draw, region, horizon
        (1, 200, 4, 2)

    References:
        Vega R, Flores L, Greiner R (2022). SIMLR: Machine learning inside the SIR model for
        COVID-19 forecasting. Forecasting 4(1), 72–94. doi:10.3390/forecast4010005
    """

    name: ClassVar[str] = "simlr-bayes"

    inference: str = "svi"
    draws: int = 1000
    weeks: int = 160
    tables: ExpertTables = field(default_factory=ExpertTables)
    table_strength: float = 10.0
    urgency: Urgency = field(default_factory=Urgency)
    indicators: tuple[str, ...] | None = None
    holidays: tuple[str, ...] | None = None
    cleaning: tuple[CleaningStep, ...] = ROBUST
    needs_policies: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        check_choice("inference", self.inference, ("svi", "nuts"))
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        check_range("weeks", self.weeks, 1, whole=True)
        check_range("table_strength", self.table_strength, 0)

    def _concentrations(self) -> dict[str, np.ndarray]:
        return {
            name: (self.table_strength * getattr(self.tables, name) + 0.5).astype(np.float32)
            for name in AXES
        }

    @in_real_time
    def fit(self, data: EpiData, *, seed: int = 0) -> FittedSimlrBayes:
        """Draw from the posterior, given every region's weeks up to the origin.

        Args:
            data: Cases up to the origin, and policies if there are any.
            seed: The same seed gives the same result.

        Returns:
            The posterior, ready to `forecast`.
        """
        if self.needs_policies and not indicators_in(data, self.indicators):
            raise InputError(
                "This model needs policy data, such as OxCGRT's, and these data have none."
            )
        laid = self._lay(data)
        from simlr_pgm._bayes.story import posterior_draws

        arrays, own_seed = _bayes_data.padded(laid.arrays), child_seed(seed, "posterior")
        draws, diverging = posterior_draws(
            arrays, laid.concentrations, self.inference, self.draws, own_seed
        )
        return self._fitted(laid, draws, diverging, seed)

    def numpyro_model(self, data: EpiData) -> Callable[..., None]:
        """This model of these data as a NumPyro program, which is what `fit` samples.

        Args:
            data: Cases, and policies if there are any.

        Returns:
            A model that needs no arguments. Each parameter is a site under its own name, and the
                weekly cases are the site `reports`, on `[week, region]`. Called with
                `observe=False`, it draws each week anew from the weeks before it.
                `FittedSimlrBayes.from_draws` takes the draws of any sampler.
        """
        laid = self._lay(data)
        from simlr_pgm._bayes.story import model

        def simlr_bayes(observe: bool = True) -> None:
            """The Bayesian SIMLR. With `observe=False` it draws new reports."""
            model(laid.arrays, laid.concentrations, observe)

        return simlr_bayes

    def _lay(self, data: EpiData) -> _Laid:
        cleaned, context = prepare(data, self.cleaning, columns=["cases"])
        past = history(cleaned, self.holidays)
        regions = list(past.outlook.regions)
        arrays, policy = _bayes_data.growth_arrays(past), None
        changes = weekly_changes(cleaned, indicators_in(cleaned, self.indicators))[regions]
        targets = changes.columns.get_indexer(cleaned.targets)
        recent = changes.reindex(
            pd.date_range(end=context.origin, periods=max(TREND_LAGS), freq="7D")
        )
        if changes.notna().any(axis=None):
            urgency, sizes = self.urgency.fit(), cleaned.regions["population"][regions].to_numpy()
            chances = _bayes_data.urgency_of(urgency, past.each_week.state, sizes)
            arrays |= _bayes_data.policy_arrays(changes.to_numpy(), chances)
            wait = weeks_waited(changes.to_numpy())[-1, targets]
            policy = PolicyState(recent.to_numpy()[:, targets], wait, sizes[targets], urgency)
        informative = np.flatnonzero(arrays["weight"].any(axis=1))
        first = max(len(past.weeks) - 1 - self.weeks, *informative[:1], 0)
        return _Laid(
            {name: array[first:] for name, array in arrays.items()},
            self._concentrations() if policy else {},
            regions,
            past.weeks[first + 1 :],
            context.noting(_assumptions(arrays["weight"], recent[list(cleaned.targets)])),
            past.outlook.only(cleaned.targets),
            policy,
        )

    def _fitted(
        self, laid: _Laid, draws: Mapping[str, np.ndarray], diverging: np.ndarray | None, seed: int
    ) -> FittedSimlrBayes:
        posterior = _bayes_data.labelled(draws, laid.regions, laid.weeks)
        notes = [] if diverging is None else [_sampling_note(posterior, diverging)]
        return FittedSimlrBayes(
            self,
            laid.context.noting(notes),
            posterior,
            laid.outlook,
            laid.policy,
            diverging,
            seed,
            _arrays=laid.arrays,
        )


SimlrProblem.serve(SimlrBayes)


def _assumptions(weight: np.ndarray, recent_changes: pd.DataFrame) -> list[str]:
    notes = []
    if (usable := np.count_nonzero(weight)) < _FEW_WEEKS:
        notes.append(
            f"Only {usable} weeks have enough cases to learn from, so the forecast rests mostly on "
            "the priors, which come from COVID-19."
        )
    if len(lacking := recent_changes.columns[recent_changes.isna().any()]):
        notes.append(
            f"No recent policy data for {some_of(lacking)}: no change of trend is modelled."
        )
    return notes


def _sampling_note(posterior: xr.Dataset, diverging: np.ndarray) -> str:
    from numpyro.diagnostics import split_gelman_rubin

    if posterior.sizes["draw"] < 4:
        return "NUTS made too few draws to check convergence; ask for 1,000."
    worst = max(split_gelman_rubin(v.to_numpy()).max(initial=0) for v in posterior.values())
    verdict = "" if worst <= 1.05 and diverging.mean() < 0.01 else " Do not rely on this fit."
    return f"NUTS: largest split R-hat {worst:.3f}, {diverging.sum()} divergences.{verdict}"


@dataclass(frozen=True, eq=False, repr=False)
class FittedSimlrBayes(Fitted):
    """`SimlrBayes`, fitted.

    Attributes:
        model: The settings that were fitted.
        posterior: The draws, on `chain`, `draw` and named axes.
    """

    model: SimlrBayes
    _context: FitContext
    posterior: xr.Dataset
    _outlook: GrowthOutlook
    _policy: PolicyState | None
    _diverging: np.ndarray | None
    _seed: int
    _arrays: Mapping[str, np.ndarray] | None = field(default=None, kw_only=True)

    @classmethod
    def from_draws(
        cls, model: SimlrBayes, data: EpiData, draws: Mapping[str, Any], *, seed: int = 0
    ) -> FittedSimlrBayes:
        """Make a fit of the draws of any sampler run on `model.numpyro_model(data)`.

        Args:
            model: The model.
            data: The data that it was given.
            draws: Every sample site, as `[draw, …]` or `[chain, draw, …]`.
            seed: Fixes the forecast's paths.

        Returns:
            The fit, ready to `forecast`.
        """
        laid = model._lay(data)
        from simlr_pgm._bayes.story import completed

        return model._fitted(laid, completed(laid.arrays, laid.concentrations, draws), None, seed)

    @from_real_time
    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead, from the posterior predictive distribution.

        Args:
            horizon: Weeks ahead.

        Returns:
            Quantiles and sample paths, for each target region and week.
        """
        check_horizon(horizon)
        policy = (self._policy, self.tables()) if self._policy else None
        paths = simulate(self.posterior, self._outlook, policy, horizon, child_rng(self._seed))
        draws = dict(zip(self._outlook.regions, np.moveaxis(paths, -1, 0), strict=True))
        name = self.model.name
        return Forecast.from_draws(name, self.origin, draws, **self._context.extras(name))

    def verdict(self) -> Verdict:
        """Whether to trust this posterior, by the checks that any NumPyro program gets."""
        if self._arrays is None:
            raise InputError(
                "This fit was stored without its data. Fit the model again to check it."
            )
        return verdict_of(self.model, self._arrays, self.posterior, self._diverging)

    def to_arviz(self) -> Any:
        """The posterior as ArviZ takes it, with the divergences of a NUTS fit."""
        import xarray as xr

        groups = {"posterior": self.posterior}
        if self._diverging is not None:
            axes = {name: self.posterior[name] for name in ("chain", "draw")}
            groups["sample_stats"] = xr.Dataset({"diverging": (tuple(axes), self._diverging)}, axes)
        return to_arviz(groups)

    def _table_draws(self, name: str) -> np.ndarray:
        if self._policy is None:
            raise InputError("The data held no policies, so no table was learned. Add OxCGRT.")
        draws = self.posterior[f"{name}_table"].to_numpy().astype(float)
        return draws.reshape(-1, *draws.shape[2:])

    def tables(self) -> ExpertTables:
        """The posterior means of the three tables, which `Simlr` accepts too."""
        means = {name: self._table_draws(name).mean(axis=0) for name in AXES}
        return ExpertTables(**{k: v / v.sum(axis=-1, keepdims=True) for k, v in means.items()})

    def compare_tables(self) -> pd.DataFrame:
        """Every table entry: the experts' value, the prior mean, and the posterior's 90% interval.

        `disagrees` marks entries whose interval leaves out both the experts' value and the prior
        mean, by more than 0.02.

        Returns:
            `table, given, outcome, expert, prior, posterior, low, high, disagrees`, where `given`
                has the parents' states and `posterior` is the mean.
        """
        parts = []
        for name, concentration in self.model._concentrations().items():
            draws, expert = self._table_draws(name), self.model.tables.to_frame(name)
            given = [
                ", ".join(f"{n}={s}" for n, s in zip(expert.index.names, row, strict=True))
                for row in expert.index
            ]
            low, high = np.quantile(draws, [0.05, 0.95], axis=0)
            columns = {
                "table": name,
                "given": np.repeat(given, expert.shape[1]),
                "outcome": np.tile(expert.columns, len(expert)),
                "expert": expert.to_numpy().ravel(),
                "prior": (concentration / concentration.sum(axis=-1, keepdims=True)).ravel(),
                "posterior": draws.mean(axis=0).ravel(),
                "low": low.ravel(),
                "high": high.ravel(),
            }
            parts.append(pd.DataFrame(columns))
        table = pd.concat(parts, ignore_index=True)
        before = table[["expert", "prior"]]
        gap = np.maximum(table["low"] - before.max(axis=1), before.min(axis=1) - table["high"])
        return table.assign(disagrees=gap > 0.02)

    def to_frame(self) -> pd.DataFrame:
        """The mean and 90% interval of each parameter that all regions share, bar the tables.

        Returns:
            `parameter, mean, low, high`.
        """
        rows = {}
        for name, values in self.posterior.items():
            if values.ndim == 2 or values.dims[-1] in ("predictor", "turn"):
                flat = values.to_numpy().reshape(values.shape[0] * values.shape[1], -1)
                labels = values[values.dims[-1]].to_numpy() if values.ndim > 2 else [""]
                for label, column in zip(labels, flat.T, strict=True):
                    key = f"{name}[{label}]" if label else name
                    rows[key] = [column.mean(), *np.quantile(column, [0.05, 0.95])]
        table = pd.DataFrame.from_dict(rows, "index", float, ["mean", "low", "high"])
        return table.rename_axis("parameter").reset_index()

    def plot(self) -> Figure:
        """The experts' tables against the learned ones; with no policy data, the forecast."""
        from simlr_pgm._plots import plot_tables

        return plot_tables(self.compare_tables()) if self._policy else super().plot()
