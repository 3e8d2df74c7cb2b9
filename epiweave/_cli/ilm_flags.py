"""From the text of flags to the ILM's regions, priors and methods."""

from __future__ import annotations

import dataclasses
import functools
import importlib.util
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from epibase import EpiData, InputError
from epibase import cleaning as steps
from epibase._core import check_choice
from epiweave._cli.options import interval_text, pair
from epiweave._models import plain_settings, with_setting
from ilm_bayes import (
    ILM,
    Abc,
    Classifier,
    IndividualILM,
    Individuals,
    Neural,
    Nuts,
    Pmcmc,
    Priors,
    Regions,
    Svi,
    parts,
)
from ilm_bayes._front import labels_of, match_regions, priors_by_model, regions_from_tables

_METHODS: dict[str, Callable[..., Any]] = {
    "classifier": Classifier,
    "nuts": Nuts,
    "laplace": functools.partial(Nuts, laplace=True),
    "svi": Svi,
    "neural": Neural,
    "abc": Abc,
    "pmcmc": Pmcmc,
}
_OF_THE_MODEL = ("step", "latent_period", "infectious_period", "mixing")
_OF_THE_TRANSMISSION = ("every", "changes")


def values_by_name(flag: str, entries: Sequence[str], example: str) -> dict[str, list[str]]:
    """The values of a flag that may repeat a NAME."""
    found: dict[str, list[str]] = {}
    for name, value in (pair(flag, entry, example) for entry in entries):
        found.setdefault(name, []).append(value)
    return found


def priors(entries: Sequence[str], paper_model: bool) -> Priors:
    """The priors of `--prior` and `--paper-model`."""
    given: dict[str, Any] = dict(pair("--prior", entry, "gamma=7") for entry in entries)
    for name, text in given.items():
        if text.replace(".", "", 1).isdecimal():
            given[name] = float(text)
    return Priors.paper(**given) if paper_model else Priors(**given)


def places(
    data: EpiData,
    tables: Sequence[pd.DataFrame],
    density_adjusted: bool,
    min_distance: float,
    only_targets: bool,
    need_places: bool,
) -> Regions:
    """The regions of the regions table and, if there is one, the distances table."""
    table, distances = tables[0], tables[1] if len(tables) > 1 else None
    if only_targets:
        matched = match_regions(tuple(table.index), data)
        table = table.loc[[name for name, region in matched.items() if region in data.targets]]
    return regions_from_tables(table, distances, density_adjusted, min_distance, need_places)


def interval(name: str, text: str | None) -> parts.Interval | None:
    """The interval of `--generation-interval` or `--delay`: a distribution, days, or weights."""
    example = "'Gamma(mean=6.5, sd=4)', or weights such as '0,0.2,0.5,0.3 days'"
    given = interval_text(f"--{name.replace('_', '-')}", text, example)
    return None if given is None else parts.Interval(given)


def transmissions(
    names: Sequence[str], changes: Sequence[str], covariates: Sequence[str]
) -> dict[str, Any]:
    """The parts of `--transmission`, which `--change` and `--covariate` imply."""
    names = names or ["steps" if changes else "covariates" if covariates else "stop"]
    for name in names:
        check_choice("transmission", name, ("stop", "walk", "steps", "covariates"))
    for flag, given, needs in (
        ("--change", changes, "steps"),
        ("--covariate", covariates, "covariates"),
    ):
        if given and needs not in names:
            raise InputError(
                f"{flag} needs --transmission {needs}, not {names[0]}. Drop one of them."
            )
    stated = {"steps": parts.Steps(dates=changes), "covariates": parts.Covariates(covariates)}
    return {name: stated.get(name, name) for name in names}


def structures(
    transmissions: Mapping[str, Any], kernels: Sequence[str], build: Callable[[Any, str], ILM]
) -> dict[str, ILM]:
    """A model for each transmission and kernel, labelled by those in which they differ."""
    kernels = list(dict.fromkeys(kernels)) or ["power"]
    found = {}
    for (name, part), kernel in itertools.product(transmissions.items(), kernels):
        words = [x for x, among in ((name, transmissions), (kernel, kernels)) if len(among) > 1]
        found[" ".join(words)] = build(part, kernel)
    return found


