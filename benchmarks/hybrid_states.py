"""The improved hybrid on the US states that played no part in choosing it.

    python benchmarks/hybrid_states.py [states|conditional|countries]

`states` is a true backtest beside SLOW, `conditional` gives the model the true drivers predictors,
and `countries` backtests the countries of `tuning/`. EPIWEAVE_DATA names the data folder.
"""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import epibase
import hybrid

FOLDER = Path(os.environ.get("EPIWEAVE_DATA", "."))
FIRST, LAST = "2020-07-25", "2021-04-17"
_LAST_STATE_CODE = 56


def half_of_the_states(tuning: bool) -> epibase.EpiData:
    """The 50 states and DC in FIPS order: every other one tunes, and the rest are held out."""
    files = ("nyt", "oxcgrt", "jhu/UID_ISO_FIPS_LookUp_Table.csv", "tuning/us_states_mobility.csv")
    data = epibase.read(*(FOLDER / name for name in files))
    codes = data.regions.loc[list(data.having("cases")), "code"].astype(int).sort_values()
    states = codes.index[codes <= _LAST_STATE_CODE]
    return data.select(states[0::2] if tuning else states[1::2])


@dataclass(frozen=True)
class Conditional:
    """Smuggles the true predictors into a backtest, which otherwise hides them."""

    truth: epibase.EpiData
    fitted: hybrid.FittedHybrid | None = None

    def fit(self, data, *, seed=0):
        return Conditional(self.truth, hybrid.Hybrid().fit(data, seed=seed))

    def forecast(self, horizon=4):
        return self.fitted.forecast(horizon, given=self.truth)


def report(models, data, last=LAST) -> None:
    start = time.process_time()
    result = epibase.backtest(models, data, FIRST, last)
    print(result, f"in {time.process_time() - start:.0f} CPU seconds")
    wide = result.forecasts.table.pivot_table(
        "value", ["model", "region", "origin", "horizon"], "quantile"
    )
    rows = result.scores.set_index(wide.index.names).join(wide[[0.05, 0.25, 0.75, 0.95]])
    truth = rows["observed"]
    rows["in 50%"] = 100 * truth.between(rows[0.25], rows[0.75])
    rows["in 90%"] = 100 * truth.between(rows[0.05], rows[0.95])
    rows["mape"] = 100 * (rows["point"] / truth.where(truth > 0) - 1).abs()
    columns = ["mape", "wis", "in 50%", "in 90%"]
    print(rows.groupby(["model", "horizon"])[columns].mean().round(1))
    print(rows.groupby("model")[columns].mean().round(1))
    print(rows.groupby(["model", "region"])["in 90%"].mean().groupby("model").agg(["min", "max"]))
    print(epibase.scores.relative_skill(result.scores).round(3))


def main(part: str = "states") -> None:
    pd.set_option("display.width", 120)
    slow, improved = epibase.Slow(), hybrid.Hybrid()
    if part == "countries":
        data = epibase.read(FOLDER / "jhu", FOLDER / "tuning" / "oxcgrt_countries.csv.gz")
        countries = [name for name in data.having("C2") if name in data.having("cases")]
        report([improved, slow], data.select(countries))
    elif part == "conditional":
        # The states' mobility ends on 2021-02-12.
        data = half_of_the_states(tuning=False)
        report({"hybrid-conditional": Conditional(data), "slow": slow}, data, "2021-01-09")
    else:
        bare = hybrid.Hybrid(predictors=())
        models = {"hybrid": improved, "no predictors": bare, "slow": slow}
        report(models, half_of_the_states(tuning=False))


if __name__ == "__main__":
    main(*sys.argv[1:])
