"""Nowcasts of other real data: the HUS line list, and FluSight's weekly editions.

    python benchmarks/nowcast_real.py

Only each origin's last week is scored, against the last edition. EPIWEAVE_DATA names the folder.
"""

import os
from pathlib import Path

import pandas as pd

import epibase

FOLDER = Path(os.environ["EPIWEAVE_DATA"])


def last_week(data, first, last, **settings):
    result = epibase.nowcast(data, first=first, last=last, **settings)
    scores = result.summary("days_back")
    return scores.xs(scores.index.get_level_values("days_back").min(), level="days_back")


if __name__ == "__main__":
    hus = epibase.read(FOLDER / "nowcast/hus_line_list.csv", line_list=True)
    week = epibase.nowcast(hus, origin="2011-06-02", window=7).summary().iloc[0]
    final = hus.daily()["all"]["2011-05-27":"2011-06-02"].sum()
    print(f"HUS, 7 days to 2011-06-02: {week.iloc[2:].to_dict()}, and finally {final:.0f}")
    flu = epibase.read(FOLDER / "flusight/target-data/time-series.parquet")
    states = flu.focus([name for name in flu.targets if name != "US"])
    tables = {
        "HUS": last_week(hus, "2011-05-30", "2011-06-15", window=7),
        "FluSight 2023/24": last_week(states, "2023-11-09", "2024-04-25"),
        "FluSight 2024/25": last_week(states, "2024-11-21", "2025-04-24"),
    }
    print(pd.concat(tables).round(3).to_string())
