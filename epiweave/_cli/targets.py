"""The targets that one `forecast` or `backtest` works on, each with its data and its folder."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from epibase import EpiData
    from epibase._io import Hub
    from epiweave._cli.reading import Reading
    from epiweave._report.run import Run

_USUAL_WEEKS = 4


@dataclass(frozen=True, eq=False)
class Target:
    """One `--target`, or the only thing to forecast.

    Attributes:
        hub: The hub among the files, opened at this target.
        horizon: The weeks ahead.
    """

    reading: Reading
    hub: Hub | None
    horizon: int

    @property
    def name(self) -> str:
        """As the hub spells it; empty if nothing names it."""
        return self.hub.target if self.hub else self.reading.target or ""


def targets_of(
    files: Sequence[Path], readings: Sequence[Reading], horizon: int | None
) -> list[Target]:
    """Each target once, in the order of the flags."""
    from epibase._forecast import check_horizon
    from epibase._io import hub_among

    found: dict[str, Target] = {}
    for reading in readings:
        hub = hub_among(files, reading.target)
        weeks = (hub.horizon if hub else _USUAL_WEEKS) if horizon is None else horizon
        check_horizon(weeks)
        target = Target(reading, hub, weeks)
        found.setdefault(_folder_name(target), target)
    return list(found.values())


def _folder_name(target: Target) -> str:
    return "target-" + re.sub(r"\W+", "-", target.name.casefold()).strip("-")


def check_apart(targets: Sequence[Target], data: Sequence[EpiData]) -> None:
    """Refuse to forecast one series under the names of several targets."""
    from epibase import InputError

    for i, (target, own) in enumerate(zip(targets, data, strict=True)):
        for other, theirs in zip(targets[:i], data, strict=False):
            if own.daily().equals(theirs.daily()):
                raise InputError(
                    f"The data of {other.name!r} and {target.name!r} are the same. Give a hub's "
                    "folder or a file with a `target` column, or one --target."
                )


def notes_on_other_targets(data: EpiData) -> list[str]:
    """Which targets serve as histories. Nobody asked for that, so the terminal gets it too."""
    from epibase._data import OTHER_TARGET

    return [x for x in data.notes if x.startswith(OTHER_TARGET) and x not in data.warnings]


def runs_for(
    run: Run, targets: Sequence[Target], data: Sequence[EpiData], models: Any, files: Sequence[str]
) -> Iterator[Run]:
    """A run for each target, with its inputs on record. All but the first get a subfolder."""
    from epibase._data import real_time_settings
    from epiweave._models import describe
    from epiweave._report.folder import OutFolder

    for target, own in zip(targets, data, strict=True):
        folder = run.folder
        if target is not targets[0]:
            planned = [*files, "report.html", "run.json"]
            folder = OutFolder(folder.path / _folder_name(target), planned)
        settings = {"horizon": target.horizon, **real_time_settings(own)}
        settings |= {"models": describe(models), "regions": own.targets, **asdict(target.reading)}
        yield replace(run, folder=folder, settings=settings, inputs=dict(own.sources))
