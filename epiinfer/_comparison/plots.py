"""Plots of comparisons. This module imports Matplotlib: import it where it is used."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.figure import Figure
from scipy import stats

from epibase import InputError
from epibase import _plotting as style
from epiinfer._comparison.entrants import family

_MARKERS = "osD^vP"


def error_against_seconds(
    distances: pd.DataFrame, seconds: pd.Series, reference: str | None
) -> Figure:
    """Each method's mean two-sample accuracy against its time, with a point for each budget."""
    if distances.empty:
        raise InputError(
            "No method was measured against a reference. Add pmcmc or nuts beside another method."
        )
    figure, (ax,) = style.panels(height=4.4)
    error = distances.groupby("method", sort=False)["c2st"].mean()
    for i, (name, own) in enumerate(error.groupby(family, sort=False)):
        look = {"color": style.colour(i), "marker": _MARKERS[i % len(_MARKERS)]}
        ax.plot(seconds[own.index], own, label=style.plain(name), **look)  # type: ignore[arg-type]
    label = f"{style.plain(reference)}, the reference"
    ax.axvline(seconds[str(reference)], color=style.INK, linestyle=":", linewidth=1, label=label)
    ax.axhline(0.5, color=style.INK, linewidth=0.7)
    ax.set(xscale="log", ylim=(0.47, 1.02))
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    style.finish(figure, "Seconds for one fit", "Two-sample test accuracy (0.5 is best)")
    return figure


def calibration(table: pd.DataFrame) -> Figure:
    """The distribution of the truth's rank, less the uniform one that calibration gives."""
    by_parameter = table.groupby("parameter", sort=False)
    figure, axes = style.panels(by_parameter.ngroups, columns=min(by_parameter.ngroups, 3))
    levels, outbreaks = np.linspace(0, 1, 101), table["outbreak"].nunique()
    band = [stats.binom.ppf(q, outbreaks, levels) / outbreaks - levels for q in (0.005, 0.995)]
    for ax, (name, rows) in zip(axes, by_parameter, strict=True):
        ax.fill_between(levels, *band, color="#E3E3E3", label="99% pointwise band if calibrated")
        for method, own in rows.groupby("method", sort=False):
            below = (own["rank"].to_numpy()[:, None] <= levels).mean(axis=0)
            ax.plot(levels, below - levels, linewidth=1.3, label=style.plain(method))
        style.title(ax, name)
    style.finish(figure, "Rank of the truth among the draws", "ECDF minus uniform")
    return figure
