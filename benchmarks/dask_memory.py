"""The peak memory of a Dask scheduler in backtests of more and more origins.

    python benchmarks/dask_memory.py [--regions 4000] [--origins 3 12 48 144]

The simulated data are as large as JHU's files. Each backtest gets a new scheduler and two workers
on loopback. For comparison, the two shortest also run with the data inside every task.
"""

from __future__ import annotations

import argparse
import json
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from distributed import Client
from distributed.cfexecutor import ClientExecutor

import epibase

DAYS = pd.date_range("2020-01-22", "2023-03-09")
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


class DataInEveryTask(ClientExecutor):
    """Dask's own `submit`, which a subclass keeps."""


def simulate(regions: int) -> epibase.EpiData:
    """Cases and deaths of many regions, of which one is forecast."""
    index = pd.MultiIndex.from_product([[f"Place {i}" for i in range(regions)], DAYS])
    counts = np.random.default_rng(0).poisson([100, 2], (len(index), 2))
    table = pd.DataFrame(counts, index, ["cases", "deaths"]).rename_axis(["region", "date"])
    return epibase.read(table.reset_index()).focus("Place 0")


def start(stack: ExitStack, *arguments: str) -> psutil.Process:
    """Run a Dask command until `stack` closes."""
    process = psutil.Popen([sys.executable, "-m", "dask", *arguments], stderr=subprocess.DEVNULL)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def measure(data: epibase.EpiData, origins: int, kind: type[ClientExecutor]) -> dict[str, object]:
    """The scheduler's memory before and during one backtest, and how the work was spread."""
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        file = Path(folder, "scheduler.json")
        scheduler = start(stack, "scheduler", *LOCAL, "--port", "0", "--scheduler-file", str(file))
        while not (file.exists() and file.read_text().endswith("}")):
            if scheduler.poll() is not None:
                sys.exit("The scheduler did not start. Run `dask scheduler` to see why.")
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            flags = ("--nthreads", "1", "--no-nanny", "--local-directory", folder)
            start(stack, "worker", address, *LOCAL, *flags)
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2, timeout=120)

        span = pd.date_range("2020-04-04", periods=origins, freq="7D")[[0, -1]]
        idle = peak = scheduler.memory_info().rss
        began = time.perf_counter()
        with ThreadPoolExecutor(1) as thread:
            executor = kind(client, pure=False)
            job = thread.submit(epibase.backtest, epibase.Slow(), data, *span, executor=executor)
            while not job.done():
                peak = max(peak, scheduler.memory_info().rss)
                time.sleep(0.005)
            job.result()
        seconds = time.perf_counter() - began
        ran = client.run(lambda dask_worker: dask_worker.state.executed_count)
    return {
        "data sent": "once" if kind is ClientExecutor else "in every task",
        "origins": origins,
        "idle MB": round(idle / 1e6),
        "peak MB": round(peak / 1e6),
        "seconds": round(seconds, 1),
        "tasks by worker": sorted(ran.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--regions", type=int, default=4000)
    parser.add_argument("--origins", type=int, nargs="+", default=[3, 12, 48, 144])
    given = parser.parse_args()
    data = simulate(given.regions)
    print(f"The data take {len(pickle.dumps(data)) / 1e6:.0f} MB.")
    rows = [measure(data, origins, ClientExecutor) for origins in given.origins]
    warnings.filterwarnings("ignore", "Sending large graph")
    rows += [measure(data, origins, DataInEveryTask) for origins in sorted(given.origins)[:2]]
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
