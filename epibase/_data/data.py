"""The one validated table that every model reads."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from epibase._core.dates import DAY, DateLike, as_date
from epibase._core.errors import InputError, check_choice, some_of, suggest
from epibase._core.store import Stored
from epibase._data import table as _table
from epibase._data.histories import HistoryTables, cut_histories
from epibase._data.kinds import COUNT, SHARES, plural
from epibase._data.periods import held, report_periods, spread, usual_step
from epibase._data.repairs import CleaningStep, no_repairs, repair
from epibase._data.table import COUNTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Result = TypeVar("Result")

_DERIVED: WeakKeyDictionary[EpiData, dict[tuple[Any, ...], Any]] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, repr=False)
class EpiData(Stored):
    """Counts and covariates by region and date. Make one with `read`.

    The count `imported`, if there is one, is the part of `cases` that was infected elsewhere.

    Attributes:
        regions: One row a region: `population`, `parent` (the region that contains it),
            `code` (FIPS, for the US and its states) and `aliases`.
        notes: What the readers understood or assumed.
        repairs: Each value that `clean` changed.
        sources: The SHA-256 digest of each file that was read.
        kind: What `cases` holds: a `count`, or in its place a `rate`, `share` or `percent`.
        warnings: Those of the notes that change what the data mean.
    """

    _series: Mapping[str, pd.DataFrame]
    _carried: Mapping[str, tuple[str, ...]]
    regions: pd.DataFrame
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    repairs: pd.DataFrame = field(default_factory=no_repairs)
    _editions: pd.DataFrame | None = None
    _cut: pd.Timestamp | None = None
    _focus: tuple[str, ...] | None = None
    _spans: Mapping[str, pd.DataFrame] = field(default_factory=dict, kw_only=True)
    kind: str = field(default=COUNT, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    _edition_lag: int | None = field(default=None, kw_only=True)
    _histories: HistoryTables = field(default_factory=dict, kw_only=True)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the counts and covariates."""
        return tuple(self._series)

    @property
    def targets(self) -> tuple[str, ...]:
        """The regions to forecast: those of `focus`, or all that have cases."""
        return self._focus or self.having("cases")

    @property
    def origin(self) -> pd.Timestamp:
        """The date given to `until`, or else the last date with cases in a target region."""
        if self._cut is not None:
            return self._cut
        self._require_cases()
        known = self._series["cases"].reindex(columns=self.targets).notna().any(axis="columns")
        return known.index[known][-1] if known.any() else known.index[-1]

    def _require_cases(self) -> None:
        if "cases" not in self._series or self._series["cases"].columns.empty:
            when = f" up to {self._cut:%Y-%m-%d}" if self._cut is not None else ""
            raise InputError(
                f"The data hold no case counts{when}, only {some_of(self.columns, 8)}. Name the "
                "file's column of cases with --column cases=HEADER, or say "
                "--line-list if each row is a case. An origin must lie inside the dates."
            )

    def having(self, column: str) -> tuple[str, ...]:
        """The regions with at least one value in a column.

        Args:
            column: One of `columns`.

        Returns:
            Their names; none if there is no such column.
        """
        return tuple(self._series[column].columns.tolist()) if column in self._series else ()

    def population(self, region: str) -> float | None:
        """A region's population.

        Args:
            region: Its exact name; see `resolve`.

        Returns:
            The number of people, or None if it is unknown.
        """
        size = self.regions["population"].get(region, np.nan)
        return None if np.isnan(size) else float(size)

    def children(self, region: str) -> tuple[str, ...]:
        """The regions inside a region, such as a country's states.

        Args:
            region: Its exact name; see `resolve`.

        Returns:
            The names of those whose `parent` it is.
        """
        return tuple(self.regions.index[self.regions["parent"] == region])

    def resolve(self, name: str) -> str:
        """Look up a region.

        Args:
            name: Its name, an alias or its code, in any letter case.

        Returns:
            Its name in these data.
        """
        if name in self.regions.index:
            return name
        wanted = str(name).strip().casefold()
        found = [
            region
            for region, code, aliases in self.regions[["code", "aliases"]].itertuples()
            if wanted in {spelling.casefold() for spelling in (region, code, *aliases) if spelling}
        ]
        found = [region for region in found if region in self.having("cases")] or found
        if len(found) > 1:
            raise InputError(f"{name!r} could mean {some_of(map(repr, found))}. Name one of them.")
        if not found:
            raise InputError(f"No region is called {name!r}. {suggest(name, self.regions.index)}")
        return found[0]

    def _resolve_all(self, regions: Sequence[str | Iterable[str]]) -> tuple[str, ...]:
        names = [x for entry in regions for x in ([entry] if isinstance(entry, str) else entry)]
        return tuple(dict.fromkeys(self.resolve(name) for name in names))

    def focus(self, *regions: str | Iterable[str]) -> EpiData:
        """Pick what is forecast. The other regions stay available for pooling.

        Args:
            *regions: Names, aliases or codes, or lists of them. With none, all are forecast again.

        Returns:
            A copy with these `targets`.
        """
        chosen = self._resolve_all(regions)
        if lacking := [region for region in chosen if region not in self.having("cases")]:
            raise InputError(
                f"The data hold no case counts for {some_of(lacking)}. Add a file that has them."
            )
        return replace(self, _focus=chosen or None)

    def select(self, *regions: str | Iterable[str]) -> EpiData:
        """Keep these regions and drop all others.

        Args:
            *regions: Names, aliases or codes, or lists of them.

        Returns:
            A copy with only these regions.
        """
        chosen = list(self._resolve_all(regions))
        series = {
            name: frame[[region for region in chosen if region in frame]]
            for name, frame in self._series.items()
        }
        editions = self._editions
        return replace(
            self,
            _series=_without_empty(series),
            _spans={name: frame.filter(items=chosen) for name, frame in self._spans.items()},
            regions=self.regions.loc[chosen],
            repairs=self.repairs[self.repairs["region"].isin(chosen)],
            _editions=None if editions is None else editions[editions["region"].isin(chosen)],
            _focus=tuple(region for region in self._focus or () if region in chosen) or None,
        )

    def until(self, origin: DateLike) -> EpiData:
        """Only what was known on `origin`: no later date and, with `as_of`, no later edition.

        If the data were read with an `edition_lag`, editions up to so many days later count too.

        Args:
            origin: The last date to keep.

        Returns:
            A copy that ends on that date, from which a model then forecasts.

        Examples:
            >>> import epiweave as ew
            >>> known = ew.example().until("2021-01-30")  # simulated
            >>> print(known.origin.date())
            2021-01-30
            >>> known.weekly().shape  # weeks, regions
            (4, 4)
        """
        cut = as_date(origin, "The origin")
        if cut == self._cut:
            return self
        dates = dates_of(self)
        if cut < dates[0] + 6 * DAY or (cut - dates[-1]).days > 366:
            raise InputError(
                f"The origin {cut:%Y-%m-%d} is outside the data, which run from "
                f"{dates[0] + 6 * DAY:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Pick a date between."
            )
        dates = pd.date_range(dates[0], cut, name="date", unit="ns")
        series = {name: frame.reindex(dates) for name, frame in self._series.items()}
        editions, deadline = self._editions, cut + DAY * (self._edition_lag or 0)
        if editions is not None:
            revised = editions["region"].unique()
            editions = editions[(editions["as_of"] <= deadline) & (editions["date"] <= cut)]
            known, _ = _table.lay_out(_table.latest_edition(editions), dates)
            for column in editions.columns.drop(list(_table.KEYS)):
                name = column if column in series else column.removeprefix("cumulative_")
                if name in series:
                    parts = [series[name].drop(columns=revised, errors="ignore")]
                    series[name] = pd.concat([*parts, known.get(name)], axis="columns", sort=False)
        return replace(
            self,
            _series=_without_empty(series),
            _spans={name: frame.reindex(dates) for name, frame in self._spans.items()},
            repairs=self.repairs[self.repairs["date"] <= cut],
            _editions=editions,
            _cut=cut,
            _histories=cut_histories(self._histories, cut, deadline),
        )

    def _reports(self, column: str) -> pd.DataFrame:
        if column == "cases":
            self._require_cases()
        check_choice("column", column, self._series)
        return self._series[column]

    def _periods(self, column: str, region: str) -> np.ndarray:
        return self._periods_by_region(column)[region]

    def _periods_by_region(self, column: str) -> dict[str, np.ndarray]:
        def work_out() -> dict[str, np.ndarray]:
            frame, spans = self._reports(column), self._spans.get(column, pd.DataFrame())
            stated = dict(zip(spans.columns.tolist(), spans.to_numpy().T, strict=True))
            carried = set(self._carried.get(column, ()))
            return {
                name: report_periods(reports, carried=name in carried, stated=stated.get(name))
                for name, reports in zip(frame.columns.tolist(), frame.to_numpy().T, strict=True)
            }

        return derived(self, ("periods", column), work_out)

    def _holds_shares(self, column: str) -> bool:
        return column == "cases" and self.kind in SHARES

    def step(self, region: str) -> int:
        """How often a region reports cases.

        Args:
            region: Its exact name; see `resolve`.

        Returns:
            7 if it reports by whole weeks, else 1.
        """
        return usual_step(self._periods("cases", region))

    def daily(self, column: str = "cases") -> pd.DataFrame:
        """One column by day.

        A count that covers several days is shared evenly among them, and a share holds on each.

        Args:
            column: One of `columns`.

        Returns:
            A date-by-region frame, NaN where unknown. Every column has the same dates, which begin
                at least six days before the first row of the data.
        """
        frame = self._reports(column)
        if column not in COUNTS:
            return frame.copy()
        by_day = held if self._holds_shares(column) else spread

        def work_out() -> np.ndarray:
            values = frame.to_numpy(copy=True)
            for i, periods in enumerate(self._periods_by_region(column).values()):
                values[:, i] = by_day(values[:, i], periods)
            return values

        values = derived(self, ("daily", column), work_out)
        return pd.DataFrame(values, frame.index, frame.columns, copy=True)

    def weekly(self, column: str = "cases", end: DateLike | None = None) -> pd.DataFrame:
        """One column by week: totals of a count or rate, and means of anything else.

        Args:
            column: One of `columns`.
            end: The last day of the last week; by default the origin.

        Returns:
            A frame of regions by each week's last date. A total is NaN if any of its days is
                unknown.
        """
        last = self.origin if end is None else as_date(end)
        daily = self.daily(column)
        weeks = max(((last - daily.index[0]).days + 1) // 7, 0)
        days = pd.date_range(end=last, periods=7 * weeks, name="date", unit="ns")
        blocks = daily.reindex(days).to_numpy().reshape(weeks, 7, daily.shape[1])
        if column == "cases" and self.kind != COUNT:
            values = (blocks.mean if self.kind in SHARES else blocks.sum)(axis=1).round(12)
        elif column in COUNTS:
            # Rounding undoes the error of dividing a weekly total by seven.
            values = blocks.sum(axis=1).round(6)
        else:
            values = np.ma.masked_invalid(blocks).mean(axis=1).filled(np.nan)
        return pd.DataFrame(values, days[6::7], daily.columns)

    def clean(
        self, steps: Sequence[CleaningStep], columns: Sequence[str] = ("cases", "deaths")
    ) -> EpiData:
        """Apply the steps to each region's counts, and record every change in `repairs`.

        Clean after `until`, never before: a repair may use any date that it is given.

        Args:
            steps: Steps or a preset from `epibase.cleaning`, or your own, in the order to apply
                them.
            columns: The counts to clean; any that the data lack is skipped.

        Returns:
            A cleaned copy, without earlier editions.
        """
        series, carried, repairs = dict(self._series), dict(self._carried), [self.repairs]
        for column in (name for name in columns if name in series):
            periods, shares = partial(self._periods, column), self._holds_shares(column)
            series[column], changes = repair(series[column], periods, steps, shares=shares)
            repairs.append(changes.assign(column=column)[self.repairs.columns])
            carried[column] = ()
        return replace(
            self,
            _series=series,
            _carried=carried,
            _spans={name: frame for name, frame in self._spans.items() if name not in columns},
            repairs=pd.concat(repairs, ignore_index=True),
            _editions=None,
        )

    def to_frame(self) -> pd.DataFrame:
        """The long table `date, region, cases, …, population`, with new counts per period.

        If some periods are neither days nor weeks, a last column `start_date` has their first days.
        """
        from epibase._data.views import long_table

        return long_table(self)

    def plot(self, column: str = "cases") -> Figure:
        """Draw one column for the target regions.

        Args:
            column: One of `columns`.

        Returns:
            A Matplotlib figure with a panel a region: the daily values and their 7-day mean.
        """
        from epibase._data.plot import plot_data

        return plot_data(self, column)

    def __repr__(self) -> str:
        return f"EpiData({len(self.regions)} regions; columns {some_of(self.columns, 8)})"

    def _repr_html_(self) -> str:
        from epibase._data.views import overview_html

        return overview_html(self)


def derived(data: EpiData, key: tuple[Any, ...], work: Callable[[], Result]) -> Result:
    """The result of `work`, kept as long as the data live. It must not refer to them."""
    try:
        hash(key)
    except TypeError:
        return work()
    known = _DERIVED.setdefault(data, {})
    if key not in known:
        known[key] = work()
    return known[key]


def dates_of(data: EpiData) -> pd.DatetimeIndex:
    """The days that every column of `data.daily` has."""
    return next(iter(data._series.values())).index


def report_spans(data: EpiData, region: str) -> pd.Series:
    """By date, the days that the region's report of cases covers; 0 where there is none."""
    return pd.Series(data._periods("cases", region), dates_of(data), copy=True)


def has_backlog(data: EpiData, region: str) -> bool:
    """Whether the region's cases came as running totals, the first of which covers unknown days."""
    return region in data._carried.get("cases", ())


def recent_span(data: EpiData, region: str) -> int:
    """The days that the region's latest reports of cases are stated to cover; else 1."""
    if region not in data._spans.get("cases", ()) or region not in data._series.get("cases", ()):
        return 1
    stated = data._spans["cases"][region].to_numpy()[data._periods("cases", region) > 0]
    return int(np.median(np.nan_to_num(stated[-3:], nan=1)))


def require_counts(data: EpiData, who: str) -> None:
    """Refuse rates and shares on behalf of `who`, a model or a command that counts people."""
    if data.kind != COUNT:
        raise InputError(
            f"{who} needs counts of people, but the data hold {plural(data.kind)}. Give counts. Or "
            "forecast with --model ensemble, slow or damped-trend. If they are counts after all, "
            "say --kind count."
        )


def _without_empty(series: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    kept = {}
    for name, frame in series.items():
        present = ~np.isnan(frame.to_numpy(float)).all(axis=0)
        if present.any():
            kept[name] = frame if present.all() else frame.loc[:, present]
    # One frame always stays, since it carries the dates.
    return kept or {name: frame.iloc[:, :0] for name, frame in list(series.items())[:1]}
