import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

import epiweave as ew


def regression(x, y=None):
    """Normal priors and noise, so the posterior is known."""
    effect = numpyro.sample("effect", dist.Normal(0, 2).expand([2]).to_event(1))
    numpyro.deterministic("at_one", effect.sum())
    numpyro.sample("y", dist.Normal(effect[0] + effect[1] * x, 0.5), obs=y)


@pytest.fixture(scope="session")
def line():
    """The model, simulated data with a gap, and the exact posterior's mean and deviation."""
    x = np.linspace(0, 2, 20)
    y = 1 - 0.7 * x + np.random.default_rng(0).normal(0, 0.5, 20)
    y[4] = np.nan
    design = np.delete(np.column_stack([np.ones(20), x]), 4, axis=0)
    covariance = np.linalg.inv(design.T @ design / 0.25 + np.eye(2) / 4)
    mean = covariance @ design.T @ np.delete(y, 4) / 0.25
    return ew.NumPyroModel(regression), {"x": x, "y": y}, mean, np.sqrt(np.diag(covariance))


@pytest.fixture(scope="session")
def line_fit(line):
    return ew.Nuts(line[0]).fit(line[1])
