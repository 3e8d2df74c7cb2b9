"""`epiweave fit-individuals`."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from epiweave._cli import options
from epiweave._cli.reading import Reading

_time = partial(options.flag, panel="Times")
_part = partial(options.flag, panel="Parts of the model")
_reading = partial(options.flag, panel="Reading files")

Methods = Annotated[
    list[str] | None,
    options.flag(
        "nuts (the default), laplace, svi, abc, classifier or neural; repeat to compare.",
        "--method",
        metavar="NAME",
    ),
]
Prior = Annotated[
    list[str] | None,
    options.flag(
        'A constant or a prior, as in "beta=HalfNormal(2)"; repeat.', metavar="NAME=PRIOR"
    ),
]


def fit_individuals(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A table of id, x, y, infected, removed; infected is empty for never.",
        ),
    ],
    method: Methods = None,
    prior: Prior = None,
    assignments: options.MethodSettings = None,
    start: Annotated[
        str | None,
        _time(
            "Infections up to this step or date are given. Default: the first.",
            metavar="STEP",
        ),
    ] = None,
    end: Annotated[
        str | None,
        _time("The last step or date observed. Default: the last infection.", metavar="STEP"),
    ] = None,
    step: Annotated[
        float | None,
        _time("Days, or units of time, in a step; times are rounded up.", metavar="LENGTH"),
    ] = None,
    latent_period: Annotated[
        int | None,
        _time("From infection until infectious, without a column infectious.", metavar="STEPS"),
    ] = None,
    infectious_period: Annotated[
        int | None, _time("Until removal, without a column removed.", metavar="STEPS")
    ] = None,
    kernel: Annotated[
        list[str] | None,
        _part(
            "Terms joined by +: power, exponential, network, or a column of groups; "
            "repeat to compare.",
            metavar="TERMS",
        ),
    ] = None,
    network: Annotated[
        Path | None,
        _part("Contacts, as a table of from, to and perhaps weight.", metavar="FILE"),
    ] = None,
    directed: Annotated[
        bool, _part("A contact holds in its own direction only.", "--directed")
    ] = False,
    no_group: Annotated[
        list[str] | None, _part("A value that means no group; repeat.", metavar="VALUE")
    ] = None,
    susceptibility: Annotated[
        list[str] | None, _part("A column that it depends on; repeat.", metavar="COLUMN")
    ] = None,
    transmissibility: Annotated[
        list[str] | None, _part("A column that it depends on; repeat.", metavar="COLUMN")
    ] = None,
    sparks: Annotated[bool, _part("Infections also come from outside.", "--sparks")] = False,
    min_distance: Annotated[
        float, _part("Raise shorter distances to this.", metavar="DISTANCE")
    ] = 0.0,
    column: Annotated[
        list[str] | None,
        _reading("The header of a column, as in infected=onset; repeat.", metavar="NAME=HEADER"),
    ] = None,
    where: Annotated[
        list[str] | None, _reading("Keep only these rows; repeat.", metavar="COLUMN=VALUE")
    ] = None,
    date_order: Annotated[str | None, _reading("dmy, mdy or ymd.", metavar="ORDER")] = None,
    weeks: Annotated[str | None, _reading("For week numbers.", metavar="iso|mmwr")] = None,
    decimal: Annotated[str | None, _reading("The decimal mark, . or ,", metavar="MARK")] = None,
    encoding: Annotated[str | None, _reading("Such as cp1252.", metavar="NAME")] = None,
    sheet: Annotated[str | None, _reading("Of a workbook.", metavar="NAME")] = None,
    out: options.Out = options.DEFAULT_OUT,
    seed: options.Seed = 0,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    quiet: options.Quiet = False,
) -> None:
    """Fit the individual-level model to plants, farms or patients with times of infection."""
    import ilm_bayes
    from epibase import read_contacts
    from epibase._io import reviewed
    from epiweave._cli import ilm_flags as flags
    from epiweave._models import describe
    from epiweave._report import comparison, individuals
    from epiweave._report.run import start_run

    times: dict[str, Any] = {
        "start": start,
        "end": end,
        "step": step,
        "latent_period": latent_period,
        "infectious_period": infectious_period,
    }
    hints = Reading(
        column=column,
        where=where,
        date_order=date_order,
        weeks=weeks,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
    ).hints()
    data = ilm_bayes.Individuals.read(file, **times, **hints.lent())
    contacts = read_contacts(network, **hints.lent()) if network else None
    data = reviewed(data, hints, spare=())
    priors = flags.priors(prior or [], paper_model=False)
    parts: dict[str, Any] = {
        "network": contacts,
        "directed": directed,
        "no_group": no_group or (),
        "susceptibility": susceptibility or (),
        "transmissibility": transmissibility or (),
        "sparks": sparks or priors["sparks"] is not None,
        "min_distance": min_distance,
    }
    methods = flags.entrants(
        method or ["nuts"],
        flags.kernels(data, kernel or [], parts),
        priors,
        assignments or [],
        fixed=True,
    )
    settings = {"methods": describe(methods), "kernel": kernel, "priors": prior, **times, **parts}
    settings["network"] = network
    with start_run(
        "fit-individuals",
        out,
        individuals.FILES,
        settings,
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        quiet=quiet,
    ) as run:
        models = [chosen.model for chosen in methods.values()]
        run.inputs.update(data.sources)
        if contacts is not None:
            run.inputs.update(contacts.attrs["sources"])
            run.warn_all(contacts.attrs["warnings"])
        run.warn_all([*data.warnings, *dict.fromkeys(x for model in models for x in model.notes)])
        if len(methods) == 1:
            result = next(iter(methods.values())).fit(data, seed=seed, **run.work)
            table, problems = result.summary(), list(result.verdict().problems)
        else:
            result = ilm_bayes.compare(methods, data, seed=seed, **run.work)
            table, problems = result.to_frame(), comparison.problems(result)
        page = comparison.write_result(run.folder, result)
        for line in (page.answer, *(x for x in data.notes if x not in data.warnings)):
            run.say(line)
        run.show(table)
        run.warn_all(problems)
        run.finish(page)
