"""How often the verdict raises a false alarm, and how often it catches a planted fault.

    python benchmarks/ilm_checks.py [SCENARIO…] [--outbreaks 40] [--seed 0] [--checkpoint DIR]

Outbreaks in four towns are simulated, and fitted by short runs of nuts with the default priors.
Only the checks of the fit and of the priors count, not those of the sampler. `none` has no fault.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from epibase._core import child_rng, run_tasks
from ilm_bayes import ILM, Nuts, Priors, Regions, parts

STEPS, LEAST_CASES = 56, 200
TOWNS = {
    "region": list("ABCD"),
    "x": [0, 18, -35, 60],
    "y": [0, 10, 25, -45],
    "population": [200_000, 60_000, 90_000, 70_000],
}
MODEL = ILM(Regions.read(pd.DataFrame(TOWNS)), start="2021-03-01")
COUPLING = {"alpha1": 2e-5, "beta": 1.3}
FAULTS = ("coupling", "goes-on", "jump", "reporting", "first-region", "delay")


def simulate(scenario, rng):
    """An outbreak with the fault in it, if that lies in the data and not in the model."""
    model, gamma = MODEL, rng.uniform(5, 8)
    r0 = rng.uniform(2.0, 2.6)
    truth = COUPLING | {
        "alpha0": r0 / gamma / 200_000,
        "gamma": gamma,
        "t_stop": rng.uniform(24, 32),
        "p_delay": rng.uniform(0.15, 0.3),
        "p_report": rng.uniform(0.3, 0.7),
        "initial_infected": 3,
        "dispersion": rng.uniform(0.3, 1.5),
    }
    if scenario == "goes-on":
        truth["residual"] = rng.uniform(0.6, 1.0) / r0
    if scenario == "reporting":
        # From a fifth to four fifths of the infections, on a day of the rise.
        model = replace(MODEL, reporting=parts.ReportingChange(days=1))
        truth |= {
            "p_report": 0.2,
            "report_odds": 16,
            "t_report": truth["t_stop"] - rng.uniform(5, 12),
        }
    if scenario == "jump":
        truth["p_report"] = 0.8
    outbreak = model.outbreak(truth, STEPS, seed=int(rng.integers(2**31)))
    if scenario == "jump":
        # Up to a day within ten of the peak, only one report in three gets through.
        before = outbreak.counts[: round(truth["t_stop"] + rng.uniform(-10, 10))]
        before[:] = rng.binomial(before.astype(int), 1 / 3)
    return outbreak if outbreak.counts.sum() >= LEAST_CASES else simulate(scenario, rng)


def fit(scenario, seed, number):
    priors = Priors()
    outbreak = simulate(scenario, child_rng(seed, scenario, number))
    if scenario == "coupling":
        priors = Priors(alpha1=COUPLING["alpha1"] / 150, beta=COUPLING["beta"])
    if scenario == "first-region":
        outbreak = replace(outbreak, origin="BCD"[number % 3])
    if scenario == "delay":
        priors = Priors(p_delay=0.8, delay_spread=0.0)
    method = Nuts(MODEL, priors, chains=2, warmup=100, draws=200, thin=1)
    return replace(method.fit(outbreak, seed=number), log_likelihood=None)


def failures(fits):
    """The share of fits that fail each check, and any."""
    rows = [fit.verdict().to_frame().groupby("check", sort=False)["ok"].all() for fit in fits]
    failed = pd.DataFrame(rows).filter(regex="^(fresh|first|dead|course|prior|noise)").eq(False)
    return failed.assign(any=failed.any(axis="columns")).mean()


def describe_failures(fits):
    return ", ".join(f"{name} {share:.1%}" for name, share in failures(fits).items() if share)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("scenarios", nargs="*", default=["none", *FAULTS])
    parser.add_argument("--outbreaks", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--checkpoint")
    flags = parser.parse_args()
    for scenario in flags.scenarios:
        tasks = [(scenario, flags.seed, number) for number in range(flags.outbreaks)]
        fits = run_tasks(fit, tasks, checkpoint=flags.checkpoint)
        cases = np.median([fit.outbreak.counts.sum() for fit in fits])
        shares = describe_failures(fits)
        print(f"{scenario}, {len(fits)} outbreaks of about {cases:.0f} cases: {shares}", flush=True)
