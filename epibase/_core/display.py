"""Summaries for notebooks."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd


def number(value: float) -> str:
    """A number as a reader wants it: whole when large, three digits when small."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def table_html(table: pd.DataFrame, most_rows: int | None = 24) -> str:
    """An escaped HTML table; the index is shown if it has names or is not a count."""
    labelled = any(table.index.names) or table.index.dtype.kind not in "iu"
    shown = table.reset_index() if any(table.index.names) else table
    index = labelled and shown is table
    words = [i for i, kind in enumerate(shown.dtypes, 1 + index) if kind.kind not in "biuf"]
    return shown.rename_axis(columns=[None] * shown.columns.nlevels).to_html(
        index=index,
        classes=[f"words-{place}" for place in words],
        border=0,
        na_rep="",
        float_format=number,
        max_rows=most_rows,
    )


def summary_html(heading: str, table: pd.DataFrame | None, notes: Iterable[str] = ()) -> str:
    """A heading, a table and the first few notes."""
    listed = list(notes)
    if len(listed) > 6:
        listed[5:] = [f"… and {len(listed) - 5} more in .notes"]
    items = "".join(f"<li>{escape(note)}</li>" for note in listed)
    body = "" if table is None else table_html(table)
    return f"<div><b>{escape(heading)}</b>{body}<ul>{items}</ul></div>"
