"""One run of a command: its workers, progress bars, messages, output folder and record."""

from __future__ import annotations

import json
import platform
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from epibase._core import MAX_JOBS, check_range, number
from epiweave._report.folder import OutFolder
from epiweave._report.page import Page
from epiweave._report.wording import worded, worded_table
from epiweave._report.workers import failures_explained, start_workers, warnings_to

RUN_FORMAT_VERSION = 1

_PACKAGES = (
    "epiweave numpy pandas scipy xarray pgmpy torch lightgbm scikit-learn numba jax numpyro arviz "
    "xgboost xgboost-cpu catboost sbi dask"
)


def record(
    command: str, settings: Mapping[str, Any], seed: int | None, inputs: Mapping[str, str]
) -> dict[str, Any]:
    """The content of `run.json`."""
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        for found in metadata.distributions(name=package):
            versions.setdefault(package, found.version)
    return {
        "format_version": RUN_FORMAT_VERSION,
        "command": command,
        "settings": dict(settings),
        "seed": seed,
        "inputs": dict(inputs),
        "versions": versions,
    }


def close_folder(folder: OutFolder, page: Page, content: Mapping[str, Any]) -> None:
    """Write the report and, last of all, the record of the run."""
    folder.write_text("report.html", page.html())
    content = {**content, "outputs": list(folder.written)}
    folder.write_text("run.json", json.dumps(content, indent=2, default=str) + "\n")
    folder.drop_checkpoints()


@dataclass
class Run:
    """What a command needs while it works.

    Attributes:
        executor: The pool or cluster; None for work in this process.
        settings: Recorded in `run.json`; a command may add to them.
        inputs: The digest of each file read, such as `data.sources`.
    """

    command: str
    folder: OutFolder
    seed: int
    executor: Executor | None
    quiet: bool
    settings: dict[str, Any]
    _bars: bars.Progress
    inputs: dict[str, str] = field(default_factory=dict)
    _tasks: dict[str, bars.TaskID] = field(default_factory=dict)

    @property
    def work(self) -> dict[str, Any]:
        """The `executor`, `progress` and `checkpoint` arguments that long jobs take."""
        return {
            "executor": self.executor,
            "progress": self.progress,
            "checkpoint": self.folder.checkpoint,
        }

    def progress(self, label: str, done: int, total: int) -> None:
        """Move the bar called `label`."""
        if label not in self._tasks:
            self._tasks[label] = self._bars.add_task(label)
        self._bars.update(self._tasks[label], completed=done, total=total)

    def say(self, text: str) -> None:
        """Print a line of the answer."""
        if not self.quiet:
            Console(soft_wrap=True).print(Text(worded(text)))

    def say_all(self, lines: Sequence[str], most: int = 8) -> None:
        """Print as many lines as a terminal should get."""
        for line in _first_of(lines, most):
            self.say(line)

    def warn(self, text: str) -> None:
        """Print a warning to standard error, even with `--quiet`."""
        self._bars.console.print(Text(f"Warning: {worded(text)}", "yellow"), soft_wrap=True)

    def warn_all(self, lines: Sequence[str], most: int = 8) -> None:
        """Print as many warnings as a terminal should get."""
        for line in _first_of(lines, most):
            self.warn(line)

    def show(self, table: pd.DataFrame, most_rows: int = 28) -> None:
        """Print the first rows of a table."""
        if self.quiet:
            return
        table = worded_table(table.reset_index() if any(table.index.names) else table)
        shown = Table(box=None, pad_edge=False)
        for name, kind in table.dtypes.items():
            shown.add_column(Text(str(name)), justify="right" if kind.kind in "if" else "left")
        for row in table.head(most_rows).itertuples(index=False):
            shown.add_row(*(Text(_cell(value)) for value in row))
        Console(width=None if sys.stdout.isatty() else 160).print(shown)
        if len(table) > most_rows:
            self.say(f"… and {len(table) - most_rows} more rows")

    def finish(self, page: Page) -> None:
        """Write `report.html` and `run.json`, and say where everything is."""
        close_folder(self.folder, page, record(self.command, self.settings, self.seed, self.inputs))
        self._bars.stop()
        self.say(f"Wrote {', '.join(self.folder.written)} to {self.folder.path}")


def _first_of(lines: Sequence[str], most: int) -> list[str]:
    rest = [f"… and {len(lines) - most} more in the report."] if len(lines) > most else []
    return [*lines[:most], *rest]


def _cell(value: object) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d}"
    return number(value) if isinstance(value, float) else str(value)


@contextmanager
def start_run(
    command: str,
    out: Path,
    files: Iterable[str],
    settings: Mapping[str, Any],
    *,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    quiet: bool = False,
) -> Iterator[Run]:
    """Check that `files` can be written to `out`, and start the workers and progress bars."""
    check_range("--jobs", jobs, 1, MAX_JOBS, whole=True)
    folder = OutFolder(out, [*files, "report.html", "run.json"])
    console = Console(stderr=True)
    with ExitStack() as stack:
        stack.enter_context(failures_explained(folder.checkpoint))
        executor = start_workers(stack, jobs, scheduler)
        display = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.MofNCompleteColumn(),
            bars.TimeElapsedColumn(),
            console=console,
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
            disable=quiet or not console.is_terminal,
        )
        stack.enter_context(display)
        run = Run(command, folder, seed, executor, quiet, dict(settings), display)
        stack.enter_context(warnings_to(run.warn))
        yield run
