"""The files and report pages of comparisons and calibration studies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from epibase._core import number
from epiinfer import Calibration, Comparison, Fit, ModelFit
from epiweave._report import individuals
from epiweave._report.fit import add_own_fit, add_rounds, add_verdict, own_answer, write_own_fit
from epiweave._report.folder import OutFolder
from epiweave._report.ilm import (
    BANDS,
    add_closing,
    fit_answer,
    steps_in,
    write_files,
    write_fit,
)
from epiweave._report.page import Page
from epiweave._report.reproduction import add_reproduction
from ilm_bayes import ILMFit, IndividualFit

RESULTS = (Fit, Comparison, Calibration)
CALIBRATION_FILES = ("calibration.csv", "recoveries.csv", "methods.csv")

_OF_REPLAYS = (
    ", which start from the first cases, and replay_crps scores simulations that follow this "
    "outbreak. Both have seen the data."
)
_OF_LOO = ". elpd_loo is the leave-one-out log probability of the observations: higher is better."
_COST = (
    "How often a classifier tells a method's draws from the reference's, against its time. Lower "
    "and further left is better. A line joins the budgets of one method."
)
_DISTANCES = (
    "shift is the distance of the mean from the reference's and width the standard deviation, both "
    "in the reference's deviations: 0 and 1 are best."
)


def write_result(folder: OutFolder, result: Fit | Comparison | Calibration) -> Page:
    """Write any result of inference, and return its page."""
    if isinstance(result, ILMFit):
        return write_fit(folder, result)
    if isinstance(result, IndividualFit):
        return individuals.write_individuals(folder, result)
    if isinstance(result, ModelFit):
        return write_own_fit(folder, result)
    if isinstance(result, Comparison):
        of_regions = isinstance(next(iter(result.fits.values())), ILMFit)
        return (write_comparison if of_regions else _write_ranked_by_loo)(folder, result)
    assert isinstance(result, Calibration)
    return write_calibration(folder, result)


def problems(compared: Comparison) -> list[str]:
    """Each method's refusal or failed checks."""
    failed = [(name, text) for name, f in compared.fits.items() for text in f.verdict().problems]
    return [f"{name}: {text}" for name, text in (*compared.failures.items(), *failed)]


def add_comparison(page: Page, compared: Comparison) -> None:
    """Costs, scores, overlaid posteriors and distances from the reference."""
    page.notes(problems(compared), warning=True)
    table = compared.to_frame()
    held_back = table.filter(like="holdout")
    if not held_back.empty:
        page.table(
            held_back.sort_values("holdout_crps"),
            f"Forecasts of the last {compared.holdout} days by fits that never saw them. CRPS is "
            "the error in a region's weekly cases, or in their logarithm; lower is better. One "
            "stretch of days is one trial, so trust only a clear lead.",
        )
    cost = table.filter(items=["seconds", "simulations", "gradients"])
    page.table(cost, "Cost")
    drawn = (
        "draws from the posterior"
        if isinstance(next(iter(compared.fits.values())), ModelFit)
        else "fresh epidemics"
    )
    ending = _OF_REPLAYS if "replay_crps" in table else _OF_LOO if "elpd_loo" in table else "."
    page.table(
        table.drop(columns=[*held_back, *cost]),
        "Fit. CRPS is an error in the unit of the data, so lower is better. crps and coverage_90 "
        f"score {drawn}{ending}",
    )
    page.figure(compared.plot(), "The draws of each fit, over the prior of the first.")
    if len(distances := compared.distances()):
        if len(compared.fits) > 2:
            page.figure(compared.plot("cost"), _COST)
        page.table(distances[["shift", "width"]], f"Beside {compared.reference}. {_DISTANCES}")


def _comparison_answer(compared: Comparison) -> tuple[str, ILMFit]:
    """The ranking in a sentence or two, and the fit that stands for all."""
    table, fits = compared.to_frame(), compared.fits
    main = fits.get("nuts") or next(iter(fits.values()))
    if "holdout_crps" in table:
        scores = table["holdout_crps"].dropna().sort_values()
        listed = ", ".join(f"{name} {number(score)}" for name, score in scores.items())
        text = (
            f"The last {compared.holdout} days were forecast best by {scores.index[0]} (CRPS in "
            f"weekly cases: {listed})."
        )
        if table["holdout_log_crps"].idxmin() != scores.index[0]:
            text += f" In relative terms, {table['holdout_log_crps'].idxmin()} did best."
        return text, fits[scores.index[0]]
    text = (
        f"Epidemics simulated from the fit of {table['crps'].idxmin()} are closest to the data, "
        f"and {table['seconds'].idxmin()} was the quickest."
    )
    return text + _closest(table, compared.reference), main


def _closest(table: pd.DataFrame, reference: str | None) -> str:
    if "c2st" not in table or table["c2st"].isna().all():
        return ""
    closest = ", the closest method," if table["c2st"].count() > 1 else ""
    return (
        f" The draws of {table['c2st'].idxmin()}{closest} can be told from those of {reference} "
        f"{table['c2st'].min():.0%} of the time, where 50% is chance."
    )


