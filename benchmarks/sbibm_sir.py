"""Our methods on the SIR task of sbibm (Lueckmann et al. 2021), as a user's NumPyro program.

    python benchmarks/sbibm_sir.py nuts|neural|abc|classifier [FIRST LAST]

It prints the two-sample accuracy against the published reference draws, where 0.5 is best. Each
method that simulates gets 10,000 simulations. Outbreaks 1 to 5 are the published ones, under
EPIWEAVE_DATA. Higher numbers are simulated here, have `nuts` as their reference, and served to
develop the methods.
"""

import os
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd

import epiweave as ew
from epiinfer._comparison.distance import two_sample_accuracy

FOLDER = Path(os.environ.get("EPIWEAVE_DATA", ".")) / "compartments"
PEOPLE, TESTED, STEP = 1e6, 1_000, 0.5


def sir(positive=None):
    beta = numpyro.sample("beta", dist.LogNormal(np.log(0.4), 0.5))
    gamma = numpyro.sample("gamma", dist.LogNormal(np.log(0.125), 0.2))

    def slope(logs):
        susceptible, infectious = jnp.exp(logs)
        return jnp.array([-beta * infectious, beta * susceptible - gamma])

    def runge_kutta(logs, _):
        a = slope(logs)
        b = slope(logs + STEP * a / 2)
        c = slope(logs + STEP * b / 2)
        return logs + STEP * (a + 2 * b + 2 * c + slope(logs + STEP * c)) / 6, logs[1]

    start = jnp.log(jnp.array([PEOPLE - 1, 1]) / PEOPLE)
    infectious = jax.lax.scan(runge_kutta, start, length=int(154 / STEP))[1][:: int(17 / STEP)]
    numpyro.sample("positive", dist.Binomial(TESTED, jnp.exp(infectious)), obs=positive)


MODEL = ew.NumPyroModel(sir)
METHODS = {
    "nuts": ew.Nuts(MODEL),
    # In rounds, five times as many are simulated as `simulations` says.
    "neural": ew.Neural(MODEL, simulations=2_000, rounds=4),
    "abc": ew.Abc(MODEL, simulations=10_000),
    "classifier": ew.Classifier(MODEL, simulations=2_000, rounds=5),
}


def outbreak(number):
    """The data, and reference draws of beta and gamma."""
    if number <= 5:
        seen, exact = (
            pd.read_csv(FOLDER / f"sbibm_{name}.csv").query(f"outbreak == {number}")
            for name in ("observations", "reference_draws")
        )
        return {"positive": seen["positive"].to_numpy()}, exact[["beta", "gamma"]].to_numpy()
    trace = numpyro.handlers.trace(numpyro.handlers.seed(sir, number)).get_trace()
    data = {"positive": np.asarray(trace["positive"]["value"])}
    return data, METHODS["nuts"].fit(data).to_frame().to_numpy()


def main(name, first=1, last=5):
    found = []
    for number in range(int(first), int(last) + 1):
        data, exact = outbreak(number)
        fit = METHODS[name].fit(data)
        found.append(two_sample_accuracy(fit.to_frame().to_numpy(), exact))
        checks = fit.verdict().to_frame()
        failed = list(checks.loc[~checks["ok"], "check"])
        print(f"{number}: {found[-1]:.3f}, {fit.simulations:,} simulations, fails {failed}")
    print(f"{name}: {np.mean(found):.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
