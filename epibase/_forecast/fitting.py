"""What every forecasting model does alike: cut, check, clean, and report what was refused."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from epibase._core.dates import WEEK
from epibase._core.display import summary_html
from epibase._core.errors import InputError, check_range, some_of
from epibase._core.limits import MAX_HORIZON_WEEKS
from epibase._core.store import Stored
from epibase._data.data import EpiData, has_backlog, recent_span, require_counts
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
        """Forecast the target regions for 1 to `horizon` weeks after the origin."""


class Model(Protocol):
    """All that a backtest asks of a model. A `name` attribute, if there is one, labels it."""

    def fit(self, data: EpiData, *, seed: int = 0) -> FittedModel:
        """Learn from `data`, to forecast `data.targets` from `data.origin`."""


def check_horizon(horizon: int) -> None:
    """Refuse a horizon that is not a sensible number of weeks."""
    check_range("The horizon in weeks", horizon, 1, MAX_HORIZON_WEEKS, whole=True)


@dataclass(frozen=True, eq=False)
class FitContext(Stored):
    """What a fitted model remembers of its data, beside its parameters."""

    origin: pd.Timestamp
    observed: pd.DataFrame
    repairs: pd.DataFrame
    notes: tuple[str, ...]
    refused: Mapping[str, str]
    scale: Scale = field(default_factory=Scale)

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
    return replace(data, _editions=None).until(data.origin)


def last_reported(data: EpiData) -> tuple[EpiData, int]:
    """The data cut before the closing weeks that no target has reported, and their number.

    Editions are dated as much earlier, so earlier origins see data that are as fresh.
    """
    known = at_origin(data)
    last = known.daily().filter(items=known.targets).last_valid_index()
    behind = 0 if last is None else (known.origin - last).days
    # What `prepare` will refuse is left as it is, so that its message names the user's origin.
    off_day = behind % 7 and all(known.step(r) == 7 for r in known.having("cases"))
    if off_day or not 7 <= behind <= _MOST_STALE_DAYS:
        return known, 0
    delay, editions = WEEK * (behind // 7), known._editions
    if editions is not None:
        editions = editions.assign(as_of=editions["as_of"] - delay)
    return replace(known, _editions=editions).until(known.origin - delay), behind // 7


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
    known, reasons, late = at_origin(data), {}, []
    if rate_steps is None:
        require_counts(known, "This model")
    origin = known.origin
    if not pooled:
        own = {c: known._series[c].filter(items=known.targets) for c in columns if known.having(c)}
        own = {c: frame for c, frame in own.items() if frame.size or c != "cases"}
        known = replace(known, _series={**known._series, **own})
    daily = known.daily("cases")
    reported = dict(zip(daily.columns, daily.notna().to_numpy().T, strict=True))
    for region in dict.fromkeys([*known.targets, *daily.columns]):
        days = daily.index[reported.get(region, [])]
        if reason := _reason_to_refuse(known, region, days, least_weeks, months):
            reasons[region] = reason
        elif days[-1] < origin and region in known.targets:
            late.append(region)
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
    observed = known.weekly()[targets].melt(ignore_index=False, var_name="region")
    notes = []
    if late:
        notes.append(
            f"Reports for {some_of(late)} end before the origin; the last known level fills the "
            "days between, so the intervals are too narrow there."
        )
    if coarse := [region for region in targets if recent_span(known, region) > 7]:
        notes.append(
            f"Reports for {some_of(coarse)} cover more than a week each, and are spread evenly "
            "over their days. The forecast is for one week."
        )
    return cleaned, FitContext(
        origin,
        observed.dropna().reset_index()[["region", "date", "value"]],
        cleaned.repairs[cleaned.repairs["region"].isin(targets)].reset_index(drop=True),
        tuple(notes),
        refused,
        scale,
    )


def _reason_to_refuse(
    data: EpiData, region: str, days: pd.Index, least_weeks: int, months: bool
) -> str | None:
    origin, span = data.origin, recent_span(data, region)
    # Every model spreads running totals over their gaps, however long.
    if span > 7 and not months and not has_backlog(data, region):
        return (
            f"Each report of {region} covers about {span} days, and this model learns from the "
            "change between weeks. Use --model slow or ensemble."
        )
    if len(days) < 7 * least_weeks:
        return (
            f"{region} has {len(days)} days of cases up to {origin:%Y-%m-%d}, and this model "
            f"needs {7 * least_weeks}. Give a longer series or a later origin."
        )
    behind = (origin - days[-1]).days
    if behind > _MOST_STALE_DAYS + max(span - 7, 0):
        return (
            f"The cases of {region} end on {days[-1]:%Y-%m-%d}, {behind} days before the origin. "
            f"Use the origin {days[-1]:%Y-%m-%d}."
        )
    if behind % 7 and data.step(region) == 7:
        return (
            f"{region} reports weekly on {days[-1]:%A}s, but the origin {origin:%Y-%m-%d} is a "
            f"{origin:%A}. Use the origin {days[-1]:%Y-%m-%d}."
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
        """The weekly cases of the target regions."""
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
