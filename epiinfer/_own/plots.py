"""Predictive plots of users' models. This module imports Matplotlib."""

from __future__ import annotations

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from epibase import _plotting as style
from epiinfer._own.arrays import label
from epiinfer._problem.problem import Values

_BANDS = (0.05, 0.25, 0.5, 0.75, 0.95)
_MOST_PANELS = 24


def predictive(observed: Values, predicted: Values) -> Figure:
    """Each series over the bands of its draws `[draw, …]`, with a panel for each column."""
    columns = [(name, i) for name, x in observed.items() for i in np.ndindex(x.shape[1:])]
    figure, axes = style.panels(min(len(columns), _MOST_PANELS))
    for ax, (name, column) in zip(axes, columns, strict=False):
        seen = np.atleast_1d(observed[name])[(..., *column)]
        drawn = predicted[name][(..., *column)].reshape(-1, len(seen)).astype(float)
        bands = np.nanquantile(np.where(np.isfinite(drawn), drawn, np.nan), _BANDS, axis=0)
        rows = np.arange(len(seen))
        if len(seen) == 1:
            # A band needs two places.
            rows, bands = np.array([-0.4, 0.4]), bands.repeat(2, axis=1)
        style.fan(ax, rows, dict(zip(_BANDS, bands, strict=True)))
        ax.plot(rows, bands[2], color=style.BLUE, linewidth=1.2, label="median simulated")
        ax.plot(seen, ".", color=style.INK, markersize=4, label="observed")
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, min_n_ticks=1))
        style.title(ax, label(name, column).replace("[", "[:, ") if column else name)
    style.finish(figure, "Row of the data", "Value")
    return figure
