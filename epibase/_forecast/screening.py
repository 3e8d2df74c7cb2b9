"""Checking other people's forecasts before they are scored."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd

from epibase._forecast.forecast import KEYS

# Quantiles that were rounded apart may fall by this part of their size.
_ROUNDING = 1e-6


def central_levels(levels: Iterable[float]) -> tuple[float, ...]:
    """The levels that pair up into intervals around a median; none if there is no such interval."""
    given = {round(level, 4) for level in levels}
    paired = tuple(sorted(level for level in given if round(1 - level, 4) in given))
    return paired if 0.5 in paired and len(paired) > 1 else ()


def screened(table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The table without the forecasts that cannot be scored, and a warning for each model's."""
    table = table.sort_values([*KEYS, "quantile"], ignore_index=True)
    forecast = table.groupby(KEYS, sort=False).ngroup()
    level, value = table["quantile"].round(4), table["value"]
    levels = pd.MultiIndex.from_arrays([forecast, level])
    mirrored = pd.MultiIndex.from_arrays([forecast, (1 - level).round(4)]).isin(levels)
    outer = level.notna() & (level != 0.5)

    def anywhere(rows: pd.Series) -> pd.Series:
        return forecast.isin(forecast[rows])

    rise = value.where(level.notna()).groupby(forecast).diff()
    flaws = {
        "two different values for one level": pd.Series(levels.duplicated()),
        "quantiles that fall as their level rises": rise < -_ROUNDING * value.abs(),
        "negative values": value < 0,
        "levels that form no interval around a median, as 0.25, 0.5 and 0.75 do": outer
        & ~(anywhere(outer & mirrored) & anywhere(level == 0.5)),
    }
    warnings, dropped = [], pd.Series(False, table.index)
    for flaw, rows in flaws.items():
        flawed = anywhere(rows) & ~dropped
        for model, own in table[flawed].drop_duplicates(KEYS).groupby("model"):
            first = own.iloc[0]
            warnings.append(
                f"{model}: left out {len(own):,} of its forecasts for {flaw}. The first is for "
                f"{first['region']} in the week to {first['target_date']:%Y-%m-%d}."
            )
        dropped |= flawed
    return table[~dropped].reset_index(drop=True), warnings