def write_comparison(
    folder: OutFolder,
    compared: Comparison,
    horizon: int = 0,
    notes: Sequence[str] = (),
    page: Page | None = None,
) -> Page:
    """Write each method's files under its name; the main fit's also without.

    That is the one which forecast best, or else nuts's, or else the first.
    """
    fits = compared.fits
    answer, main = _comparison_answer(compared)
    for name, fit in fits.items():
        write_files(folder, fit, horizon, name)
    folder.write("posterior.nc", main.to_netcdf)
    folder.write_csv("predictive.csv", main.predictive(steps_in(main, horizon)))
    folder.write_csv("reproduction.csv", main.reproduction().to_frame())
    folder.write_csv("verdict.csv", main.verdict().to_frame())
    _write_tables(folder, compared)
    if horizon:
        tables = [fit.forecast(horizon).table.assign(model=f"ilm-{n}") for n, fit in fits.items()]
        folder.write_csv("forecasts.csv", pd.concat(tables))
    page = page or Page("Individual-level model: fits compared", f"{answer} {fit_answer(main)}")
    page.section("Side by side")
    add_comparison(page, compared)
    page.table(compared.summary(), "Estimates and 90% intervals")
    page.section(f"R by date: {next(name for name, fit in fits.items() if fit is main)}")
    add_reproduction(page, main.reproduction())
    for name, fit in fits.items():
        page.section(f"The fit: {name}")
        add_verdict(page, fit)
        page.figure(fit.plot(ahead=steps_in(fit, horizon)), BANDS)
        add_rounds(page, fit)
    add_closing(folder, page, main, notes)
    return page


def _write_ranked_by_loo(folder: OutFolder, compared: Comparison) -> Page:
    """The report is on the structure that does best, or else on the reference."""
    fits: Mapping[str, Any] = compared.fits
    table = compared.to_frame()
    rivals = "elpd_diff" in table and len({id(fit.model) for fit in fits.values()}) > 1
    best = table["elpd_diff"].idxmax() if rivals else compared.reference or next(iter(fits))
    for label, fit in (*fits.items(), ("", fits[str(best)])):
        write_files(folder, fit, label=label)
    _write_tables(folder, compared)
    ranking = individuals.loo_answer(table) if rivals else _closest(table, compared.reference)
    main = fits[str(best)]
    if isinstance(main, ModelFit):
        page = Page("Your model: fits compared", f"{ranking} {own_answer(main)}".strip())
    else:
        answer = f"{ranking} {individuals.individuals_answer(main)}".strip()
        page = Page("Spread among individuals: fits compared", answer)
    add_comparison(page, compared)
    page.table(compared.summary(), "Estimates and 90% intervals")
    page.text(f"The rest of this page is about the fit {best}.")
    if isinstance(main, ModelFit):
        add_own_fit(page, main)
    else:
        individuals.add_fit(folder, page, main)
    return page


def _write_tables(folder: OutFolder, compared: Comparison) -> None:
    folder.write_csv("methods.csv", compared.to_frame().reset_index())
    folder.write_csv("parameters.csv", compared.summary().reset_index())
    if len(distances := compared.distances()):
        folder.write_csv("distances.csv", distances.reset_index())


def overview(study: Calibration) -> pd.DataFrame:
    """Each method's cost and distance, and its coverage for its worst and its best parameter."""
    covered = study.summary()["coverage_90"].groupby("method", sort=False)
    return study.cost().assign(least_coverage=covered.min(), most_coverage=covered.max())


def write_calibration(folder: OutFolder, study: Calibration, description: str = "") -> Page:
    """Write a calibration study's tables."""
    summary, methods, count = study.summary(), overview(study), study.table["outbreak"].nunique()
    folder.write_csv("calibration.csv", summary.reset_index())
    folder.write_csv("recoveries.csv", study.table)
    folder.write_csv("methods.csv", methods.reset_index())
    spans = ", ".join(
        f"{row['least_coverage']:.0%} to {row['most_coverage']:.0%} for {name}"
        for name, row in methods.iterrows()
    )
    page = Page(
        "Calibration of inference methods",
        f"Over {count} simulated outbreaks, 90% intervals held the truth {spans}, depending on the "
        f"parameter. With so many, chance alone moves a share by {60 / count**0.5:.0f} points "
        f"either way.{_closest(methods, study.reference)}",
    )
    if description:
        page.text(description)
    if "c2st" in methods and methods["c2st"].notna().any():
        page.figure(study.plot("cost"), f"{_COST} A network's time includes its training.")
    page.table(methods, "Cost, two-sample accuracy, and the coverage of 90% intervals")
    page.figure(study.plot(), "A calibrated method stays near zero. An S shape is overconfidence.")
    page.table(summary, f"Errors and intervals. {_DISTANCES if 'shift' in summary else ''}")
    if len(study.failures):
        page.table(study.failures, "Refusals")
    return page
