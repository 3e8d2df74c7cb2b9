"""The rolling-origin backtest."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from epibase import scores
from epibase._backtest.leaderboard import MOST_SHOWN, default_baseline, leaderboard
from epibase._backtest.rivals import admitted
from epibase._core.dates import WEEK, DateLike, as_date
from epibase._core.display import summary_html
from epibase._core.errors import InputError, some_of
from epibase._core.files import PathLike
from epibase._core.remedies import for_python
from epibase._core.store import Stored
from epibase._core.tasks import Progress, child_seed, run_tasks
from epibase._data.data import EpiData
from epibase._data.editions import lag_warnings, with_edition_lag
from epibase._data.histories import OTHER_TARGET
from epibase._forecast.fitting import Model, check_horizon
from epibase._forecast.forecast import Forecast, failure_table
from epibase._io.read.histories import Histories, with_histories

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Models = Model | Sequence[Model] | Mapping[str, Model]


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Stored):
    """Forecasts from many origins, with their scores.

    Attributes:
        forecasts: All of them, with the weeks that were then observed, notes and failures.
        scores: One row for each model, region, origin and horizon; see `scores.score`.
    """

    forecasts: Forecast
    scores: pd.DataFrame
    _wholes: tuple[str, ...] = field(default=(), kw_only=True)

    def summary(self, by: str | Sequence[str] = "model") -> pd.DataFrame:
        """Mean scores by group.

        Args:
            by: Any of `model`, `region`, `origin` and `horizon`.

        Returns:
            A row a group: `mae`, `mape` in %, `wis`, `crps`, `coverage_50`, `coverage_90` and
                `coverage_95` in %, and the number of `forecasts`.
        """
        return scores.summarise(self.scores, by)

    def leaderboard(self, baseline: str | None = None, *, seed: int = 0) -> pd.DataFrame:
        """Models ranked as the hubs do, by pairwise relative WIS.

        Beside other people's forecasts, a region whose parts are scored too does not count.

        Args:
            baseline: The model that gets 1. By default a hub's, else `slow`, else the last.
            seed: Fixes the bootstrap.

        Returns:
            By model: `relative_wis` with a 90% interval from `low` to `high`, mean scores,
                `relative_log_wis`, the percentage of the `tasks` that it has, and whether that is
                enough, at 75, to be `ranked`. Those that are not come last.
        """
        return leaderboard(self.scores, baseline, seed, self._wholes)

    def to_frame(self) -> pd.DataFrame:
        """The scores, as written to `scores.csv`; `epibase.scores.score` names the columns."""
        return self.scores.copy()

    def plot(self, kind: str = "forecasts", *, horizon: int = 1) -> Figure:
        """Draw the forecasts or their scores.

        Args:
            kind: `"forecasts"`, `"leaderboard"`, mean scores by `"horizon"` or over `"time"`, the
                `"coverage"` of the intervals, or `"pit"`, the probability integral transform.
            horizon: The weeks ahead that `"forecasts"` shows.

        Returns:
            A Matplotlib figure.
        """
        from epibase._backtest.plot import plot_backtest

        return plot_backtest(self, kind, horizon)

    def __repr__(self) -> str:
        count = self.scores[["model", "region", "origin"]].nunique()
        return "Backtest({model} models, {region} regions, {origin} origins)".format(**count)

    def _repr_html_(self) -> str:
        refused = len(self.forecasts.failures)
        notes = [f"{refused} forecasts were refused; see .forecasts.failures."] if refused else []
        return summary_html(repr(self), self.leaderboard(), notes)


def baseline_of(result: Backtest) -> str:
    """The model that the leaderboard is relative to by default."""
    counted = result.scores[~result.scores["region"].isin(result._wholes)]
    return default_baseline(counted if len(counted) else result.scores)


def shown_models(result: Backtest) -> list[str]:
    """The few that a plot can tell apart: the first, the baseline and the best, in their order."""
    models = list(result.scores["model"].unique())
    if len(models) <= MOST_SHOWN:
        return models
    wanted = dict.fromkeys([models[0], baseline_of(result), *result.leaderboard().index])
    return sorted(list(wanted)[:MOST_SHOWN], key=models.index)


def uncounted(result: Backtest) -> tuple[str, ...]:
    """The regions that do not count for the ranking, since their parts do."""
    return result._wholes


def named(models: Models) -> dict[str, Model]:
    """The models by name: the given one, their `name` attribute, or their class's name."""
    if isinstance(models, Mapping):
        by_name = dict(models)
    else:
        listed: list[Any] = list(models) if isinstance(models, list | tuple) else [models]
        names = [getattr(model, "name", type(model).__name__) for model in listed]
        by_name = dict(zip(names, listed, strict=True))
        if len(by_name) < len(listed):
            raise InputError(
                f"Models share a name ({some_of(names)}). Pass a dict of them by name."
            )
    for name, model in by_name.items():
        if isinstance(model, type) or not hasattr(model, "fit"):
            raise InputError(f"{name}: {model!r} is not a model. Pass an object such as Slow().")
    return by_name


