"""The tuning set: JHU's countries other than the US and Canada, in three groups.

Each group's sum stands in for a nation with its states. Needs EPIWEAVE_DATA.
"""

import os
from dataclasses import replace
from pathlib import Path

import pandas as pd

import epiweave as ew

DATA = Path(os.environ["EPIWEAVE_DATA"])
FIRST, LAST = "2020-07-25", "2021-04-24"
LEAST_CASES = 30_000


def groups() -> dict[str, ew.EpiData]:
    """Europe, Latin America and the rest, each with a region `sum` that holds the others."""
    data = ew.read(DATA / "jhu", DATA / "tuning" / "oxcgrt_countries.csv.gz")
    places = pd.read_csv(DATA / "jhu" / "UID_ISO_FIPS_LookUp_Table.csv")
    places = places[places["Province_State"].isna()].set_index("Country_Region")
    totals = data.until(LAST).daily().sum().drop(["US", "Canada"])
    places = places[places.index.isin(totals.index[totals > LEAST_CASES])]
    europe = (places["Lat"] > 34.5) & places["Long_"].between(-25, 46)
    america = places["Long_"] < -30
    chosen = {"Europe": europe, "Latin America": america, "Rest": ~(europe | america)}
    return {name: _with_sum(data.select(places.index[mask])) for name, mask in chosen.items()}


def _with_sum(data: ew.EpiData) -> ew.EpiData:
    table = data.to_frame()
    total = table.groupby("date")[["cases", "population"]].sum().reset_index()
    joined = ew.read(pd.concat([table, total.assign(region="sum")]), cumulative=False)
    regions = data.regions.reindex(joined.regions.index).fillna(joined.regions)
    regions["parent"] = ["" if name == "sum" else "sum" for name in regions.index]
    return replace(joined, regions=regions)
