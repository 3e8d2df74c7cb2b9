"""The hubverse files of `forecast` and `backtest`."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from epibase import EpiData, Forecast
    from epibase._io import Hub, ModelOutput
    from epiweave._cli.targets import Target
    from epiweave._report.run import Run


@dataclass(frozen=True)
class Submissions:
    """Whether and how to write them. With a hub's folder, a team's name is enough.

    The rows of each target are collected with `add`, and then go into one file a model and round.
    """

    format: str | None
    team: str | None
    hub: Hub | None
    _rows: dict[str, list[pd.DataFrame]] = field(default_factory=dict)

    @property
    def wanted(self) -> bool:
        """Whether any are to be written."""
        return self.format is not None or bool(self.hub and self.team is not None)

    def check(self, target: Target, origins: pd.DatetimeIndex, data: EpiData) -> None:
        """Refuse before the work, not after it."""
        from epibase import InputError
        from epibase._io import (
            check_hub_format,
            check_hub_name,
            check_hub_origin,
            check_hub_unit,
            check_hub_weeks,
            hub_locations,
            locations_in,
            tasks_at,
        )

        if not self.wanted:
            if self.team:
                warning = "--team changed nothing, without --hubverse or a hub's folder."
                print(f"Warning: {warning}", file=sys.stderr)
            return
        hub = target.hub
        check_hub_format(self.format, hub)
        if not (self.team and target.name):
            raise InputError(f"--hubverse needs --team NAME{'' if hub else ' and --target TEXT'}.")
        check_hub_name("--team", self.team)
        check_hub_unit(data.kind, data.weekly(), target.name, hub)
        if hub is None:
            check_hub_weeks(data)
            check_hub_origin(origins[0])
            return
        hub_locations(data.targets, locations_in(data), hub)
        if not origins.isin(hub.origins).any():
            tasks_at(hub, origins[-1])

    def add(self, run: Run, target: Target, made: Forecast, data: EpiData) -> list[ModelOutput]:
        """Make and check one target's rows, for each of our models and rounds."""
        from epibase._core import some_of
        from epibase._io import hub_locations, hubverse_tables, locations_in

        if not (self.wanted and self.team):
            return []
        hub, codes = target.hub, locations_in(data)
        ours = made.table[made.table["model"].isin(run.settings["models"])]
        if hub:
            warnings, in_round = hub.calendar_warnings(), ours["origin"].isin(hub.origins)
            if len(idle := ours["origin"][~in_round].dt.date.unique()):
                warnings.append(f"The hub has no round for {some_of(idle, 3)}, so no submission.")
            taken = hub_locations(data.targets, codes, hub)
            if unlisted := [region for region in data.targets if region not in taken]:
                warnings.append(f"The hub does not list {some_of(unlisted)}, so they are left out.")
            run.warn_all(warnings)
            ours = ours[in_round]
        tables = hubverse_tables(
            replace(made, table=ours),
            team=self.team,
            target=target.name,
            format=self.format,
            locations=codes,
            hub=hub,
        )
        for output in (outputs := list(tables)):
            self._rows.setdefault(output.file_name, []).append(output.table)
        if hub and hub.asks_for_last_week:
            _say_if_no_nowcast(run, hub, outputs)
        return outputs

    def write(self, run: Run) -> None:
        """Write the files. One that an earlier run left keeps the rows of its other targets."""
        import pandas as pd

        from epibase._core import some_of
        from epibase._io import merged_with_file, write_hubverse_table

        warnings: list[str] = []
        kept: dict[str, None] = {}
        for name, parts in self._rows.items():
            place = f"hubverse/{name}"
            rows = pd.concat(parts, ignore_index=True)
            file = merged_with_file(rows, run.folder.path / place, self.hub)
            run.folder.write(place, partial(write_hubverse_table, file.table, hub=self.hub))
            warnings += file.warnings
            kept |= dict.fromkeys(file.kept)
            if self.hub and len(self._rows) == 1 and file.complete:
                run.say(_contents(name, file.table, self.hub))
        if kept:
            run.say(f"Note: An earlier run's rows of {some_of(map(repr, kept))} are kept.")
        run.warn_all(warnings)


def _contents(name: str, table: pd.DataFrame, hub: Hub) -> str:
    kinds = table.groupby("output_type", sort=False).size()
    held = ", ".join(f"{rows:,} rows of {kind}" for kind, rows in kinds.items())
    written = set(table["target"]) if "target" in table else hub.other_targets
    lacking = [x for x in hub.other_targets if x not in written]
    more = f" The hub also takes {lacking[0]!r}; give --target once for each." if lacking else ""
    return f"{name} satisfies the hub's task file: {held}.{more}"


def _say_if_no_nowcast(run: Run, hub: Hub, outputs: Sequence[ModelOutput]) -> None:
    from epibase._core import some_of

    lacking = [x.file_name for x in outputs if x.table["horizon"].min() >= hub.first_horizon]
    if lacking:
        week = hub.first_horizon - 1
        run.say(
            f"Note: {some_of(lacking, 2)} lacks horizon {week} of {hub.target!r}. "
            "That week is a nowcast, which needs four `as_of` editions and a model other than ilm."
        )
