"""One model's forecast from one origin, as the rows that a hub's round asks for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from epibase._core.dates import WEEK
from epibase._core.errors import InputError, some_of
from epibase._core.tasks import child_rng
from epibase._forecast.forecast import QUANTILES, Forecast
from epibase._forecast.paths import normal_paths, paths_through, with_week_before
from epibase._io.hub import changes
from epibase._io.hub.checks import check_submission
from epibase._io.hub.clone import Hub
from epibase._io.hub.tasks import HORIZON, LOCATION, Task

_IDS_A_TARGET = 10**7


def tasks_at(hub: Hub, origin: pd.Timestamp) -> list[Task]:
    """The target's tasks in the origin's round, or a refusal that names an origin that has one."""
    if found := [task for task in hub.own_tasks if origin + hub.lead in task.rounds]:
        return found
    earlier = hub.origins[hub.origins < origin]
    near = earlier[-1] if len(earlier) else hub.origins[0]
    raise InputError(
        f"{hub.label} has no round of {hub.target!r} for the origin {origin:%Y-%m-%d}. Update the "
        f"clone, or forecast from {near:%Y-%m-%d} (--origin), for the round of "
        f"{near + hub.lead:%Y-%m-%d}."
    )


@dataclass(frozen=True, eq=False)
class Submission:
    """What one file is made from.

    Attributes:
        forecast: Of one model and origin, with the 23 quantiles.
        codes: The hub's location for each region that it takes.
        populations: By region, where known.
    """

    hub: Hub
    forecast: Forecast
    codes: Mapping[str, str]
    populations: Mapping[str, float]

    @cached_property
    def origin(self) -> pd.Timestamp:
        """The last day that the forecast saw."""
        return self.forecast.table["origin"].iloc[0]

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """One row for each region and week ahead. Week 0, if it is there, ends on the origin."""
        wide = self.forecast._wide().droplevel(["model", "origin", "target_date"])
        wide = wide.reindex(columns=list(QUANTILES))[wide.index.isin(list(self.codes), "region")]
        regions, last = wide.index.unique("region"), self._details("last_week")
        # All paths must have the same weeks, so that week is written for all regions or none.
        if last is None or not regions.isin(last["region"]).all():
            return wide
        last = last.assign(horizon=0).pivot(index=wide.index.names, columns="quantile")["value"]
        return pd.concat([last, wide]).loc[regions]

    def _details(self, name: str) -> pd.DataFrame | None:
        """The rows of this model and origin in one of the forecast's own tables."""
        table = self.forecast.details.get(name)
        if table is None:
            return None
        model = self.forecast.table["model"].iloc[0]
        table = table[(table["origin"] == self.origin) & (table.get("model", model) == model)]
        return table if len(table) else None

    def table(self) -> pd.DataFrame:
        """The rows of every output type that the round takes, checked against the task file."""
        tasks = tasks_at(self.hub, self.origin)
        if self.quantiles.isna().any(axis=None):
            raise InputError("A hub needs the 23 levels of QUANTILES, and the forecast lacks some.")
        parts = [(task, rows) for task in tasks for rows in self._outputs(task)]
        parts += list(self._changes())
        table = pd.concat(rows for _, rows in parts).reset_index(drop=True)
        if table.empty:
            raise InputError(f"{self.hub.label} takes none of the forecast's regions and weeks.")
        check_submission(table, list(dict.fromkeys(task for task, _ in parts)), self.hub.label)
        return table

    def _cases(self, task: Task) -> pd.DataFrame:
        """The task ids of each region and week that the task takes."""
        region, week = (self.quantiles.index.get_level_values(i) for i in (0, 1))
        filled = {
            task.round_column: self.origin + self.hub.lead,
            HORIZON: week + self.hub.first_horizon - 1,
            LOCATION: region.map(self.codes),
            task.end_column or "": self.origin + week * WEEK,
            **task.keys,
        }
        for name, values in task.allowed.items():
            if name not in filled and len(values) > 1:
                raise InputError(
                    f"{self.hub.label} splits {task.target!r} by {name!r} ({some_of(values, 4)}), "
                    "which epiweave cannot fill in. Write the file from forecasts.csv."
                )
            filled.setdefault(name, values[0] if values else None)
        cases = pd.DataFrame({name: filled[name] for name in task.allowed}, self.quantiles.index)
        taken = cases[HORIZON].isin(task.allowed[HORIZON])
        if LOCATION in cases:
            taken &= cases[LOCATION].isin(task.allowed[LOCATION])
        if task.end_column:
            first, last = (pd.Timestamp(end(task.allowed[task.end_column])) for end in (min, max))
            taken &= (cases[task.end_column] <= last) & ((week > 0) | (self.origin >= first))
        return cases[taken]

    def _outputs(self, task: Task) -> Iterator[pd.DataFrame]:
        cases = self._cases(task)
        quantiles = self.quantiles.loc[cases.index].to_numpy()
        if "quantile" in task.outputs:
            levels = sorted(task.ids("quantile"))
            if not QUANTILES[0] <= levels[0] <= levels[-1] <= QUANTILES[-1]:
                raise InputError(
                    f"{self.hub.label} asks for levels from {levels[0]} to {levels[-1]}, and the "
                    "models give 0.01 to 0.99. Write the file from forecasts.csv."
                )
            values = np.array([np.interp(levels, QUANTILES, row) for row in quantiles])
            yield _rows(task, cases, "quantile", levels, values)
        if "median" in task.outputs:
            yield _rows(task, cases, "median", [None], quantiles[:, len(QUANTILES) // 2])
        if "mean" in task.outputs:
            yield _rows(task, cases, "mean", [None], self._paths(cases.index, 1000).mean(axis=1))
        if "sample" in task.outputs:
            rules = task.outputs["sample"]["output_type_id_params"]
            paths = self._paths(cases.index, rules["min_samples_per_task"])
            # The rows of one path share an id. What the hub lists tells paths apart.
            apart = cases[rules.get("compound_taskid_set") or list(cases)]
            unit = apart.groupby(list(apart), sort=False, dropna=False).ngroup().to_numpy()
            ids = unit[:, None] * paths.shape[1] + np.arange(1, paths.shape[1] + 1)
            yield _rows(task, cases, "sample", self._ids_before(task) + ids, paths)

    def _ids_before(self, task: Task) -> int:
        """Each target has its own range of sample ids, so that they can share a file."""
        sampled = [t for t in self.hub.tasks if t.is_weekly_series and "sample" in t.outputs]
        apart = task.outputs["sample"]["output_type_id_params"].get("compound_taskid_set")
        # Unless the hub wants paths that run through all the targets of an entry.
        joint = apart and not set(task.keys) & set(apart)
        return _IDS_A_TARGET * next(
            i for i, t in enumerate(sampled) if t is task or (joint and t.allowed is task.allowed)
        )

    def _paths(self, cases: pd.Index, count: int) -> np.ndarray:
        """On (case, path). The model's own paths give the order, and its quantiles the values."""
        regions, weeks = self.quantiles.index.unique(0), self.quantiles.index.unique(1)
        whole = self.quantiles.reindex(pd.MultiIndex.from_product([regions, weeks]), fill_value=0)
        quantiles = whole.to_numpy().reshape(len(regions), len(weeks), -1)
        # The order of one target's paths says nothing of another's.
        rng = child_rng(0, self.origin, self.hub.target)
        scores = self._scores(count, list(regions), list(weeks[weeks > 0]), rng)
        if 0 in weeks:
            scores = with_week_before(scores, quantiles, rng)
        paths = paths_through(quantiles, scores, self.forecast.kind).reshape(count, -1).T
        return paths[whole.index.get_indexer(cases)]

    def _scores(
        self, count: int, regions: list[str], weeks: list[int], rng: np.random.Generator
    ) -> np.ndarray:
        """On (path, region, week): the model's own draws, or else normal ones that are as tied."""
        draws = self.forecast.draws
        if draws is not None and draws.sizes["draw"] >= count:
            own = draws.isel(chain=0).sel(region=regions, horizon=weeks).to_numpy()
            return own[rng.choice(len(own), count, replace=False)].astype(float)
        learned = self._details("dependence")
        tied = {} if learned is None else learned[["together", "drift"]].iloc[0].to_dict()
        return normal_paths((count, len(regions), len(weeks)), rng, **tied)

    def _last_weeks(self) -> pd.Series:
        """By region, the value of the origin's week as it is expected to end."""
        found = pd.Series(dtype=float)
        sources = (
            (self.forecast.observed, "value"),
            (self._details("nowcast"), "expected"),
        )
        for table, column in sources:
            if table is not None:
                last = table[table["date"] == self.origin].groupby("region")[column].first()
                found = last.combine_first(found)
        return found

    def _changes(self) -> Iterator[tuple[Task, pd.DataFrame]]:
        """FluSight's categories, where the population and the last week are known."""
        if self.hub.target != changes.OF_TARGET:
            return
        last = self._last_weeks()
        for task in self.hub.tasks:
            if task.target == changes.TARGET and self.origin + self.hub.lead in task.rounds:
                cases = self._cases(task)
                known = [
                    week in changes.THRESHOLDS and region in last and region in self.populations
                    for region, week in cases.index
                ]
                chances = [
                    changes.change_chances(
                        row, last[region], self.populations[region], week, self.origin
                    )
                    for (region, week), row in zip(
                        cases.index[known],
                        self.quantiles.loc[cases.index[known]].to_numpy(),
                        strict=True,
                    )
                ]
                if chances:
                    yield (
                        task,
                        _rows(task, cases[known], "pmf", changes.CATEGORIES, np.array(chances)),
                    )


def _rows(
    task: Task, cases: pd.DataFrame, output: str, ids: ArrayLike | list[None], values: np.ndarray
) -> pd.DataFrame:
    """The long rows of one output type, from values on (case, id)."""
    labels, rule = np.array(ids, dtype=object), task.value_rule(output)
    values = values.reshape(len(cases), labels.shape[-1])
    counted = task.facts.get("target_units") == "count" and output in (
        "quantile",
        "sample",
        "median",
    )
    whole = counted or rule.get("type") == "integer"
    rows = cases.iloc[np.arange(len(cases)).repeat(values.shape[1])]
    return rows.assign(
        output_type=output,
        output_type_id=np.broadcast_to(labels, values.shape).ravel(),
        value=values.ravel().round(0 if whole else 9),
    )
