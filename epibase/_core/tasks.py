"""Independent tasks: in this process, in a pool or on a cluster, with the same results."""

from __future__ import annotations

import hashlib
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from epibase._core.cluster import is_dask, run_on_dask
from epibase._core.errors import InputError, check_range
from epibase._core.files import PathLike
from epibase._core.store import fingerprint, load, save

Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Called with a label, the units of work done and the units in all."""

# Enough to keep a large cluster busy, while the memory that waiting tasks take stays bounded.
_IN_FLIGHT = 128


def child_seed(seed: int, *keys: object) -> int:
    """A 31-bit seed that depends on `seed` and the keys alone, not on the order of work."""
    check_range("seed", seed, 0, whole=True)
    digest = hashlib.sha256("\x1f".join(str(part) for part in (seed, *keys)).encode()).digest()
    return int.from_bytes(digest[:4]) >> 1


def child_rng(seed: int, *keys: object) -> np.random.Generator:
    """A generator on `child_seed`."""
    return np.random.default_rng(child_seed(seed, *keys))


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
    label: str = "Working",
    checkpoint: PathLike | None = None,
) -> list[Result]:
    """Return `function(*task)` for each task, in order.

    Args:
        function: A module-level function, so that other processes can import it.
        tasks: The arguments of each call, its own child seed among them. A large object that
            several tasks take is sent to a Dask cluster once.
        executor: Where to run; by default here, one after another.
        progress: Told after each task.
        label: Names the work for `progress`.
        checkpoint: A folder that keeps each result under a digest of its arguments, so that a
            later run skips what is done. Tasks whose arguments cannot be stored always run.
    """
    files = _checkpoint_files(function, tasks, checkpoint)
    results: dict[int, Result] = {}

    def finish(index: int, result: Result) -> None:
        results[index] = result
        if (file := files.get(index)) and not file.exists():
            with warnings.catch_warnings():
                # Older NumPy gives a worker's dates empty metadata, then warns of dropping them.
                warnings.filterwarnings("ignore", "metadata on a dtype")
                save(result, file)
        if progress:
            progress(label, len(results), len(tasks))

    for index, file in files.items():
        if file.exists():
            try:
                results[index] = load(file)
            except InputError:
                file.unlink()
    if progress:
        progress(label, len(results), len(tasks))
    waiting = {index: task for index, task in enumerate(tasks) if index not in results}
    if executor is None:
        for index, task in waiting.items():
            finish(index, function(*task))
    elif is_dask(executor):
        run_on_dask(executor, function, waiting, finish, _IN_FLIGHT)
    else:
        _run_on(executor, function, waiting, finish)
    return [results[index] for index in range(len(tasks))]


def _run_on(
    executor: Executor,
    function: Callable[..., Result],
    waiting: dict[int, tuple[Any, ...]],
    finish: Callable[[int, Result], None],
) -> None:
    running: dict[Future[Result], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < _IN_FLIGHT:
                index = next(iter(waiting))
                running[executor.submit(function, *waiting.pop(index))] = index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                finish(running.pop(future), future.result())
    finally:
        for future in running:
            future.cancel()


def _checkpoint_files(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], folder: PathLike | None
) -> dict[int, Path]:
    if folder is None:
        return {}
    # Tasks share their large arguments, so each object is digested once.
    digests: dict[int, str | None] = {}
    for task in tasks:
        for argument in task:
            if id(argument) not in digests:
                try:
                    digests[id(argument)] = fingerprint(argument)
                except InputError:
                    digests[id(argument)] = None
    files = {}
    for index, task in enumerate(tasks):
        parts = [digests[id(argument)] for argument in task]
        if None not in parts:
            files[index] = Path(folder) / f"{fingerprint([function.__name__, parts])}.epw"
    return files
