"""Case data on the model's grid of steps and regions."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase._cleaning import no_repairs
from epibase._data import EpiData
from epibase._dates import DAY, as_date
from epibase._display import summary_html
from epibase._errors import InputError, some_of
from epibase._store import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ilm_bayes._model import ILM

MAX_STEPS = 2_000
_FEWEST_DATES = 5
_LEAD_DAYS = 14


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak(Stored):
    """What a method is fitted to. `ILM.observe` makes one from data, `ILM.outbreak` simulates one.

    Attributes:
        regions: The names of the columns.
        origin: Where the outbreak began.
        start: The date of step 0; a weekly step is dated by its last day.
        step: Days in a step.
        counts: `[step, region]` cases; NaN where there is no report.
        spans: How many steps each report totals; 0 where there is none.
        notes: What was assumed.
        repairs: What cleaning changed.
    """

    regions: tuple[str, ...]
    origin: str
    start: pd.Timestamp
    step: int
    counts: np.ndarray
    spans: np.ndarray
    notes: tuple[str, ...] = ()
    repairs: pd.DataFrame = field(default_factory=no_repairs)

    @property
    def steps(self) -> int:
        """The number of steps, step 0 included."""
        return len(self.counts)

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each step."""
        return self._dates(self.steps)

    def _dates(self, steps: int) -> pd.DatetimeIndex:
        return pd.date_range(self.start, periods=steps, freq=f"{self.step}D", name="date")

    def _totals(self, simulated: np.ndarray) -> np.ndarray:
        """Simulated counts `[..., step, region]` as they would have been reported; else zero."""
        totals = simulated[..., : self.steps, :] * (self.spans > 0)
        for t, k in np.argwhere(self.spans > 1):
            totals[..., t, k] = simulated[..., t + 1 - self.spans[t, k] : t + 1, k].sum(axis=-1)
        return totals

    def _spread(self, totals: np.ndarray) -> np.ndarray:
        """Reports shared evenly among the steps that they cover."""
        even = totals.astype(np.float32)
        for t, k in np.argwhere(self.spans > 1):
            span = self.spans[t, k]
            even[..., t + 1 - span : t + 1, k] = totals[..., t, k, None] / span
        return even

    def to_frame(self) -> pd.DataFrame:
        """The reports as `date, region, cases`, which `epiweave.read` takes."""
        t, k = np.nonzero(self.spans)
        names = np.array(self.regions)[k]
        return pd.DataFrame({"date": self.dates[t], "region": names, "cases": self.counts[t, k]})

    def plot(self) -> Figure:
        """Draw each region's curve."""
        return EpiData._from_table(self.to_frame()).plot()

    def __repr__(self) -> str:
        return (
            f"Outbreak({np.nansum(self.counts):,.0f} cases in {len(self.regions)} regions; "
            f"{self.steps} steps from {self.origin} on {self.start:%Y-%m-%d})"
        )

    def _repr_html_(self) -> str:
        totals = {"region": self.regions, "cases": np.nansum(self.counts, axis=0)}
        return summary_html(repr(self), pd.DataFrame(totals), self.notes)


