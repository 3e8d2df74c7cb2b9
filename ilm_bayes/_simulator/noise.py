"""The probability of a report under the simulator's own noise, for the particle filter."""

from __future__ import annotations

import math

from ilm_bayes._simulator.random import internal

_PRECISION, _MOST_TERMS = 1e-14, 100_000


@internal
def log_binomial(k: int, n: int, p: float) -> float:
    """The log probability of k successes in n trials."""
    if k < 0 or k > n or (p <= 0 and k > 0) or (p >= 1 and k < n):
        return -math.inf
    if p <= 0 or p >= 1 or n == 0:
        return 0.0
    ways = math.lgamma(n + 1.0) - math.lgamma(k + 1.0) - math.lgamma(n - k + 1.0)
    return ways + k * math.log(p) + (n - k) * math.log1p(-p)


@internal
def _gamma_tail(shape: float, x: float, upper: bool) -> float:
    """The regularised incomplete gamma function, by its series or its continued fraction."""
    if x <= 0:
        return 1.0 if upper else 0.0
    front = math.exp(shape * math.log(x) - x - math.lgamma(shape))
    if x < shape + 1:
        term = total = 1 / shape
        for n in range(1, _MOST_TERMS):
            term *= x / (shape + n)
            total += term
            if term < _PRECISION * total:
                break
        return 1 - front * total if upper else front * total
    # Lentz's method.
    b = x + 1 - shape
    c, d = 1e300, 1 / b
    total = d
    for n in range(1, _MOST_TERMS):
        a = n * (shape - n)
        b += 2
        c, d = b + a / c, 1 / (b + a * d)
        total *= c * d
        if abs(c * d - 1) < _PRECISION:
            break
    return front * total if upper else 1 - front * total


@internal
def _mean_beyond(edge: float, mean: float, shape: float, upper: bool) -> float:
    """How far a gamma variate lies above `edge` on average, or else how far below it."""
    x = edge * shape / mean
    above = mean * _gamma_tail(shape + 1, x, upper) - edge * _gamma_tail(shape, x, upper)
    return above if upper else -above


@internal
def log_rounded_gamma(count: int, mean: float, variation: float) -> float:
    """The log probability that a gamma variate, rounded up or down at random, is `count`.

    That is the second difference of `_mean_beyond`, taken on the side where it is small.
    """
    if count < 0:
        return -math.inf
    if mean <= 0 or variation <= 0:
        chance = 1 - abs(mean - count)
    else:
        shape, upper = 1 / variation**2, count > mean
        chance = (
            _mean_beyond(count + 1.0, mean, shape, upper)
            - 2 * _mean_beyond(count + 0.0, mean, shape, upper)
            + _mean_beyond(count - 1.0, mean, shape, upper)
        )
    return math.log(chance) if chance > 0 else -math.inf
