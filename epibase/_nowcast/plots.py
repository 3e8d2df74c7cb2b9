"""Plots of nowcasts. This module imports Matplotlib: import it where it is used."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibase import _plotting as style
from epibase._core.errors import check_choice
from epibase._data.kinds import COUNT, weekly_label

if TYPE_CHECKING:
    from epibase._nowcast.backtest import NowcastBacktest
    from epibase._nowcast.result import Nowcast

_BANDS = [0.025, 0.25, 0.75, 0.975]
# The last intervals can be so wide that the rest would be flattened.
_HEADROOM = 3


def _value_label(kind: str, window: int) -> str:
    """What one value is, for an axis or a table."""
    if window == 7:
        return weekly_label(kind)
    what = "New cases" if kind == COUNT else kind.capitalize()
    return f"{what} a day" if window == 1 else f"{what} in {window} days"


def plot_nowcast(nowcast: Nowcast, kind: str) -> Figure:
    """One panel a region, of the nowcast or of the delay."""
    check_choice("plot", kind, ("nowcast", "delay"))
    figure, panels = _panels(nowcast.reported.sum())
    if kind == "delay":
        for region, ax in panels:
            _delay(ax, nowcast.delay[nowcast.delay["region"] == region])
        style.finish(figure, "Days after the date", "Share of the final value")
        return figure
    quantiles = _by_region(nowcast.to_frame())
    for region, ax in panels:
        reported = nowcast.reported[region].dropna()
        width = 0.8 * reported.index.diff().min().days if len(reported) > 1 else 0.8
        ax.bar(reported.index, reported, width, color="#C4C4C4", label="Reported so far")
        if region in quantiles:
            _fan(ax, quantiles[region], reported.max())
    style.finish(figure, "", _value_label(nowcast.kind, nowcast.window))
    return figure


def plot_backtest(result: NowcastBacktest, kind: str) -> Figure:
    """Each origin's last date against its final value, or the scores by days back."""
    check_choice("plot", kind, ("nowcasts", "scores"))
    if kind == "scores":
        return _scores(result)
    rows = result.scores[result.scores["model"] == result.scores["model"].iloc[0]]
    rows = rows[rows["days_back"] == rows.groupby("region")["days_back"].transform("min")]
    keys = ["region", "origin", "date"]
    quantiles = _by_region(result.nowcasts.merge(rows[keys], on=keys))
    figure, panels = _panels(rows.groupby("region")["observed"].sum())
    for region, ax in panels:
        own = rows[rows["region"] == region].set_index("date")
        dots = "." if len(own) < 30 else ""
        ax.plot(own["reported"], color=style.GREY, marker=dots, label="Reported at the time")
        ax.plot(own["observed"], color=style.INK, marker=dots, label="Final", zorder=3)
        _fan(ax, quantiles[region], own["observed"].max())
    style.finish(figure, "", _value_label(result._kind, result.window))
    return figure


def _panels(sizes: pd.Series) -> tuple[Figure, Iterator[tuple[str, Axes]]]:
    """The figure, and a panel for each of the largest regions."""
    regions = sizes.index[sizes.index.isin(sizes.nlargest(style.MOST_PANELS).index)]
    figure, axes = style.panels(len(regions))
    for region, ax in zip(regions, axes, strict=True):
        if list(regions) != ["all"]:
            style.title(ax, region)
    return figure, zip(regions, axes, strict=True)


def _by_region(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    return {
        str(region): rows.pivot(index="date", columns="quantile", values="value")
        for region, rows in table.groupby("region")
    }


def _fan(ax: Axes, quantiles: pd.DataFrame, largest: float) -> None:
    style.fan(ax, quantiles.index, {level: quantiles[level] for level in _BANDS})
    dot = "." if len(quantiles) == 1 else ""
    ax.plot(quantiles[0.5], color=style.BLUE, marker=dot, label="Nowcast")
    style.date_axis(ax)
    style.count_axis(ax)
    if (top := _HEADROOM * max(largest, quantiles[0.5].max())) > 0:
        ax.set_ylim(top=min(ax.get_ylim()[1], top))


def _delay(ax: Axes, delay: pd.DataFrame) -> None:
    if delay["low"].notna().any():
        style.fan(ax, delay["days"], {0.05: delay["low"], 0.95: delay["high"]})
    ax.plot(delay["days"], delay["completeness"], label="Estimated for the latest dates")
    if delay["earlier"].notna().any():
        label = "Seen on dates that are now final"
        ax.plot(delay["days"], delay["earlier"], ".", color=style.INK, markersize=4, label=label)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    if delay["completeness"].min() < 0.5:
        ax.set_ylim(bottom=0)


def _scores(result: NowcastBacktest) -> Figure:
    figure, (error, covered) = style.panels(2)
    by_day = result.summary("days_back")
    for i, model in enumerate(by_day.index.unique("model")):
        rows, baseline = by_day.loc[model].sort_index(), model == "uncorrected"
        colour = style.GREY if baseline else style.colour(i)
        error.plot(rows["wis"], color=colour, marker=".", label=model)
        if not baseline:
            covered.plot(rows["coverage_95"], color=colour, marker=".")
            covered.plot(rows["coverage_50"], color=colour, linestyle="--")
    style.title(error, "Mean WIS")
    style.count_axis(error)
    style.title(covered, "Coverage in %, of the 95% and (dashed) the 50% intervals")
    covered.set(ylim=(0, 102), yticks=[0, 25, 50, 75, 95])
    style.finish(figure, "Days before the origin")
    return figure
