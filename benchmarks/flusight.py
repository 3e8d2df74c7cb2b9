"""The ensemble in FluSight's two seasons, in real time, beside the teams.

    python benchmarks/flusight.py [VARIANT…]

Needs EPIWEAVE_DATA with `flusight` and `flu_history`. By default all variants run.
"""

import resource
import sys
import time
from dataclasses import dataclass

import pandas as pd
from countries import DATA
from tuning import HISTORIES

import epiweave as ew
from epibase import FittedModel, Model
from epibase._data.editions import without_editions

SEASONS = {"2023-24": ("2023-10-07", "2024-04-27"), "2024-25": ("2024-11-16", "2025-05-24")}
COLUMNS = ["relative_wis", "low", "high", "relative_log_wis", "coverage_50", "coverage_95", "tasks"]


@dataclass(frozen=True)
class AsReported:
    """A model that sees each day's edition, but none of the earlier ones."""

    model: Model

    def fit(self, data: ew.EpiData, *, seed: int = 0) -> FittedModel:
        return self.model.fit(without_editions(data), seed=seed)


MEMBERS = {name: ew.model(name) for name in ("seasons", "adaptive", "damped-trend")}
AS_REPORTED = {f"{name}, as reported": AsReported(model) for name, model in MEMBERS.items()}
# Each variant's models, and whether they get the histories.
VARIANTS = {
    "histories": ({"ensemble": ew.Ensemble()}, True),
    "plain": ({"ensemble": ew.Ensemble()}, False),
    "members": (MEMBERS | AS_REPORTED, True),
}


def by_horizon(result: ew.Backtest, model: str) -> pd.DataFrame:
    """The states' WIS over that of `slow`, since the hub's baseline ends at four weeks."""
    states = result.scores[result.scores["region"] != "US"]
    means = states.groupby(["model", "horizon"])[["wis", "log_wis", "coverage_50", "coverage_95"]]
    own, slow = means.mean().loc[model], means.mean().loc["slow"]
    return (100 * own).assign(
        wis=own["wis"] / slow["wis"], log_wis=own["log_wis"] / slow["log_wis"]
    )


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20)
    data = ew.read(DATA / "flusight")
    teams = ew.read_forecasts(DATA / "flusight", data=data)
    for variant in sys.argv[1:] or VARIANTS:
        models, learns = VARIANTS[variant]
        far = variant in ("histories", "plain")
        for season, (first, last) in SEASONS.items():
            started = time.process_time()
            result = ew.backtest(
                models | ({"slow": ew.Slow()} if far else {}),
                data,
                first,
                last,
                horizon=8 if far else 4,
                others=[teams],
                history=HISTORIES if learns else (),
            )
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
            print(f"{variant}, {season}: {time.process_time() - started:.0f} CPU s, {peak:.1f} GB")
            print(result.leaderboard()[COLUMNS].round(3), flush=True)
            if far:
                print(by_horizon(result, "ensemble").round(2), flush=True)
