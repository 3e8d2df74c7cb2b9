"""nuts against pyABC's ABC-SMC, which gets the same simulator and priors and ten times as long.

    python benchmarks/ilm_pyabc.py [OUTBREAKS]

Time is processor time, and nuts's includes compiling. The error is the root mean square distance
of the posterior mean from the truth, on log or logit scales, in prior standard deviations.
"""

import itertools
import logging
import sys
import tempfile
import time

import numpy as np
import pandas as pd
import pyabc
from ilm_small import MODEL, NUTS, PRIORS, STEPS

from ilm_bayes._comparison.calibrate import draw_outbreak
from ilm_bayes._methods.coordinates import unconstrain

logging.getLogger("ABC").setLevel(logging.ERROR)
OUTBREAKS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
FREE = PRIORS.free
# pyABC's kernel is singular on rates near 1e-6, so it gets their logarithms.
LOGGED = [name for name in FREE if getattr(PRIORS, name).family == "LogNormal"]
seeds = itertools.count()


def scaled(parameters):
    columns = [unconstrain(parameters[name], *getattr(PRIORS, name).bounds) for name in FREE]
    return np.column_stack(columns)


def summary(counts):
    """Root counts in two-day bins, which have about equal noise."""
    return {"cases": np.sqrt(counts.reshape(-1, 2, counts.shape[-1]).sum(axis=1)).ravel()}


def complete(free, count):
    return PRIORS._complete({n: np.exp(x) if n in LOGGED else x for n, x in free.items()}, (count,))


def simulate(free):
    return summary(MODEL.simulate(complete(free, 1), STEPS, seed=next(seeds), threads=1)[0])


def random_variable(name):
    prior = getattr(PRIORS, name)
    if name in LOGGED:
        return pyabc.RV("norm", *prior.arguments)
    law = prior._scipy
    return pyabc.RV(law.dist.name, *law.args, **law.kwds)


def abc_mean(outbreak, seconds):
    """The posterior mean of the first generation that ends after the time is used up."""
    abc = pyabc.ABCSMC(
        simulate,
        pyabc.Distribution(**{name: random_variable(name) for name in FREE}),
        pyabc.PNormDistance(p=2),
        population_size=200,
        sampler=pyabc.SingleCoreSampler(),
    )
    deadline = time.process_time() + seconds
    stop = abc.check_terminate
    abc.check_terminate = lambda **state: time.process_time() > deadline or stop(**state)
    with tempfile.TemporaryDirectory() as folder:
        abc.new(f"sqlite:///{folder}/abc.db", summary(outbreak.counts))
        draws, weights = abc.run().get_distribution()
    return weights @ scaled(complete(draws, len(draws)))


cases = [draw_outbreak(MODEL, PRIORS, STEPS, 100, 7, i) for i in range(OUTBREAKS)]
truth = scaled(pd.DataFrame([parameters for parameters, _ in cases]))
prior = scaled(PRIORS.sample(10_000))

began = time.process_time()
means = {"nuts": [scaled(NUTS.fit(outbreak).to_frame()).mean(axis=0) for _, outbreak in cases]}
seconds = {"nuts": time.process_time() - began}
began = time.process_time()
means["pyABC"] = [abc_mean(outbreak, 10 * seconds["nuts"] / OUTBREAKS) for _, outbreak in cases]
seconds["pyABC"] = time.process_time() - began
means["prior mean"] = prior.mean(axis=0)

squares = {name: ((mean - truth) / prior.std(axis=0)) ** 2 for name, mean in means.items()}
table = pd.DataFrame({name: x.mean(axis=0) for name, x in squares.items()}, FREE).T
table = np.sqrt(table.assign(all=table.mean(axis=1))).assign(seconds=pd.Series(seconds))
print(table.round(3).to_string())
wins = (squares["nuts"].mean(axis=1) <= squares["pyABC"].mean(axis=1)).sum()
print(f"nuts is closer in {wins} of {OUTBREAKS} outbreaks; pyABC ran {next(seeds):,} simulations")
