"""The SIR model with weekly rates: equations 3 to 5 of Vega et al., and preprocessing step 5."""

from __future__ import annotations

import numpy as np

from epibase._core import Prior

# The search for a rate stays where its prior has a density.
_TAIL = 1e-9

RatePrior = float | tuple[float, float] | Prior
"""A constant, the mean and standard deviation of a Gaussian prior, or any other prior."""


def infected(
    cases: np.ndarray, deaths: np.ndarray, infectious_days: int, recovered: np.ndarray | None = None
) -> np.ndarray:
    """The size of I at the end of each day.

    Without `recovered`, whoever has not died within `infectious_days` has recovered; a day's
    deaths fall evenly on all who are infected.
    """
    if recovered is not None:
        return np.cumsum(cases - deaths - recovered).clip(min=0)
    cohorts, sizes = cases.astype(float), np.zeros(len(cases))
    for day in range(len(cases)):
        if deaths[day] > 0 and day and sizes[day - 1] > 0:
            cohorts[max(day - infectious_days, 0) : day] *= max(1 - deaths[day] / sizes[day - 1], 0)
        sizes[day] = cohorts[max(day - infectious_days + 1, 0) : day + 1].sum()
    return sizes


def weekly_rates(
    cases: np.ndarray,
    sizes: np.ndarray,
    population: float,
    beta_prior: RatePrior | None = None,
    gamma_prior: RatePrior | None = None,
) -> np.ndarray:
    """Equation 5: (β, γ) for each week, counted back from the last day; NaN where I is empty.

    `population` may be infinite, which leaves S/N at 1.
    """
    days = (len(cases) - 1) // 7 * 7
    susceptible_share = 1 - np.cumsum(cases) / population

    def by_week(daily: np.ndarray) -> np.ndarray:
        return daily[len(daily) - days :].reshape(-1, 7)

    before = by_week(sizes[:-1])
    force = by_week(susceptible_share[:-1]) * before
    new, change = by_week(cases), by_week(np.diff(sizes))
    # The normal equations of |new - β force|² + |change - β force + γ before|² + penalties.
    normal = np.empty((len(new), 2, 2))
    normal[:, 0, 0], normal[:, 1, 1] = 2 * (force**2).sum(axis=1), (before**2).sum(axis=1)
    normal[:, 0, 1] = normal[:, 1, 0] = -(force * before).sum(axis=1)
    target = np.column_stack([(force * (new + change)).sum(axis=1), -(before * change).sum(axis=1)])
    priors = (beta_prior, gamma_prior)
    for i, prior in enumerate(priors):
        if isinstance(prior, tuple):
            mean, deviation = prior
            penalty = 1 / (2 * deviation**2)
            normal[:, i, i] += penalty
            target[:, i] += penalty * mean
    solvable = np.linalg.det(normal) > 0
    rates = np.full((len(new), 2), np.nan)
    rates[solvable] = np.linalg.solve(normal[solvable], target[solvable, :, None])[..., 0]
    if any(isinstance(prior, float | Prior) for prior in priors):
        for week in np.flatnonzero(solvable):
            rates[week] = _most_probable(normal[week], rates[week], priors)
    return rates


def _most_probable(
    normal: np.ndarray, least_squares: np.ndarray, priors: tuple[RatePrior | None, ...]
) -> np.ndarray:
    """Equation 5 with minus the log prior as its penalty, and with constants held."""
    from scipy import optimize

    def limits(prior: RatePrior | None) -> tuple[float, float]:
        if isinstance(prior, Prior):
            return tuple(prior.quantile([_TAIL, 1 - _TAIL]))
        return (prior, prior) if isinstance(prior, float) else (-np.inf, np.inf)

    def loss(rates: np.ndarray) -> float:
        error = rates - least_squares
        pairs = zip(priors, rates, strict=True)
        log_prior = sum(p.log_density(rate) for p, rate in pairs if isinstance(p, Prior))
        return float(error @ normal @ error - log_prior)

    bounds = np.array([limits(prior) for prior in priors])
    start = least_squares.clip(*bounds.T)
    return optimize.minimize(loss, start, method="L-BFGS-B", jac="3-point", bounds=bounds).x


def run_weeks(total: float, size: float, population: float, rates: np.ndarray) -> np.ndarray:
    """Equation 3: new cases in each week, for `rates` of shape (paths, weeks, 2).

    `total` is the number of cases so far and `size` the size of I.
    """
    weekly = np.zeros(rates.shape[:2])
    totals, sizes = np.full(len(rates), total), np.full(len(rates), size)
    # With no population to run out of, only this keeps a long horizon finite.
    ceiling = min(population, 1e10)
    for week in range(rates.shape[1]):
        beta, gamma = rates[:, week, 0].clip(min=0), rates[:, week, 1].clip(0, 1)
        for _ in range(7):
            new = (beta * (1 - totals / population) * sizes).clip(0, (ceiling - totals).clip(min=0))
            totals, sizes = totals + new, sizes + new - gamma * sizes
            weekly[:, week] += new
    return weekly