def lay_out(model: ILM, data: EpiData) -> Outbreak:
    """Match regions, clean, and total each report over the steps that it covers."""
    if not isinstance(data, EpiData):
        raise InputError(f"The data are a {type(data).__name__}; pass them through `read` first.")
    names, last = model.regions.names, data.origin
    matched, notes = match_regions(names, data), list(data.notes)
    if silent := [name for name in names if name not in matched]:
        notes.append(f"No case data for {some_of(silent)}: modelled, but not observed.")
    data = data.select(list(matched.values()))
    cleaned = data.clean(model.cleaning, ["cases"])
    daily = cleaned.daily("cases").loc[:last].reindex(columns=[matched.get(n) for n in names])
    daily.columns = pd.Index(names)
    _check_counts(daily, model)

    first_case = daily.index[(daily > 0).any(axis="columns")][0]
    origin = model.origin or str(daily.loc[first_case:].head(3).sum().idxmax())
    start = first_case - _LEAD_DAYS * DAY if model.start is None else as_date(model.start)
    if model.origin is None and len(names) > 1:
        notes.append(f"The outbreak is taken to begin in {origin}, which had the first cases.")
    if model.start is None:
        notes.append(f"No start was given, so it is {start:%Y-%m-%d}: two weeks before any case.")
    steps = (last - start).days // model.step + 1
    if not _FEWEST_DATES <= steps <= MAX_STEPS:
        raise InputError(
            f"From the start {start:%Y-%m-%d} to the last date {last:%Y-%m-%d} is {steps} steps, "
            f"and the ILM takes {_FEWEST_DATES} to {MAX_STEPS:,}. Change the start or the step."
        )
    if (before := daily.loc[: start - DAY].sum().sum()) > 0:
        notes.append(f"{before:,.0f} cases dated before the start are left out.")

    days = pd.date_range(end=last, periods=steps * model.step, unit="ns")
    values = daily.reindex(days).to_numpy(float, copy=True)
    spans = np.zeros(values.shape, int)
    for name, region in matched.items():
        k = names.index(name)
        periods = pd.Series(data._periods("cases", region), data._reports("cases").index)
        spans[:, k] = periods.reindex(days, fill_value=0)
        first = periods.index[periods > 0][0]
        covered = (days <= first) & (days > first - periods[first] * DAY)
        late = first - periods[first] * DAY >= start
        if region in data._carried.get("cases", ()) and late and values[covered, k].sum() > 0:
            values[covered, k] = np.nan
            notes.append(f"{name}'s first running total is a backlog of unknown days: left out.")
    if model.step == 7:
        values = values.reshape(steps, 7, -1).sum(axis=1)
        spans = np.ones(values.shape, int)
    counts = np.where(spans > 0, values, np.nan)
    for t, k in np.argwhere(spans > 1):
        spans[t, k] = min(spans[t, k], t + 1)
        counts[t, k] = values[t + 1 - spans[t, k] : t + 1, k].sum()
    spans[np.isnan(counts)] = 0
    if (dated := int(spans.any(axis=1).sum())) < _FEWEST_DATES or not np.nansum(counts) > 0:
        raise InputError(
            f"{some_of(matched)}: {np.nansum(counts):,.0f} cases on {dated} dates from the start "
            f"on. The ILM needs cases and at least {_FEWEST_DATES} dates; give a longer series."
        )
    if np.nanmax(np.abs(counts - counts.round())) > 1e-6:
        notes.append("Counts were rounded to whole numbers.")
    first_step = days[model.step - 1]
    return Outbreak(
        names, origin, first_step, model.step, counts.round(), spans, tuple(notes), cleaned.repairs
    )


def match_regions(names: tuple[str, ...], data: EpiData) -> dict[str, str]:
    """The data's name for each of the model's regions that has cases."""
    with_cases = data.having("cases")
    if len(names) == 1 and len(data.targets) == 1:
        return {names[0]: data.targets[0]}
    matched = {}
    for name in names:
        try:
            region = data.resolve(name)
        except InputError:
            continue
        if region in with_cases:
            matched[name] = region
    if unplaced := [region for region in data.targets if region not in matched.values()]:
        raise InputError(
            f"The regions table lacks {some_of(unplaced)}, for which there are cases. Add the "
            "rows, or pick the regions to fit (data.select, --region)."
        )
    return matched


def _check_counts(daily: pd.DataFrame, model: ILM) -> None:
    if not (daily > 0).any(axis=None):
        raise InputError(
            f"There is no case in {some_of(daily.columns)}, so there is no outbreak to fit. "
            "Give data that hold one."
        )
    for (name, cases), size in zip(daily.items(), model.regions.population, strict=True):
        if cases.min() < 0:
            raise InputError(
                f"{name} has a negative count on {cases.idxmin():%Y-%m-%d}. Correct it, or add "
                "NegativeToZero to the cleaning steps."
            )
        if cases.sum() > size:
            raise InputError(
                f"{name} has {cases.sum():,.0f} cases among {size:,} people, and in the ILM nobody "
                "is infected twice. Correct the population, or fit one wave (--origin DATE)."
            )
