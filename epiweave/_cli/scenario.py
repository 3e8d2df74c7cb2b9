"""`epiweave scenario`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from epiweave._cli import options
from epiweave._cli.reading import Reading, with_reading


def _many(flag: str, metavar: str, text: str, panel: str = "The scenarios") -> Any:
    return typer.Option(flag, metavar=metavar, help=text, rich_help_panel=panel)


Texts = list[str] | None
_MODEL = "The model"


@with_reading
def scenario(
    files: options.Files,
    levels: Annotated[Texts, _many("--level", "COLUMN=X", "Set a predictor, as in C2=3.")] = None,
    shifts: Annotated[Texts, _many("--shift", "COLUMN=X", "Add to one, as in M5=-20.")] = None,
    pace: Annotated[Texts, _many("--pace", "X", "A factor on the rate of first doses.")] = None,
    doses: Annotated[Texts, _many("--doses", "N", "First doses a day.")] = None,
    start: Annotated[
        Texts, _many("--start", "DATE", "When changes begin. Default: the day after the origin.")
    ] = None,
    conditional: Annotated[
        bool,
        typer.Option(
            "--conditional", help="Start from the files' true predictors after the origin."
        ),
    ] = False,
    predictor: Annotated[
        Texts,
        _many("--predictor", "NAME", "policy, mobility, both, or a column. Default: all.", _MODEL),
    ] = None,
    paper: Annotated[
        str | None,
        _many(
            "--paper", "NAME", "A paper's setting: pre-vaccination, preprint, published.", _MODEL
        ),
    ] = None,
    parameter: Annotated[
        Texts,
        _many("--parameter", "NAME=X", "A constant, p=0.5, or a prior, p=0.4..0.8.", _MODEL),
    ] = None,
    refits: Annotated[
        int, _many("--refits", "N", "Bootstrap fits for the intervals.", _MODEL)
    ] = 30,
    region: options.Regions = None,
    origin: options.Origin = None,
    horizon: options.Horizon = 8,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    *,
    reading: Reading,
) -> None:
    """Project cases under policies, mobility or vaccination that you set. Not causal.

    Repeat flags to change more. To compare several scenarios, put a name and a colon first, as in
    --level strict:C2=3 --level open:C2=0. A flag with no name then applies to them all.
    """
    from epibase._forecast import check_horizon, context_of
    from epiweave._cli import scenario_flags as flags
    from epiweave._report import hybrid as pages
    from epiweave._report.run import start_run

    changes = {"level": levels, "shift": shifts, "pace": pace, "doses": doses, "start": start}
    scenarios = flags.scenarios(changes)
    model = flags.model(paper, predictor or (), parameter or ())
    check_horizon(horizon)
    settings = {
        "mode": "conditional" if conditional else "forecast",
        "scenarios": scenarios,
        "model": model,
        "region": region,
        "origin": origin,
        "horizon": horizon,
        "refits": refits,
        "reading": reading,
    }
    how: dict[str, Any] = {"seed": seed, "jobs": jobs, "scheduler": scheduler, "quiet": quiet}
    with start_run("scenario", out, pages.SCENARIO_FILES, settings, **how) as run:
        data = reading.read(files, region)
        run.inputs.update(data.sources)
        fitted = model.fit(data.until(origin) if origin else data, seed=seed)
        given = data if conditional else None
        result = fitted.scenarios(scenarios, horizon, given=given, refits=refits, **run.work)
        page = pages.write_projections(run.folder, result)
        pages.add_influence(page, fitted.influence())
        page.data(data.notes, context_of(fitted).repairs)
        run.folder.write_csv("repairs.csv", context_of(fitted).repairs)
        run.say(page.answer)
        run.show(result.summary())
        run.warn_all([*context_of(fitted).refused.values(), *result.warnings])
        run.say(result.notes[0])
        run.finish(page)
