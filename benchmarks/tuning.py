"""The series on which the ensemble's settings were chosen, as data with origins.

None has a week of FluSight's two scored seasons in the US. Needs EPIWEAVE_DATA, and R's
surveillance package for the German series.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from countries import DATA, FIRST, LAST, groups
from other_diseases import series

import epiweave as ew

HISTORIES = [DATA / "flu_history" / "ili_plus.csv", DATA / "flu_history" / "flusurv.csv"]
BEFORE_SCORING = "2023-09-24"


class Case(NamedTuple):
    family: str
    data: ew.EpiData
    first: pd.Timestamp | str
    last: pd.Timestamp | str


def _wide(path) -> pd.DataFrame:
    table = pd.read_csv(path, parse_dates=["date"])
    return table.pivot(index="date", columns="region").droplevel(0, axis=1).asfreq("7D")


def _as_counts(weekly: pd.DataFrame) -> ew.EpiData:
    table = weekly.round().stack().dropna().rename("cases").reset_index()
    return ew.read(table, cumulative=False, kind="count")


def _from(weekly: pd.DataFrame, year: int) -> pd.DataFrame:
    """A season with one or two before it, which is what a hub's data have."""
    return weekly.loc[f"{year - 1 - year % 2}-02-01" : f"{year + 1}-07-01"]


def influenza() -> Iterator[Case]:
    """Admissions in 2022-23, and seasons of both histories scaled to counts like them."""
    admissions = ew.read(DATA / "flusight").until("2023-10-07").to_frame()
    known = ew.read(admissions[admissions["date"] < BEFORE_SCORING])
    yield Case("admissions", known, "2022-10-01", "2023-05-13")
    ili, surv = map(_wide, HISTORIES)
    for year in range(2015, 2019):
        weekly = _from(ili, year).drop(columns=["US", "Virgin Islands"])
        weekly = weekly.loc[:, (weekly.notna().mean() > 0.9) & ((weekly > 0).mean() > 0.55)]
        counts = weekly / weekly.mean() * 1.5e-5 * known.regions["population"][weekly.columns]
        weeks = weekly.loc[f"{year}-10-15" : f"{year + 1}-04-30"].index
        yield Case("ILI+", _as_counts(counts.rename_axis(columns="region")), weeks[0], weeks[-1])
    for year in range(2012, 2019):
        weekly = _from(surv, year).drop(columns="FluSurv-NET").loc[: f"{year + 1}-05-05"]
        weekly = weekly.loc[:, weekly.count() > 0.9 * weekly.count().max()]
        # The network does not report in summer, when there is next to nothing.
        summer = weekly.isna() & np.isin(weekly.index.month, [6, 7, 8, 9])[:, None]
        weeks = weekly.loc[f"{year}-10-25" : f"{year + 1}-04-01"].index
        yield Case("FluSurv-NET", _as_counts(25 * weekly.mask(summer, 0)), weeks[0], weeks[-1])


def others() -> Iterator[Case]:
    """COVID-19 by country, three German series, European ILI and Ebola."""
    for data in groups().values():
        yield Case("COVID-19", data.until("2021-05-22"), FIRST, LAST)
    for name in ("influenza", "hepatitis-a", "salmonella"):
        data = series(name)
        yield Case("German", data, *data.weekly().index[[-104, -5]])
    europe = ew.read(DATA / "respicast").until(BEFORE_SCORING)
    yield Case("European ILI", europe, "2022-10-16", "2023-04-30")
    folder = DATA / "outbreaks" / "sierra_leone"
    ebola = ew.read(folder / "cases.csv", dated="start")
    yield Case("Ebola", ebola, *ebola.weekly().index[[14, 53]])
