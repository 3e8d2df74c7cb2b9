"""The files and report pages of the hybrid's results."""

from __future__ import annotations

import pandas as pd

from epibase import Forecast
from epibase._core import number
from epiweave._report.folder import OutFolder
from epiweave._report.page import Page
from hybrid import Evaluation, Projections, Transmission
from hybrid._front import plot_influence, plot_weekly_beta

SCENARIO_FILES = ("forecasts.csv", "daily.csv", "scenarios.csv", "totals.csv", "repairs.csv")
DAILY = ["model", "region", "origin", "date", "value"]
RESULTS = (Evaluation, Projections, Transmission)
"""The types that `write_result` takes."""


def write_result(folder: OutFolder, result: Evaluation | Projections | Transmission) -> Page:
    """Write a result's tables, and return its page."""
    if isinstance(result, Projections):
        return write_projections(folder, result)
    if isinstance(result, Transmission):
        return _write_transmission(folder, result)
    return _write_evaluation(folder, result)


def add_details(page: Page, forecast: Forecast) -> None:
    """Add β(t), R(t) and relative influence from the latest origin, if a hybrid took part."""
    table = forecast.details.get("transmission")
    if table is None or table.empty:
        return

    def latest(rows: pd.DataFrame) -> pd.DataFrame:
        return rows[(rows["origin"] == last["origin"]) & (rows["model"] == last["model"])]

    last = table.loc[table["origin"].idxmax()]
    page.section(f"Inside the hybrid ({last['mode']} mode)")
    page.figure(
        plot_weekly_beta(latest(table)),
        "The transmission rate β and the reproduction number R: found from the cases by the "
        "inverse method, then projected. Cases grow while R is above 1.",
    )
    add_influence(page, latest(forecast.details["influence"]))


def add_influence(page: Page, influence: pd.DataFrame) -> None:
    """Add the bar chart and table of relative influence, if any predictor has some."""
    if not influence["influence"].any():
        page.text("No predictor was used, so β follows its own past.")
        return
    page.figure(
        plot_influence(influence),
        "Each predictor's share of what the regression explains in log β. It shows association, "
        "not cause.",
    )
    table = influence.pivot_table("influence", "region", "predictor", sort=False)
    page.table(table, "Relative influence (%)")


def scenario_answer(result: Projections) -> str:
    """The first scenario's difference in the first region, in words."""
    row = result.totals[result.totals["quantity"] == "difference"].iloc[0]
    weeks, origin = result.weekly.table[["horizon", "origin"]].max()
    difference = round(row["value"])
    amount = f"{number(abs(difference))} {'more' if difference > 0 else 'fewer'} cases than"
    return (
        f"In the {weeks} weeks after {origin:%Y-%m-%d}, “{row['scenario']}” gives {row['region']} "
        f"{amount if difference else 'as many cases as'} "
        f"the baseline (90% interval of the difference: {row['low']:+,.0f} to "
        f"{row['high']:+,.0f}; {result.mode} mode; not causal)."
    )


def add_projections(page: Page, result: Projections) -> None:
    """Add the plot, warnings and totals of scenarios."""
    page.figure(result.plot(), "Cases under each scenario, and their difference from the baseline.")
    page.notes([result.notes[0], *result.warnings], warning=True)
    page.table(result.summary(), "Cases over the whole horizon, with 90% intervals")


def write_projections(folder: OutFolder, result: Projections) -> Page:
    """Write the scenarios' tables, in which each scenario is a `model`."""
    cases = result.daily[result.daily["quantity"] == "cases"]
    label = f" ({result.mode} mode)"
    weekly = result.weekly.to_frame()
    cases = cases.assign(model=cases["scenario"] + label, origin=weekly["origin"].iloc[0])
    folder.write_csv("forecasts.csv", weekly.assign(model=weekly["model"] + label))
    folder.write_csv("daily.csv", cases[DAILY])
    folder.write_csv("scenarios.csv", result.daily)
    folder.write_csv("totals.csv", result.totals)
    page = Page("Scenarios", scenario_answer(result))
    add_projections(page, result)
    page.section("What the model assumed")
    page.notes(result.weekly.failures["reason"], warning=True)
    page.notes(result.notes[1:])
    return page


def _write_transmission(folder: OutFolder, result: Transmission) -> Page:
    folder.write_csv("transmission.csv", result.table)
    folder.write_csv("repairs.csv", result.repairs)
    summary = result.summary()
    answer = f"In the last week, R was {summary['reproduction'].iloc[0]:.2f} in {summary.index[0]}."
    page = Page("Transmission by the inverse method", answer)
    page.figure(result.plot(), "The cases, the β that reproduces them, and R.")
    page.table(summary, "By region")
    page.figure(result.plot("rates"), "The rates that are taken from the data.")
    page.data(result.notes, result.repairs)
    return page


def _write_evaluation(folder: OutFolder, result: Evaluation) -> Page:
    folder.write_csv("daily.csv", result.daily[DAILY])
    folder.write_csv("windows.csv", result.scores)
    folder.write_csv("influence.csv", result.influence)
    summary = result.summary()
    best, mode = summary["mape"].fillna(float("inf")).idxmin()
    answer = f"In {mode} mode, “{best}” has the lowest mean MAPE: {summary['mape'].min():.1f}%."
    page = Page("The hybrid over moving windows", answer)
    page.table(summary, "Mean errors in cases and in β; MAPE in %")
    page.figure(result.plot(), "Each window's projection over the reported cases.")
    page.notes(result.notes)
    return page
