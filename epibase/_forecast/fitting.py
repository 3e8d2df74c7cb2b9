"""What every forecasting model does alike: cut, check, clean, and report what was refused."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from epibase._core.display import summary_html
from epibase._core.errors import InputError, check_range, some_of
from epibase._core.limits import MAX_HORIZON_WEEKS
from epibase._core.remedies import for_python
from epibase._core.store import Stored
from epibase._data.data import EpiData, has_backlog, recent_span, require_counts
from epibase._data.editions import as_it_stands
from epibase._data.kinds import COUNT
from epibase._data.repairs import CleaningStep
from epibase._forecast.forecast import Forecast, failure_table
from epibase._forecast.scale import Scale

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")

_MOST_STALE_DAYS = 21


class FittedModel(Protocol):
    """What `fit` returns."""

    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast the target regions for 1 to `horizon` weeks after the origin.

        Args:
            horizon: Weeks ahead.

        Returns:
            The forecast; build it with `Forecast.from_draws` or `Forecast.from_quantiles`.
        """


class Model(Protocol):
    """All that a backtest asks of a model. A `name` attribute, if there is one, labels it."""

    def fit(self, data: EpiData, *, seed: int = 0) -> FittedModel:
        """Learn from `data`, to forecast `data.targets` from `data.origin`.

        Args:
            data: What was known at the origin.
            seed: Should fix all that is random.

        Returns:
            An object with a method `forecast`.
        """


def check_horizon(horizon: int) -> None:
    """Refuse a horizon that is not a sensible number of weeks."""
    check_range("The horizon in weeks", horizon, 1, MAX_HORIZON_WEEKS, whole=True)


@dataclass(frozen=True, eq=False)
class FitContext(Stored):
    """What a fitted model remembers of its data, beside its parameters.

    Attributes:
        behind: The days from `origin`, where the reports end, to the origin that was asked for.
        late: For the regions whose reports end earlier still: those days, and a fit up to then.
        revisions: Draws, by region, of how far later editions would move the log of a forecast.
        nowcast: `region, date, reported, expected` for the weeks that are still being revised.
        last_week: By region, the quantiles of what the week to `origin` will come to.
    """

    origin: pd.Timestamp
    observed: pd.DataFrame
    repairs: pd.DataFrame
    notes: tuple[str, ...]
    refused: Mapping[str, str]
    scale: Scale = field(default_factory=Scale)
    behind: int = 0
    late: tuple[tuple[int, Fitted], ...] = ()
    revisions: pd.DataFrame | None = None
    nowcast: pd.DataFrame | None = None
    last_week: pd.DataFrame | None = None

    def noting(
        self, notes: Iterable[str] = (), refused: Mapping[str, str] | None = None
    ) -> FitContext:
        """A copy with more notes and refusals."""
        merged = tuple(dict.fromkeys([*self.notes, *notes]))
        return replace(self, notes=merged, refused={**self.refused, **(refused or {})})

    def extras(self, model: str) -> dict[str, Any]:
        """The keyword arguments that pass all this on to a `Forecast`."""
        return {
            "observed": self.observed,
            "repairs": self.repairs,
            "notes": self.notes,
            "kind": self.scale.kind,
            "failures": failure_table(model, self.origin, self.refused),
        }

    def forecast(self, model: str, quantiles: Mapping[str, np.ndarray], **more: Any) -> Forecast:
        """The forecast from each region's quantiles, which are on the scale that `prepare` gave."""
        # Rounding on the way back must not undo the order of equal quantiles.
        values = {
            r: np.maximum.accumulate(self.scale.back(q), axis=1) for r, q in quantiles.items()
        }
        return Forecast.from_quantiles(model, self.origin, values, **self.extras(model), **more)


def at_origin(data: EpiData) -> EpiData:
    """The data cut at their origin. With no explicit cut, the latest edition is the present."""
    if not isinstance(data, EpiData):
        raise InputError(f"A model fits an EpiData, not a {type(data).__name__}; use read(...).")
    if data._cut is not None:
        return data
    return as_it_stands(data)


def prepare(
    data: EpiData,
    steps: Sequence[CleaningStep],
    *,
    least_weeks: int = 1,
    pooled: bool = True,
    columns: Sequence[str] = ("cases", "deaths"),
    rate_steps: Sequence[CleaningStep] | None = None,
    months: bool = False,
) -> tuple[EpiData, FitContext]:
    """Cut at the origin, refuse regions that cannot be forecast, and clean the rest.

    The data that come back hold no cases of a refused region, so it is not pooled either. Unless
    `pooled`, `columns` are kept for the targets alone. Only `columns` are cleaned.

    A model takes rates and shares if it gives `rate_steps` to clean them. It then gets stand-in
    counts, which the context's `forecast` turns back. With `months`, it accepts
    reports that cover more than a week.
    """
    known, reasons = at_origin(data), {}
    if rate_steps is None:
        require_counts(known, "This model")
    if not pooled:
        own = {c: known._series[c].filter(items=known.targets) for c in columns if known.having(c)}
        own = {c: frame for c, frame in own.items() if frame.size or c != "cases"}
        known = replace(known, _series={**known._series, **own})
    for region, days in _reported_days(known, [*known.targets, *known.having("cases")]).items():
        if reason := _reason_to_refuse(known, region, days, least_weeks, months):
            reasons[region] = reason
    refused = {region: reasons[region] for region in known.targets if region in reasons}
    targets = [region for region in known.targets if region not in reasons]
    if not targets:
        raise InputError(_all_refused(refused))
    usable = {
        **known._series,
        "cases": known._series["cases"].drop(columns=list(reasons), errors="ignore"),
    }
    kept = replace(known, _series=usable, _focus=tuple(targets))
    cleaned = kept.clean(steps if known.kind == COUNT else rate_steps or (), columns)
    scale = Scale.of(cleaned)
    if known.kind != COUNT:
        cleaned = scale.stand_ins(cleaned)
    notes = []
    if coarse := [region for region in targets if recent_span(known, region) > 7]:
        notes.append(
            f"Reports for {some_of(coarse)} cover more than a week each, and are spread evenly "
            "over their days. The forecast is for one week."
        )
    return cleaned, FitContext(
        known.origin,
        observed_weeks(known, targets),
        cleaned.repairs[cleaned.repairs["region"].isin(targets)].reset_index(drop=True),
        tuple(notes),
        refused,
        scale,
    )


