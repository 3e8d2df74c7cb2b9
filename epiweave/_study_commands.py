"""`epiweave reproduce` and `epiweave demo`."""

from __future__ import annotations

from pkgutil import resolve_name
from typing import Annotated

import typer

from epiweave import _options as options

# Each study with the data that it reads. They are named as text to keep `--help` instant.
_STUDIES = {
    "simlr": ("_simlr_study:simlr_study", "jhu oxcgrt"),
    "hybrid": ("_hybrid.studies:pre_vaccination_study", "jhu oxcgrt google"),
    "hybrid-vaccine-preprint": ("_hybrid.studies:preprint_study", "jhu oxcgrt google owid"),
    "hybrid-vaccine": ("_hybrid.studies:vaccine_study", "jhu oxcgrt google owid"),
    "ilm-simulation": ("_ilm.studies:simulation_study", ""),
    "ilm-hubei": ("_ilm.studies:hubei_study", "hubei"),
}


def reproduce(
    study: Annotated[str, typer.Argument(metavar="STUDY", help=", ".join(_STUDIES) + ".")],
    data: options.Data = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Run a paper's study again, beside the published figures."""
    from epibase._errors import InputError, check_choice
    from epibase._fetch import data_folder
    from epiweave._run import start_run

    check_choice("study", study, _STUDIES)
    function, sources = _STUDIES[study]
    folder = data_folder(data)
    if missing := [source for source in sources.split() if not (folder / source).is_dir()]:
        raise InputError(
            f"The data folder {folder} has no {', '.join(missing)}. Run `epiweave fetch "
            f"{' '.join(missing)}`, or name another folder with --data."
        )
    with start_run(
        "reproduce",
        out,
        ["comparison.csv"],
        {"study": study},
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        quiet=quiet,
    ) as run:
        page = resolve_name(f"epiweave.{function}")(run, folder)
        run.say(page.answer)
        run.finish(page)


def demo(
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Run all three model families on simulated outbreaks. Needs no data and no network."""
    from epiweave._demo import run_demo
    from epiweave._forecast_pages import BACKTEST_FILES
    from epiweave._run import start_run

    with start_run(
        "demo",
        out,
        BACKTEST_FILES,
        {"data": "simulated"},
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        quiet=quiet,
    ) as run:
        run.finish(run_demo(run))
