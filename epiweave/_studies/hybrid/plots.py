"""The figures of the hybrid papers, drawn from our results."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epibase import EpiData
from epibase import _plotting as style
from hybrid._front import MOBILITY, POLICY, SETS, close, covariate


def errors(scores: pd.DataFrame) -> Figure:
    """Each window's MAPE, in a panel for each set of predictors."""
    figure, axes = style.panels(len(SETS), columns=len(SETS), height=3.0, sharey=True)
    by_model = dict(list(scores.set_index("days").groupby("model")))
    for ax, name in zip(axes, SETS, strict=True):
        if (printed := by_model[name]["published_mape"]).notna().any():
            ax.plot(printed, "o", color=style.INK, ms=3.5, label="Published")
        ax.plot(by_model[name]["mape"], color=style.BLUE, label="The paper's setting")
        ax.plot(by_model[f"improved, {name}"]["mape"], color=style.ORANGE, label="Improved")
        for baseline, line in (("last value held", "--"), ("β held", ":")):
            label = baseline.replace("last", "Last")
            ax.plot(by_model[baseline]["mape"], line, color=style.GREY, lw=1, label=label)
        style.title(ax, name)
    axes[0].set_ylim(bottom=0)
    style.finish(figure, "Days of training", "MAPE (%), conditional mode")
    return figure


def window(training: pd.DataFrame, test: pd.DataFrame) -> Figure:
    """β and the cases in one window: inverted or reported, fitted, and projected."""
    figure, (beta, cases) = style.panels(2, height=2.7)
    past = training.set_index("date")
    future = test.set_index("date")
    # A projection's β is dated by the day that it leads to.
    earlier = future.shift(-1, freq="D")
    truths = (
        (beta, [past["beta"].dropna(), earlier["inverted_beta"]], earlier["beta"]),
        (cases, [past["cases"], future["observed"]], future["value"]),
    )
    for ax, parts, projected in truths:
        ax.plot(pd.concat(parts), color=style.GREY, lw=1, label="Inverted or reported")
        ax.plot(projected, color=style.VERMILION, lw=1.5, label="Projected (conditional mode)")
        style.date_axis(ax)
    beta.plot(past["fitted_beta"], color=style.BLUE, lw=0.9, label="Fitted")
    beta.set(ylabel="β (per day)", ylim=(0, None))
    cases.set_ylabel("Cases a day (7-day mean)")
    style.count_axis(cases)
    return close(figure)


def influence(table: pd.DataFrame) -> Figure:
    """Our relative influence as bars, and the published as dots."""
    sizes = table.groupby("model", sort=False).size()
    figure, axes = style.panels(
        len(sizes), columns=1, height=2.2, sharex=True, height_ratios=list(sizes)
    )
    for ax, (name, rows) in zip(axes, table.groupby("model", sort=False), strict=True):
        places = np.arange(len(rows))
        ax.barh(places, rows["influence"], color=style.BLUE, label="Ours")
        if rows["published_influence"].notna().any():
            ax.plot(rows["published_influence"], places, "o", color=style.ORANGE, label="Published")
        ax.set_yticks(places, rows["label"], fontsize=8)
        ax.set_ylim(len(rows) - 0.4, -0.6)
        ax.grid(False)
        style.title(ax, f"{name}, {rows['days'].iloc[0]} days")
    style.finish(figure, "Relative influence on log β (%)")
    return figure


def predictors(data: EpiData, start: pd.Timestamp) -> Figure:
    """The national policy indices and mobility."""
    names = {k: v for k, v in (POLICY | MOBILITY).items() if k in data.columns}
    figure, axes = style.panels(len(names), height=1.3, sharex=True)
    for ax, (column, name) in zip(axes, names.items(), strict=True):
        series = covariate(data, column)[0][data.targets[0]][start:]
        ax.plot(series, lw=0.9, color=style.BLUE if column in POLICY else style.GREEN)
        ax.set_title(f"{column} {name}", fontsize=8, loc="left")
        style.date_axis(ax)
    style.finish(figure, "Date", "Policy level, or change in mobility (%)")
    return figure
