"""What the values of `cases` are: counts, or rates or shares that stand in their place."""

from __future__ import annotations

COUNT = "count"
KINDS = (COUNT, "rate", "share", "percent")
SHARES = ("share", "percent")
"""Counts and rates add up over days. The share of a week is the mean of its days'."""

_PLURALS = {COUNT: "counts", "rate": "rates", "share": "shares", "percent": "percentages"}
_WEEKLY = {COUNT: "New cases a week", "rate": "Rate a week", "share": "Share", "percent": "Percent"}


def plural(kind: str) -> str:
    """The word for such values in a message."""
    return _PLURALS[kind]


def weekly_label(kind: str) -> str:
    """The title of an axis or a table of such values by week."""
    return _WEEKLY[kind]
