"""Public holidays, which are known in advance and depress reporting."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epibase._core.dates import as_date
from epibase._data.data import EpiData

_MOST_A_WEEK = 2


def holidays_by_week(
    data: EpiData, regions: Sequence[str], weeks: pd.DatetimeIndex, dates: Sequence[str] | None
) -> np.ndarray:
    """Holidays on working days, by week and region.

    `dates` apply to every region. Without them a region has its country's calendar, or none if
    its name does not tell the country.
    """
    years = (weeks[0].year - 1, weeks[-1].year)
    given = None if dates is None else tuple(as_date(date, "A holiday") for date in dates)
    counts = np.zeros((len(weeks), len(regions)))
    countries = [None if given is not None else _country(data, region) for region in regions]
    for country in set(countries):
        days = pd.DatetimeIndex(_calendar(country, *years) if country else given or ())
        days = days[(days.day_of_week < 5) & (days > weeks[0] - pd.Timedelta(days=7))]
        found = np.bincount(weeks.searchsorted(days), minlength=len(weeks) + 1)[:-1]
        counts[:, [other == country for other in countries]] = found[:, None]
    return counts.clip(max=_MOST_A_WEEK)


def _country(data: EpiData, region: str) -> str | None:
    facts = data.regions.loc[region]
    if facts["code"]:
        return "US"
    for name in (region, *facts["aliases"], facts["parent"]):
        if found := _codes().get(name.casefold().replace(" ", "_")):
            return found
    return _country(data, facts["parent"]) if facts["parent"] in data.regions.index else None


@functools.cache
def _codes() -> dict[str, str]:
    """By name and three-letter code; two letters are too often a state's."""
    from holidays.registry import COUNTRIES

    by_code = {entry[2].casefold(): entry[1] for entry in COUNTRIES.values()}
    return {name: entry[1] for name, entry in COUNTRIES.items()} | by_code | {"us": "US"}


@functools.cache
def _calendar(country: str, first_year: int, last_year: int) -> tuple[object, ...]:
    import warnings

    import holidays

    with warnings.catch_warnings():
        # Some calendars warn about years that they cover only in part.
        warnings.simplefilter("ignore")
        return tuple(holidays.country_holidays(country, years=range(first_year, last_year + 1)))
