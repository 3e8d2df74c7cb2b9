"""`simlr-bayes`: SIMLR's structure with every table and coefficient learned from all regions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from epibase import EpiData, Forecast, InputError
from epibase._arviz import to_arviz
from epibase._errors import check_choice, check_range, some_of
from epibase._fitting import Context, Fitted, Settings, check_horizon, prepare
from epibase._growth import Outlook, history
from epibase._limits import MAX_DRAWS
from epibase._tasks import child_rng, child_seed
from epibase.cleaning import ROBUST, CleaningStep
from simlr_pgm import _bayes_data
from simlr_pgm._bayes_paths import PolicyState, simulate
from simlr_pgm._network import TREND_LAGS
from simlr_pgm._policy import indicators_in, weekly_changes, weeks_waited
from simlr_pgm._tables import AXES, ExpertTables
from simlr_pgm._urgency import Urgency

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_FEW_WEEKS = 20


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
        urgency: The NN-CPD and its training points.
        indicators: The policy columns; by default those of `C2`, `C3` and `C6` in the data.
        holidays: Dates that depress reporting. By default each region's national calendar.
        cleaning: The steps applied after the cut at the origin.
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

    def fit(self, data: EpiData, *, seed: int = 0) -> FittedSimlrBayes:
        """Draw from the posterior, given every region's weeks up to the origin."""
        cleaned, context = prepare(data, self.cleaning, columns=["cases"])
        from simlr_pgm._bayes_model import posterior_draws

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
            chances = _bayes_data.urgency_of(urgency, past.past.state, sizes)
            arrays |= _bayes_data.policy_arrays(changes.to_numpy(), chances)
            wait = weeks_waited(changes.to_numpy())[-1, targets]
            policy = PolicyState(recent.to_numpy()[:, targets], wait, sizes[targets], urgency)
        informative = np.flatnonzero(arrays["weight"].any(axis=1))
        first = max(len(past.weeks) - 1 - self.weeks, *informative[:1], 0)
        draws, diverging = posterior_draws(
            _bayes_data.padded(arrays, first),
            self._concentrations() if policy else {},
            self.inference,
            self.draws,
            child_seed(seed, "posterior"),
        )
        posterior = _bayes_data.labelled(draws, regions, past.weeks[first + 1 :])
        notes = _assumptions(arrays["weight"], recent[list(cleaned.targets)])
        notes += [] if diverging is None else [_sampling_note(posterior, diverging)]
        outlook = past.outlook.only(cleaned.targets)
        return FittedSimlrBayes(
            self, context.noting(notes), posterior, outlook, policy, diverging, seed
        )


def _assumptions(weight: np.ndarray, recent_changes: pd.DataFrame) -> list[str]:
    notes = []
    if (usable := np.count_nonzero(weight)) < _FEW_WEEKS:
        notes.append(
            f"Only {usable} weeks have enough cases to learn from, so the forecast rests mostly on "
            "the priors, which come from COVID-19."
        )
    if len(lacking := recent_changes.columns[recent_changes.isna().any()]):
        notes.append(f"No recent policy data for {some_of(lacking)}: no turn of trend is modelled.")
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
        posterior: The draws, on `chain`, `draw` and named axes.
    """

    model: SimlrBayes
    _context: Context
    posterior: xr.Dataset
    _outlook: Outlook
    _policy: PolicyState | None
    _diverging: np.ndarray | None
    _seed: int

    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead, from the posterior predictive distribution."""
        check_horizon(horizon)
        policy = (self._policy, self.tables()) if self._policy else None
        paths = simulate(self.posterior, self._outlook, policy, horizon, child_rng(self._seed))
        draws = dict(zip(self._outlook.regions, np.moveaxis(paths, -1, 0), strict=True))
        name = self.model.name
        return Forecast.from_draws(name, self.origin, draws, **self._context.extras(name))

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
        """The mean and 90% interval of each parameter that all regions share, bar the tables."""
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
