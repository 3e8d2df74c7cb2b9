"""The ensemble on both targets of the CDC's hubs, and the rest of what a submission has.

    python benchmarks/hub_targets.py [covid] [shares] [submissions]

Needs EPIWEAVE_DATA with `covid_hub`, `flusight` and `formats/target-ed-visits-prop.csv`.
"""

import sys
from dataclasses import replace

import pandas as pd
from countries import DATA

import epiweave as ew
from epibase._io import Hub, hubverse_tables, locations_in, submission_scores

ADMISSIONS, VISITS = "wk inc covid hosp", "wk inc covid prop ed visits"
# The share of visits has editions from June 2025.
WITH_EDITIONS = ("2025-06-14", "2025-09-13")
COLUMNS = ["relative_wis", "low", "high", "relative_log_wis", "coverage_50", "coverage_95"]


def report(name: str, data: ew.EpiData, first: str, last: str) -> None:
    """The states' scores, relative to `slow`, and the highest quantile."""
    result = ew.backtest([ew.Ensemble(), ew.Slow()], data, first, last)
    states = replace(result, scores=result.scores[result.scores["region"] != "US"])
    row = states.leaderboard().loc["ensemble", COLUMNS].astype(float).round(3).to_dict()
    highest = result.forecasts.table.query("model == 'ensemble'")["value"].max()
    print(f"{name}, {first} to {last}: {row}, highest {highest:.3g}", flush=True)


def covid() -> None:
    """In real time, with and without the other target."""
    for target in (ADMISSIONS, VISITS):
        for others in (True, False):
            data = ew.read(DATA / "covid_hub", target=target, other_targets=others)
            report(f"{target}, other_targets={others}", data, *WITH_EDITIONS)


def shares() -> None:
    """Each share alone, on its last edition."""
    influenza = ew.read(DATA / "formats" / "target-ed-visits-prop.csv")
    report("Influenza", influenza, "2023-10-07", "2024-04-27")
    report("Influenza", influenza, "2024-11-16", "2025-05-24")
    table = ew.read(DATA / "covid_hub", target=VISITS).to_frame()[["date", "region", "cases"]]
    report("COVID-19", ew.read(table, kind="share"), "2024-06-15", "2025-06-07")


def submissions() -> None:
    """The nowcasts, paths and categories for FluSight, from its bare clone."""
    hub, data = Hub.at(DATA / "flusight", None), ew.read(DATA / "flusight")
    made = ew.backtest([ew.Ensemble(), ew.Slow()], data, "2024-11-16", "2025-05-24").forecasts
    made = replace(made, table=made.table[made.table["origin"].isin(hub.origins)])
    ensemble = replace(made, table=made.table[made.table["model"] == "ensemble"])
    last, tied = made.details["last_week"], made.details["dependence"]
    reported = made.details["nowcast"].query("date == origin").drop_duplicates(["region", "origin"])
    reported = last.merge(reported[["region", "origin", "reported"]], how="left")
    plain = {
        "dependence": tied.assign(drift=99.0),
        "last_week": last.assign(value=reported["reported"].fillna(reported["value"]).to_numpy()),
    }
    variants = {"": made, ", plain": replace(ensemble, details={**made.details, **plain})}
    for label, forecast in variants.items():
        outputs = hubverse_tables(
            forecast, team="Lab", target=hub.target, locations=locations_in(data), hub=hub
        )
        scores = submission_scores(outputs, data, hub).query("region != 'US'")
        means = scores.groupby([scores["model"] + label, "score"])["value"].mean()
        print(means.unstack().round(3), flush=True)
    print("Plain: independent weeks, and the last week as it was reported.")


if __name__ == "__main__":
    pd.set_option("display.width", 200)
    studies = {"covid": covid, "shares": shares, "submissions": submissions}
    for study in sys.argv[1:] or studies:
        studies[study]()