def forecast_at(
    name: str, model: Model, data: EpiData, origin: pd.Timestamp, horizon: int, seed: int
) -> Forecast:
    """One model's forecast from the data up to `origin`. A refusal becomes its `failures`."""
    try:
        fitted = model.fit(data.until(origin), seed=child_seed(seed, f"{origin:%Y-%m-%d}"))
        made = fitted.forecast(horizon=horizon)
    except InputError as error:
        refused = failure_table(name, origin, dict.fromkeys(data.targets or [""], str(error)))
        return Forecast.from_quantiles(name, origin, {}, failures=refused)
    if not isinstance(made, Forecast):
        raise InputError(
            f"{name} returned a {type(made).__name__}. Build its result with "
            "Forecast.from_draws or Forecast.from_quantiles."
        )
    wanted = made.table[made.table["region"].isin(data.targets)]
    failures = made.failures.assign(model=name)
    details = {k: t.assign(model=name) if "model" in t else t for k, t in made.details.items()}
    table = wanted.assign(model=name)
    return replace(made, table=table, details=details, failures=failures, kind=data.kind)


def forecast_each(
    models: Mapping[str, Model],
    data: EpiData,
    horizon: int,
    seed: int,
    executor: Executor | None,
    progress: Progress | None,
) -> Forecast:
    """Every model's forecast from the data's origin, the same as in a backtest."""
    tasks = [(name, model, data, data.origin, horizon, seed) for name, model in models.items()]
    made = run_tasks(forecast_at, tasks, executor=executor, progress=progress, label="Forecast")
    return _joined(made)


def _joined(made: Sequence[Forecast]) -> Forecast:
    forecasts = Forecast.concat(made)
    if forecasts.table.empty:
        raise InputError("".join(forecasts.failures["reason"][-1:]) or "No model gave a forecast.")
    return forecasts


def _lean_forecast_at(*task: Any) -> Forecast:
    # The draws of every origin would take gigabytes, and scoring needs only the quantiles.
    return replace(forecast_at(*task), draws=None, observed=None)


