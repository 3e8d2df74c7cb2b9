"""The German nowcast hub's task: 7-day sums that end 0 to 28 days before each day, after 40 days.

    python benchmarks/nowcast_germany.py hub|tuning

`hub` has the hub's 159 origins. `tuning` has every fifth day from June to October 2021, and no
report from 2021-11-22 on. The truth is summed here from the file. EPIWEAVE_DATA names the folder.
"""

import os
import sys
import time
from pathlib import Path

import pandas as pd

import epibase
from epibase.scores import wis

LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]
ORIGINS = {
    "hub": pd.date_range("2021-11-22", "2022-04-29"),
    "tuning": pd.date_range("2021-06-01", "2021-10-25", freq="5D"),
}


def scores(made, final):
    sums = final.rolling(7).sum()[made.origin - pd.Timedelta(days=28) : made.origin].dropna()
    error = (made.reported["all"] - sums).abs()[sums.index]
    for name, table in {made.model: made.to_frame(), **made.members}.items():
        wide = table.pivot(index="date", columns="quantile", values="value").loc[sums.index]
        yield pd.DataFrame(
            {
                "model": name,
                "month": f"{made.origin:%Y-%m}",
                "WIS": wis(sums, wide[LEVELS], LEVELS).wis,
                "uncorrected": error,
                "in 50%": 100 * sums.between(wide[0.25], wide[0.75]),
                "in 95%": 100 * sums.between(wide[0.025], wide[0.975]),
            }
        )


def show(rows, by):
    means = rows.groupby(by, sort=False).mean(numeric_only=True)
    print(means.assign(relative=means["WIS"] / means["uncorrected"]).round(3).to_string())


if __name__ == "__main__":
    period = sys.argv[1]
    path = Path(os.environ["EPIWEAVE_DATA"]) / "nowcast/germany_triangle.csv"
    rows = pd.read_csv(path, parse_dates=["reference_date", "report_date"])
    if period == "tuning":
        rows = rows[rows["report_date"] < "2021-11-22"]
    counts = rows.groupby("reference_date")["count"]
    data, final = epibase.read(rows), counts.sum()[counts.size() == 41]
    parts, seconds, warned = [], [], 0
    for origin in ORIGINS[period]:
        start = time.process_time()
        made = epibase.nowcast(data, origin=origin, max_delay=40, window=7)
        seconds.append(time.process_time() - start)
        parts += scores(made, final)
        warned += bool(made.warnings)
    table = pd.concat(parts)
    show(table, "model")
    show(table[table["model"] == "ensemble"], "month")
    print(f"{warned} of {len(seconds)} origins have a warning.")
    print(f"CPU seconds: {sum(seconds):.0f} in all, and at most {max(seconds):.1f} for one origin.")
