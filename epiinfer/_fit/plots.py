"""Plots of draws. This module imports Matplotlib: import it inside the function that draws."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibase import _plotting as style

Draws = Mapping[str, np.ndarray]


def shown(name: str, values: np.ndarray, logarithmic: Collection[str]) -> tuple[str, np.ndarray]:
    """A parameter's label and values on the scale on which it is drawn."""
    if name in logarithmic:
        return f"log₁₀ {name}", np.log10(np.maximum(values, 1e-300))
    return name, values


def _density(ax: Axes, values: np.ndarray, ends: Any, **look: Any) -> None:
    """A histogram outline scaled to a peak of 1, with bins that suit these values."""
    low, high = np.quantile(values, [0.002, 0.998])
    heights, edges = np.histogram(values, 24, (low, max(high, low + 1e-3 * np.ptp(ends) + 1e-12)))
    ax.stairs(heights / max(heights.max(), 1), edges, **look)


def posteriors(
    by_method: Mapping[str, Draws],
    prior_draws: Draws,
    names: Sequence[str],
    logarithmic: Collection[str],
) -> Figure:
    """Each method's draws over the prior."""
    figure, axes = style.panels(len(names), columns=min(len(names), 4))
    for ax, name in zip(axes, names, strict=True):
        label, prior = shown(name, prior_draws[name].ravel(), logarithmic)
        draws = [shown(name, own[name].ravel(), logarithmic)[1] for own in by_method.values()]
        ends = np.array([np.quantile(x, [0.01, 0.97]) for x in (prior, *draws)])
        limits = ends.min() - 0.05 * np.ptp(ends), ends.max() + 0.05 * np.ptp(ends)
        _density(ax, prior[prior <= limits[1]], limits, fill=True, color="#D9D9D9", label="prior")
        for i, (values, method) in enumerate(zip(draws, by_method, strict=True)):
            look = {"color": style.colour(i), "linewidth": 1.4, "label": style.plain(method)}
            _density(ax, values[values <= limits[1]], limits, **look)
        ax.set(yticks=[], xlim=limits if limits[0] < limits[1] else None)
        style.title(ax, label)
    style.finish(figure, "Value", "Relative density")
    return figure


def rounds(
    cells: pd.DataFrame, parameters: Collection[str], logarithmic: Collection[str]
) -> Figure:
    """The cells of each round's grid, shaded by their probability.

    An axis that is none of the `parameters` is the logarithm of what it is called.
    """
    by_axis = cells.groupby("axis", sort=False)
    figure, axes = style.panels(by_axis.ngroups, columns=min(by_axis.ngroups, 3), height=2.0)
    for ax, (axis, table) in zip(axes, by_axis, strict=True):
        shades = [(style.BLUE, float(0.04 + 0.9 * p)) for p in table["probability"]]
        heights = table["high"] - table["low"]
        ax.bar(table["round"], heights, 0.7, table["low"], color=shades, edgecolor="white")
        ax.plot(table["round"], table["estimate"], "o-", color=style.ORANGE, ms=3, label="estimate")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        if axis in logarithmic:
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        style.title(ax, axis if axis in parameters else f"log {axis}")
    style.finish(figure, "Round", "Cells of the grid; darker is likelier")
    return figure
