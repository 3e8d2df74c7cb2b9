"""Draws as the labelled groups that ArviZ reads."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

_DRAWS = ("chain", "draw")
# The width of the noise that breaks ties in the log likelihood.
_TIE_BREAK = 1e-7


def variable(name: str) -> str:
    """A parameter's name in netCDF, where a slash would begin a group. A category may have one."""
    return name.replace("/", "\N{DIVISION SLASH}")


def by_draw(arrays: Mapping[str, np.ndarray], leading: tuple[str, ...] = _DRAWS) -> xr.Dataset:
    """A group of arrays `[chain, draw, …]`, whose further axes are named as ArviZ names them."""
    import xarray as xr

    def axes(name: str, x: np.ndarray) -> tuple[str, ...]:
        return (*leading, *(f"{name}_dim_{i}" for i in range(x.ndim - len(leading))))

    group = xr.Dataset({variable(n): (axes(variable(n), x), x) for n, x in arrays.items()})
    return group.assign_coords({name: np.arange(size) for name, size in group.sizes.items()})


def without_ties(log_likelihood: np.ndarray) -> np.ndarray:
    """The log likelihood plus a negligible noise.

    Where no draw expects an event it is the same in all, which ArviZ 1.x cannot smooth. Leaving
    such observations out would make the scores of two models incomparable.
    """
    return log_likelihood + _TIE_BREAK * np.random.default_rng(0).random(log_likelihood.shape)
