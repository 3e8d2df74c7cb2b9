"""`epiweave forecast` and `epiweave backtest`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from epiweave._cli import options
from epiweave._cli.reading import Reading, with_reading
from epiweave._cli.submissions import Submissions
from epiweave._cli.targets import check_apart, notes_on_other_targets, runs_for, targets_of

if TYPE_CHECKING:
    import pandas as pd

    from epibase import EpiData, Forecast
    from epibase._io import Hub

Models = Annotated[
    list[str] | None,
    typer.Option(
        "--model",
        metavar="NAME",
        help="ensemble (the default), slow, tfv-sir, simlr, simlr-bayes, hybrid, boosted, "
        "damped-trend, adaptive, seasons or ilm; repeat for more.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A model's setting, as in draws=500; repeat."),
]


def _hub_flag(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Hubverse files")


Hubverse = Annotated[str | None, _hub_flag("csv|parquet", "Also write hubverse submissions.")]
Team = Annotated[
    str | None, _hub_flag("NAME", "Your team's name; with a hub's folder, write its submission.")
]


Weeks = Annotated[
    int | None,
    typer.Option("--horizon", metavar="WEEKS", help="Weeks ahead. Default: a hub's, else 4."),
]
EditionLag = Annotated[
    int | None,
    typer.Option(
        metavar="DAYS",
        help="An origin sees the editions dated up to so many days after it. Default: a hub's.",
    ),
]
History = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="A long series of a related signal, only to learn from; repeat."
    ),
]
OtherTargets = Annotated[
    bool,
    typer.Option(
        "--other-targets/--no-other-targets", help="Whether to learn from a hub's other targets."
    ),
]


def _origins(hub: Hub | None, first: str | None, last: str | None) -> pd.DatetimeIndex:
    from epibase import InputError
    from epibase._backtest import weekly_origins
    from epibase._core import as_date

    if first and last:
        return weekly_origins(first, last)
    if hub is None:
        raise InputError("Give the origins with --first DATE and --last DATE, or a hub's folder.")
    origins = hub.origins
    origins = origins[origins >= as_date(first, "--first")] if first else origins
    return origins[origins <= as_date(last, "--last")] if last else origins


def _scorable(
    origins: pd.DatetimeIndex, data: EpiData, others: Forecast | None
) -> pd.DatetimeIndex:
    """The origins whose first week is in the data; of them, those that the teams forecast from."""
    from epibase import InputError

    origins = origins[origins < data.origin]
    theirs = origins[origins.isin(others.table["origin"].unique())] if others else origins
    if origins.empty:
        raise InputError(
            f"The hub has no round within those dates and before {data.origin:%Y-%m-%d}, where "
            "the data end. Give both --first and --last."
        )
    return theirs if len(theirs) else origins


def _on_terminal(board: pd.DataFrame) -> pd.DataFrame:
    """The leaderboard, with no relative score for a model that is not ranked."""
    relative = ["relative_wis", "low", "high", "relative_log_wis"]
    board = board.assign(**board[relative].where(board["ranked"], axis="index"))
    return board[
        [*relative, "mae", "mape", "wis", "coverage_50", "coverage_95", "forecasts", "tasks"]
    ]


@with_reading
def forecast(
    files: options.Files,
    model: Models = None,
    region: options.Regions = None,
    origin: options.Origin = None,
    horizon: Weeks = None,
    setting: Settings = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    hubverse: Hubverse = None,
    team: Team = None,
    edition_lag: EditionLag = None,
    history: History = None,
    other_targets: OtherTargets = True,
    *,
    readings: list[Reading],
) -> None:
    """Forecast weekly cases, with quantiles and a report."""
    import pandas as pd

    from epibase._backtest import forecast_each, input_warnings
    from epibase._data import with_edition_lag
    from epibase._forecast import at_origin
    from epiweave._models import models_from_flags
    from epiweave._report.forecast import FORECAST_FILES, refusals, write_forecast
    from epiweave._report.run import start_run

    models, targets = models_from_flags(model, setting), targets_of(files, readings, horizon)
    submissions = Submissions(hubverse, team, targets[0].hub)
    how = {"writes_target": bool(hubverse), "history": history, "other_targets": other_targets}
    wholes = [with_edition_lag(t.reading.read(files, region, **how), edition_lag) for t in targets]
    check_apart(targets, wholes)
    # A target whose last week is late is forecast through it, for the same round as the others.
    day = origin or max(data.origin for data in wholes)
    # With neither flag the newest edition is the present, however late it is dated.
    if origin is None and edition_lag is None:
        wholes = [at_origin(data) for data in wholes]
    cuts = [data.until(day) for data in wholes]
    for target, data in zip(targets, cuts, strict=True):
        submissions.check(target, pd.DatetimeIndex([data.origin]), data)
    with start_run(
        "forecast", out, FORECAST_FILES, {}, seed=seed, jobs=jobs, scheduler=scheduler, quiet=quiet
    ) as top:
        runs, pages = list(runs_for(top, targets, cuts, models, FORECAST_FILES)), []
        for run, target, whole, data in zip(runs, targets, wholes, cuts, strict=True):
            run.settings |= {"origin": data.origin.date(), "other_targets": other_targets}
            made = forecast_each(models, data, target.horizon, seed, run.executor, run.progress)
            run.warn_all(warnings := input_warnings(whole, models, made))
            pages.append(write_forecast(run.folder, made, [*data.notes, *warnings]))
            run.warn_all(refusals(made))
            if len(targets) > 1:
                run.say(f"{target.name}:")
            run.show(made.summary().drop(columns="origin"))
            for note in (*notes_on_other_targets(data), *made.notes):
                run.say(f"Note: {note}")
            submissions.add(run, target, made, data)
        submissions.write(top)
        if submissions.hub and not submissions.wanted:
            top.say("To write the hub's submission too, give --team NAME.")
        for run, page in zip(runs, pages, strict=True):
            run.finish(page)


@with_reading
def backtest(
    files: options.Files,
    first: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The first origin. With a hub's folder, optional."),
    ] = None,
    last: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The last origin. With a hub's folder, optional."),
    ] = None,
    model: Models = None,
    region: options.Regions = None,
    horizon: Weeks = None,
    setting: Settings = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
    hubverse: Hubverse = None,
    team: Team = None,
    edition_lag: EditionLag = None,
    history: History = None,
    other_targets: OtherTargets = True,
    *,
    readings: list[Reading],
) -> None:
    """Forecast from weekly origins and score the forecasts, beside any among the files."""
    from epibase._backtest import backtest_at
    from epibase._data import with_edition_lag
    from epibase._io import submission_scores
    from epiweave._models import models_from_flags
    from epiweave._report.forecast import (
        BACKTEST_FILES,
        refusals,
        write_backtest,
        write_submission_scores,
    )
    from epiweave._report.run import start_run

    models, targets = models_from_flags(model, setting), targets_of(files, readings, horizon)
    submissions = Submissions(hubverse, team, targets[0].hub)
    how = {"writes_target": bool(hubverse), "history": history, "other_targets": other_targets}
    series, plans = [], []
    for target in targets:
        origins = _origins(target.hub, first, last)
        data, others = target.reading.read_with_forecasts(files, region, origins=origins, **how)
        series.append(data := with_edition_lag(data, edition_lag))
        origins = origins if first and last else _scorable(origins, data, others)
        submissions.check(target, origins, data)
        plans.append((origins, [others] if others else []))
    check_apart(targets, series)
    with start_run(
        "backtest", out, BACKTEST_FILES, {}, seed=seed, jobs=jobs, scheduler=scheduler, quiet=quiet
    ) as top:
        runs, pages = list(runs_for(top, targets, series, models, BACKTEST_FILES)), []
        for run, target, data, (origins, rivals) in zip(runs, targets, series, plans, strict=True):
            span = {"first": first or origins[0].date(), "last": last or origins[-1].date()}
            run.settings |= span | {"other_targets": other_targets}
            result = backtest_at(models, data, origins, target.horizon, seed, rivals, top.work)
            pages.append(page := write_backtest(run.folder, result, data.notes))
            run.warn_all(result.forecasts.warnings)
            run.warn_all(refusals(result.forecasts))
            run.say(f"{target.name}: {page.answer}" if len(targets) > 1 else page.answer)
            run.show(_on_terminal(result.leaderboard()))
            for note in notes_on_other_targets(data):
                run.say(f"Note: {note}")
            outputs = submissions.add(run, target, result.forecasts, data)
            if target.hub and len(scores := submission_scores(outputs, data, target.hub)):
                run.show(write_submission_scores(run.folder, page, scores))
        submissions.write(top)
        for run, page in zip(runs, pages, strict=True):
            run.finish(page)
