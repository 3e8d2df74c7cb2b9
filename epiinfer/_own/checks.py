"""Predictive checks for observations of any kind, in their order along the first axis."""

from __future__ import annotations

import numpy as np
from scipy import special

from epibase._core import number
from epiinfer._checks.predictive import Statistic, most_unusual
from epiinfer._checks.verdict import Check
from epiinfer._problem.problem import Values

_LEVEL = 0.01
_STRETCHES, _FEWEST_FOR_PATTERNS = 5, 8
# A mean that is off by this share of the data's standard deviation matters to nobody.
_SMALL_SHARE = 0.02


def posterior_checks(observed: Values, predicted: Values) -> list[Check]:
    """For each name, whether posterior draws `[draw, …]` have its level, course and noise."""
    remedy = "The model does not describe these data: check its course and its noise."
    rows = []
    for name, data in observed.items():
        both = _stacked(data, predicted[name])
        statistics = [*_levels(both), *_of_residuals(both)]
        draws, level = "posterior predictive draws", _LEVEL / len(observed)
        rows.append(
            most_unusual(f"predictive_{name}", statistics, [name], name, draws, remedy, level)
        )
    return rows


def prior_checks(observed: Values, predicted: Values) -> list[Check]:
    """Whether the priors reach the level of each: one row, a failed one if there is any."""
    remedy = "The priors all but rule out these data: check their units, or widen them."
    draws, level = "prior predictive draws", _LEVEL / len(observed)
    rows = [
        most_unusual(
            "prior_predictive",
            _levels(_stacked(x, predicted[name])),
            [name],
            "level",
            draws,
            remedy,
            level,
        )
        for name, x in observed.items()
    ]
    return sorted(rows, key=lambda row: row.ok)[:1]


def _stacked(data: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """`[data and then draws, row, column]`, NaN wherever the data have a gap."""
    both = np.concatenate([data[None], predicted]).astype(float)
    both[:, np.isnan(data)] = np.nan
    both = both.reshape(len(both), *(data.shape[:1] or (1,)), -1)
    # A draw that failed or overflowed says nothing.
    return np.asarray(both[(np.isfinite(both) | np.isnan(both[0])).all(axis=(1, 2))])


def _levels(both: np.ndarray) -> list[Statistic]:
    """The mean of all, and those of a few stretches."""
    small, rows = _SMALL_SHARE * float(np.nanstd(both[0])) + 1e-12, np.arange(both.shape[1])
    stretches = (
        [rows, *np.array_split(rows, min(len(rows), _STRETCHES))] if len(rows) > 1 else [rows]
    )
    found = []
    for own in (x for x in stretches if not np.isnan(both[0, x]).all()):
        where = f" in rows {own[0]} to {own[-1]}" if len(own) < len(rows) else ""
        means = np.nanmean(both[:, own], axis=(1, 2))[:, None]
        found.append(Statistic(means, small, f"has a mean of {{}}{where}", number))
    return found


def _of_residuals(both: np.ndarray) -> list[Statistic]:
    """The size of the residuals, and how long they stay on one side.

    Only high values count: a fit with many latent values leaves small and alternating residuals.
    """
    from scipy.stats import rankdata

    known = ~np.isnan(both[0])
    z = special.ndtri((rankdata(np.nan_to_num(both), axis=0) - 0.5) / len(both)) * known
    squares = (z**2).sum(axis=(1, 2)) + 1e-12
    found = {"has residuals of {} standard deviations": np.sqrt(squares / known.sum())}
    if known.any(axis=1).sum() >= _FEWEST_FOR_PATTERNS:
        z = z[:, known.any(axis=1)]
        found["has residuals with an autocorrelation of {}"] = (z[:, 1:] * z[:, :-1]).sum(
            axis=(1, 2)
        ) / squares
    return [
        Statistic(np.maximum(x, np.median(x))[:, None], 0.05, phrase, "{:.2f}".format)
        for phrase, x in found.items()
    ]
