"""The model for individuals: speed, size and calibration.

    python benchmarks/individuals.py speed|large|calibration

`speed` needs EPIWEAVE_DATA. It times nuts on the tomato plants beside random-walk Metropolis in
compiled code: once visiting every pair at every step, as EpiILM does, and once on exposures that
are summed beforehand, as ours are. Times are processor seconds.
"""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
import pandas as pd

import epiweave as ew
from epibase._core import import_arviz
from ilm_bayes import IndividualILM, Individuals, Nuts, Priors, calibrate


@numba.njit
def by_pairs(alpha, beta, log_distances, times, start, end):
    infected, infectious, removed = times
    total = 0.0
    for t in range(start, end):
        sources = np.flatnonzero((infectious <= t) & (t < removed))
        for i in np.flatnonzero(infected > t):
            hazard = 0.0
            for j in sources:
                hazard += alpha * np.exp(-beta * log_distances[i, j])
            total += np.log(-np.expm1(-hazard)) if infected[i] == t + 1 else -hazard
    return total


@numba.njit
def by_nodes(alpha, beta, nodes, escaped, caught):
    kernel = alpha * nodes**-beta
    return np.log(-np.expm1(-caught @ kernel)).sum() - escaped @ kernel


@numba.njit
def metropolis(log_likelihood, given, here, step, length):
    draws, height = np.empty((length, 2)), log_likelihood(here[0], here[1], *given)
    for n in range(length):
        there = here + step @ np.random.standard_normal(2)  # noqa: NPY002
        if there.min() > 0:
            other = log_likelihood(there[0], there[1], *given)
            if np.log(np.random.random()) < other - height:  # noqa: NPY002
                here, height = there, other
        draws[n] = here
    return draws


def timed(work):
    began = time.process_time()
    return work(), time.process_time() - began


def speed():
    data = Individuals.read(Path(os.environ["EPIWEAVE_DATA"]) / "individuals/tswv.csv")
    model, arviz = IndividualILM(data), import_arviz()
    method, rates = Nuts(model, Priors(alpha="Uniform(0, 1)", beta="Uniform(0, 10)")), {}
    for name in ("nuts, with compiling", "nuts, compiled"):
        fit, seconds = timed(lambda: method.fit(data))
        rates[name] = (fit.summary()["ess_bulk"][["alpha", "beta"]].min(), seconds)
    draws = fit.to_frame()[["alpha", "beta"]].to_numpy()
    distances, exposure = model._hazards.distances, model._exposure(data)
    before, last = exposure.by_distance[..., 0]
    peers = {
        "Metropolis on all pairs": (
            by_pairs,
            (np.log(distances.distinct[distances.index]), data._times, data.start, data.end),
            4_000,
        ),
        "Metropolis on summed exposures": (
            by_nodes,
            (
                exposure.distances,
                before.sum(axis=0) + last[~exposure.caught].sum(axis=0),
                last[exposure.caught],
            ),
            50_000,
        ),
    }
    # EpiILM's user gives a variance for each parameter. Here the peer gets the best covariance.
    here, step = draws.mean(axis=0), np.linalg.cholesky(np.cov(draws.T)) * 2.38 / np.sqrt(2)
    for name, (likelihood, given, length) in peers.items():
        metropolis(likelihood, given, here, step, 1)
        chain, seconds = timed(lambda x=(likelihood, given, here, step, length): metropolis(*x))
        assert np.allclose(chain.mean(axis=0), here, atol=0.3 * draws.std(axis=0))
        rates[name] = (min(float(arviz.ess(column[None])) for column in chain.T), seconds)
    table = pd.DataFrame(rates, ["effective draws", "seconds"]).T
    table["a second"] = table["effective draws"] / table["seconds"]
    table["ratio"] = table["a second"] / table["a second"]["Metropolis on all pairs"]
    print(table.round(2).to_string())


def field(size, steps, seed):
    """Plants at random places, one a unit of area, of which five are infected at first."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({name: rng.uniform(0, size**0.5, size) for name in ("x", "y")})
    infected = np.r_[np.ones(5), 2, np.full(size - 6, np.nan)]
    table = table.assign(vigour=rng.normal(size=size), infected=infected)
    data = Individuals.read(table, end=steps, infectious_period=4)
    return IndividualILM(data, susceptibility="vigour")


def large():
    model, truth = field(5_000, 50, 0), {"alpha": 0.045, "beta": 2.8, "susceptibility_vigour": 0.4}
    data = model.outbreak(truth, seed=1)
    fit, seconds = timed(lambda: Nuts(IndividualILM(data, susceptibility="vigour")).fit(data))
    with tempfile.TemporaryDirectory() as folder:
        more = timed(lambda: ew.write(fit, folder))[1]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(
        data,
        fit.summary().assign(truth=pd.Series(truth)).round(4).to_string(),
        fit.verdict().headline,
        sep="\n",
    )
    print(
        f"{seconds:.0f} s to fit, {more:.0f} s more for the checks and the report; {memory:.1f} GB"
    )


def calibration():
    model = field(200, 12, 0)
    priors = Priors(alpha="LogNormal(-2.8, 0.5)", beta="Uniform(1.5, 3.5)")
    method = Nuts(model, priors, chains=2, warmup=100, draws=250, thin=1)
    print(calibrate([method], steps=12, outbreaks=200).summary().round(3).to_string())


if __name__ == "__main__":
    {"speed": speed, "large": large, "calibration": calibration}[sys.argv[1]]()
