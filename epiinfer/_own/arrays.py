"""A user's data and parameters: arrays by name, and their entries as single numbers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epibase import InputError
from epiinfer._problem.problem import Values

Shapes = Mapping[str, tuple[int, ...]]

# A longer series is described by so many means, and only a shorter one on two scales.
_MOST_FEATURES, _MOST_DOUBLED = 128, 64
_LEVELS = (0.0, 0.25, 0.5, 0.75, 1.0)
_FAR_OFF = 10
# Stands for a simulation that overflowed or failed, which is then far from any data.
_FAILED = -50.0


def as_data(given: Any) -> dict[str, Any]:
    """The data by name, with each column or list of numbers as an array."""
    if not isinstance(given, Mapping | pd.DataFrame):
        raise InputError(
            f"The data are a {type(given).__name__}. Give arrays by name, as in "
            '{"cases": [3, 5, 9]}, or a frame with those columns.'
        )
    return {str(name): _as_array(value) for name, value in given.items()}


def _as_array(value: Any) -> Any:
    if isinstance(value, pd.Series) and pd.api.types.is_numeric_dtype(value) and value.hasnans:
        return value.to_numpy(float, na_value=np.nan)
    if isinstance(value, list | tuple) and any(x is None for x in value):
        return np.array(value, float)
    is_array = isinstance(value, list | tuple) or hasattr(value, "__array__")
    return np.array(value) if is_array else value


def as_observed(name: str, value: Any) -> np.ndarray:
    """Observations as numbers, NaN where unknown."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or np.isinf(array).any():
        raise InputError(f"{name} holds more than finite numbers. Give those, and NaN for a gap.")
    if np.isnan(array).all():
        raise InputError(f"{name} has no known value. Give at least one.")
    return array


def label(name: str, index: tuple[int, ...]) -> str:
    """An entry's name, such as `beta[2]`."""
    return f"{name}[{', '.join(map(str, index))}]" if index else name


def flattened(values: Values, shapes: Shapes) -> dict[str, np.ndarray]:
    """Each entry of those arrays that are there, whole or entry by entry, under its label."""
    found = {}
    for name, shape in shapes.items():
        for index in np.ndindex(shape):
            if (own := label(name, index)) in values:
                found[own] = np.asarray(values[own])
            elif name in values:
                found[own] = np.asarray(values[name])[(..., *index)]
    return found


def assembled(values: Values, shapes: Shapes) -> dict[str, np.ndarray]:
    """The inverse of `flattened`."""
    found = {}
    for name, shape in shapes.items():
        if name in values:
            found[name] = np.asarray(values[name])
        elif all(label(name, index) in values for index in np.ndindex(shape)):
            entries = np.stack([values[label(name, i)] for i in np.ndindex(shape)], axis=-1)
            found[name] = entries.reshape(*entries.shape[:-1], *shape)
    return found


def features_of(simulated: Values, like: Values) -> np.ndarray:
    """`[simulation, feature]`: the values themselves, on even scales, for a method to learn from.

    The observations `like` say where the gaps are, and which scales suit.
    """
    columns = []
    for name, pattern in like.items():
        known = ~np.isnan(pattern)
        values, seen = np.asarray(simulated[name], float)[:, known], pattern[known].astype(float)
        with np.errstate(all="ignore"):
            if (seen >= 0).all() and (seen == seen.round()).all():
                even, *others = np.log1p(values), 2 * np.sqrt(values + 0.375)
            else:
                scale = seen.std() or np.abs(seen).max() or 1
                # The plain values suit additive noise. Far-off ones would rule any regression.
                plain = ((values - seen) / scale).clip(-_FAR_OFF, _FAR_OFF)
                even, others = np.arcsinh(values / scale), [plain]
            if len(seen) > _MOST_FEATURES:
                edges = np.linspace(0, len(seen), _MOST_FEATURES + 1).astype(int)
                columns.append(np.add.reduceat(even, edges[:-1], axis=1) / np.diff(edges))
            else:
                columns += [even, *(others if len(seen) <= _MOST_DOUBLED else [])]
            if len(seen) >= len(_LEVELS):
                # What no linear function of the values shows: their spread and their roughness.
                rough = np.abs(np.diff(even, 2, axis=1)).mean(axis=1)
                spreads = np.log(np.column_stack([even.std(axis=1), rough]) + 1e-3)
                columns += [np.quantile(even, _LEVELS, axis=1).T, spreads]
    features = np.concatenate(columns, axis=1)
    return np.where(np.abs(features) < 1e12, features, _FAILED).astype(np.float32)
