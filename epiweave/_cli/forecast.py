"""`epiweave forecast` and `epiweave backtest`."""

from __future__ import annotations

import sys
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epiweave._cli import options
from epiweave._cli.reading import Reading, with_reading

if TYPE_CHECKING:
    import pandas as pd

    from epibase import EpiData, Forecast
    from epiweave._report.run import Run

Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="M",
        help="ensemble (the default), slow, tfv-sir, simlr, simlr-bayes, hybrid, boosted, "
        "damped-trend or ilm; repeat for more.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A model's setting, as in draws=500; repeat."),
]


def _hub_flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Hubverse files")


Hubverse = Annotated[str | None, _hub_flag("csv|parquet", "Also write hubverse submissions.")]
Team = Annotated[str | None, _hub_flag("NAME", "Your team's name in the files' names.")]


@dataclass(frozen=True)
class _Hub:
    """Where and whether to write hubverse files."""

    format: str | None
    team: str | None
    target: str | None

    def check(self, origin: pd.Timestamp, data: EpiData) -> None:
        """Refuse before the work, not after it."""
        from epibase import InputError
        from epibase._core import check_choice
        from epibase._io import check_hub_name, check_hub_origin, check_hub_weeks

        if self.format is not None:
            check_choice("--hubverse format", self.format, ("csv", "parquet"))
            if not (self.team and self.target):
                raise InputError("--hubverse needs --team NAME and --target TEXT.")
            check_hub_name("--team", self.team)
            check_hub_weeks(data)
            check_hub_origin(origin)
        elif self.team:
            print(
                "Warning: --team changed nothing, since --hubverse is not given.", file=sys.stderr
            )

    def write(self, run: Run, made: Forecast, data: EpiData) -> None:
        """Write one file for each of our models and origins."""
        from functools import partial

        from epibase._io import hubverse_tables, write_hubverse_table

        if self.format and self.team and self.target:
            ours = made.table[made.table["model"].isin(run.settings["models"])]
            tables = hubverse_tables(
                replace(made, table=ours),
                team=self.team,
                target=self.target,
                format=self.format,
                locations=data.regions["code"][data.regions["code"] != ""],
            )
            for name, table in tables.items():
                run.folder.write(f"hubverse/{name}", partial(write_hubverse_table, table))


def _record_inputs(run: Run, data: EpiData, reading: Reading, models: Any) -> None:
    from epiweave._models import describe

    run.inputs.update(data.sources)
    run.settings |= {"models": describe(models), "regions": data.targets, **asdict(reading)}


@with_reading
def forecast(
    files: options.Files,
    model: Models = None,
    region: options.Regions = None,
    origin: options.Origin = None,
    horizon: options.Horizon = 4,
    setting: Settings = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    hubverse: Hubverse = None,
    team: Team = None,
    *,
    reading: Reading,
) -> None:
    """Forecast weekly cases, with quantiles and a report."""
    from epibase._backtest import forecast_each
    from epibase._forecast import at_origin, check_horizon
    from epiweave._models import models_from_flags
    from epiweave._report.forecast import FORECAST_FILES, refusals, write_forecast
    from epiweave._report.run import start_run

    check_horizon(horizon)
    models, hub = models_from_flags(model, setting), _Hub(hubverse, team, reading.target)
    data = reading.read(files, region, writes_target=bool(hubverse))
    data = data.until(origin) if origin else at_origin(data)
    hub.check(data.origin, data)
    settings = {"origin": data.origin.date(), "horizon": horizon}
    with start_run(
        "forecast",
        out,
        FORECAST_FILES,
        settings,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        quiet=quiet,
    ) as run:
        _record_inputs(run, data, reading, models)
        made = forecast_each(models, data, horizon, seed, run.executor, run.progress)
        page = write_forecast(run.folder, made, data.notes)
        hub.write(run, made, data)
        run.warn_all(refusals(made))
        run.show(made.summary().drop(columns="origin"))
        for note in made.notes:
            run.say(f"Note: {note}")
        run.finish(page)


@with_reading
def backtest(
    files: options.Files,
    first: Annotated[str, typer.Option(metavar="DATE", help="The first origin.")],
    last: Annotated[str, typer.Option(metavar="DATE", help="No origin comes after this date.")],
    model: Models = None,
    region: options.Regions = None,
    horizon: options.Horizon = 4,
    setting: Settings = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    hubverse: Hubverse = None,
    team: Team = None,
    *,
    reading: Reading,
) -> None:
    """Forecast from weekly origins and score the forecasts, beside any among the files."""
    import epibase
    from epibase._core import as_date
    from epiweave._models import models_from_flags
    from epiweave._report.forecast import BACKTEST_FILES, refusals, write_backtest
    from epiweave._report.run import start_run

    models, hub = models_from_flags(model, setting), _Hub(hubverse, team, reading.target)
    start = as_date(first, "--first")
    data, others = reading.read_with_forecasts(files, region, writes_target=bool(hubverse))
    hub.check(start, data)
    settings = {"first": first, "last": last, "horizon": horizon}
    with start_run(
        "backtest",
        out,
        BACKTEST_FILES,
        settings,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        quiet=quiet,
    ) as run:
        _record_inputs(run, data, reading, models)
        rivals = [others] if others else []
        result = epibase.backtest(
            models, data, first, last, horizon=horizon, seed=seed, others=rivals, **run.work
        )
        page = write_backtest(run.folder, result, data.notes)
        hub.write(run, result.forecasts, data)
        run.warn_all(result.forecasts.warnings)
        run.warn_all(refusals(result.forecasts))
        run.say(page.answer)
        run.show(result.leaderboard())
        run.finish(page)
