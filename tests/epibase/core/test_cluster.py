"""Tasks on a Dask cluster whose scheduler and workers are threads of this process, on loopback."""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import epibase
from epibase import InputError
from epibase._core import ClusterError, run_tasks

LARGE = np.arange(100_000)


@pytest.fixture
def cluster(tmp_path):
    with LocalCluster(
        n_workers=0,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        memory_limit=0,
        local_directory=tmp_path,
    ) as running:
        yield running


@pytest.fixture
def aside():
    with ThreadPoolExecutor(1) as thread:
        yield thread.submit


@pytest.fixture
def client(aside, cluster):
    """It closes before `aside`, so that a failed test leaves no thread waiting."""
    with Client(cluster, set_as_default=False) as connected:
        yield connected


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def test_the_scheduler_holds_the_data_once_however_many_origins(cluster, client, aside):
    example = epibase.example().to_frame()
    copies = [example.assign(region=example["region"] + f" {i}") for i in range(20)]
    data = epibase.read(pd.concat(copies))
    data = data.focus(data.targets[0])
    size, tasks = len(pickle.dumps(data)), cluster.scheduler.tasks
    for origins in (3, 30):
        span = pd.date_range("2021-03-06", periods=origins, freq="7D")[[0, -1]]
        job = aside(epibase.backtest, epibase.Slow(), data, *span, executor=client.get_executor())
        # With no worker yet, every task is on the scheduler at once.
        wait_for(lambda n=origins: sum("forecast" in key for key in list(tasks)) == n)
        held = len(pickle.dumps([task.run_spec for task in list(tasks.values())]))
        assert size < held < 1.2 * size
        cluster.scale(1)
        serial = epibase.backtest(epibase.Slow(), data, *span)
        pd.testing.assert_frame_equal(job.result(120).scores, serial.scores, check_exact=True)
        wait_for(lambda: not tasks)
        cluster.scale(0)
        wait_for(lambda: not cluster.scheduler.workers)


def test_each_wait_for_workers_is_told_once_and_the_data_outlive_them(
    cluster, client, aside, caplog, monkeypatch
):
    monkeypatch.setattr("epibase._core.cluster._COUNT_WORKERS_SECONDS", 0.01)
    monkeypatch.setattr("epibase._core.tasks._IN_FLIGHT", 1)

    def told():
        return caplog.text.count(f"`dask worker {cluster.scheduler_address}`")

    def pick(values, index):
        time.sleep(0.2)
        return values[index]

    def stop_all_workers(label, done, total):
        if done == 2:
            cluster.scale(0)
            wait_for(lambda: not cluster.scheduler.workers)

    tasks = [(LARGE, index) for index in range(4)]
    job = aside(run_tasks, pick, tasks, executor=client.get_executor(), progress=stop_all_workers)
    for waits in (1, 2):
        wait_for(lambda n=waits: told() >= n)
        time.sleep(0.2)
        assert told() == waits
        cluster.scale(1)
    assert job.result(120) == [0, 1, 2, 3]


def test_tasks_spread_over_the_workers_that_the_executor_allows(cluster, client):
    cluster.scale(3)
    client.wait_for_workers(3)
    allowed = sorted(client.nthreads())[1:]

    def where(values):
        time.sleep(0.1)
        return get_worker().address

    ran = run_tasks(where, [(LARGE,)] * 20, executor=client.get_executor(workers=allowed))
    assert sorted(set(ran)) == allowed


def test_a_task_that_changes_its_argument_changes_no_other_task(cluster, client):
    def spoil(values):
        values += 1
        return values[0]

    cluster.scale(1)
    assert run_tasks(spoil, [(LARGE,)] * 3, executor=client.get_executor()) == [1, 1, 1]


@pytest.mark.parametrize("kind", [InputError, ConnectionError])
def test_a_tasks_own_error_is_raised_as_it_is_and_ends_the_work(cluster, client, kind):
    def fail(values):
        raise kind("From the task.")

    cluster.scale(1)
    with pytest.raises(kind, match="From the task") as raised:
        run_tasks(fail, [(LARGE,)] * 5, executor=client.get_executor())
    wait_for(lambda: not cluster.scheduler.tasks)
    assert raised.type is kind


def test_a_lost_scheduler_is_no_refusal_of_the_data(cluster, client, aside):
    executor = client.get_executor()
    job = aside(run_tasks, len, [(LARGE,)] * 3, executor=executor)
    wait_for(lambda: cluster.scheduler.tasks)
    cluster.close()
    error = job.exception(120)
    assert isinstance(error, ClusterError) and not isinstance(error, InputError)
    with pytest.raises(ClusterError, match="was lost"):
        run_tasks(len, [(LARGE,)], executor=executor)
