"""The plot of scenarios and their differences from the baseline."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure

from epibase import _plotting as style
from epibase._core import check_choice
from hybrid._plots import close, first_regions


def plot_projections(
    table: pd.DataFrame, observed: pd.DataFrame, mode: str, regions: Sequence[str]
) -> Figure:
    """A row a region: cases on the left, and on the right their difference from the baseline."""
    for region in regions:
        check_choice("region", region, table["region"].unique())
    table = table[table["region"].isin(regions)] if regions else table
    names = list(table["scenario"].unique())
    colours = {name: style.colour(i - 1) if i else style.GREY for i, name in enumerate(names)}
    shown = first_regions(table)
    figure, axes = style.panels(2 * len(shown), columns=2, height=3.4 if len(shown) == 1 else 2.3)
    for i, (region, rows) in enumerate(shown):
        cases, difference = axes[2 * i : 2 * i + 2]
        past = observed[observed["region"] == region]
        cases.plot(past["date"], past["value"], color=style.INK, label="Reported")
        for (name, quantity), run in rows.groupby(["scenario", "quantity"], sort=False):
            ax, colour = cases if quantity == "cases" else difference, colours[name]
            ax.fill_between(run["date"], run["low"], run["high"], color=colour, alpha=0.16, lw=0)
            ax.plot(run["date"], run["value"], color=colour, label=style.plain(name))
        style.count_axis(cases)
        difference.axhline(0, color=style.GREY, lw=1)
        difference.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
        if max(map(abs, difference.get_ylim())) < 1000:
            difference.yaxis.set_major_formatter(ticker.ScalarFormatter())
        cases.set_ylabel("Cases a day (7-day mean)")
        difference.set_ylabel("Difference a day")
        style.title(cases, region)
        style.title(difference, "Scenario minus baseline")
        style.date_axis(cases)
        style.date_axis(difference)
    caption = f"Date. Bands are 90% intervals; {mode} mode; the relation is not causal"
    return close(figure, caption, regions=table["region"].nunique())
