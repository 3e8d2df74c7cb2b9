"""What the sampler's own layers gain over NumPyro's, on one simulated outbreak.

    python benchmarks/ilm_sampler.py [stop|walk]

Each figure is the smallest bulk ESS over the free parameters, a second of processor time, with
compiling and warm-up. All run the same public model in double precision.
"""

import sys
import time
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
from ilm_reproduction import MODEL, simulate
from numpyro.infer import MCMC, NUTS

from epiinfer import Density
from epiinfer._methods.gradient.compiling import jit
from ilm_bayes import ILMFit, Nuts, Priors, task
from ilm_bayes._model.densities import Counts

jax.config.update("jax_enable_x64", True)
if sys.argv[1:] == ["walk"]:
    model, outbreak = replace(MODEL, transmission="walk"), simulate(0)[0]
else:
    truth = {"alpha0": 7e-6, "alpha1": 4e-5, "beta": 1.3, "gamma": 6, "t_stop": 22, "p_delay": 0.3}
    model = task("medium").model
    outbreak = model.outbreak(truth | {"p_report": 0.5, "initial_infected": 5}, 40, seed=1)
LENGTH = {"num_warmup": 500, "num_samples": 500, "num_chains": 2}
QUIET = {"chain_method": "sequential", "progress_bar": False}


def ours():
    return Nuts(model).fit(outbreak)


def numpyros_default():
    sampler = MCMC(NUTS(model.numpyro_model(outbreak)), **LENGTH, **QUIET)
    sampler.run(jax.random.key(0))
    return ILMFit.from_draws("numpyro", model, Priors(), outbreak, sampler.get_samples(True))


def numpyros_warm_up_in_our_coordinates():
    density = Density(model, outbreak)
    kernel = NUTS(potential_fn=lambda x: -density.log_density(x))

    @jit
    def run(key):
        sampler = MCMC(kernel, **LENGTH, **QUIET)
        sampler.run(key, init_params=np.zeros((2, density.size)))
        return sampler.get_samples(True)

    return density.fit("numpyro", run(jax.random.key(0)))


rates = {}
for method in (ours, numpyros_default, numpyros_warm_up_in_our_coordinates):
    began = time.process_time()
    fit = method()
    seconds, table = time.process_time() - began, fit.summary().loc[list(fit.priors.free)]
    rates[method] = table["ess_bulk"].min() / seconds
    print(
        f"{method.__name__}: ESS {table['ess_bulk'].min():.0f} and R-hat {table['r_hat'].max():.3f}"
        f" in {seconds:.0f} s; ours is {rates[ours] / rates[method]:.1f} times as quick",
        flush=True,
    )

counts = np.random.default_rng(0).poisson(30, (120, 17))
times = {}
for name, build in {
    "ours": Counts,
    "NumPyro's": lambda m, e: dist.NegativeBinomial2(m, m / e),
}.items():
    gradient = jax.jit(jax.value_and_grad(lambda *x, f=build: f(*x).log_prob(counts).sum(), (0, 1)))
    arguments = jax.device_put((counts + 0.5, np.full(counts.shape, 2.0)))
    jax.block_until_ready(gradient(*arguments))
    began = time.process_time()
    for _ in range(500):
        jax.block_until_ready(gradient(*arguments))
    times[name] = time.process_time() - began
ours_took, theirs_took = times.values()
print(f"The negative binomial and its gradient: {theirs_took / ours_took:.1f} times as quick")
