"""How often the default fit passes the checks of its sampler, on the paper's own model.

    python benchmarks/ilm_convergence.py [FIRST LAST]

Each outbreak is simulated in six towns of 200,000 to 900,000 people, with an R of 2 to 2.5, a stop
on day 30 to 38, and no extra noise. Five outbreaks in a row share their towns. The default is
numbers 0 to 19. Numbers 0, 100 and 101 served to develop the sampler.
"""

import sys
import time

import numpy as np

import epiweave as ew

OF_THE_SAMPLER = ["r_hat", "ess", "tail_ess", "regional_convergence"]
OF_THE_SAMPLER += ["divergences", "tree_depth", "energy"]


def simulate(number):
    rng = np.random.default_rng([0, number // 5])
    places, population = rng.uniform(0, 100, (6, 2)), rng.integers(200_000, 900_000, 6)
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    towns = ew.Regions(tuple("ABCDEF"), np.sort(population)[::-1], distances)
    model, rng = ew.ILM(towns, start="2024-01-01"), np.random.default_rng([1, number])
    alpha0 = rng.uniform(2, 2.5) / 7 / population.max()
    truth = {"alpha0": alpha0, "alpha1": alpha0 * rng.uniform(0.5, 3), "beta": 1.3, "gamma": 7}
    truth |= {"t_stop": rng.integers(30, 39), "p_delay": 0.3, "p_report": rng.uniform(0.4, 0.9)}
    return model, model.outbreak(truth | {"initial_infected": 10}, 56, seed=number)


def main(first=0, last=19):
    passed = 0
    for number in range(first, last + 1):
        model, outbreak = simulate(number)
        began = time.process_time()
        fit = ew.Nuts(model).fit(outbreak)
        seconds, table = time.process_time() - began, fit.summary()
        checks = fit.verdict().to_frame()
        failed = checks.loc[~checks["ok"], "check"]
        passed += not failed.isin(OF_THE_SAMPLER).any()
        print(
            f"{number}: {outbreak.counts.sum():,.0f} cases, {seconds:.0f} s, {fit.gradients:,} "
            f"gradients, R-hat {table['r_hat'].max():.3f}, ESS {table['ess_bulk'].min():.0f}, "
            f"{fit.sample_stats['diverging'].sum()} divergent; fails {list(failed)}",
            flush=True,
        )
    print(f"{passed} of {last - first + 1} pass the checks of the sampler.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
