"""Real processes: a local pool, a killed command, and a Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest

import epiweave as ew
from epibase._core import run_tasks
from epiweave._report.run import start_run

SPAN = ("2021-03-06", "2021-11-27")
LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def start(stack, *arguments, errors=subprocess.DEVNULL):
    process = subprocess.Popen([sys.executable, "-m", *map(str, arguments)], stderr=errors)
    stack.callback(process.wait)
    stack.callback(process.kill)
    return process


def start_scheduler(stack, file):
    process = start(stack, "dask", "scheduler", *LOCAL, "--port", 0, "--scheduler-file", file)
    wait_for(lambda: file.exists() and file.read_text().endswith("}"))
    return process, json.loads(file.read_text())["address"]


def start_worker(stack, address, folder):
    flags = ("--nthreads", 1, "--no-nanny", "--local-directory", folder)
    return start(stack, "dask", "worker", address, *LOCAL, *flags)


def kept(out):
    return len(list(out.glob(".epiweave/checkpoints/[!.]*")))


def backtest_command(cases_file, out):
    dates = ("--first", SPAN[0], "--last", SPAN[1])
    return ("backtest", cases_file, "--model", "tfv-sir", *dates, "--out", out, "--quiet")


@pytest.mark.slow
def test_a_killed_backtest_resumes_in_a_pool_with_the_serial_result(run_cli, cases_file, tmp_path):
    killed, serial = tmp_path / "killed", tmp_path / "serial"
    with ExitStack() as stack:
        start(stack, "epiweave", *backtest_command(cases_file, killed))
        wait_for(lambda: kept(killed) >= 3)
    assert not (killed / "run.json").exists()
    assert run_cli(*backtest_command(cases_file, killed), "--jobs", 2)[0] == 0
    assert run_cli(*backtest_command(cases_file, serial))[0] == 0
    for name in ("forecasts.csv", "scores.csv"):
        assert (killed / name).read_bytes() == (serial / name).read_bytes()
    assert not (killed / ".epiweave" / "checkpoints").exists()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_result(run_cli, cases_file, tmp_path):
    from distributed import Client

    data = ew.read(cases_file)
    with ExitStack() as stack:
        _, address = start_scheduler(stack, tmp_path / "scheduler.json")
        workers = [start_worker(stack, address, tmp_path) for _ in range(2)]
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


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_lost_scheduler_ends_in_one_message_and_the_run_resumes(
    run_cli, cases_file, tmp_path, ending
):
    from distributed import Client

    out, serial, log = tmp_path / "out", tmp_path / "serial", tmp_path / "errors.txt"
    command = backtest_command(cases_file, out)
    with ExitStack() as stack:
        scheduler, address = start_scheduler(stack, tmp_path / "first.json")
        errors = stack.enter_context(log.open("w"))
        backtest = start(stack, "epiweave", *command, "--scheduler", address, errors=errors)
        wait_for(lambda: "Waiting for workers" in log.read_text())
        start_worker(stack, address, tmp_path)
        wait_for(lambda: kept(out) >= 3)
        scheduler.send_signal(ending)
        assert backtest.wait(180) == 2
    *waits, error = log.read_text().splitlines()
    assert [line for line in waits if not line.startswith("Warning: Waiting for workers")] == []
    assert error.startswith(f"Error: The Dask scheduler at {address} was lost")
    assert f"({kept(out)} kept)" in error

    left = len(pd.date_range(*SPAN, freq="7D")) - kept(out)
    with ExitStack() as stack:
        _, address = start_scheduler(stack, tmp_path / "second.json")
        start_worker(stack, address, tmp_path)
        assert run_cli(*command, "--scheduler", address)[0] == 0
        with Client(address) as client:
            (ran,) = client.run(lambda dask_worker: dask_worker.state.executed_count).values()
    assert ran == left + 1  # One more task brings the data.
    assert run_cli(*backtest_command(cases_file, serial))[0] == 0
    for name in ("forecasts.csv", "scores.csv"):
        assert (out / name).read_bytes() == (serial / name).read_bytes()


@pytest.mark.slow
def test_a_task_that_kills_its_workers_ends_in_one_message(tmp_path, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with ExitStack() as stack:
        _, address = start_scheduler(stack, tmp_path / "scheduler.json")
        start_worker(stack, address, tmp_path)
        for flags, remedy in ({"scheduler": address}, "--memory-limit"), ({"jobs": 2}, "--jobs"):
            with (
                pytest.raises(ew.InputError, match=f"died.*{remedy}"),
                start_run("test", tmp_path / "out", [], {}, **flags) as run,
            ):
                run_tasks(os._exit, [(1,)], **run.work)
