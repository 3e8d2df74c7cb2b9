"""ArviZ's trace, rank and pair plots, under either of its generations. Imports Matplotlib."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from epibase import InputError
from epibase import _plotting as style
from epibase._core import import_arviz, to_arviz
from epiinfer._fit.labelled import by_draw
from epiinfer._fit.plots import shown

# ArviZ draws at most 40 panels unless its global settings are changed.
_MOST_PAIRED, _MOST_TRACED = 6, 20
_COLUMNS = 3


def chain_plot(
    kind: str,
    draws: Mapping[str, np.ndarray],
    names: Sequence[str],
    logarithmic: Collection[str],
    diverging: np.ndarray | None,
) -> Figure:
    """The `trace`, `rank` or `pair` plot of the first few of these parameters."""
    if kind == "pair" and len(names) < 2:
        raise InputError("A pair plot needs two parameters. Name more.")
    names = names[: _MOST_PAIRED if kind == "pair" else _MOST_TRACED]
    labelled = (shown(name, draws[name], logarithmic) for name in names)
    groups = {"posterior": by_draw({style.plain(label): values for label, values in labelled})}
    if diverged := diverging is not None and bool(np.any(diverging)):
        groups["sample_stats"] = by_draw({"diverging": np.asarray(diverging)})
    arviz = import_arviz()
    draw = _by_arviz_0 if arviz.__version__.startswith("0.") else _by_arviz_1
    return draw(arviz, kind, to_arviz(groups), len(names), diverged)


def _by_arviz_0(arviz: Any, kind: str, data: Any, count: int, diverged: bool) -> Figure:
    """It draws into our own axes."""
    if kind == "trace":
        figure, axes = style.panels(2 * count, columns=2, height=1.15)
        arviz.plot_trace(data, axes=np.reshape(axes, (count, 2)), compact=False, show=False)  # type: ignore[arg-type]
    elif kind == "rank":
        figure, axes = style.panels(count, columns=min(count, _COLUMNS), height=1.9)
        arviz.plot_rank(data, ax=np.array(axes), show=False)
    else:
        side = count - 1
        figure, axes = style.panels(side**2, columns=side, height=7.5 / max(side, 2))
        arviz.plot_pair(
            data,
            ax=np.reshape(axes, (side, side)) if side > 1 else axes[0],  # type: ignore[arg-type]
            divergences=diverged,
            scatter_kwargs={"alpha": 0.3, "s": 2},
            divergences_kwargs={"markersize": 4},
            show=False,
        )
    return _with_small_type(figure)


def _by_arviz_1(arviz: Any, kind: str, data: Any, count: int, diverged: bool) -> Figure:
    """It makes its figure through pyplot, which is then told to forget it."""
    from matplotlib import pyplot

    size = (9, 8) if kind == "pair" else (9, 1.9 * math.ceil(count / _COLUMNS))
    options = {"backend": "matplotlib", "figure_kwargs": {"figsize": size, "layout": "constrained"}}
    if kind == "pair":
        drawn = arviz.plot_pair(data, visuals={"divergence": diverged}, **options)
    else:
        drawn = getattr(arviz, f"plot_{kind}")(data, col_wrap=_COLUMNS, **options)
    figure = drawn.viz["figure"].item()
    pyplot.close(figure)
    # So that it shows itself in a notebook, like our others.
    figure.__class__ = style.Plot
    return _with_small_type(figure)


def _with_small_type(figure: Figure) -> Figure:
    figure.set_layout_engine("constrained")
    for ax in list(figure.axes):
        if not ax.has_data():
            ax.remove()
            continue
        ax.tick_params(labelsize=7.5)
        for text in (ax.title, ax.xaxis.label, ax.yaxis.label):
            text.set_fontsize(9)
    return figure
