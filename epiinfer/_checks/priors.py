"""Whether the data contradict the priors, and how far the answer leans on them.

Both work on normal scores, Φ⁻¹(F(value)), in which every prior is a standard normal.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import special

from epibase._core import some_of
from epiinfer._checks.verdict import Check, judged

# Under a right model the truth is a draw from the priors, so among all parameters a posterior lies
# this far out at most about twice as often.
_CONFLICT_LEVEL = 0.01
# In posterior deviations. With a normal likelihood and a right prior the shift has a deviation of
# at most 0.5; the estimate from a chain is noisier than that.
_MOST_SHIFT = 2.0
_UNMOVED_DEVIATION, _UNMOVED_MEAN = 0.75, 1.0


def conflict(scores: Mapping[str, np.ndarray]) -> list[Check]:
    """Whether a posterior lies where its prior hardly reaches."""
    if not scores:
        return []
    medians = {name: float(np.median(z)) for name, z in scores.items()}
    tails = {name: special.ndtr(-abs(z)) for name, z in medians.items()}
    worst = min(tails, key=tails.__getitem__)
    far = [name for name, tail in tails.items() if 2 * len(tails) * tail < _CONFLICT_LEVEL]
    if not far:
        return [
            Check("prior_conflict", True, "No posterior median lies far in the tail of its prior.")
        ]
    text = (
        f"The data contradict the prior of {some_of(far)}: the estimate of {worst} is "
        f"{'above' if medians[worst] > 0 else 'below'} all but {100 * tails[worst]:.1g}% of its "
        f"prior. If such a value is possible, widen the prior (--prior {worst}=…). If not, the "
        "model is probably misspecified."
    )
    return [Check("prior_conflict", False, text)]


def sensitivity(scores: Mapping[str, np.ndarray], derived: Mapping[str, np.ndarray]) -> list[Check]:
    """How far each posterior mean would move if one prior were narrower about its median.

    The prior's normal score is given half its variance. To first order a mean then moves by its
    covariance with −score² / 2. Unlike power-scaling of the density, this also tests a flat prior.
    """
    quantities = {n: x.ravel() for n, x in {**scores, **derived}.items() if np.ptp(x) > 0}
    if not scores or not quantities:
        return []
    shifts = {
        (prior, name): abs(np.cov(x, -(z.ravel() ** 2) / 2)[0, 1]) / x.std()
        for prior, z in scores.items()
        for name, x in quantities.items()
    }
    (prior, name), shift = max(shifts.items(), key=lambda item: item[1])
    fact = (
        f"Halving the variance of the prior of {prior} would move "
        f"{'it' if name == prior else name} by {shift:.1f} posterior standard deviations, the "
        "most for any prior."
    )
    unmoved = [
        name
        for name, z in scores.items()
        if z.std() > _UNMOVED_DEVIATION and abs(z.mean()) < _UNMOVED_MEAN
    ]
    if unmoved:
        fact += (
            f" The data say little about {some_of(unmoved, 14)}: the posterior is close to the "
            "prior."
        )
    remedy = f"Fit again with a wider prior (--prior {prior}=…), and report both fits."
    return [judged("prior_sensitivity", shift <= _MOST_SHIFT, fact, remedy)]
