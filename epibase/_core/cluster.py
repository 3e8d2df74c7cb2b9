"""Tasks on a Dask cluster: shared arguments travel once, and no wait or loss goes unexplained."""

from __future__ import annotations

import logging
import pickle
import sys
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from typing import Any

logger = logging.getLogger(__name__)

# Below this size, a copy in each task costs less than a transfer between workers.
_LEAST_SHARED_BYTES = 2**14
_POLL_SECONDS = 0.01
_COUNT_WORKERS_SECONDS = 2.0


class ClusterError(RuntimeError):
    """The cluster failed, and not the work.

    It is no `InputError`, which a comparison would keep as a method's refusal of the data.
    """


def is_dask(executor: Executor) -> bool:
    """Whether this is a Dask client's `get_executor()`. A subclass keeps its own `submit`."""
    module = sys.modules.get("distributed.cfexecutor")
    return module is not None and type(executor) is module.ClientExecutor


def run_on_dask(
    executor: Executor,
    function: Callable[..., Any],
    waiting: dict[int, tuple[Any, ...]],
    finish: Callable[[int, Any], None],
    most_running: int,
) -> None:
    """Call `finish(index, function(*task))` for each waiting task, as it ends."""
    cluster = _Cluster(executor, function, waiting)
    running: dict[Any, int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < most_running:
                index = next(iter(waiting))
                running[cluster.submit(waiting.pop(index))] = index
            for future in cluster.wait(list(running)):
                finish(running[future], cluster.result(future))
                del running[future]
                future.release()
    finally:
        # A traceback would keep the futures alive, and with them the work and the data.
        for future in (*running, *cluster.shared):
            future.release()


def _call(function: bytes, *arguments: bytes) -> Any:
    # Each task unpacks its own copy, so that a worker's threads share no model or table.
    return pickle.loads(function)(*map(pickle.loads, arguments))


class _Cluster:
    """The client behind an executor, for one list of tasks.

    The executor's own futures cannot stand for data, and some never end if the scheduler dies.
    """

    def __init__(
        self, executor: Executor, function: Callable[..., Any], tasks: Mapping[int, tuple[Any, ...]]
    ) -> None:
        from dask.utils import funcname
        from distributed.protocol.pickle import dumps

        # Dask has no public way back from an executor to its client and its options.
        self._client, self._options = vars(executor)["_client"], vars(executor)["_kwargs"]
        self._address = getattr(self._client.scheduler, "address", "the client's address")
        self._dumps, self._name, self._function = dumps, funcname(function), dumps(function)
        self._uses = Counter(id(argument) for task in tasks.values() for argument in task)
        self._packed: dict[int, Any] = {}
        self._had_workers = True
        self.shared: list[Any] = []

    def submit(self, task: tuple[Any, ...]) -> Any:
        """Start one task."""
        return self._submit(self._name, _call, self._function, *map(self._pack, task))

    def _pack(self, argument: object) -> Any:
        """The argument's pickle, or a future of it if it is large and several tasks take it."""
        if id(argument) in self._packed:
            return self._packed[id(argument)]
        packed = self._dumps(argument)
        if self._uses[id(argument)] > 1:
            if len(packed) >= _LEAST_SHARED_BYTES:
                # Unlike scattered data, a task needs no worker yet and outlives all that hold it.
                packed = self._submit("data", bytes, packed)
                self.shared.append(packed)
            self._packed[id(argument)] = packed
        return packed

    def _submit(self, name: str, *call: Any) -> Any:
        with self._connected(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(*call, key=f"{name}-{uuid.uuid4()}", **self._options)

    def wait(self, futures: list[Any]) -> list[Any]:
        """The futures that have ended, once there is one; those with a result come first."""
        counted = time.monotonic()
        while not (ended := [future for future in futures if future.done()]):
            if self._client.status != "running":
                raise self._lost()
            if time.monotonic() - counted > _COUNT_WORKERS_SECONDS:
                self._tell_if_no_workers()
                counted = time.monotonic()
            time.sleep(_POLL_SECONDS)
        return sorted(ended, key=lambda future: future.status != "finished")

    def _tell_if_no_workers(self) -> None:
        with self._connected():
            has_workers = bool(self._client.nthreads())
        if self._had_workers and not has_workers:
            logger.warning(
                "Waiting for workers: the Dask scheduler at %s has none. "
                "If none is on its way, start one with `dask worker %s`.",
                self._address,
                self._address,
            )
        self._had_workers = has_workers

    def result(self, future: Any) -> Any:
        """What an ended task returned or raised."""
        from distributed import KilledWorker

        with self._connected():
            error = future.exception()
            if error is None:
                return future.result()
        if isinstance(error, KilledWorker):
            raise ClusterError(
                f"Every worker of the Dask scheduler at {self._address} that took one task died, "
                "most likely for lack of memory. See the workers' logs, and start them with a "
                "higher `--memory-limit`."
            ) from error
        raise error

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # Which error Dask raises depends on the moment of the loss, and on its version.
            if isinstance(error, OSError | CancelledError) or self._client.status != "running":
                raise self._lost() from error
            raise

    def _lost(self) -> ClusterError:
        return ClusterError(
            f"The Dask scheduler at {self._address} was lost, or dropped the work. "
            "Start it and its workers again."
        )