def kernels(data: Individuals, texts: Sequence[str], parts: Mapping[str, Any]) -> dict[str, Any]:
    """A model of individuals for each `--kernel`. A network or `no_group` goes to its users."""
    if len(set(texts)) < 2:
        return {"": IndividualILM(data, kernel=texts[0] if texts else None, **parts)}
    terms = {text: [word.strip() for word in text.split("+")] for text in texts}
    groups = dict.fromkeys(
        x for own in terms.values() for x in own if x not in ("power", "exponential")
    )
    # All terms together refuse a flag that none of them uses.
    IndividualILM(data, kernel=["power", *groups], **parts)
    found = {}
    for text, own in terms.items():
        labels = {
            x for column in own if column in data.table for x in labels_of(data.table[column])
        }
        fewer: dict[str, Any] = {
            "no_group": [value for value in parts["no_group"] if value in labels]
        }
        fewer |= {} if "network" in own else {"network": None, "directed": False}
        found[text] = IndividualILM(data, kernel=text, **{**parts, **fewer})
    return found


def entrants(
    names: Sequence[str],
    models: Mapping[str, Any],
    priors: Priors,
    assignments: Sequence[str],
    *,
    fixed: bool = False,
) -> dict[str, Any]:
    """Each method on each model. Among several, a prior or setting goes to those that have it."""
    if len(models) == 1:
        return methods(names, next(iter(models.values())), priors, assignments, fixed=fixed)
    shared = priors_by_model(list(models.values()), priors)
    found = {}
    for (label, model), own in zip(models.items(), shared, strict=True):
        # A setting of another model's transmission, such as a walk's `every`.
        foreign = [
            name
            for name in _OF_THE_TRANSMISSION
            if not fixed
            and not hasattr(model.transmission, name)
            and any(hasattr(other.transmission, name) for other in models.values())
        ]
        kept = [entry for entry in assignments if entry.partition("=")[0].strip() not in foreign]
        for name, method in methods(names, model, own, kept, fixed=fixed).items():
            found[f"{label} by {name}" if len(names) > 1 else label] = method
    return found


def cleaning(data: EpiData, spikes: Sequence[str]) -> tuple[steps.CleaningStep, ...]:
    """The paper's cleaning, with the spikes of `--spike` if there are any."""
    dates: dict[str, list[str]] = {}
    for region, own in values_by_name("--spike", spikes, "Wuhan=2020-02-12").items():
        dates.setdefault(data.resolve(region), []).extend(own)
    return steps.NegativeToZero(), steps.RedistributeSpikes(dates or None)


def installed_methods() -> list[str]:
    """The three methods, less `neural` if its extra is missing."""
    return ["classifier", "nuts", *(["neural"] if importlib.util.find_spec("sbi") else [])]


def methods(
    names: Sequence[str],
    model: ILM,
    priors: Priors,
    assignments: Sequence[str],
    *,
    fixed: bool = False,
) -> dict[str, Any]:
    """The methods of `--method`, with each `--set` applied to those that have it.

    Unless the model is `fixed`, a setting may be the model's too.
    """
    settings = dict(pair("--set", entry, "draws=1000") for entry in assignments)
    of_the_model, of_the_transmission = ((), ()) if fixed else (_OF_THE_MODEL, _OF_THE_TRANSMISSION)
    for setting in of_the_model:
        if setting in settings:
            model = with_setting(model, setting, settings.pop(setting))
    for setting in of_the_transmission:
        if setting in settings and hasattr(model.transmission, setting):
            part = with_setting(model.transmission, setting, settings.pop(setting))
            model = dataclasses.replace(model, transmission=part)
    chosen = {}
    for name in names or installed_methods():
        check_choice("method", name, _METHODS)
        chosen[name] = _METHODS[name](model, priors)
    own = {name: [s for s in plain_settings(m) if "." not in s] for name, m in chosen.items()}
    for setting, text in settings.items():
        check_choice("setting", setting, [*of_the_model, *(s for x in own.values() for s in x)])
        chosen |= {
            n: with_setting(m, setting, text) for n, m in chosen.items() if setting in own[n]
        }
    return chosen
