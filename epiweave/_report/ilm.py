"""The files and report pages of one fit of the ILM."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from epibase._core import number
from epiinfer import Fit
from epiweave._report.fit import add_parameters, add_verdict, can_be_stored, write_draws
from epiweave._report.folder import OutFolder
from epiweave._report.page import Page
from epiweave._report.reproduction import add_reproduction, reproduction_answer
from ilm_bayes import ILMFit
from ilm_bayes._front import MEANINGS, days_in_row, timing_notes
from ilm_bayes.parts import Stop

FILES = (
    "posterior.nc",
    "predictive.csv",
    "parameters.csv",
    "repairs.csv",
    "methods.csv",
    "reproduction.csv",
    "verdict.csv",
    "distances.csv",
)

_OF_THE_COURSE = ("dead_stop", "course", "fresh_shape", "fresh_timing", "noise", "like_simulations")

BANDS = (
    "Reported cases (dots, after cleaning) over the 50% and 90% bands of replays: simulations from "
    "the posterior that follow this outbreak's infections. Each panel has its own scale."
)


def fit_answer(fit: ILMFit) -> str:
    """The main estimates and the verdict, in a sentence or two."""
    table, outbreak = fit.summary(), fit.outbreak
    unit = "week" if outbreak.step == 7 else "day"

    def interval(name: str) -> str:
        middle, low, high = (number(x) for x in table.loc[name].iloc[:3])
        return f"{middle} (90%: {low} to {high})"

    if not isinstance(fit.model.transmission, Stop):
        return f"{reproduction_answer(fit.reproduction())} {fit.verdict().headline}"
    if _contradicts_the_stop(fit):
        return (
            f"By {fit.method}, constant growth and a stop do not describe this outbreak, so the "
            f"estimates of that model mislead. Try --transmission walk. {fit.verdict().headline}"
        )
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


def _contradicts_the_stop(fit: ILMFit) -> bool:
    """Whether a check says that the curves have another course than the paper's."""
    checks = fit.verdict().to_frame()
    return not checks["ok"][checks["check"].isin(_OF_THE_COURSE)].all()


def write_files(folder: OutFolder, fit: Fit, horizon: int = 0, label: str = "") -> None:
    """A fit's own files, with its label after their names."""
    # The label of a fit to individuals is a sum of terms, such as power+household.
    unsafe = r"[^\w-]" if isinstance(fit, ILMFit) else r"[^\w.+-]"
    suffix = "-" + re.sub(unsafe, "_", label.replace("×", "x"))[:60] if label else ""
    write_draws(folder, fit, suffix)
    if not isinstance(fit, ILMFit):
        return
    folder.write_csv(f"predictive{suffix}.csv", fit.predictive(steps_in(fit, horizon)))
    folder.write_csv(f"reproduction{suffix}.csv", fit.reproduction().to_frame())
    if fit.rounds is not None:
        folder.write_csv(f"rounds{suffix}.csv", fit.rounds)


def steps_in(fit: ILMFit, horizon: int) -> int:
    """The `ahead` of so many weeks."""
    return horizon * 7 // days_in_row(fit)


def _parts(fit: ILMFit) -> list[str]:
    model, unit = fit.model, "week" if fit.outbreak.step == 7 else "day"
    lines = [
        f"A step is a {unit}. Transmission: {model.transmission.name}. "
        f"Kernel: {model.kernel.name}.",
        *timing_notes(fit),
    ]
    if not can_be_stored(fit):
        lines.append("There is no fit.epw, since a part of the model is a function of your own.")
    return lines


def add_closing(folder: OutFolder, page: Page, fit: ILMFit, notes: Sequence[str]) -> None:
    """The model, its priors and the data."""
    page.section("The model and its priors")
    page.notes(_parts(fit))
    page.table(fit.priors.to_frame(), "The priors; the defaults are scaled to these data")
    folder.write_csv("repairs.csv", fit.outbreak.repairs)
    page.data([*fit.outbreak.notes, *notes], fit.outbreak.repairs)


def meanings_of(fit: Fit) -> dict[str, str]:
    """What each parameter of an ILM means."""
    return MEANINGS | fit.priors.to_frame()["meaning"].to_dict()


def write_fit(folder: OutFolder, fit: ILMFit, horizon: int = 0, notes: Sequence[str] = ()) -> Page:
    """Write one fit's files, with a forecast if `horizon` weeks are asked for."""
    write_files(folder, fit, horizon)
    folder.write_csv("parameters.csv", fit.summary().reset_index())
    if horizon:
        folder.write_csv("forecasts.csv", fit.forecast(horizon).table)
    page = Page(f"Individual-level model, fitted by {fit.method}", fit_answer(fit))
    add_verdict(page, fit)
    add_reproduction(page, fit.reproduction())
    page.section("Observed and simulated cases")
    page.figure(fit.plot(ahead=steps_in(fit, horizon)), BANDS)
    page.table(
        fit.check().assign(fresh_median=fit.check(conditional=False)["median"]),
        "Total cases by region, as reported and in replays. The last column is the median total of "
        "fresh epidemics, which start from the first cases and may take another course.",
    )
    add_parameters(page, fit, meanings_of(fit))
    add_closing(folder, page, fit, notes)
    return page
