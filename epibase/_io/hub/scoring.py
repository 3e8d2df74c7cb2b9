"""Scoring what a submission has beside its forecast quantiles: paths, categories, the last week."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from epibase import scores
from epibase._core.dates import WEEK
from epibase._data.data import EpiData
from epibase._forecast.screening import central_levels
from epibase._io.hub import changes
from epibase._io.hub.clone import Hub
from epibase._io.hub.tasks import HORIZON, LOCATION
from epibase._io.hubverse import ModelOutput, hub_locations, locations_in

_COLUMNS = ["model", "origin", "region", "horizon", "output_type", "score", "value"]


def submission_scores(outputs: Iterable[ModelOutput], data: EpiData, hub: Hub) -> pd.DataFrame:
    """A row for each score of one target's submissions, against the latest edition.

    `horizon` counts weeks from the origin, and is empty for a path, which has them all.
    """
    rows = [(x.model, x.origin, *row) for x in outputs for row in _scored(x, data, hub)]
    return pd.DataFrame(rows, columns=_COLUMNS).dropna(subset="value").astype({"horizon": "Int64"})


def _scored(output: ModelOutput, data: EpiData, hub: Hub) -> Iterator[tuple[object, ...]]:
    table, origin = output.table, output.origin
    codes = hub_locations(data.targets, locations_in(data), hub)
    regions = {code: region for region, code in codes.items()}
    where = table[LOCATION].map(regions) if LOCATION in table else next(iter(codes))
    rows = table.assign(region=where, horizon=table[HORIZON] - hub.first_horizon + 1)
    last = int(rows["horizon"].max())
    weekly = data.weekly(end=origin + last * WEEK).reindex(origin + WEEK * np.arange(last + 1))
    truth = weekly.where(weekly >= 0).reset_index(drop=True)
    kinds = rows["output_type"]
    yield from _last_week(rows[(kinds == "quantile") & (rows["horizon"] == 0)], truth)
    yield from _paths(rows[(kinds == "sample") & (rows["horizon"] > 0)], truth)
    yield from _categories(rows[kinds == "pmf"], truth, origin, data)


def _last_week(rows: pd.DataFrame, truth: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    for region, own in rows.groupby("region", sort=False):
        values = own.set_index(own["output_type_id"].astype(float).round(4))["value"]
        if levels := central_levels(values.index):
            wis = scores.wis(truth[region][0], values[list(levels)], levels).wis
            yield region, 0, "quantile", "wis", float(wis)


def _paths(rows: pd.DataFrame, truth: pd.DataFrame) -> Iterator[tuple[object, ...]]:
    for region, own in rows.groupby("region", sort=False):
        paths = own.pivot(index="horizon", columns="output_type_id", values="value")
        # Where each week has ids of its own, the samples are no paths.
        if paths.notna().all(axis=None):
            observed = truth[region][paths.index]
            yield region, None, "sample", "energy", float(scores.energy(observed, paths))


def _categories(
    rows: pd.DataFrame, truth: pd.DataFrame, origin: pd.Timestamp, data: EpiData
) -> Iterator[tuple[object, ...]]:
    for (region, week), own in rows.groupby(["region", "horizon"], sort=False):
        change, population = truth[region][week] - truth[region][0], data.population(region)
        if population and not np.isnan(change):
            happened = np.searchsorted(changes.borders(population, week, origin), change)
            chances = own.set_index("output_type_id")["value"][list(changes.CATEGORIES)]
            yield region, week, "pmf", "rps", float(scores.rps(happened, chances))
