"""Time and memory at ten times the regions and ten times the days, on simulated counts.

Each case runs in a process of its own, after a small fit that loads the libraries. With
EPIWEAVE_DATA set, `python benchmarks/scale.py jhu` instead forecasts every JHU region.
"""

import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import epiweave as ew

MODELS = ("slow", "simlr", "ensemble")
SIZES = {"usual": (50, 400), "10 x regions": (500, 400), "10 x days": (50, 4000)}


def simulated(regions: int, days: int) -> pd.DataFrame:
    """Waves of cases with a different phase in each region."""
    rng = np.random.default_rng(0)
    phase = np.arange(days)[:, None] / 30 + rng.uniform(0, 6, regions)
    dates = pd.date_range(end="2021-06-05", periods=days, name="date")
    wide = pd.DataFrame(rng.poisson(np.exp(5 + np.sin(phase))), dates).add_prefix("r")
    table = wide.rename_axis(columns="region").stack().rename("cases").reset_index()
    return table.assign(population=1e7)


def measure(name: str, regions: int, days: int) -> tuple[float, float]:
    """CPU seconds to read, fit and forecast, and the process's peak memory in GB."""
    ew.model("adaptive" if name == "ensemble" else name).fit(ew.read(simulated(20, 99))).forecast()
    table = simulated(regions, days)
    started = time.process_time()
    ew.model(name).fit(ew.read(table)).forecast()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    return time.process_time() - started, peak


def every_jhu_region() -> None:
    """No region may crash a model; one that is refused is listed."""
    data = ew.read(Path(os.environ["EPIWEAVE_DATA"]) / "jhu")
    for name in MODELS:
        forecast = ew.model(name).fit(data).forecast()
        print(name, forecast.table["region"].nunique(), "of", len(data.targets), "regions")
        print(*forecast.failures["reason"], sep="\n")


def main() -> None:
    """Print each size's time and memory as ratios to the usual size's."""
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name in MODELS:
            found = {size: pool.submit(measure, name, *SIZES[size]).result() for size in SIZES}
            seconds, peak = found.pop("usual")
            print(f"{name}: {seconds:.1f} s, {peak:.2f} GB")
            for size, (more_seconds, more_peak) in found.items():
                print(
                    f"  {size}: time x{more_seconds / seconds:.1f}, memory x{more_peak / peak:.1f}"
                )


if __name__ == "__main__":
    every_jhu_region() if sys.argv[1:] == ["jhu"] else main()
