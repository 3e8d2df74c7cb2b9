"""`epiweave rt`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from epiweave._cli import options
from epiweave._cli.ilm import Delay, GenerationInterval, Nowcast
from epiweave._cli.reading import Reading, with_reading


@with_reading
def rt(
    files: options.Files,
    region: options.Regions = None,
    origin: options.Origin = None,
    generation_interval: GenerationInterval = None,
    delay: Delay = None,
    nowcast: Nowcast = True,
    draws: Annotated[
        int, typer.Option(metavar="N", help="Kept draws of each of four chains.")
    ] = 500,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    *,
    reading: Reading,
) -> None:
    """Estimate R by date of infection, with intervals, from a table of counts."""
    import ilm_bayes
    from epiweave._cli.ilm_flags import interval
    from epiweave._report import reproduction as pages
    from epiweave._report.run import start_run

    given = {"generation_interval": generation_interval, "delay": delay}
    intervals: dict[str, Any] = {name: interval(name, text) for name, text in given.items()}
    data = reading.read(files, region)
    data = data.until(origin) if origin else data
    settings = {
        **given,
        "nowcast": nowcast,
        "draws": draws,
        "origin": data.origin.date(),
        "regions": data.targets,
    }
    with start_run(
        "rt", out, pages.FILES, settings, seed=seed, jobs=jobs, scheduler=scheduler, quiet=quiet
    ) as run:
        run.inputs.update(data.sources)
        result = ilm_bayes.rt(
            data, **intervals, nowcast=nowcast, draws=draws, seed=seed, **run.work
        )
        page = pages.write_reproduction(run.folder, result, data.notes)
        run.say(page.answer)
        run.show(result.summary())
        doubts, assumptions = pages.doubts_and_assumptions(result)
        run.say_all(assumptions)
        run.warn_all(doubts)
        run.finish(page)
