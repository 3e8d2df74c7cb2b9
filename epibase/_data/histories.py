"""The tables of related signals that data carry along, and what an origin sees of them.

A history is a frame with a column for each region. Its index is `date`, or `as_of` and `date` if it
is known when each value was published. An edition then holds only the values that it changed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

import pandas as pd

HistoryTables: TypeAlias = Mapping[str, pd.DataFrame]

OTHER_TARGET = "The target"
"""So begins the name of a history that came with the data, and was not asked for."""

_OLD = pd.Timedelta(weeks=4)


def in_editions(history: pd.DataFrame) -> bool:
    """Whether it is known when each value was published."""
    return history.index.nlevels > 1


def cut_histories(
    histories: HistoryTables, origin: pd.Timestamp, deadline: pd.Timestamp = pd.Timestamp.max
) -> HistoryTables:
    """Without the dates after the origin, and the editions after the deadline."""

    def cut(history: pd.DataFrame) -> pd.DataFrame:
        known = history.index.get_level_values(-1) <= origin
        if in_editions(history):
            known &= history.index.get_level_values("as_of") <= deadline
        return history[known].dropna(axis="columns", how="all")

    return {name: cut(history) for name, history in histories.items()}


def backdated(histories: HistoryTables, day: pd.Timestamp) -> HistoryTables:
    """With each first edition dated no later than the day, for a replay from before it."""

    def moved(history: pd.DataFrame) -> pd.DataFrame:
        if not in_editions(history) or history.empty:
            return history
        first = history.index[0][0]
        return history.rename(index={first: min(first, day)}, level="as_of")

    return {name: moved(history) for name, history in histories.items()}


def as_settled_by(histories: HistoryTables, day: pd.Timestamp) -> HistoryTables:
    """Weekly values up to an earlier day, which the editions since then hardly ever change.

    They are those known on that day, and old weeks that were filled in later as they first came.
    """
    settled = dict(cut_histories(backdated(histories, day), day, day))
    for name, history in histories.items():
        if in_editions(history):
            old = history[history.index.get_level_values("date") <= day - _OLD]
            first = pd.concat({day: old.groupby(level="date").first()}, names=["as_of"])
            both = pd.concat([first, settled[name]]).dropna(axis="columns", how="all")
            settled[name] = weekly_values(both)
    return settled


def weekly_values(history: pd.DataFrame) -> pd.DataFrame:
    """The newest values by week, with NaN for those that are unknown."""
    if not in_editions(history):
        return history
    newest = history.groupby(level="date").last()
    if newest.empty:
        return newest
    newest = newest.where(newest >= 0)
    if newest.index.to_series().diff().min() < pd.Timedelta(weeks=1):
        newest = newest.asfreq("D").rolling(7).mean()
    weeks = (newest.index[-1] - newest.index[0]).days // 7 + 1
    return newest.reindex(pd.date_range(end=newest.index[-1], periods=weeks, freq="7D", unit="ns"))
