import numpy as np
import pytest
from numba import njit
from scipy import stats

from ilm_bayes._simulator.random import binomial, infections, stream, unit_gamma

COUNT = 100_000


@njit
def draw(kind, n, value, count):
    out, state = np.empty(count), stream(np.uint64(12345), n)
    for i in range(count):
        if kind == 0:
            out[i], state = binomial(n, value, state)
        elif kind == 1:
            out[i], state = infections(n, value, state)
        else:
            out[i], state = unit_gamma(value, state)
    return out


def p_value(draws, law):
    """A chi-squared test on up to 40 cells of similar probability."""
    edges = np.unique(law.ppf(np.r_[1e-3, np.linspace(0.01, 0.99, 38), 0.999]))
    edges = edges[law.sf(edges) > 1e-4]
    if not len(edges):
        return float(np.mean(draws == law.median()) > 0.999)
    expected = np.diff(np.r_[0, law.cdf(edges), 1]) * len(draws)
    seen = np.bincount(np.searchsorted(edges, draws), minlength=len(expected))
    return stats.chisquare(seen, expected).pvalue


@pytest.mark.parametrize("n", [1, 2, 7, 63, 64, 65, 128, 129, 300, 5_000, 10**6, 2**31 - 1])
def test_binomial_matches_scipy_over_its_whole_range(n):
    means = [m / n for m in (0.05, 3, 13.9, 14.1, 40, 700) if m < n]
    for p in [1e-3, 0.1, 0.5, 0.51, 0.93, *means, *(1 - p for p in means)]:
        assert p_value(draw(0, n, p, COUNT), stats.binom(n, p)) > 1e-5, p


@pytest.mark.parametrize("n", [3, 500, 20_000, 9_000_000])
def test_infections_follow_equation_one(n):
    for hazard in (1e-8, 1e-6, 3e-5, 9e-4, 1.1e-3, 0.3, 4.0):
        law = stats.binom(n, -np.expm1(-hazard))
        assert p_value(draw(1, n, hazard, COUNT), law) > 1e-5, hazard


@pytest.mark.parametrize(("p", "expected"), [(0.0, 0), (-0.0, 0), (np.nan, 0), (1.0, 900)])
def test_certain_outcomes(p, expected):
    assert (draw(0, 900, p, 10) == expected).all()


@pytest.mark.parametrize("variation", [0.05, 0.7, 3.0])
def test_gamma_matches_scipy(variation):
    law = stats.gamma(variation**-2, scale=variation**2)
    assert stats.kstest(draw(2, 0, variation, COUNT), law.cdf).pvalue > 1e-4
