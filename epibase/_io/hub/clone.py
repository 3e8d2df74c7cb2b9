"""A hub's folder: the target to work on, where its files lie, and when its rounds are."""

from __future__ import annotations

import os
import re
import shlex
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from epibase._core.dates import DAY, WEEK
from epibase._core.errors import InputError, some_of, suggest
from epibase._io.cells.dates import date_column
from epibase._io.cells.hints import ChoiceNeeded, Hints, flag
from epibase._io.cells.numbers import parse_columns
from epibase._io.cells.selection import same_target
from epibase._io.cells.sheet import Sheet, texts
from epibase._io.cells.sources import Source, Walk, Within
from epibase._io.hub.tasks import HORIZON, Task, read_json, read_tasks
from epibase._io.read.meaning.kinds import named_kind

_TABLES = (".parquet", ".csv")
# When a week's data come a day late, hubs move the deadline by that day.
_GRACE_DAYS = 1
_FILES_TRIED = 5


def is_hub(source: object) -> bool:
    """Whether this is the path of a hub's clone."""
    if not isinstance(source, str | os.PathLike):
        return False
    return os.path.isfile(os.path.expanduser(Path(source, "hub-config", "tasks.json")))


def _flat(sources: Iterable[Any]) -> list[Any]:
    return [x for s in sources for x in (s if isinstance(s, list | tuple) else [s])]


def hub_among(sources: Iterable[object], target: str | None) -> Hub | None:
    """The hub whose folder is one of the sources."""
    paths = [Path(x).expanduser() for x in _flat(sources) if is_hub(x)]
    folders = {path.resolve(): path for path in paths}
    if len(folders) > 1:
        raise InputError(f"{some_of(folders.values())} are all hubs. Give one of them.")
    return next((Hub.at(folder, target) for folder in folders.values()), None)


