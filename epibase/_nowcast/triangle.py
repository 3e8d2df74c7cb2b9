"""The reporting triangle: each date's total at each delay."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

# By the days of a period: the editions that any model learns from.
EDITIONS_KEPT = {1: 120, 7: 60}
# By the days of a period: how much later an edition may come, and still give the final total.
GRACE = {1: 6, 7: 2}


@dataclass(frozen=True, eq=False)
class Triangle:
    """What was known of each date after each delay. Delays are counted in periods.

    Attributes:
        dates: The last day of each period, evenly spaced.
        regions: The names along the last axis.
        totals: [date, delay, region]; NaN where no edition gave the total at that delay.
        reported: [date, region], in the newest edition; NaN where it has none.
        published: [date, region]: whether the region had an edition in that date's period.
        step: The days of a period, 1 or 7.
        offset: The days from the end of a period to the edition that counts as its delay 0.
        counts: Whether the values count people, and so have counting noise.
        after_backlog: Whether editions from before reporting was under way were left out.
        outliers: The region and date of each value whose gross errors were left out.
    """

    dates: pd.DatetimeIndex
    regions: tuple[str, ...]
    totals: np.ndarray
    reported: np.ndarray
    published: np.ndarray
    step: int
    offset: int
    counts: bool
    after_backlog: bool = False
    outliers: tuple[tuple[str, pd.Timestamp], ...] = ()

    @property
    def longest(self) -> int:
        """The delay at which a total is final."""
        return self.totals.shape[1] - 1

    @property
    def delay_days(self) -> np.ndarray:
        """Each delay in days."""
        return self.offset + self.step * np.arange(self.longest + 1)

    @property
    def periods(self) -> np.ndarray:
        """[date, delay]: the period of each cell's edition, as a position among the dates."""
        return np.add.outer(np.arange(len(self.dates)), np.arange(self.longest + 1))

    @property
    def editions(self) -> np.ndarray:
        """The periods in which there was an edition, as positions among the dates."""
        return np.flatnonzero(self.published.any(axis=1))

    @property
    def first_edition(self) -> pd.Timestamp:
        """The day of the first edition."""
        return self.dates[self.editions[0]] + pd.Timedelta(days=self.offset)

    @property
    def open_dates(self) -> int:
        """How many of the last dates were not final in the newest edition."""
        return min(len(self.dates) - 1 - int(self.editions[-1]) + self.longest, len(self.dates))

    @property
    def followed(self) -> int:
        """The longest delay at which a total could be compared with an earlier one."""
        return int(np.flatnonzero(np.isfinite(self.changes).any(axis=(0, 2))).max(initial=0))

    @cached_property
    def latest_delay(self) -> np.ndarray:
        """[date, delay, region]: the last delay, up to this one, that has a total; else -1."""
        return latest_delay(self.totals)

    @cached_property
    def changes(self) -> np.ndarray:
        """[date, delay, region]: what each edition added to the total before it; else NaN."""
        return changes(self.totals)

    @property
    def revision_by_delay(self) -> np.ndarray:
        """The mean size of the change at each delay, up or down, as a share of the totals."""
        sizes = np.abs(np.nan_to_num(self.reported))[:, None] * np.isfinite(self.changes)
        # A change after a gap between editions has built up over all the delays of the gap.
        gaps = np.diff(self.latest_delay, axis=1, prepend=-1).clip(1)
        moved = np.nansum(np.abs(self.changes) / gaps, axis=(0, 2))
        return moved / np.maximum(sizes.sum(axis=(0, 2)), np.maximum(moved, 1e-300))

    def up_to(self, longest: int) -> Triangle:
        """The triangle in which totals are final after this delay."""
        final = self.totals[:, longest].copy()
        for later in self.totals[:, longest + 1 :][:, : GRACE[self.step]].swapaxes(0, 1):
            final = np.where(np.isnan(final), later, final)
        totals = self.totals[:, : longest + 1].copy()
        # Dates from before the first edition still show the course of the epidemic.
        old = np.arange(len(totals))[::-1, None] >= longest
        unseen = old & np.isnan(totals).all(axis=1) & np.isnan(final)
        totals[:, -1] = np.where(unseen, self.reported, final)
        newest = len(self.dates) - int(self.editions[-1])
        return replace(self, totals=totals).latest(newest + EDITIONS_KEPT[self.step] + longest)

    def latest(self, periods: int) -> Triangle:
        """The last so many dates."""
        kept = slice(-periods, None)
        return replace(
            self,
            dates=self.dates[kept],
            totals=self.totals[kept],
            reported=self.reported[kept],
            published=self.published[kept],
        )

    def last_editions(self, count: int) -> Triangle:
        """Only what the last so many editions hold of the dates that were then open."""
        first = int(self.editions[-count:][0])
        period = self.periods
        earlier = (period < first) & (np.arange(self.longest + 1) < self.longest)
        kept = replace(
            self,
            totals=np.where(earlier[..., None], np.nan, self.totals),
            published=self.published & (period[:, :1] >= first),
        )
        return kept.latest(max(len(self.dates) - first + self.longest, count))

    def only(self, regions: list[str]) -> Triangle:
        """These regions, in this order."""
        kept = [self.regions.index(name) for name in regions]
        return replace(
            self,
            regions=tuple(regions),
            totals=self.totals[..., kept],
            reported=self.reported[:, kept],
            published=self.published[:, kept],
        )


def latest_delay(totals: np.ndarray) -> np.ndarray:
    """For each cell the last delay, up to its own, that has a total; else -1."""
    delays = np.arange(totals.shape[1])[:, None]
    return np.maximum.accumulate(np.where(np.isnan(totals), -1, delays), axis=1)


def carried_on(totals: np.ndarray) -> np.ndarray:
    """Each total held through the later delays that have none."""
    return np.take_along_axis(totals, latest_delay(totals).clip(0), axis=1)


def changes(totals: np.ndarray) -> np.ndarray:
    """Each total less the last one before it; NaN where either is lacking."""
    return np.where(np.isnan(totals), np.nan, np.diff(carried_on(totals), axis=1, prepend=np.nan))
