"""Plots of a fit. This module imports Matplotlib: import it inside the function that draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epibase import _plotting as style
from ilm_bayes._model.outbreak import Outbreak, by_period, spread_evenly
from ilm_bayes._results.summary import LOGARITHMIC

Draws = Mapping[str, np.ndarray]

_BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)


def shown(name: str, values: np.ndarray) -> tuple[str, np.ndarray]:
    """A parameter's label and values on the scale on which it is drawn."""
    if name in LOGARITHMIC:
        return f"log₁₀ {name}", np.log10(np.maximum(values, 1e-300))
    return name, values


def predictive(outbreak: Outbreak, cases: xr.DataArray, regions: Sequence[str]) -> Figure:
    """Observed curves over the bands of simulated ones, the largest regions first."""
    simulated = cases.to_numpy().reshape(-1, *cases.shape[2:])
    observed = by_period(outbreak, spread_evenly(outbreak, outbreak.counts))[0]
    columns = [outbreak.regions.index(region) for region in regions]
    columns = sorted(columns, key=lambda k: -np.nansum(observed[:, k]))[: style.MOST_PANELS]
    first = max(int(np.argmax(np.isfinite(observed).any(axis=1))) - 7, 0)
    dates = cases.indexes["date"][first:]
    figure, axes = style.panels(len(columns))
    for ax, k in zip(axes, columns, strict=True):
        bands = dict(zip(_BANDS, np.quantile(simulated[:, first:, k], _BANDS, axis=0), strict=True))
        style.fan(ax, dates, bands)
        ax.plot(dates, bands[0.5], color=style.BLUE, linewidth=1.2, label="median simulated")
        seen = observed[first:, k]
        ax.plot(dates[: len(seen)], seen, ".", color=style.INK, markersize=3, label="observed")
        style.title(ax, outbreak.regions[k])
        style.date_axis(ax, 3)
        style.count_axis(ax)
        # A very wide band would flatten the data, so it may run off the top.
        top = max(np.nanmax(seen, initial=1), bands[0.5].max())
        ax.set_ylim(top=min(ax.get_ylim()[1], 3 * top))
    unit = "week" if outbreak.step * outbreak._period == 7 else "day"
    style.finish(figure, "Date", f"Reported cases a {unit}")
    return figure


def reproduction(draws: xr.DataArray, regions: Sequence[str]) -> Figure:
    """R over time, with the dates shaded that the data hardly inform."""
    regions, dates = regions[: style.MOST_PANELS], draws.indexes["date"]
    figure, axes = style.panels(len(regions), sharey=True, sharex=True)
    top = 1.5
    for ax, region in zip(axes, regions, strict=True):
        own = draws.sel(region=region)
        bands = dict(zip(_BANDS, np.quantile(own, _BANDS, axis=(0, 1)), strict=True))
        style.fan(ax, dates, bands)
        ax.plot(dates, bands[0.5], color=style.BLUE, linewidth=1.3, label="median")
        ax.axhline(1, color=style.INK, linewidth=0.7, linestyle="--")
        weak = ~own["informed"].to_numpy() & ~np.isnan(bands[0.5])
        # A band needs two dates, so each weak stretch reaches to its neighbours.
        weak = np.convolve(weak, np.ones(3), "same") > 0
        look: dict[str, Any] = {
            "color": style.GREY,
            "alpha": 0.25,
            "linewidth": 0,
            "label": "little data",
        }
        ax.fill_between(dates, 0, 1, where=weak, transform=ax.get_xaxis_transform(), **look)
        style.title(ax, "All regions" if region == "all" and draws.sizes["region"] > 1 else region)
        style.date_axis(ax, 3)
        ax.tick_params(labelbottom=True)
        top = max(top, 1.15 * np.nanmax(bands[0.75]))
    axes[0].set_ylim(0, top)
    style.finish(figure, "Date of infection", "R: infections that one case causes")
    return figure


def _density(ax: Axes, values: np.ndarray, ends: Any, **look: Any) -> None:
    """A histogram outline scaled to a peak of 1, with bins that suit these values."""
    low, high = np.quantile(values, [0.002, 0.998])
    heights, edges = np.histogram(values, 24, (low, max(high, low + 1e-3 * np.ptp(ends) + 1e-12)))
    ax.stairs(heights / max(heights.max(), 1), edges, **look)


def posteriors(by_method: Mapping[str, Draws], prior_draws: Draws, names: Sequence[str]) -> Figure:
    """Each method's draws over the prior."""
    figure, axes = style.panels(len(names), columns=min(len(names), 4))
    for ax, name in zip(axes, names, strict=True):
        label, prior = shown(name, prior_draws[name].ravel())
        draws = [shown(name, own[name].ravel())[1] for own in by_method.values()]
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


def rounds(cells: pd.DataFrame) -> Figure:
    """The cells of each round's grid, shaded by their probability."""
    by_axis = cells.groupby("axis", sort=False)
    figure, axes = style.panels(by_axis.ngroups, columns=min(by_axis.ngroups, 3), height=2.0)
    for ax, (axis, table) in zip(axes, by_axis, strict=True):
        shades = [(style.BLUE, float(0.04 + 0.9 * p)) for p in table["probability"]]
        heights = table["high"] - table["low"]
        ax.bar(table["round"], heights, 0.7, table["low"], color=shades, edgecolor="white")
        ax.plot(table["round"], table["estimate"], "o-", color=style.ORANGE, ms=3, label="estimate")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        if axis in LOGARITHMIC:
            ax.set_yscale("log")
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        style.title(ax, f"log {axis}" if axis in ("size", "coupling") else axis)
    style.finish(figure, "Round", "Cells of the grid; darker is likelier")
    return figure
