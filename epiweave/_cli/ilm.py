"""`epiweave fit` and `epiweave compare`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from epiweave._cli import options
from epiweave._cli.reading import Reading, with_reading

_flag = options.flag
_part = partial(options.flag, panel="Parts of the model")
_comparing = partial(options.flag, panel="Comparing")

RegionsFile = Annotated[
    Path,
    _flag("A table of region, latitude, longitude (or x, y) and population.", metavar="FILE"),
]
Methods = Annotated[
    list[str] | None,
    _flag(
        "nuts, laplace, svi, pmcmc, abc, classifier or neural; repeat for more.",
        "--method",
        metavar="NAME",
    ),
]
Start = Annotated[
    str | None,
    _flag("Day 0 of the outbreak. Default: two weeks before the first case.", metavar="DATE"),
]
FirstRegion = Annotated[
    str | None, _flag("Where it began. Default: where the first case was.", metavar="NAME")
]
Distances = Annotated[
    Path | None, _flag("A table of distances, in place of coordinates.", metavar="FILE")
]
MinDistance = Annotated[float, _flag("Raise shorter distances to this.", metavar="KM")]
DensityAdjusted = Annotated[
    bool, _flag("Scale populations by density, as the paper does.", "--density-adjusted")
]
Prior = Annotated[
    list[str] | None,
    _flag(
        'A constant or prior, as in gamma=7 or "beta=LogNormal(0.5, 0.3)".', metavar="NAME=PRIOR"
    ),
]
PaperModel = Annotated[
    bool,
    _flag("As in the paper: one first case, equal reporting, no extra noise.", "--paper-model"),
]
Assignments = Annotated[
    list[str] | None,
    _flag(
        "A setting, such as draws=1000, step=7 or latent_period=3.", "--set", metavar="NAME=VALUE"
    ),
]
Spikes = Annotated[
    list[str] | None,
    _flag(
        "A day on which a backlog was reported; repeat. Default: detected.",
        "--spike",
        metavar="REGION=DATE",
    ),
]
Ahead = Annotated[int, _flag("Weeks to forecast past the data. Default: none.", metavar="WEEKS")]


Transmission = Annotated[
    list[str] | None,
    _part(
        "Its course: stop (the default), walk, steps or covariates; repeat to compare.",
        metavar="NAME",
    ),
]
Changes = Annotated[
    list[str] | None,
    _part("For steps: a date of change; repeat. Default: two, to be estimated.", metavar="DATE"),
]
Covariates = Annotated[
    list[str] | None,
    _part("For covariates: a column to use; repeat. Default: all.", metavar="NAME"),
]
Kernel = Annotated[
    list[str] | None,
    _part(
        "Contact: power (the default), exponential or gravity; repeat to compare.", metavar="NAME"
    ),
]
Flows = Annotated[Path | None, _part("Contact from a table of from, to, flow.", metavar="FILE")]
Imports = Annotated[bool, _part("Infections also come from outside.", "--imports")]
GenerationInterval = Annotated[
    str | None,
    _part(
        'Days from one infection to the next, such as "Gamma(mean=6.5, sd=4)" or the weights '
        '"0,0.4,0.6 days". Without "days", weights count in the periods of the data.',
        metavar="TEXT",
    ),
]
Delay = Annotated[
    str | None, _part("Days from infection to report, in the same way.", metavar="TEXT")
]
Reporting = Annotated[
    list[str] | None,
    _part(
        "weekdays, for their effects; or change, of the share reported. Repeat for both.",
        metavar="NAME",
    ),
]
Nowcast = Annotated[
    bool, typer.Option(help="Allow for reports still to come, where the data have editions.")
]


Reference = Annotated[
    str | None,
    _comparing(
        "The method whose posterior the others are compared with. Default: pmcmc, else nuts.",
        metavar="NAME",
    ),
]
Budgets = Annotated[
    list[float] | None,
    _comparing("A factor on each method's effort, such as 0.25; repeat.", "--budget", metavar="X"),
]
Holdout = Annotated[
    int | None,
    _comparing(
        "Also fit without the last days, and score their forecast. Default: 14 among several "
        "structures, else none.",
        metavar="DAYS",
    ),
]
_USUAL_HOLDOUT = 14


def _command(name: str, default_methods: list[str], description: str) -> Callable[..., None]:
    """The two commands take the same flags, and differ in their default methods."""

    def command(
        files: options.Files,
        regions: RegionsFile,
        method: Methods = None,
        start: Start = None,
        first_region: FirstRegion = None,
        region: options.Regions = None,
        origin: options.Origin = None,
        horizon: Ahead = 0,
        distances: Distances = None,
        min_distance: MinDistance = 0.0,
        density_adjusted: DensityAdjusted = False,
        prior: Prior = None,
        paper_model: PaperModel = False,
        assignments: Assignments = None,
        spike: Spikes = None,
        transmission: Transmission = None,
        change: Changes = None,
        covariate: Covariates = None,
        kernel: Kernel = None,
        flows: Flows = None,
        imports: Imports = False,
        generation_interval: GenerationInterval = None,
        delay: Delay = None,
        reporting: Reporting = None,
        nowcast: Nowcast = True,
        reference: Reference = None,
        budgets: Budgets = None,
        holdout: Holdout = None,
        out: options.Out = options.DEFAULT_OUT,
        seed: options.Seed = 0,
        jobs: options.Jobs = 1,
        scheduler: options.Scheduler = None,
        quiet: options.Quiet = False,
        *,
        reading: Reading,
    ) -> None:
        import epibase
        import ilm_bayes
        from epibase._core import MAX_HORIZON_WEEKS, check_range
        from epiweave._cli import ilm_flags as flags
        from epiweave._models import describe
        from epiweave._report import comparison as comparisons
        from epiweave._report import ilm as pages
        from epiweave._report.run import start_run
        from ilm_bayes._front import prepared, timing_notes

        check_range("--horizon", horizon, 0, MAX_HORIZON_WEEKS, whole=True)
        priors = flags.priors(prior or [], paper_model)
        data, located, apart, travel = reading.read_with_places(
            files, region, regions, distances, flows
        )
        data = data.until(origin) if origin else data
        tables = [located] if apart is None else [located, apart]
        places = flags.places(
            data, tables, density_adjusted, min_distance, bool(region), flows is None
        )
        if flows and kernel:
            raise epibase.InputError(f"--flows takes the place of --kernel {kernel[0]}. Give one.")
        if travel is not None:
            tables.append(travel)
            if region:
                travel = travel[travel[["from", "to"]].isin(places.names).all(axis="columns")]
        models = flags.structures(
            flags.transmissions(transmission or [], change or [], covariate or []),
            kernel or [],
            lambda course, contact: ilm_bayes.ILM(
                places,
                start=start,
                origin=first_region,
                cleaning=flags.cleaning(data, spike or []),
                transmission=course,
                kernel=contact,
                flows=travel,
                imports=imports,
                generation_interval=flags.interval("generation_interval", generation_interval),
                delay=flags.interval("delay", delay),
                reporting=reporting or (),
                nowcast=nowcast,
            ),
        )
        several = len(models) > 1
        chosen = method or (["nuts"] if several else default_methods)
        methods = flags.entrants(chosen, models, priors, assignments or [])
        holdout = (_USUAL_HOLDOUT if several else 0) if holdout is None else holdout
        if several and not holdout:
            raise epibase.InputError("Structures are ranked by held-back days. Give --holdout 14.")
        first = next(iter(methods.values()))
        model, (complete, outbreak) = first.model, prepared(first.model, first.priors, data)
        comparing: dict[str, Any] = {
            "reference": reference,
            "budgets": budgets or (),
            "holdout": holdout,
        }
        settings = {
            "methods": describe(methods),
            "start": outbreak.start,
            "first_region": outbreak.origin,
            "origin": data.origin,
            "regions": places.names,
            "horizon": horizon,
            "min_distance": min_distance,
            "density_adjusted": density_adjusted,
            "spikes": spike,
            "parts": [repr(part) for part in (model.transmission, model.kernel, *model.reporting)],
            "priors": complete.to_frame()["prior"].to_dict(),
            **comparing,
        }
        where = {"seed": seed, "jobs": jobs, "scheduler": scheduler, "quiet": quiet}
        with start_run(name, out, pages.FILES, settings, **where) as run:  # type: ignore[arg-type]
            notes = [note for table in tables for note in table.attrs.get("notes", ())]
            for sources in (data.sources, *(table.attrs.get("sources", {}) for table in tables)):
                run.inputs.update(sources)
            if name == "fit" and len(methods) == 1 and not any(comparing.values()):
                (only,) = methods.values()
                fit = only.fit(outbreak, seed=seed, **run.work)
                page = pages.write_fit(run.folder, fit, horizon, notes)
                table, problems = fit.summary(), list(fit.verdict().problems)
                timing = timing_notes(fit)
            else:
                compared = ilm_bayes.compare(methods, data, seed=seed, **comparing, **run.work)
                page = comparisons.write_comparison(run.folder, compared, horizon, notes)
                table, problems = compared.to_frame(), comparisons.problems(compared)
                timing = [] if several else timing_notes(next(iter(compared.fits.values())))
            run.say(page.answer)
            run.say_all([*timing, *(note for note in outbreak.notes if note not in data.notes)])
            run.show(table)
            run.warn_all(problems)
            run.finish(page)

    command.__name__, command.__doc__ = name, description
    return with_reading(command)


fit = _command("fit", ["nuts"], "Fit the individual-level model, by default with nuts.")
compare = _command(
    "compare", [], "Fit the individual-level model by several methods, or in several structures."
)
