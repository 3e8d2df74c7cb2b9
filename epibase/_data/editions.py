"""Which edition of the data an origin sees."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core.dates import DAY
from epibase._core.errors import check_range
from epibase._core.remedies import for_python
from epibase._core.store import fingerprint
from epibase._data.data import EpiData
from epibase._data.histories import (
    HistoryTables,
    backdated,
    cut_histories,
    in_editions,
    weekly_values,
)
from epibase._data.table import oldest_first

NO_REPORT_DATES = "no column is known to say when each case was reported."
"""Begins a reader's note on how to name that column, which a nowcast repeats when it refuses."""

_LONGEST_LAG_DAYS = 366
_RECENT_DATES = 16
_FOLLOWED = 10 * DAY
_LEAST_CHANGE = 0.01


def with_edition_lag(data: EpiData, days: int | None) -> EpiData:
    """The data, of which each origin sees the editions dated up to `days` after it."""
    if days is None:
        return data
    check_range("--edition-lag", days, 0, _LONGEST_LAG_DAYS, whole=True)
    return replace(data, _edition_lag=int(days))


def without_editions(data: EpiData) -> EpiData:
    """The values as they stand, with no record of how they got there."""
    return data if data._editions is None else replace(data, _editions=None)


def as_it_stands(data: EpiData) -> EpiData:
    """Uncut data, cut at their last cases. The newest edition is the present."""
    origin = data.origin
    cut = without_editions(data).until(origin)
    cut = replace(cut, _histories=cut_histories(data._histories, origin))
    if data._editions is None:
        return cut
    editions = data._editions[data._editions["date"] <= origin]
    lag = max((data._editions["as_of"].max() - origin).days, 0)
    return replace(cut, _editions=editions, _edition_lag=lag)


def earlier_by(data: EpiData, days: int) -> EpiData:
    """Cut data with an origin so many days earlier, and the same edition."""
    if not days:
        return data
    lag = (data._edition_lag or 0) + days
    return replace(data, _edition_lag=lag).until(data.origin - days * DAY)


def as_known_then(data: EpiData, origin: pd.Timestamp) -> EpiData:
    """Like `until`, but a date before a region's first edition sees that edition, cut."""
    data, editions = replace(data, _histories=backdated(data._histories, origin)), data._editions
    if editions is None:
        return replace(data, _cut=None).until(origin)
    first = editions.groupby("region")["as_of"].transform("min")
    early = (editions["as_of"] == first) & (first > origin + DAY * (data._edition_lag or 0))
    if early.any():
        editions = editions.assign(as_of=editions["as_of"].mask(early, origin))
    return replace(data, _editions=editions, _cut=None).until(origin)


def usually_revised(data: EpiData) -> list[str]:
    """The regions of cut data most of whose recent values changed soon after they came."""
    if data._editions is None:
        return []
    rows = data._editions.reindex(columns=["region", "date", "as_of", "cases", "cumulative_cases"])
    dates = np.unique(rows["date"])[-_RECENT_DATES - 1 : -1]
    rows = oldest_first(rows[rows["date"].isin(dates)])
    rows = rows.assign(value=rows["cases"].fillna(rows["cumulative_cases"])).dropna(subset="value")
    # A restatement of all weeks at once is no habit, so only the week after a first report counts.
    since = rows["as_of"] - rows.groupby(["region", "date"])["as_of"].transform("first")
    groups = rows[since <= _FOLLOWED].groupby(["region", "date"])
    first, final = groups[["as_of", "value"]].first().reset_index("date"), groups["value"].last()
    absent = first["as_of"] > first["date"] + DAY * (data._edition_lag or 0)
    # Dates from before the first edition, or from a pause, had no chance to be seen in time.
    editions = np.unique(data._editions["as_of"])
    following = editions[np.searchsorted(editions, first["date"]).clip(max=len(editions) - 1)]
    watched = (following <= first["date"] + DAY * (data._edition_lag or 0)).to_numpy()
    changed = absent | ((first["value"] / final.to_numpy() - 1).abs() > _LEAST_CHANGE)
    shares = changed[watched & (final.to_numpy() > 0)].groupby("region").mean()
    return list(shares.index[shares >= 0.5])


def digest(data: EpiData) -> str:
    """A fingerprint of cut data, which is quick with a million rows of editions too."""
    columns = []
    if data._editions is not None:
        codes, names = pd.factorize(data._editions["region"])
        values = data._editions.drop(columns="region")
        columns = [codes, names, list(values), *(values[name].to_numpy() for name in values)]
    return fingerprint([replace(data, _editions=None, _edition_lag=None), columns])


def lag_warnings(data: EpiData) -> list[str]:
    """What to say, before a cut, if the lag has no editions to act on or the editions need one."""
    if data._editions is None:
        idle = "--edition-lag changed nothing, since the data have no `as_of` editions."
        return [for_python(idle)] if data._edition_lag else []
    if data._edition_lag is not None:
        return []
    newest = data._editions.groupby("as_of")["date"].max()
    delays = (newest.index - pd.DatetimeIndex(newest)).days.to_series()
    if len(delays) < 2 or delays.median() < 1:
        return []
    # An edition that only repeats the one before it says nothing of how soon data come.
    lag = int(delays[~newest.duplicated().to_numpy()].quantile(0.9, "higher"))
    late = (
        f"Editions are dated about {delays.median():.0f} days after their last date, so an origin "
        "does not see its own last days or week. If forecasters had those editions, say "
        f"--edition-lag {lag}; --edition-lag 0 silences this."
    )
    return [for_python(late)]


def has_histories(data: EpiData) -> bool:
    """Whether anything of a related signal is known by the origin of cut data."""
    return any(history.size for history in data._histories.values())


def signals_of(data: EpiData) -> HistoryTables:
    """The related signals whose latest weeks a forecast from cut data may use."""
    return {name: weekly_values(x) for name, x in data._histories.items() if in_editions(x)}


def real_time_settings(data: EpiData) -> dict[str, object]:
    """The edition lag in force and the names of the histories, for the record of a run."""
    return {"edition_lag": data._edition_lag, "history": list(data._histories)}
