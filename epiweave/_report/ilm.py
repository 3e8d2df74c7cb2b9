"""The files and report pages of the ILM's results."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from epibase import Forecast, InputError
from epibase._core import fingerprint, number
from epiweave._report.folder import OutFolder
from epiweave._report.page import Page
from epiweave._report.reproduction import add_reproduction, reproduction_answer
from ilm_bayes import Calibration, Comparison, ILMFit
from ilm_bayes._front import MEANINGS
from ilm_bayes.parts import Stop

RESULTS = (ILMFit, Comparison, Calibration)
FILES = (
    "posterior.nc",
    "predictive.csv",
    "parameters.csv",
    "repairs.csv",
    "methods.csv",
    "reproduction.csv",
)

_BANDS = (
    "Observed cases (dots, after cleaning) over the 50% and 90% bands of the stochastic simulator, "
    "conditioned on this outbreak. Each panel has its own scale."
)


def write_result(folder: OutFolder, result: ILMFit | Comparison | Calibration) -> Page:
    """Write any of the ILM's results, and return its page."""
    if isinstance(result, ILMFit):
        return write_fit(folder, result)
    if isinstance(result, Comparison):
        return write_comparison(folder, result)
    return write_calibration(folder, result)


def fit_answer(fit: ILMFit) -> str:
    """The main estimates and the verdict, in a sentence or two."""
    table, outbreak = fit.summary(), fit.outbreak
    unit = "week" if outbreak.step == 7 else "day"

    def interval(name: str) -> str:
        middle, low, high = (number(x) for x in table.loc[name].iloc[:3])
        return f"{middle} (90%: {low} to {high})"

    if not isinstance(fit.model.transmission, Stop):
        return f"{reproduction_answer(fit.reproduction())} {fit.verdict().headline}"
    stop, last = table["5%"]["t_stop"], outbreak.steps - 1
    if table["95%"]["t_stop"] < last:
        date = outbreak.start + pd.Timedelta(days=round(fit.estimate["t_stop"] * outbreak.step))
        verb = "stopped" if fit.priors.residual == 0 else "fell"
        ending = f"Transmission {verb} in {unit} {interval('t_stop')}, about {date:%Y-%m-%d}."
    elif stop >= last:
        ending = "Transmission had not stopped when the data end."
    else:
        ending = "The data do not show whether transmission has stopped."
    return (
        f"By {fit.method}, the growth rate was {interval('growth_rate')} a {unit} and R0 "
        f"{interval('R0')}. {ending} {fit.verdict().headline}"
    )


def _write_files(folder: OutFolder, fit: ILMFit, horizon: int, suffix: str = "") -> None:
    folder.write(f"posterior{suffix}.nc", fit.to_netcdf)
    folder.write_csv(f"predictive{suffix}.csv", fit.predictive(_steps(fit, horizon)))
    folder.write_csv(f"reproduction{suffix}.csv", fit.reproduction().to_frame())
    if _can_be_stored(fit):
        folder.write(f"fit{suffix}.epw", fit.save)
    if fit.rounds is not None:
        folder.write_csv(f"rounds{suffix}.csv", fit.rounds)


def _can_be_stored(fit: ILMFit) -> bool:
    try:
        fingerprint(fit.model)
    except InputError:
        return False
    return True


def _steps(fit: ILMFit, horizon: int) -> int:
    return horizon * 7 // fit.outbreak.step


def _add_verdict(page: Page, fit: ILMFit) -> None:
    verdict = fit.verdict()
    page.notes(verdict.problems, warning=True)
    page.notes(verdict.findings)


def _add_rounds(page: Page, fit: ILMFit) -> None:
    if fit.rounds is not None:
        page.figure(
            fit.plot("rounds"),
            "Each round's grid. Size is about the log of the peak of daily cases, and coupling "
            "the log ratio of between- to within-region hazard at a typical distance.",
        )
        accuracy = fit.rounds.groupby(["round", "axis"], sort=False)["accuracy"].first()
        page.table(accuracy.unstack(sort=False), "Accuracy on held-out simulations")


def _parts(fit: ILMFit) -> list[str]:
    model, unit = fit.model, "week" if fit.outbreak.step == 7 else "day"
    lines = [
        f"A step is a {unit}. Transmission: {model.transmission.name}. Kernel: {model.kernel.name}."
    ]
    if model.generation_interval:
        lines.append(f"Generation interval: {model.generation_interval!r}.")
    elif "gamma" not in fit.priors.free:
        lines.append(
            f"The infectious period is assumed to be {fit.priors.gamma:g} {unit}s. R depends on "
            "it, so give your disease's with --prior gamma=… or --generation-interval."
        )
    if model.delay:
        lines.append(f"Delay from infection to report: {model.delay!r}.")
    elif chance := fit.estimate["p_delay"]:
        lines.append(
            f"The mean delay from infection to report is {(1 - chance) / chance:.1f} {unit}s."
        )
    if not _can_be_stored(fit):
        lines.append("There is no fit.epw, since a part of the model is a function of your own.")
    return lines


def _add_closing(folder: OutFolder, page: Page, fit: ILMFit, notes: Sequence[str]) -> None:
    page.section("The model and its priors")
    page.notes(_parts(fit))
    page.table(fit.priors.to_frame(), "With the defaults scaled to these data")
    folder.write_csv("repairs.csv", fit.outbreak.repairs)
    page.data([*fit.outbreak.notes, *notes], fit.outbreak.repairs)


