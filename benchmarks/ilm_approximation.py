"""The error of nuts's approximate likelihood, against a particle filter on the exact model.

    python benchmarks/ilm_approximation.py

The filter's likelihood is unbiased, so importance weights made from it give the exact posterior.
The shift of the mean is in exact posterior standard deviations, on log or logit scales.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from ilm_small import MODEL, NUTS, PRIORS, STEPS
from scipy import special, stats

from ilm_bayes._comparison.calibrate import draw_outbreak
from ilm_bayes._methods.coordinates import constrain, unconstrain

PARTICLES, PROPOSALS = 600, 1_500
PRIORS = replace(PRIORS, beta=1.3, gamma=5)
LAWS = {name: getattr(PRIORS, name) for name in PRIORS.free}
LOG_FACTORIAL = special.gammaln(np.arange(200_000) + 1.0)


def log_likelihood(p, counts, rng):
    """A bootstrap filter: infections are simulated, and weighed by the chance of the reports."""
    regions, gamma = MODEL.regions, int(p["gamma"])
    contact = p["alpha1"] * (regions.distances + np.eye(3)) ** -p["beta"]
    np.fill_diagonal(contact, p["alpha0"])
    recent = np.zeros((PARTICLES, gamma, 3), int)
    recent[:, 0, 0] = p["initial_infected"]
    susceptible, waiting, total = regions.population - recent[:, 0], 0, 0.0
    for t, seen in enumerate(counts.astype(int)):
        waiting = waiting + rng.binomial(recent[:, t % gamma], p["p_report"])
        left = np.maximum(waiting - seen, 0)
        ways = LOG_FACTORIAL[waiting] - LOG_FACTORIAL[left] - LOG_FACTORIAL[seen]
        logs = ways + seen * np.log(p["p_delay"]) + left * np.log1p(-p["p_delay"])
        weights = np.exp(logs.sum(axis=1)) * (waiting >= seen).all(axis=1)
        if not weights.any():
            return -np.inf
        total += np.log(weights.mean())
        spokes = (np.arange(PARTICLES) + rng.random()) / PARTICLES * weights.sum()
        keep = np.searchsorted(weights.cumsum(), spokes).clip(max=PARTICLES - 1)
        recent, susceptible, waiting = recent[keep], susceptible[keep], left[keep]
        hazard = np.clip(p["t_stop"] - t, 0, 1) * recent.sum(axis=1) @ contact.T
        recent[:, (t + 1) % gamma] = new = rng.binomial(susceptible, -np.expm1(-hazard))
        susceptible = susceptible - new
    return total


def exact_moments(approximate, counts, rng):
    proposal = stats.multivariate_t(approximate.mean(axis=0), 1.2 * np.cov(approximate.T), df=6)
    points = proposal.rvs(PROPOSALS, random_state=rng)
    logs, free = -proposal.logpdf(points), {}
    for (name, law), u in zip(LAWS.items(), points.T, strict=True):
        free[name] = constrain(u, *law.bounds)
        jacobian = u if np.isinf(law.bounds[1]) else special.log_expit(u) + special.log_expit(-u)
        logs += law.log_density(free[name]) + jacobian
    parameters = pd.DataFrame(PRIORS._complete(free, (PROPOSALS,))).to_dict("records")
    weights = special.softmax(logs + [log_likelihood(p, counts, rng) for p in parameters])
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2), 1 / (weights @ weights)


rng = np.random.default_rng(0)
for number in range(3):
    _, outbreak = draw_outbreak(MODEL, PRIORS, STEPS, 50, 11, number)
    draws = replace(NUTS, priors=PRIORS, draws=600).fit(outbreak).to_frame()
    draws["alpha1"] /= PRIORS.reference_distance**PRIORS.beta
    approximate = np.column_stack([unconstrain(draws[n], *law.bounds) for n, law in LAWS.items()])
    mean, deviation, effective = exact_moments(approximate, outbreak.counts, rng)
    errors = {
        "shift of the mean": (approximate.mean(axis=0) - mean) / deviation,
        "ratio of deviations": approximate.std(axis=0) / deviation,
    }
    print(f"{outbreak.counts.sum():,.0f} cases; {effective:.0f} effective exact draws")
    print(pd.DataFrame(errors, LAWS).T.round(2).to_string(), flush=True)
