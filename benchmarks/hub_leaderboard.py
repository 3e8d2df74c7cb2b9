"""The ensemble and its members on the US, its states and six provinces.

Needs EPIWEAVE_DATA. Name any of `vintages`, `us` and `provinces`; by default all run.
"""

import os
import resource
import sys
import time
from pathlib import Path

import pandas as pd

import epiweave as ew
from epibase import Backtest

DATA = Path(os.environ["EPIWEAVE_DATA"])
PROVINCES = ["Alberta", "British Columbia", "Manitoba", "Ontario", "Quebec", "Saskatchewan"]
MEMBERS = ["adaptive", "simlr-bayes", "boosted", "damped-trend"]
COLUMNS = ["relative_wis", "low", "high", "mape", "coverage_50", "coverage_95"]


def part(result: Backtest, regions: list[str]) -> Backtest:
    """The same backtest, scored on fewer regions."""
    return Backtest(result.forecasts, result.scores[result.scores["region"].isin(regions)])


def vintages(models: list) -> None:
    """Real-time data, beside the hub's own forecasts."""
    hub = DATA / "forecast_hub"
    data = ew.read(hub / "us_vintages.csv", hub / "state_vintages.csv.gz")
    others = ew.read_forecasts(hub / "us_forecasts.csv", hub / "state_forecasts.csv.gz")
    result = ew.backtest(models, data, "2020-08-01", "2021-04-24", others=[others])
    nation = data.resolve("US")
    for name, regions in {"US": [nation], "States": data.children(nation)}.items():
        print(name, part(result, list(regions)).leaderboard()[COLUMNS].round(3), sep="\n")
    by_origin = part(result, [nation]).summary(["origin", "model"])["wis"].unstack()
    print(
        "The US origins with the largest WIS", by_origin.nlargest(5, "ensemble").round(), sep="\n"
    )


def us(models: list) -> None:
    """The SIMLR paper's origins, on revised daily data."""
    data = ew.read(DATA / "jhu", DATA / "oxcgrt", DATA / "nyt").focus("US")
    result = ew.backtest(models, data, "2020-07-25", "2021-04-17")
    mape = result.summary(["model", "horizon"])["mape"].unstack()
    print("US, MAPE in %", mape.assign(mean=mape.mean(axis="columns")).round(1), sep="\n")


def provinces(models: list) -> None:
    """WIS relative to `slow` in each province."""
    data = ew.read(DATA / "jhu", DATA / "oxcgrt").focus(PROVINCES)
    result = ew.backtest(models, data, "2020-07-25", "2021-04-17")
    wis = result.summary(["region", "model"])["wis"].unstack()
    print("WIS relative to slow", wis.div(wis["slow"], axis="index").round(3), sep="\n")


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20)
    studies = {"vintages": vintages, "us": us, "provinces": provinces}
    for name in sys.argv[1:] or studies:
        members = [*map(ew.model, MEMBERS)] if name == "vintages" else []
        started = time.perf_counter()
        studies[name]([ew.Ensemble(), *members, ew.Slow()])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
        print(f"{name}: {time.perf_counter() - started:.0f} s, peak {peak:.2f} GB\n", flush=True)
