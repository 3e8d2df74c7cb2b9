"""The files and report pages of fits to individuals."""

from __future__ import annotations

import pandas as pd

from epiweave._report.fit import add_parameters, add_verdict, estimates_answer
from epiweave._report.folder import OutFolder
from epiweave._report.ilm import meanings_of, write_files
from epiweave._report.page import Page
from ilm_bayes import IndividualFit

FILES = ("posterior.nc", "parameters.csv", "verdict.csv", "sources.csv", "risks.csv", "methods.csv")

_MOST_RISKS = 20
_HEADLINE_PARAMETERS = 4


def individuals_answer(fit: IndividualFit) -> str:
    """The main estimates and the verdict, in a sentence or two."""
    return estimates_answer(fit, [*fit.priors.free[:_HEADLINE_PARAMETERS], "R0"])


def add_fit(folder: OutFolder, page: Page, fit: IndividualFit) -> None:
    """The sections on one fit, and its tables of sources and risks."""
    risks, placed = fit.risks(), not {"x", "longitude"}.isdisjoint(fit.outbreak.table)
    folder.write_csv("sources.csv", fit.sources())
    folder.write_csv("risks.csv", risks.reset_index())
    page.section("The spread")
    if placed:
        page.figure(
            fit.plot("map"),
            "Each case by its time of infection. A line joins it to its source where one is more "
            "likely than not; sources.csv has the probabilities.",
        )
    page.figure(
        fit.plot("kernel"),
        "The hazard that one infectious individual puts on one other in a step, with its 90% band. "
        "A small hazard is about the chance of infection.",
    )
    if len(routes := fit.routes()) > 1:
        page.table(routes, "The share of the infections that came by each route")
    page.section("Does the model give such epidemics?")
    page.figure(
        fit.plot("predictive"),
        "The data (dots) among fresh epidemics from the same first cases. On the right: how much "
        "likelier infection is while a near neighbour, or a member of one's group, is infectious.",
    )
    page.section("Who is at risk next?")
    if risks.empty:
        page.text("Nobody is left to infect.")
    elif not risks["risk"].any():
        page.text(f"Nobody is infectious at the end, so the remaining {len(risks):,} are safe.")
    else:
        page.text(
            f"Of the {len(risks):,} who remain, about {risks['risk'].sum():,.0f} would "
            "be infected in the next step."
        )
        if placed:
            page.figure(fit.plot("risk"), "Each remaining individual's chance of infection.")
        page.table(risks.head(_MOST_RISKS), "The highest risks; risks.csv has all")
    add_parameters(page, fit, meanings_of(fit))
    page.section("The model and the data")
    page.table(fit.priors.to_frame(), "The priors")
    page.notes([*fit.outbreak.notes, *fit.model.notes])


def write_individuals(folder: OutFolder, fit: IndividualFit) -> Page:
    """Write one fit's files."""
    write_files(folder, fit)
    folder.write_csv("parameters.csv", fit.summary().reset_index())
    page = Page(f"Spread among individuals, fitted by {fit.method}", individuals_answer(fit))
    add_verdict(page, fit)
    add_fit(folder, page, fit)
    return page


def loo_answer(table: pd.DataFrame) -> str:
    """Which structure explains the spread best, and whether its lead is clear."""
    ranked = table.dropna(subset="elpd_diff").sort_values("elpd_diff", ascending=False)
    behind = [
        f"{name} by {-row['elpd_diff']:.1f} ± {row['se_diff']:.1f}"
        + ("" if -row["elpd_diff"] > max(2 * row["se_diff"], 4) else ", which is no clear lead")
        for name, row in ranked.iloc[1:].iterrows()
    ]
    return (
        f"In leave-one-out log probability, {ranked.index[0]} does best. It beats "
        f"{'; and '.join(behind)}."
    )