def backtest(
    models: Models,
    data: EpiData,
    first: DateLike,
    last: DateLike,
    *,
    horizon: int = 4,
    seed: int = 0,
    others: Iterable[Forecast] = (),
    executor: Executor | None = None,
    progress: Progress | None = None,
    checkpoint: PathLike | None = None,
    edition_lag: int | None = None,
    history: Histories = (),
) -> Backtest:
    """Fit and forecast at weekly origins from `first` to `last`, and score the forecasts.

    A model is handed only `data.until(origin)`, so it cannot look ahead.

    Args:
        models: One model, a list of them, or a dict by name.
        data: All the data; `data.targets` are forecast, and the latest edition is the truth.
        first: The first origin.
        last: No origin comes after this date.
        horizon: Weeks ahead.
        seed: Each origin gets a child of it, so results do not depend on the executor.
        others: Forecasts made elsewhere, such as a hub's, to score in the same table.
        executor: A process pool, or a Dask client's `get_executor()`.
        progress: Called with a label, the fits done and the fits in all.
        checkpoint: A folder in which finished fits are kept, so that a second call resumes.
        edition_lag: As for `read`, whose value it replaces.
        history: As for `read`, whose histories it adds to.

    Returns:
        The forecasts and their scores.

    Examples:
        >>> import epiweave as ew
        >>> data = ew.example()  # simulated
        >>> result = ew.backtest([ew.DampedTrend(), ew.Slow()], data, "2021-05-01", "2021-05-22")
        >>> result
        Backtest(2 models, 4 regions, 4 origins)
        >>> float(result.leaderboard().loc["slow", "relative_wis"].round(3))
        1.0
    """
    data = with_histories(with_edition_lag(data, edition_lag), history)
    work = {"executor": executor, "progress": progress, "checkpoint": checkpoint}
    return backtest_at(models, data, weekly_origins(first, last), horizon, seed, others, work)


def weekly_origins(first: DateLike, last: DateLike) -> pd.DatetimeIndex:
    """Every seventh day from the first, up to the last."""
    start, end = as_date(first, "The first origin"), as_date(last, "The last origin")
    if end < start:
        raise InputError(f"The last origin {end:%Y-%m-%d} is before the first. Swap them.")
    return pd.date_range(start, end, freq=WEEK, unit="ns")


def input_warnings(data: EpiData, models: Mapping[str, Model], made: Forecast) -> list[str]:
    """What was amiss with the edition lag and the histories of these data, before their cut."""
    took_part = {getattr(models.get(name), "name", name) for name in made.table["model"].unique()}
    if "members" in made.details:
        took_part |= set(made.details["members"]["member"])
    idle = for_python(
        "--history changed nothing. Only `seasons` learns from it, alone or in `ensemble`, and "
        "only if 78 weeks are known by the last 1 January or 1 July."
    )
    given = [name for name in data._histories if not name.startswith(OTHER_TARGET)]
    return lag_warnings(data) + ([idle] if given and "seasons" not in took_part else [])


def backtest_at(
    models: Models,
    data: EpiData,
    origins: pd.DatetimeIndex,
    horizon: int,
    seed: int,
    others: Iterable[Forecast],
    work: Mapping[str, Any],
) -> Backtest:
    """`backtest` at origins of one weekday; `work` has its executor, progress and checkpoint."""
    check_horizon(horizon)
    start, end = origins[0], origins[-1]
    if end > data.origin:
        raise InputError(
            f"The last origin {end:%Y-%m-%d} is after the last cases, of {data.origin:%Y-%m-%d}. "
            "Pick an earlier one."
        )
    tasks = [
        (name, model, data, origin, horizon, seed)
        for origin in origins
        for name, model in named(models).items()
    ]
    made = run_tasks(_lean_forecast_at, tasks, label="Backtest", **work)
    rivals, levels = admitted(others, named(models), data, origins, horizon)
    weekly = data.weekly(end=start + WEEK * ((data.origin - start).days // 7))[list(data.targets)]
    observed = weekly.melt(ignore_index=False, var_name="region").dropna().reset_index()
    forecasts = replace(_joined([*made, *rivals]), observed=observed, kind=data.kind)
    table = scores.score(forecasts, data, levels)
    if table.empty:
        raise InputError(
            f"No forecast can be scored: no whole week after {start:%Y-%m-%d} is in the data. "
            "Pick earlier origins."
        )
    scored = set(table["region"].unique()) if rivals else set()
    wholes = tuple(r for r in sorted(scored) if len(scored.intersection(data.children(r))) > 1)
    warnings = (*input_warnings(data, named(models), forecasts), *forecasts.warnings)
    notes = (
        *forecasts.notes,
        *(
            f"As in the hubs, {r} does not count for the ranking, since its parts do."
            for r in wholes
        ),
    )
    return Backtest(replace(forecasts, notes=notes, warnings=warnings), table, _wholes=wholes)
