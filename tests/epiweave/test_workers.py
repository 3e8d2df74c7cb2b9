"""Real processes: a local pool, a killed command, and a Dask cluster on loopback."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest

import epiweave as ew

SPAN = ("2021-03-06", "2021-11-27")


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start(stack, *arguments):
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, arguments)], stderr=subprocess.DEVNULL
    )
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def backtest_command(cases_file, out):
    dates = ("--first", SPAN[0], "--last", SPAN[1])
    return ("backtest", cases_file, "--model", "tfv-sir", *dates, "--out", out, "--quiet")


@pytest.mark.slow
def test_a_killed_backtest_resumes_in_a_pool_with_the_serial_result(run_cli, cases_file, tmp_path):
    killed, serial = tmp_path / "killed", tmp_path / "serial"
    with ExitStack() as stack:
        start(stack, "epiweave", *backtest_command(cases_file, killed))
        wait_for(lambda: len(list(killed.glob(".epiweave/checkpoints/[!.]*"))) >= 3)
    assert not (killed / "run.json").exists()
    assert run_cli(*backtest_command(cases_file, killed), "--jobs", 2)[0] == 0
    assert run_cli(*backtest_command(cases_file, serial))[0] == 0
    for name in ("forecasts.csv", "scores.csv"):
        assert (killed / name).read_bytes() == (serial / name).read_bytes()
    assert not (killed / ".epiweave" / "checkpoints").exists()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(run_cli, cases_file, tmp_path):
    from distributed import Client

    data, address_file = ew.read(cases_file), tmp_path / "scheduler.json"
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with ExitStack() as stack:
        start(stack, "dask", "scheduler", *local, "--port", 0, "--scheduler-file", address_file)
        wait_for(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        address = json.loads(address_file.read_text())["address"]
        worker = ("dask", "worker", address, *local, "--nthreads", 1, "--no-nanny")
        workers = [start(stack, *worker, "--local-directory", tmp_path) for _ in range(2)]
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2, timeout=180)

        def kill_one(label, done, total):
            if done == 10:
                workers[0].kill()

        executor = client.get_executor()
        result = ew.backtest(ew.TfvSir(), data, *SPAN, executor=executor, progress=kill_one)
        assert workers[0].poll() is not None
        command = backtest_command(cases_file, tmp_path / "out")
        assert run_cli(*command, "--scheduler", address)[0] == 0
    serial = ew.backtest(ew.TfvSir(), data, *SPAN)
    pd.testing.assert_frame_equal(result.scores, serial.scores, check_exact=True)
    written = pd.read_csv(tmp_path / "out" / "scores.csv")
    assert written["wis"].tolist() == pytest.approx(serial.scores["wis"].tolist(), rel=1e-10)
