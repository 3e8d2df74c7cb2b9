"""`--model ilm` against `slow`: the geometric mean over origins of their ratio of WIS.

    python benchmarks/ilm_forecasts.py lombardy|sierra_leone|tuning

`tuning` compares half-lives on other outbreaks: COVID-19 in countries and US states in 2020, and
influenza admissions in US states. EPIWEAVE_DATA names the data folder.
"""

import itertools
import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from ilm_outbreaks import EBOLA

import epiweave as ew
from epibase import scores

FOLDER = Path(os.environ.get("EPIWEAVE_DATA", "."))
ORIGINS = {
    "lombardy": pd.date_range("2020-03-08", "2020-04-17", freq="4D"),
    "sierra_leone": pd.date_range("2014-07-07", "2015-07-06", freq="28D"),
}


def tuning_sets():
    europe = ["Germany", "Austria", "Belgium", "Switzerland", "Norway", "Portugal"]
    yield ew.read(FOLDER / "jhu").select(europe), pd.date_range("2020-03-21", periods=6, freq="9D")
    states = ew.read(FOLDER / "nyt").select("Arizona", "Florida", "Ohio", "Texas", "Utah", "Maine")
    yield states, pd.date_range("2020-06-20", periods=6, freq="35D")
    flu = ew.read(FOLDER / "flusight/target-data/time-series.parquet", target="wk inc flu hosp")
    flu = ew.read(flu.to_frame(), cumulative=False).select(
        "Ohio", "Utah", "Texas", "Iowa", "Oregon", "Maine"
    )
    yield flu, pd.date_range("2023-11-11", periods=7, freq="21D")


def scored(forecast, data):
    table = scores.score(forecast, data)
    wide = forecast.table.pivot_table("value", ["region", "horizon"], "quantile")
    truth = table.set_index(["region", "horizon"])["observed"]
    return table["wis"].mean(), truth.between(
        *(wide[q].reindex(truth.index) for q in (0.05, 0.95))
    ).mean()


def origins(data, dates, variants, **settings):
    for origin in dates:
        known = data.until(origin)
        slow = scored(ew.Slow().fit(known).forecast(), data)[0]
        fitted = replace(ew.model("ilm"), **settings).fit(known)
        for variant in variants:
            made = replace(fitted, model=replace(fitted.model, **variant)).forecast()
            wis, covered = scored(made, data)
            yield str(variant), f"{origin:%Y-%m-%d}", np.log(wis / slow), covered


def main(name):
    if name == "tuning":
        grid = itertools.product((0.25, 0.5, 1, 2, 6), (2, 6, 20))
        variants = [{"rising_half_life": up, "falling_half_life": down} for up, down in grid]
        rows = [row for data, dates in tuning_sets() for row in origins(data, dates, variants)]
    else:
        data = ew.read(FOLDER / "outbreaks" / name / "cases.csv")
        interval = EBOLA if name == "sierra_leone" else None
        rows = list(origins(data, ORIGINS[name], [{}], generation_interval=interval))
    table = pd.DataFrame(rows, columns=["setting", "origin", "ratio", "coverage_90"])
    for by in ("origin", "setting"):
        means = table.groupby(by, sort=False)[["ratio", "coverage_90"]].mean()
        print(means.assign(ratio=np.exp(means["ratio"])).round(2).to_string())


if __name__ == "__main__":
    main(sys.argv[1])
