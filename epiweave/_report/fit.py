"""The files and sections that a fit of any model has, and the report on a user's own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from epibase import InputError
from epibase._core import fingerprint, number
from epiinfer import Fit, ModelFit
from epiweave._report.folder import OutFolder
from epiweave._report.page import Page

_HEADLINE_PARAMETERS = 5
_ESTIMATES = (
    "Estimates and 90% intervals. A width_vs_prior near 1 means that the data added little to the "
    "prior."
)


def estimates_answer(fit: Fit, names: Sequence[str]) -> str:
    """The estimates of these parameters and the verdict, in a sentence or two."""
    table = fit.summary()
    *first, last = [
        "{} is {} (90%: {} to {})".format(name, *map(number, table.loc[name].iloc[:3]))
        for name in table.index.intersection(names)
    ]
    listed = f"{', '.join(first)} and {last}" if first else last
    return f"By {fit.method}, {listed}. {fit.verdict().headline}"


def own_answer(fit: Fit) -> str:
    """The same of the first few that vary."""
    table = fit.summary()
    varying = table.index[table["width_vs_prior"].notna()]
    return estimates_answer(fit, list(varying[:_HEADLINE_PARAMETERS]))


def write_draws(folder: OutFolder, fit: Fit, suffix: str = "") -> None:
    """The posterior, the verdict and, where that is possible, the stored fit."""
    folder.write(f"posterior{suffix}.nc", fit.to_netcdf)
    folder.write_csv(f"verdict{suffix}.csv", fit.verdict().to_frame())
    if can_be_stored(fit):
        folder.write(f"fit{suffix}.epw", fit.save)


def can_be_stored(fit: Fit) -> bool:
    """False if the model holds a function of the user's own."""
    try:
        fingerprint(fit.model)
    except InputError:
        return False
    return True


def add_verdict(page: Page, fit: Fit) -> None:
    """The failed checks, and folded away the others."""
    verdict = fit.verdict()
    page.notes(verdict.problems, warning=True)
    page.notes(verdict.findings, folded=f"Checks that it passes: {len(verdict.findings)}")


def add_rounds(page: Page, fit: Fit) -> None:
    """The classifier's grids, if the fit has any."""
    if fit.rounds is not None:
        caption = "Each round's grid."
        if {"size", "coupling"} <= set(fit.rounds["axis"]) - set(fit.draws):
            caption += (
                " Size is about the log of the peak of daily cases, and coupling the log ratio of "
                "between- to within-region hazard at a typical distance."
            )
        page.figure(fit.plot("rounds"), caption)
        accuracy = fit.rounds.groupby(["round", "axis"], sort=False)["accuracy"].first()
        page.table(accuracy.unstack(sort=False), "Accuracy on held-out simulations")


def add_parameters(page: Page, fit: Fit, meanings: Mapping[str, str] | None = None) -> None:
    """The estimates, and the plots that show how they were sampled."""
    page.section("Parameters")
    table = fit.summary()
    varying = table["width_vs_prior"].count() if "width_vs_prior" in table else 0
    if "r_hat" in table:
        # Its limit is 1.01, which three digits would hide.
        table["r_hat"] = table["r_hat"].map("{:.3f}".format, na_action="ignore")
    page.table(table.assign(meaning=table.index.map(meanings)) if meanings else table, _ESTIMATES)
    page.figure(
        fit.plot("prior"),
        "Each posterior over its prior. Where they match, the data taught little.",
    )
    page.section("Diagnostics")
    add_rounds(page, fit)
    if len(next(iter(fit.draws.values()))) > 1:
        page.figure(fit.plot("trace"), "The chains should overlap, with no drift.")
        page.figure(
            fit.plot("rank"),
            "Each chain's ranks among all draws should be uniform: level bars, or lines near zero.",
        )
    if varying > 1:
        page.figure(fit.plot("pair"), "A ridge means that only a combination of the two is known.")


def add_own_fit(page: Page, fit: ModelFit) -> None:
    """The sections on a fit of a user's own model."""
    page.section("Observed and simulated data")
    page.figure(
        fit.plot(), "The data (dots) over the 50% and 90% bands of draws from the posterior."
    )
    page.figure(fit.plot("prior_predictive"), "The same from the priors, before any fitting.")
    add_parameters(page, fit)


def write_own_fit(folder: OutFolder, fit: ModelFit) -> Page:
    """Write the files of a fit of a user's own model."""
    write_draws(folder, fit)
    folder.write_csv("parameters.csv", fit.summary().reset_index())
    page = Page(f"Your model, fitted by {fit.method}", own_answer(fit))
    add_verdict(page, fit)
    add_own_fit(page, fit)
    return page
