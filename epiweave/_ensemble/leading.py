"""What the latest weeks of related signals say beyond the members' forecasts.

The ratio of two signals of one epidemic moves slowly. So when it jumps, one of them is ahead, is
less noisy, or will be revised. The replay shows which, and how much of the jump to follow.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from epibase import QUANTILES
from epibase._baselines import huber
from epiweave._ensemble.combination import case_weights

_LOW, _MEDIAN, _HIGH = (QUANTILES.index(level) for level in (0.15, 0.5, 0.85))
# The log ratio is compared with its mean over each of these spans of weeks before.
_SPANS = ((1, 1), (2, 2), (3, 8))
_WEEKS_BACK = max(last for _, last in _SPANS)
# The offset of the logarithm, as a part of the peak of these last weeks.
_OFFSET_SHARE, _PEAK_WEEKS = 0.02, 156
# A jump beyond about this much is more likely a fault in the data, so it is squashed.
_DAMPING_SCALE = 0.7
# The pull of the coefficients to zero, or to those of the week before, in cases of unit width.
_RIDGE = 3.0
# The correlation of two regions' errors at one origin.
_TOGETHER = 0.3
_LEAST_WIDTH = 0.05
_PRIOR_CASES = 50.0
# Signals are followed if they explain this part of the first week's errors, in so many cases.
_LEAST_GAIN, _FEWEST_CASES = 0.03, 30


def jumps_in_ratio(weekly: pd.DataFrame, signals: Iterable[pd.DataFrame]) -> np.ndarray:
    """On (region, predictor): how far each signal's log ratio to the data is from what it was.

    It is NaN where a signal lacks the region or the last week.
    """
    weeks = pd.date_range(end=weekly.index[-1], periods=_PEAK_WEEKS, freq="7D")

    def logs(values: pd.DataFrame) -> pd.DataFrame:
        values = values.reindex(index=weeks, columns=weekly.columns).clip(lower=0)
        peak = values.rolling(3, min_periods=1).mean().max()
        return np.log(values.tail(_WEEKS_BACK + 1) + _OFFSET_SHARE * peak.where(peak > 0))

    columns = []
    for signal in signals:
        # A zero is often a report that failed, and says nothing of a ratio anyway.
        ratio = (logs(signal.where(signal > 0)) - logs(weekly))[::-1]
        # A span with no reports repeats the one before it.
        earlier = pd.DataFrame([ratio.iloc[a : b + 1].mean() for a, b in _SPANS]).ffill()
        columns += list((ratio.iloc[0] - earlier).to_numpy(float))
    jumps = np.reshape(columns, (len(columns), weekly.shape[1])).T
    return _DAMPING_SCALE * np.tanh(jumps / _DAMPING_SCALE)


def learn_lead(
    past: np.ndarray, truth: np.ndarray, jumps: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Coefficients on (predictor, horizon), and by horizon the part of the errors that they leave.

    `past` has log quantiles on (origin, region, horizon, level), and `jumps` is on (origin, region,
    predictor). None if the jumps explain too little.
    """
    cases = case_weights(truth, past) * np.isfinite(jumps).any(axis=-1, keepdims=True)
    if np.count_nonzero(cases[..., 0]) < _FEWEST_CASES:
        return None
    found, coefficients, left = np.zeros(jumps.shape[-1]), [], []
    for week in range(truth.shape[-1]):
        used, quantiles, share = cases[..., week] > 0, past[..., week, :], 1.0
        if used.any():
            x, y = np.nan_to_num(jumps[used]), (truth[..., week] - quantiles[..., _MEDIAN])[used]
            # Where members disagree widely, the medians of their quantiles may be out of order.
            width = np.abs(quantiles[..., _HIGH] - quantiles[..., _LOW])[used] + _LEAST_WIDTH
            weight, origins = cases[..., week][used], np.nonzero(used)[0]
            both = _decorrelated(np.column_stack([x, y]), origins, weight / width**2)
            ridge = np.full(len(found), _RIDGE)
            found = huber(both[:, :-1], both[:, -1], weight / width**2, found, ridge)
            after, before = (np.abs(e) @ (weight / width) + 1e-9 for e in (y - x @ found, y))
            share = min(after / before, 1) ** (weight.sum() / (weight.sum() + _PRIOR_CASES))
        coefficients.append(found)
        left.append(share)
    return (np.transpose(coefficients), np.array(left)) if left[0] <= 1 - _LEAST_GAIN else None


def _decorrelated(rows: np.ndarray, origins: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The rows less a part of their origin's mean, as in generalised least squares.

    All regions miss a turn together, and a few origins cannot tell why. So it is mostly the
    differences between regions that are learned from.
    """
    _, group, sizes = np.unique(origins, return_inverse=True, return_counts=True)
    shares = (group == np.arange(len(sizes))[:, None]) * weight
    means = shares @ rows / shares.sum(axis=1, keepdims=True)
    part = 1 - (1 + sizes * _TOGETHER / (1 - _TOGETHER)) ** -0.5
    return rows - (part[:, None] * means)[group]


def lead_of(
    jumps: np.ndarray, coefficients: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """On (…, region, horizon): the shift of each median, and the factor on its intervals."""
    seen = np.isfinite(jumps).any(axis=-1, keepdims=True)
    return np.nan_to_num(jumps) @ coefficients, np.where(seen, left, 1.0)


def led(quantiles: np.ndarray, shift: np.ndarray, factor: np.ndarray) -> np.ndarray:
    """Apply them. Later weeks take the last learned week's shift, and keep their width."""
    weeks, last = np.arange(quantiles.shape[-2]), shift.shape[-1] - 1
    shift, factor = (x[..., weeks.clip(max=last)] for x in (shift, factor))
    median, factor = quantiles[..., _MEDIAN, None], np.where(weeks > last, 1, factor)
    return median + shift[..., None] + factor[..., None] * (quantiles - median)