@dataclass(frozen=True, eq=False)
class Hub:
    """A clone, and the one target that is read and forecast.

    Attributes:
        tasks: Those of all its targets.
        id_type: The type of the column `output_type_id`.
    """

    folder: Path
    target: str
    tasks: Sequence[Task]
    id_type: str

    @classmethod
    def at(cls, folder: Path, target: str | None) -> Hub:
        """Open the clone. By default the target is the first weekly series that has data."""
        if not is_hub(folder):
            raise InputError(
                f"{folder} has no hub-config/tasks.json. Give the top of a hub's clone."
            )
        tasks, id_type = read_tasks(path := folder / "hub-config" / "tasks.json")
        options = list(dict.fromkeys(task.target for task in tasks if task.is_weekly_series))
        if not options:
            raise InputError(
                f"{path} has no target of weekly values in dated rounds, which is all that "
                "epiweave forecasts. Give the hub's data files in place of its folder."
            )
        chosen = [name for name in options if target is None or same_target(name, target)]
        if not chosen:
            raise InputError(
                f"{path} has no weekly target {target!r}. {suggest(str(target), options)}"
            )
        hubs = [cls(folder, name, tasks, id_type) for name in chosen]
        return next((hub for hub in hubs if hub._data_files()), hubs[0])

    @property
    def label(self) -> str:
        """The task file, for a message."""
        return str(self.folder / "hub-config" / "tasks.json")

    @property
    def own_tasks(self) -> list[Task]:
        """Those of the target."""
        return [t for t in self.tasks if t.target == self.target and t.is_weekly_series]

    @property
    def kind(self) -> str | None:
        """What the target's values are, if the task file tells."""
        return named_kind(str(self.own_tasks[0].facts.get("target_units", "")))

    @property
    def asks_for_last_week(self) -> bool:
        """Whether it takes a nowcast of the week that ends on the origin."""
        return any(self.first_horizon - 1 in task.allowed[HORIZON] for task in self.own_tasks)

    @property
    def other_targets(self) -> list[str]:
        """Its other weekly series."""
        weekly = dict.fromkeys(task.target for task in self.tasks if task.is_weekly_series)
        return [name for name in weekly if name != self.target]

    @property
    def formats(self) -> list[str]:
        """The file formats that it takes, of those that we write."""
        path = self.folder / "hub-config" / "admin.json"
        admin = read_json(path) if path.is_file() else {}
        taken = admin.get("file_format") if isinstance(admin, dict) else None
        return [name for name in ("csv", "parquet") if not taken or name in taken]

    def in_place_of_folder(self, sources: Iterable[Source], paths: Sequence[Path]) -> list[Source]:
        """The sources, with only these files of the hub."""
        return [Within(self.folder, paths) if is_hub(x) else x for x in _flat(sources)]

    def data_files(self, sources: Iterable[Source]) -> list[Path]:
        """The target's data, unless the `sources` name a file of them, and the populations."""
        named = [
            Path(x).expanduser().resolve()
            for x in _flat(sources)
            if isinstance(x, str | os.PathLike)
        ]
        chosen = any(path.is_relative_to(self.folder.resolve() / "target-data") for path in named)
        found = [] if chosen else self._data_files()
        if found and not _are_one_series(found):
            raise ChoiceNeeded(
                f"Each of {some_of(found)} may hold {self.target!r}. Give the right one beside the "
                "hub's folder."
            )
        if not found and len(_flat(sources)) == 1:
            raise InputError(
                f"{self.folder / 'target-data'} has no file for {self.target!r}. Give the data "
                "beside the hub's folder."
            )
        return [*found, *filter(None, [self.locations])]

    def other_data(self) -> dict[str, list[Path]]:
        """For each other weekly target, the files of its own that it has."""
        found = {name: replace(self, target=name)._data_files() for name in self.other_targets}
        mine = set(self._data_files())
        return {
            name: paths
            for name, paths in found.items()
            if mine.isdisjoint(paths) and _are_one_series(paths)
        }

    def hints(self, given: Hints) -> Hints:
        """The reading keywords, with the target and its unit as the task file has them."""
        kind = given.kind or self.kind
        given.used.update(["target"] if given.kind else ["target", "kind"])
        return replace(given, target=self.target, kind=kind, implied=given.implied - {"target"})

    @property
    def locations(self) -> Path | None:
        """The table of locations, with their populations."""
        path = self.folder / "auxiliary-data" / "locations.csv"
        return path if path.is_file() else None

    def _data_files(self) -> list[Path]:
        folder = self.folder / "target-data"
        for name in ("time-series.parquet", "time-series.csv"):
            if (folder / name).is_file():
                return [folder / name]
        if (folder / "time-series").is_dir():
            return [
                path for path in _tables(folder / "time-series", "**/*") if self._may_hold(path)
            ]
        # Hubs older than the standard have a file for each target, whose name tells which.
        others = self.other_targets
        paths = [path for path in _tables(folder, "*") if not path.name.startswith("oracle")]
        fits = {path: _fit(path, self.target) for path in paths}
        fits = {p: fit for p, fit in fits.items() if all(fit >= _fit(p, x) for x in others)}
        return [path for path, fit in fits.items() if fit == max(fits.values())]

    def _may_hold(self, path: Path) -> bool:
        parts = (unquote(part).partition("=") for part in path.relative_to(self.folder).parts)
        return all(value == self.target for key, _, value in parts if key == "target")

    def submissions(self, rounds: Iterable[pd.Timestamp] | None = None) -> list[Path]:
        """The teams' files, of these rounds or of all."""
        wanted = None if rounds is None else {f"{date:%Y-%m-%d}" for date in rounds}
        paths = _tables(self.folder / "model-output", "*/????-??-??-*")
        return [path for path in paths if wanted is None or path.name[:10] in wanted]

    @cached_property
    def _stated_offset(self) -> int | None:
        """As `end_offset`, by the teams' own files."""
        task = self.own_tasks[0]

        def offset(sheet: Sheet, _: bool) -> int | None:
            names = (task.round_column, task.end_column or "", HORIZON, "target")
            if not set(names) <= set(sheet.header):
                return None
            start, end, horizon, target = map(sheet.header.index, names)
            cells = sheet.cells()
            cells = cells[texts(cells[target]) == self.target].head(1)
            if cells.empty:
                return None
            days = pd.Timedelta(
                (date_column(sheet, cells[end]) - date_column(sheet, cells[start]))[0]
            )
            return int(days.days - 7 * parse_columns(sheet, cells[[horizon]])[horizon][0])

        for path in self.submissions()[-_FILES_TRIED:]:
            try:
                (found,) = Walk(Hints()).each([path], offset)
            except ValueError:
                continue
            if found is not None:
                return found
        return None

    @cached_property
    def end_offset(self) -> int:
        """The days from a round's date to the end of the week that is its horizon 0."""
        task = self.own_tasks[0]
        if not task.end_column or not task.allowed[task.end_column]:
            return 0
        ends = pd.Timestamp(task.allowed[task.end_column][0])
        days_since = (task.rounds[0] - ends).days % 7
        if self._stated_offset is not None and (self._stated_offset + days_since) % 7 == 0:
            return self._stated_offset
        # As in RespiCast, horizon 1 is the week that has just ended but is not yet reported.
        return -days_since - 7 * (days_since > 0 and task.round_column == "origin_date")

    @property
    def first_horizon(self) -> int:
        """The hub's number for the first week after the origin."""
        return 0 if self.own_tasks[0].round_column == "reference_date" else 1

    @property
    def lead(self) -> pd.Timedelta:
        """From an origin to the date of its round."""
        return WEEK * (1 - self.first_horizon) - DAY * self.end_offset

    @property
    def origins(self) -> pd.DatetimeIndex:
        """The origin of each round."""
        rounds = sorted({date for task in self.own_tasks for date in task.rounds})
        return pd.DatetimeIndex(rounds) - self.lead

    @property
    def horizon(self) -> int:
        """How many weeks after the origin it asks for."""
        last = max(int(h) for task in self.own_tasks for h in task.allowed[HORIZON])
        return max(last - self.first_horizon + 1, 1)

    @property
    def edition_lag(self) -> int | None:
        """The days from an origin to the last edition that its round's teams could use."""
        due = self.own_tasks[0].due_days
        return None if due is None else max(self.lead.days + due + _GRACE_DAYS, 0)

    def note(self) -> str:
        """Which target was taken."""
        more = "".join(
            f" For another, say {flag('target', shlex.quote(x))}." for x in self.other_targets[:1]
        )
        return f"{self.label}: the target is {self.target!r}.{more}"

    def calendar_warnings(self) -> list[str]:
        """What a writer must say if nothing states which week a horizon is."""
        if self.end_offset % 7 == 0 or self._stated_offset == self.end_offset:
            return []
        days = self.end_offset + 7 * self.first_horizon
        return [
            f"{self.label} does not say which week a horizon is, and model-output has no file that "
            f"shows it. Horizon {self.first_horizon} is taken to end {abs(days)} days "
            f"{'before' if days < 0 else 'after'} the round's date; check that in the hub's README."
        ]


def _are_one_series(paths: Sequence[Path]) -> bool:
    return len(paths) == 1 or any("time-series" in path.parts for path in paths)


def _tables(folder: Path, pattern: str) -> list[Path]:
    found = (path for path in folder.glob(pattern) if path.suffix.lower() in _TABLES)
    return sorted((p for p in found if p.is_file() and p.name[0] != "."), key=lambda p: (p.name, p))


def _fit(path: Path, target: str) -> int:
    """How many words of the target begin a word of the file's name."""
    words = re.findall(r"[a-z]+", path.stem.lower())
    shared = sum(any(w.startswith(part) for w in words) for part in target.lower().split())
    return shared + (named_kind(path.stem) == named_kind(target))
