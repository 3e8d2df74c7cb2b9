"""A command's pool or cluster, and what the user is told when it waits or fails."""

from __future__ import annotations

import logging
import multiprocessing
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from pathlib import Path

from epibase import InputError
from epibase._core import ClusterError, require

_CONNECT_SECONDS = 10


def start_workers(stack: ExitStack, jobs: int, scheduler: str | None) -> Executor | None:
    """The executor that the flags ask for, which ends with `stack`; None for this process."""
    if scheduler:
        return _connect(stack, scheduler)
    if jobs == 1:
        return None
    # A forked child would inherit JAX's and torch's threads in a broken state.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _end_with_parent)
    stack.callback(pool.shutdown, cancel_futures=True)
    return pool


def _connect(stack: ExitStack, scheduler: str) -> Executor:
    distributed = require("distributed", "dask")
    # Dask logs its attempts to reconnect, with tracebacks that would bury the one message.
    for name in ("distributed", "distributed.client"):
        logger = logging.getLogger(name)
        stack.callback(logger.setLevel, logger.level)
        logger.setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one with `dask scheduler` and "
            "give the address that it prints."
        ) from error
    stack.callback(client.close)
    return client.get_executor(pure=False)


def _end_with_parent() -> None:
    """Keep a worker from living on after its command is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def failures_explained(checkpoint: Path) -> Iterator[None]:
    """Turn the loss of the workers into one message that says how to go on."""
    try:
        yield
    except (ClusterError, BrokenProcessPool) as error:
        died = "A worker process died, most likely for lack of memory. Free some, or lower --jobs."
        cause = error if isinstance(error, ClusterError) else died
        kept = len(list(checkpoint.glob("[!.]*")))
        resumes = f": it resumes from the finished tasks ({kept:,} kept)" if kept else ""
        raise InputError(f"{cause} Then run the command again{resumes}.") from error


@contextmanager
def warnings_to(warn: Callable[[str], None]) -> Iterator[None]:
    """Pass on what `epibase` logs, such as a wait for workers."""

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            warn(record.getMessage())

    logger, relay = logging.getLogger("epibase"), Relay(logging.WARNING)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)
