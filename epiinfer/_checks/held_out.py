"""Whether a simulation-based method is calibrated on held-out simulations near the data.

Their true parameters are known. If the method's answers are right, each truth is a draw from its
answer, and so has a standard normal score in it. The simulations were chosen by their data alone,
which leaves that so.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from epiinfer._checks.verdict import Check

NEAR = 200
"""So many of the nearest held-out simulations are judged."""
_LEVEL, _FEWEST = 0.01, 30
# Smaller faults cost a 90% interval under five points of coverage, or little of its use.
_MOST_BIAS, _MOST_NARROWER, _MOST_WIDER = 0.5, 1.2, 1.4
_MOST_SCORE = 3.0


def scores_among(draws: np.ndarray, truths: np.ndarray) -> np.ndarray:
    """The normal score of each truth `[case, axis]` among its draws `[draw, case or 1, axis]`."""
    return np.asarray(special.ndtri(((draws < truths).sum(axis=0) + 0.5) / (len(draws) + 1)))


def calibration_check(
    names: Sequence[str],
    scores: np.ndarray,
    features: np.ndarray,
    weights: np.ndarray | None = None,
) -> Check:
    """Judge the scores `[case, axis]` of the truths, whose simulations have these features."""
    weights = np.ones(len(scores)) if weights is None else weights
    count = weights.sum() ** 2 / (weights @ weights) if len(scores) else 0
    if count < _FEWEST:
        text = "Too few held-out simulations lie near the data to test the method. Ask for more."
        return Check("calibration", False, text)
    z = scores.clip(-_MOST_SCORE, _MOST_SCORE)
    bias = np.average(z, axis=0, weights=weights)
    spread = np.sqrt(np.average((z - bias) ** 2, axis=0, weights=weights)) + 1e-9
    # What the features still tell of the errors is information that the method left unused.
    left = np.minimum(spread, _error_of_regression(features, z, weights))
    # A fault counts only if it is both large and beyond chance, among three for each axis.
    chance = -special.ndtri(_LEVEL / (4 * len(names))) / np.sqrt(count)
    faults = {
        "is biased by {:.1f} standard deviations": (np.abs(bias), max(_MOST_BIAS, chance)),
        "is {:.1f} times too narrow": (spread, max(_MOST_NARROWER, np.exp(chance / 2**0.5))),
        "is {:.1f} times too wide": (1 / left, max(_MOST_WIDER, np.exp(chance / 2**0.5))),
    }
    found = [
        f"{names[size.argmax()]} {phrase.format(size.max())}"
        for phrase, (size, most) in faults.items()
        if size.max() > most
    ]
    start = f"On the {len(z)} held-out simulations nearest to the data,"
    if found:
        remedy = "Ask for more simulations, or use a method with a likelihood."
        return Check("calibration", False, f"{start} the answer for {'; '.join(found)}. {remedy}")
    covered = np.average(np.abs(z) <= special.ndtri(0.95), axis=0, weights=weights)
    text = f"{start} 90% intervals hold {covered.min():.0%} to {covered.max():.0%} of the truths."
    return Check("calibration", True, text)


def _error_of_regression(features: np.ndarray, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By axis, the leave-one-out error of a ridge regression of the scores on the features."""
    from sklearn.linear_model import RidgeCV

    x = (features - features.mean(axis=0)) / (features.std(axis=0) + 1e-6)
    ridge = RidgeCV(np.geomspace(1, 1e4, 5), store_cv_results=True).fit(x.astype(float), z)
    squares = ridge.cv_results_.reshape(*z.shape, -1)
    return np.asarray(np.sqrt(np.average(squares, axis=0, weights=weights).min(axis=1)) + 1e-9)
