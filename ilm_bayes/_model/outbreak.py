"""An outbreak: case data on the model's grid of steps and regions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase._core import Stored, summary_html
from epibase._data import (
    from_table,
    no_repairs,
)
from ilm_bayes._structure.reporting import StillComing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MAX_STEPS = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class Outbreak(Stored):
    """What a method is fitted to. `ILM.observe` makes one from data, `ILM.outbreak` simulates one.

    Attributes:
        regions: The names of the columns.
        origin: Where the outbreak began.
        start: The date of step 0; a weekly step is dated by its last day.
        step: Days in a step.
        counts: `[step, region]` cases, but for those that the data call imported; NaN where there
            is no report.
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
    _covariates: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    _shares: np.ndarray | None = field(default=None, kw_only=True)
    _late: StillComing | None = field(default=None, kw_only=True)
    # The imported cases, `[step, region]` and NaN where unknown, if `counts` leaves them out.
    _imported: np.ndarray | None = field(default=None, kw_only=True)
    # Daily steps stand in for the data's weeks. Settings and predictions still count in weeks.
    _in_weeks: bool = field(default=False, kw_only=True)

    @property
    def _period(self) -> int:
        """The steps in a row of predictions."""
        return 7 if self._in_weeks else 1

    @property
    def _usual_span(self) -> int:
        """The steps that most reports cover."""
        return int(np.median(self.spans[self.spans > 0]))

    @property
    def _completeness(self) -> np.ndarray:
        """`[step, region]`: the share of each count that is expected to be in by now."""
        shares = np.ones(self.counts.shape)
        if late := self._late:
            first = late.last + 1 - len(late.log_share)
            shares[first:] = np.exp(late.log_share[: max(self.steps - first, 0)])
        return shares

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

    def to_frame(self) -> pd.DataFrame:
        """The reports as `date, region, cases`, which `epiweave.read` takes."""
        t, k = np.nonzero(self.spans)
        names = np.array(self.regions)[k]
        return pd.DataFrame({"date": self.dates[t], "region": names, "cases": self.counts[t, k]})

    def plot(self) -> Figure:
        """A figure of each region's curve."""
        return from_table(self.to_frame()).plot()

    def __repr__(self) -> str:
        return (
            f"Outbreak({np.nansum(self.counts):,.0f} cases in {len(self.regions)} regions; "
            f"{self.steps} steps from {self.origin} on {self.start:%Y-%m-%d})"
        )

    def _repr_html_(self) -> str:
        totals = {"region": self.regions, "cases": np.nansum(self.counts, axis=0)}
        return summary_html(repr(self), pd.DataFrame(totals), self.notes)


def as_reported(outbreak: Outbreak, simulated: np.ndarray) -> np.ndarray:
    """Simulated counts `[..., step, region]` as they would have been reported; else zero."""
    totals = simulated[..., : outbreak.steps, :] * (outbreak.spans > 0)
    for t, k in np.argwhere(outbreak.spans > 1):
        totals[..., t, k] = simulated[..., t + 1 - outbreak.spans[t, k] : t + 1, k].sum(axis=-1)
    return totals


def by_period(outbreak: Outbreak, cases: np.ndarray) -> tuple[np.ndarray, pd.DatetimeIndex]:
    """Simulated counts `[..., step, region]` as the rows of predictions, with their last dates."""
    dates, period = outbreak._dates(cases.shape[-2]), outbreak._period
    if period == 1:
        return cases, dates
    ends = np.arange((outbreak.steps - 1) % period, len(dates), period)
    return np.add.reduceat(cases, (ends + 1 - period).clip(min=0), axis=-2), dates[ends]


def spread_evenly(outbreak: Outbreak, totals: np.ndarray) -> np.ndarray:
    """Reports shared evenly among the steps that they cover."""
    even = totals.astype(np.float32)
    for t, k in np.argwhere(outbreak.spans > 1):
        span = outbreak.spans[t, k]
        even[..., t + 1 - span : t + 1, k] = totals[..., t, k, None] / span
    return even
