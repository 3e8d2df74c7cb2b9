"""`epiweave reproduce hybrid`, `hybrid-vaccine-preprint` and `hybrid-vaccine`."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

import epibase
import hybrid
from epibase import EpiData, InputError
from epibase._core import child_seed
from epiweave._report.hybrid import DAILY
from epiweave._report.page import Page
from epiweave._report.run import Run
from epiweave._studies.hybrid import plots as study_plots
from epiweave._studies.hybrid import tables as study_tables
from epiweave._studies.hybrid.published import PRE_VACCINATION, PREPRINT, PUBLISHED, Paper
from epiweave._studies.hybrid.tables import START, origin_of
from hybrid._front import SETS


def pre_vaccination_study(run: Run, data_folder: Path) -> Page:
    """The first paper's 18 windows."""
    return _study(run, data_folder, PRE_VACCINATION)


def preprint_study(run: Run, data_folder: Path) -> Page:
    """The vaccination preprint's 15 windows."""
    return _study(run, data_folder, PREPRINT)


def vaccine_study(run: Run, data_folder: Path) -> Page:
    """The published vaccination paper's 15 windows."""
    return _study(run, data_folder, PUBLISHED)


def read_us(folder: Path, paper: Paper) -> EpiData:
    """The US, with its states for their policies. Worldometer's active cases are optional."""
    needed = ["jhu", "oxcgrt", "google", *(() if paper is PRE_VACCINATION else ("owid",))]
    present = [name for name in (*needed, "worldometer") if any((folder / name).glob("*"))]
    if missing := [name for name in needed if name not in present]:
        raise InputError(
            f"The data folder {folder} has nothing in {', '.join(missing)}. "
            f"Run: epiweave fetch {' '.join(missing)}"
        )
    data = epibase.read(*(folder / name for name in present))
    us = data.resolve("US")
    return data.select(us, data.children(us)).focus(us).until(paper.last_day)


def _study(run: Run, folder: Path, paper: Paper) -> Page:
    data = read_us(folder, paper)
    run.inputs.update(data.sources)
    run.settings["mode"] = "conditional"
    models = {name: hybrid.Hybrid.faithful(paper.preset, name) for name in SETS}
    # Without pooling, the result does not depend on whether the folder has the states' cases.
    better = {f"improved, {name}": hybrid.Hybrid(name, pool=False) for name in SETS}
    honest = {"improved, both, forecast mode": better["improved, both"]}
    window = (data, origin_of(paper.lengths[0]), origin_of(paper.lengths[-1]))
    faithful = hybrid.evaluate(models, *window, seed=run.seed, **run.work)
    improved = hybrid.evaluate(better, *window, seed=run.seed, **run.work)
    forecast = hybrid.evaluate(honest, *window, mode="forecast", seed=run.seed, **run.work)
    scores = study_tables.all_scores(paper, faithful, improved, forecast)
    influence = study_tables.influence(paper, faithful)
    daily = pd.concat([improved.daily, forecast.daily])
    run.folder.write_csv("comparison.csv", study_tables.comparison(paper, scores, influence))
    run.folder.write_csv("daily.csv", faithful.daily.loc[faithful.daily["model"].isin(SETS), DAILY])
    run.folder.write_csv(
        "daily_improved.csv", daily.loc[daily["model"].isin(better | honest), DAILY]
    )
    run.folder.write_csv("windows.csv", scores)
    run.folder.write_csv("influence.csv", faithful.influence)

    means = study_tables.means(paper, scores)
    page = Page(paper.title, _answer(means, len(paper.lengths)))
    run.show(means)
    page.notes(faithful.notes[:1], warning=True)
    page.table(means, "Mean errors over the windows, on 7-day means of cases and on β")
    page.text(
        "Policy, mobility and both are the paper's own setting with each set of predictors. The "
        "improved setting was chosen on US states. In forecast mode it sees nothing after the "
        "origin."
    )
    page.section("Window by window")
    page.figure(study_plots.errors(scores), "MAPE of each 35-day window, beside the published one.")
    page.table(study_tables.by_window(scores, "mape"), "MAPE (%) by days of training")
    page.table(study_tables.by_window(scores, "mae"), "MAE (cases a day) by days of training")
    page.figure(faithful.plot(), "Every window's projection in the paper's setting.")
    page.section("The windows that the paper shows")
    for name, model in models.items():
        origin = origin_of(paper.featured[name])
        fitted = model.fit(data.until(origin), seed=child_seed(run.seed, f"{origin:%Y-%m-%d}"))
        test = faithful.daily[
            (faithful.daily["model"] == name) & (faithful.daily["origin"] == origin)
        ]
        caption = f"Predictors: {name}. Trained for {paper.featured[name]} days, tested for 35."
        page.figure(study_plots.window(fitted.to_frame(), test), caption)
    _add_influence(page, influence)
    _add_inputs(run, page, data, models["both"], faithful.notes[1:])
    return page


def _answer(means: pd.DataFrame, windows: int) -> str:
    mape = means.droplevel("mode")["MAPE (%)"]
    return (
        f"Given the true future policy and mobility (conditional mode), the mean MAPE over "
        f"{windows} windows is {mape['both']:.1f}% in the paper's setting and "
        f"{mape['improved, both']:.1f}% in the improved one; the paper reports "
        f"{means.loc['both', 'published MAPE (%)'].iloc[0]}%. Holding the last value gives "
        f"{mape['last value held']:.1f}%, and holding β gives {mape['β held']:.1f}%."
    )


def _add_influence(page: Page, influence: pd.DataFrame) -> None:
    page.section("Relative influence")
    page.text(
        "The policy indices were revised after the papers, and many of them move together, so the "
        "rankings need not agree. They show association, not cause."
    )
    page.figure(study_plots.influence(influence), "Relative influence in the windows shown above.")
    shown = influence.drop(columns="predictor").dropna(axis="columns", how="all")
    page.table(shown.rename(columns=lambda name: name.replace("_", " ")), "Influence (%) and rank")


def _add_inputs(
    run: Run, page: Page, data: EpiData, model: hybrid.Hybrid, notes: tuple[str, ...]
) -> None:
    inverted = hybrid.invert(
        data,
        model.disease,
        vaccination=model.vaccination,
        outset=model.outset,
        cleaning=model.cleaning,
    )
    run.folder.write_csv("transmission.csv", inverted.table)
    page.section("The inverse method and its inputs")
    page.figure(inverted.plot(), "Run forward on the inverted β, the model returns the cases.")
    page.table(inverted.summary(), "Days that met a rule, and the largest relative error")
    page.figure(inverted.plot("rates"), "The rates that are taken from the data.")
    page.figure(study_plots.predictors(data, START), "The predictors.")
    page.data([*data.notes, *notes], inverted.repairs)
