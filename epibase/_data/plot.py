"""Drawing the data as they were read."""

from __future__ import annotations

from typing import TYPE_CHECKING

from epibase import _plotting as style
from epibase._data.kinds import COUNT
from epibase._data.table import COUNTS

if TYPE_CHECKING:
    from epibase._data.data import EpiData


def plot_data(data: EpiData, column: str) -> style.Plot:
    """One panel a target region; of very many, those with the largest totals."""
    daily = data.daily(column)
    daily = daily[[region for region in data.targets if region in daily] or daily.columns]
    largest = daily.sum().nlargest(style.MOST_PANELS).index
    regions = [region for region in daily if region in largest]
    figure, axes = style.panels(len(regions))
    for ax, region in zip(axes, regions, strict=True):
        ax.plot(daily.index, daily[region], color=style.SKY, linewidth=0.8, label="as read")
        ax.plot(daily.index, daily[region].rolling(7).mean(), color=style.INK, label="7-day mean")
        style.title(ax, region)
        style.date_axis(ax)
        if column in COUNTS:
            style.count_axis(ax)
    label = f"New {column} a day" if column in COUNTS else style.plain(column)
    if column == "cases" and data.kind != COUNT:
        label = f"Daily {data.kind}"
    style.finish(figure, "Date", label)
    return figure
