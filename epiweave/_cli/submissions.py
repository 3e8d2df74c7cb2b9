"""The hubverse files of `forecast` and `backtest`."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from epibase import EpiData, Forecast
    from epibase._io import Hub
    from epiweave._report.run import Run


@dataclass(frozen=True)
class Submissions:
    """Whether and how to write them. With a hub's folder, a team's name is enough."""

    format: str | None
    team: str | None
    target: str | None
    hub: Hub | None

    @property
    def wanted(self) -> bool:
        """Whether any are to be written."""
        return self.format is not None or bool(self.hub and self.team is not None)

    def check(self, origins: pd.DatetimeIndex, data: EpiData) -> None:
        """Refuse before the work, not after it."""
        from epibase import InputError
        from epibase._io import (
            check_hub_format,
            check_hub_name,
            check_hub_origin,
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
        check_hub_format(self.format, self.hub)
        if not (self.team and (self.target or self.hub)):
            raise InputError(
                f"--hubverse needs --team NAME{'' if self.hub else ' and --target TEXT'}."
            )
        check_hub_name("--team", self.team)
        if self.hub is None:
            check_hub_weeks(data)
            check_hub_origin(origins[0])
            return
        hub_locations(data.targets, locations_in(data), self.hub)
        if not origins.isin(self.hub.origins).any():
            tasks_at(self.hub, origins[-1])

    def write(self, run: Run, made: Forecast, data: EpiData) -> None:
        """Write one file for each of our models and rounds, once all of them are checked."""
        from epibase._core import some_of
        from epibase._io import hub_locations, hubverse_tables, locations_in, write_hubverse_table

        if not (self.wanted and self.team):
            return
        hub, codes = self.hub, locations_in(data)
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
            target=hub.target if hub else str(self.target),
            format=self.format,
            locations=codes,
            hub=hub,
        )
        for name, table in (checked := dict(tables)).items():
            run.folder.write(f"hubverse/{name}", partial(write_hubverse_table, table, hub=hub))
            if hub and len(checked) == 1:
                kinds = table.groupby("output_type", sort=False).size()
                held = ", ".join(f"{rows:,} rows of {kind}" for kind, rows in kinds.items())
                run.say(f"{name} satisfies the hub's task file: {held}.")
