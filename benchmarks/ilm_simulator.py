"""The compiled simulator against batched NumPy, and its growth with the number of regions.

    python benchmarks/ilm_simulator.py

The epidemics are Hubei-sized: 17 regions, 100 days, about 70,000 reported cases, and parameters
of their own. Each time is the best of three.
"""

import os
import time
import tracemalloc

import numpy as np

from ilm_bayes import ILM, Regions
from ilm_bayes._simulator.reference import simulate_reference

DAYS = 100
rng = np.random.default_rng(0)


def province(size):
    x, y = rng.uniform(0, 400 * np.sqrt(size / 17), (2, size))
    population = np.r_[9_000_000, rng.integers(200_000, 1_200_000, size - 1)]
    distances = np.hypot(x[:, None] - x, y[:, None] - y) + 10
    return ILM(Regions(tuple(map(str, range(size))), population, distances))


def parameters(count):
    centre = {"alpha0": 2.5e-8, "alpha1": 8e-7, "beta": 1.1, "gamma": 8, "t_stop": 66}
    centre |= {"p_delay": 0.2, "p_report": 0.5, "initial_infected": 3}
    return {name: value * rng.uniform(0.97, 1.03, count) for name, value in centre.items()}


def seconds(work, *arguments, repeats=3, **keywords):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work(*arguments, **keywords)
        times.append(time.perf_counter() - began)
    return min(times)


hubei, count = province(17), 4_000
given = parameters(count)
print(f"median cases: {np.median(hubei.simulate(given, DAYS).sum(axis=(1, 2))):,.0f}")
numpy = seconds(simulate_reference, hubei._structure(DAYS), given, count)
print(f"batched NumPy: {count / numpy:,.0f} epidemics a second")
for threads in sorted({1, os.cpu_count()}):
    ours = seconds(hubei.simulate, given, DAYS, threads=threads)
    print(f"{threads} threads: {count / ours:,.0f} a second, {numpy / ours:.1f} times NumPy")


def consume(model, given):
    for _ in model.simulate_chunks(given, DAYS):
        pass


for size, count in ((17, 10_000), (170, 1_000), (1_700, 30)):
    model, given = province(size), parameters(count)
    tracemalloc.start()
    took = seconds(consume, model, given, repeats=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{size:,} regions: {1e3 * took / count:.3g} ms an epidemic, peak {peak / 1e6:.0f} MB")