def observed_weeks(data: EpiData, regions: Sequence[str]) -> pd.DataFrame:
    """The regions' weekly cases as `region, date, value`."""
    weekly = data.weekly()[list(regions)]
    region, week = np.nonzero(weekly.notna().to_numpy().T)
    values = weekly.to_numpy()[week, region]
    return pd.DataFrame(
        {"region": weekly.columns[region], "date": weekly.index[week], "value": values}
    )


def days_behind(data: EpiData) -> tuple[dict[str, int], dict[str, str]]:
    """For cut data: how long before the origin each target's reports end, or why it is refused.

    A report that covers more than a week is never behind, since its level is all that it gives.
    """
    behind, refused = {}, {}
    for region, days in _reported_days(data, data.targets).items():
        if reason := _reason_to_refuse(data, region, days, 1, True):
            refused[region] = reason
        else:
            behind[region] = (data.origin - days[-1]).days * (recent_span(data, region) <= 7)
    return behind, refused


def _reported_days(data: EpiData, regions: Iterable[str]) -> dict[str, np.ndarray]:
    daily = data.daily("cases")
    reported = dict(zip(data.having("cases"), daily.notna().to_numpy().T, strict=True))
    days = daily.index.to_numpy()
    return {region: days[reported.get(region, [])] for region in regions}


def _reason_to_refuse(
    data: EpiData, region: str, days: np.ndarray, least_weeks: int, months: bool
) -> str | None:
    origin, span = data.origin, recent_span(data, region)
    # Every model spreads running totals over their gaps, however long.
    if span > 7 and not months and not has_backlog(data, region):
        return for_python(
            f"Each report of {region} covers about {span} days, and this model learns from the "
            "change between weeks. Use --model slow or ensemble."
        )
    if len(days) < 7 * least_weeks:
        return (
            f"{region} has {len(days)} days of cases up to {origin:%Y-%m-%d}, and this model "
            f"needs {7 * least_weeks}. Give a longer series or a later origin."
        )
    last = pd.Timestamp(days[-1])
    behind = (origin - last).days
    if behind > _MOST_STALE_DAYS + max(span - 7, 0):
        return (
            f"The cases of {region} end on {last:%Y-%m-%d}, {behind} days before the origin. "
            f"Use the origin {last:%Y-%m-%d}."
        )
    if behind % 7 and data.step(region) == 7:
        return (
            f"{region} reports weekly on {last:%A}s, but the origin {origin:%Y-%m-%d} is a "
            f"{origin:%A}. Use the origin {last:%Y-%m-%d}."
        )
    return None


def _all_refused(refused: Mapping[str, str]) -> str:
    first, *others = refused
    return refused[first] + (f" Also refused: {some_of(others)}." if others else "")


def each_region(
    regions: Iterable[str], work: Callable[[str], Result]
) -> tuple[dict[str, Result], dict[str, str]]:
    """Run `work` for each region. One that is refused does not lose the others' results."""
    results, refused = {}, {}
    for region in regions:
        try:
            results[region] = work(region)
        except InputError as error:
            refused[region] = str(error)
    if refused and not results:
        raise InputError(_all_refused(refused))
    return results, refused


class Fitted(Stored):
    """A fitted forecasting model: a frozen dataclass with `model`, `_context` and `forecast`."""

    model: Any
    _context: FitContext

    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead."""
        raise NotImplementedError

    @property
    def origin(self) -> pd.Timestamp:
        """The last date that the fit saw."""
        return self._context.origin

    @property
    def notes(self) -> tuple[str, ...]:
        """What the fit assumed."""
        return self._context.notes

    def to_frame(self) -> pd.DataFrame:
        """The weekly cases of the target regions, as `region, date, value`."""
        return self._context.observed.copy()

    def plot(self) -> Figure:
        """The fan chart of a four-week forecast."""
        return self.forecast().plot()

    def __repr__(self) -> str:
        regions = some_of(self._context.observed["region"].unique(), 3)
        return f"{type(self).__name__}({regions}; data to {self.origin:%Y-%m-%d})"

    def _repr_html_(self) -> str:
        return summary_html(repr(self), self.to_frame().tail(6), self.notes)


def context_of(fitted: Fitted) -> FitContext:
    """What a fitted model remembers of its data: its repairs and refusals among them."""
    return fitted._context
