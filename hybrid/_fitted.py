"""A fitted hybrid, and its forecasts in either mode."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase._data import EpiData
from epibase._dates import DAY
from epibase._errors import InputError, check_choice, some_of
from epibase._files import PathLike
from epibase._fitting import Context, Fitted, check_horizon
from epibase._forecast import QUANTILES, Forecast
from epibase._tasks import Progress
from hybrid._assumptions import MODES
from hybrid._intervals import ERRORS, even_levels, past_errors
from hybrid._learning import Learned, features, training_days
from hybrid._projection import Future, Member, Path, Problem, held_future
from hybrid._scenario import Projections, Scenario
from hybrid._series import Inputs, held
from hybrid._tables import forecast_details, influence_table, transmission_table
from hybrid._what_if import project_scenarios

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hybrid._model import Hybrid


@dataclass(frozen=True, eq=False, repr=False)
class FittedHybrid(Fitted):
    """`Hybrid`, fitted."""

    model: Hybrid
    _context: Context
    _problem: Problem
    _members: tuple[Member, ...]
    _earlier: tuple[Learned, ...]
    _seed: int

    def forecast(self, horizon: int = 4, *, given: EpiData | None = None) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead.

        Args:
            horizon: Weeks ahead.
            given: Data that go on past the origin. Their predictors, death rate and vaccinations
                are then used, as in the papers, and the result is named `hybrid-conditional`.
                Their cases are not read.

        Returns:
            A forecast whose `details` are `daily` (trailing 7-day means of cases), `transmission`
            (β and R by week), `influence` and `calibration`.
        """
        check_horizon(horizon)
        mode = "forecast" if given is None else "conditional"
        futures, notes = self._futures(7 * horizon, given)
        paths, quantiles, points, errors = {}, {}, {}, {}
        for region, future in futures.items():
            runs = [self._project(member, region, future) for member in self._members]
            weekly = np.array([7 * run.cases[6::7, 0] for run in runs])
            errors[region] = self._errors(region, horizon, given is not None)
            scale = ERRORS.scale(errors[region], weekly[0])
            if len(runs) == 1:
                values = ERRORS.apply(weekly[0], scale, QUANTILES)
            else:
                mixture = ERRORS.apply(weekly[1:], scale, even_levels(999))
                values = np.quantile(mixture, QUANTILES, axis=(0, 1))
            paths[region], quantiles[region], points[region] = runs[0], np.sort(values.T), weekly[0]
        name = self.model.name if given is None else f"{self.model.name}-conditional"
        extras = self._context.extras(name)
        extras["notes"] = (MODES[mode], *notes, *extras["notes"])
        details = forecast_details(self, name, mode, paths, errors)
        return Forecast.from_quantiles(
            name, self.origin, quantiles, points, details=details, **extras
        )

    def scenarios(
        self,
        scenarios: Scenario | Mapping[str, Scenario],
        horizon: int = 8,
        *,
        given: EpiData | None = None,
        refits: int = 30,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> Projections:
        """Project each scenario beside the baseline of `forecast`. The relation is not causal.

        Args:
            scenarios: One scenario, or several by name.
            horizon: Weeks ahead.
            given: As in `forecast`: the scenarios then change what truly happened.
            refits: Fits on block-bootstrap samples, each with its own draw from the priors. They
                give the uncertainty of the differences.
            executor: A process pool, or a Dask client's `get_executor()`.
            progress: Called with a label, the refits done and the refits in all.
            checkpoint: A folder in which finished refits are kept.
        """
        work = (executor, progress, checkpoint)
        return project_scenarios(self, scenarios, horizon, given, refits, *work)

    def influence(self) -> pd.DataFrame:
        """Friedman's relative influence in %, as `region, predictor, label, influence`."""
        return influence_table(self._problem, self._members[0].learned)

    def to_frame(self) -> pd.DataFrame:
        """The table of `Transmission`, with the regression's `fitted_beta` on its training days."""
        problem, member = self._problem, self._members[0]
        fitted = []
        for region, track in member.tracks.items():
            series = problem.series[region]
            days = training_days(self.model, series, track)
            beta = np.full(len(series.cases), np.nan)
            if len(days):
                x = features(self.model, series.covariates)[days]
                beta[days] = np.exp(member.learned.log_beta(region, x))
            fitted.append(beta)
        table = transmission_table(problem.series, member.tracks, member.constants, self.origin)
        return table.assign(fitted_beta=np.concatenate(fitted))

    def plot(self, kind: str = "forecast") -> Figure:
        """Draw a four-week `forecast`, `transmission` (β and R) or `influence`."""
        from hybrid._plots import plot_influence, plot_transmission

        check_choice("plot", kind, ("forecast", "transmission", "influence"))
        if kind == "transmission":
            return plot_transmission(self.to_frame())
        return plot_influence(self.influence()) if kind == "influence" else self.forecast().plot()

    def _last_day(self, region: str) -> np.ndarray:
        return np.array([len(self._problem.series[region].cases) - 1])

    def _project(self, member: Member, region: str, future: Future) -> Path:
        return self._problem.project(member, region, self._last_day(region), future)

    def _errors(self, region: str, horizon: int, conditional: bool) -> np.ndarray:
        problem, member = self._problem, self._members[0]
        return past_errors(problem, member, self._earlier, region, horizon, conditional)

    def _futures(self, days: int, given: EpiData | None) -> tuple[Mapping[str, Future], list[str]]:
        """What each target's projection assumes, and any notes on it."""
        problem = self._problem
        futures = {
            region: held_future(
                problem.series[region], problem.columns, self._last_day(region), days
            )
            for region in problem.targets
        }
        if given is None:
            return futures, []
        if not isinstance(given, EpiData):
            raise InputError(f"`given` is a {type(given).__name__}; pass what read(...) returns.")
        r_i = self._members[0].constants.r_i
        inputs = Inputs(given, problem.columns, r_i, self.model.vaccination)
        start = inputs.dates.searchsorted(self.origin)
        if not inputs.dates[0] <= self.origin < inputs.dates[-1]:
            raise InputError(
                f"A conditional projection needs data that run past the origin "
                f"{self.origin:%Y-%m-%d}. Give longer data, or fit on an earlier origin."
            )
        if lacking := [region for region in futures if region not in given.regions.index]:
            raise InputError(f"The given data lack {some_of(lacking)}. Give the data of the fit.")
        for region, future in futures.items():
            _fill_with_truth(future, inputs, region, problem.series[region].population, start)
        end = self.origin + (days - 1) * DAY
        early = [name for name in problem.columns if _last_date(given, name) < end]
        note = f"{some_of(early)}: the given values end before the horizon, so the last are held."
        return futures, [note] if early else []


def _last_date(data: EpiData, column: str) -> pd.Timestamp:
    return data.daily(column).last_valid_index() if column in data.columns else pd.Timestamp.min


def _fill_with_truth(
    future: Future, inputs: Inputs, region: str, population: float | None, start: int
) -> None:
    cases = inputs._column("cases", region).copy()
    cases[start + 1 :] = np.nan
    rates, _ = inputs.rates(region, cases, population, 0)
    days = (start + np.arange(1, len(future.rates))).clip(max=len(cases) - 1)
    future.rates[1:, :, 0] = rates[days]
    future.covariates[1:, 0] = inputs.covariates(region)[days]
    future.covariates[:] = held(future.covariates)
