"""Taking other people's forecasts into a backtest, so that an odd one harms no other."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable

import pandas as pd

from epibase._core.errors import InputError, some_of
from epibase._data.data import EpiData
from epibase._forecast.forecast import QUANTILES, Forecast
from epibase._forecast.screening import central_levels, screened


def admitted(
    others: Iterable[Forecast],
    ours: Collection[str],
    data: EpiData,
    origins: pd.Index,
    horizon: int,
) -> tuple[list[Forecast], tuple[float, ...] | None]:
    """What the backtest covers of the others' forecasts, and the levels for everybody's WIS."""
    given = list(others)
    if not given:
        return [], None
    joined = Forecast.concat(given)
    table = _covered(joined.table, data, origins, horizon)
    warnings = []
    for model in sorted(set(joined.table["model"]) - set(table["model"])):
        theirs = joined.table[joined.table["model"] == model]
        warnings.append(
            f"{model}: no forecast for these regions and origins, so not scored. It has "
            f"{some_of(theirs['region'].unique(), 3)}, from "
            f"{some_of(theirs['origin'].drop_duplicates().dt.date, 3)}."
        )
    apart = {name: f"{name} (given)" for name in ours}
    table, flaws = screened(table.replace({"model": apart}).drop_duplicates())
    levels, lacking = _usual_levels(table)
    warnings += [*flaws, *lacking]
    notes, warnings = [*joined.notes, *warnings], [*joined.warnings, *warnings]
    return [Forecast(table, notes=tuple(notes), warnings=tuple(warnings))], levels


def _covered(table: pd.DataFrame, data: EpiData, origins: pd.Index, horizon: int) -> pd.DataFrame:
    names = {}
    for region in table["region"].unique():
        try:
            names[region] = data.resolve(region)
        except InputError:
            continue
    table = table.assign(region=table["region"].map(names))
    return table[
        table["region"].isin(data.targets)
        & table["origin"].isin(origins)
        & table["horizon"].between(1, horizon)
    ]


def _usual_levels(table: pd.DataFrame) -> tuple[tuple[float, ...], list[str]]:
    """The hub levels that most models give, and a warning for each model that lacks some."""
    quantiles = table.dropna(subset=["quantile"])
    own = {}
    for model, levels in quantiles["quantile"].round(4).groupby(quantiles["model"]):
        # A level that only a few of a model's files have is not that model's.
        counts = levels.value_counts()
        own[model] = central_levels(set(counts.index[2 * counts >= counts.max()]) & set(QUANTILES))
    votes = Counter(levels for levels in own.values() if levels)
    usual = max(votes, key=lambda levels: (votes[levels], len(levels)), default=QUANTILES)
    warnings = [
        f"{model} gets no WIS, since it lacks the levels {some_of(lacking)} that the others have."
        for model, levels in own.items()
        if (lacking := sorted(set(usual) - set(levels)))
    ]
    if usual != QUANTILES:
        warnings.append(
            f"Every model's WIS is on the {len(usual)} levels that the given forecasts have: "
            f"{some_of(usual, len(usual))}."
        )
    return usual, warnings
