"""Plots of a fit. This module imports Matplotlib: import it inside the function that draws."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from epibase import _plotting as style
from ilm_bayes._model.outbreak import Outbreak, by_period, spread_evenly

_BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)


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