def write_fit(folder: OutFolder, fit: ILMFit, horizon: int = 0, notes: Sequence[str] = ()) -> Page:
    """Write one fit's files, with a forecast if `horizon` weeks are asked for."""
    _write_files(folder, fit, horizon)
    folder.write_csv("parameters.csv", fit.summary().reset_index())
    if horizon:
        folder.write_csv("forecasts.csv", fit.forecast(horizon).table)
    page = Page(f"Individual-level model, fitted by {fit.method}", fit_answer(fit))
    _add_verdict(page, fit)
    add_reproduction(page, fit.reproduction())
    page.section("Observed and simulated cases")
    page.figure(fit.plot(ahead=_steps(fit, horizon)), _BANDS)
    page.table(
        fit.check().assign(median_afresh=fit.check(conditional=False)["median"]),
        "Total cases and predictive scores by region. The last column is the median total of "
        "epidemics that start afresh from the same parameters.",
    )
    page.section("Parameters")
    table = fit.summary()
    meanings = MEANINGS | fit.priors.to_frame()["meaning"].to_dict()
    page.table(table.assign(meaning=table.index.map(meanings)), "Estimates and 90% intervals")
    page.figure(
        fit.plot("prior"), "The draws over the prior. Where they match, data taught little."
    )
    page.section("Diagnostics")
    _add_rounds(page, fit)
    if fit.sample_stats:
        page.figure(fit.plot("trace"), "The chains should overlap, with no drift.")
        page.figure(fit.plot("rank"), "Each chain's bars should be level with its dashed line.")
    page.figure(fit.plot("pair"), "A ridge means that only a combination of the two is known.")
    _add_closing(folder, page, fit, notes)
    return page


def problems(compared: Comparison) -> list[str]:
    """Each method's refusal or failed checks."""
    failed = [(name, text) for name, f in compared.fits.items() for text in f.verdict().problems]
    return [f"{name}: {text}" for name, text in (*compared.failures.items(), *failed)]


def add_comparison(page: Page, compared: Comparison) -> None:
    """Costs, scores and overlaid posteriors."""
    page.notes(problems(compared), warning=True)
    page.table(
        compared.to_frame(),
        "Cost and fit. CRPS is in cases, lower is better: crps and coverage_90 score fresh "
        "epidemics, and replay_crps those conditioned on this outbreak.",
    )
    page.figure(compared.plot(), "Each method's draws over the prior that they share.")


def write_comparison(
    folder: OutFolder,
    compared: Comparison,
    horizon: int = 0,
    notes: Sequence[str] = (),
    page: Page | None = None,
) -> Page:
    """Write each method's files under its name; nuts's, or else the first's, also without."""
    fits, table = compared.fits, compared.to_frame()
    main = fits.get("nuts") or next(iter(fits.values()))
    for name, fit in fits.items():
        _write_files(folder, fit, horizon, "-" + re.sub(r"[^\w-]", "_", name)[:60])
    folder.write("posterior.nc", main.to_netcdf)
    folder.write_csv("predictive.csv", main.predictive(_steps(main, horizon)))
    folder.write_csv("reproduction.csv", main.reproduction().to_frame())
    folder.write_csv("methods.csv", table.reset_index())
    folder.write_csv("parameters.csv", compared.summary().reset_index())
    if horizon:
        forecasts = Forecast.concat(fit.forecast(horizon) for fit in fits.values())
        folder.write_csv("forecasts.csv", forecasts.table)
    page = page or Page(
        "Individual-level model: methods compared",
        f"Fresh epidemics are closest to the data under {table['crps'].idxmin()}, conditioned "
        f"ones under {table['replay_crps'].idxmin()}, and "
        f"{table['seconds'].idxmin()} was the quickest. {fit_answer(main)}",
    )
    add_reproduction(page, main.reproduction())
    page.section("Methods side by side")
    add_comparison(page, compared)
    page.table(compared.summary(), "Estimates and 90% intervals")
    for name, fit in fits.items():
        page.section(f"The fit by {name}")
        _add_verdict(page, fit)
        page.figure(fit.plot(ahead=_steps(fit, horizon)), _BANDS)
        _add_rounds(page, fit)
    _add_closing(folder, page, main, notes)
    return page


def write_calibration(folder: OutFolder, study: Calibration) -> Page:
    """Write a calibration study's tables."""
    summary = study.summary()
    folder.write_csv("calibration.csv", summary.reset_index())
    folder.write_csv("recoveries.csv", study.table)
    covered = summary["coverage_90"].groupby("method", sort=False)
    spans = ", ".join(f"{x.min():.0%} to {x.max():.0%} for {name}" for name, x in covered)
    page = Page(
        "Calibration of inference methods",
        f"Over {study.table['outbreak'].nunique()} simulated outbreaks, 90% intervals held the "
        f"truth {spans}, depending on the parameter.",
    )
    page.figure(study.plot(), "A calibrated method stays near zero. An S shape is overconfidence.")
    page.table(summary, "Errors and intervals")
    page.table(study.cost(), "Cost")
    if len(study.failures):
        page.table(study.failures, "Refusals")
    return page
