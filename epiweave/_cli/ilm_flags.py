"""From the text of flags to the ILM's regions, priors and methods."""

from __future__ import annotations

import dataclasses
import functools
import importlib.util
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from epibase import EpiData, InputError
from epibase import cleaning as steps
from epibase._core import check_choice
from epiweave._models import plain_settings, with_setting
from ilm_bayes import ILM, Classifier, Neural, Nuts, Priors, Regions, Svi, parts
from ilm_bayes._front import match_regions, regions_from_tables

_METHODS: dict[str, Callable[..., Any]] = {
    "classifier": Classifier,
    "nuts": Nuts,
    "laplace": functools.partial(Nuts, laplace=True),
    "svi": Svi,
    "neural": Neural,
}
_OF_THE_MODEL = ("step", "latent_period", "infectious_period", "mixing")
_OF_THE_TRANSMISSION = ("every", "changes")


def _pair(flag: str, entry: str, example: str) -> tuple[str, str]:
    name, equals, value = entry.partition("=") if flag == "--prior" else entry.rpartition("=")
    if not (name and equals and value):
        raise InputError(f"{flag} is {entry!r}; write it like {example}.")
    return name.strip(), value.strip()


def priors(entries: Sequence[str], paper_model: bool) -> Priors:
    """The priors of `--prior` and `--paper-model`."""
    given: dict[str, Any] = dict(_pair("--prior", entry, "gamma=7") for entry in entries)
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
    if text is None or "(" in text or "," not in text:
        return None if text is None else parts.Interval(text)
    try:
        weights = [float(word) for word in text.split(",")]
    except ValueError as error:
        raise InputError(
            f"--{name.replace('_', '-')} is {text!r}; give a distribution of days such as "
            "'Gamma(2.6, 0.4)', or weights such as 0,0.2,0.5,0.3."
        ) from error
    return parts.Interval(weights)


def transmission(name: str | None, changes: Sequence[str], covariates: Sequence[str]) -> Any:
    """The part of `--transmission`, which `--change` and `--covariate` imply."""
    name = name or ("steps" if changes else "covariates" if covariates else "stop")
    check_choice("transmission", name, ("stop", "walk", "steps", "covariates"))
    for flag, given, needs in (
        ("--change", changes, "steps"),
        ("--covariate", covariates, "covariates"),
    ):
        if given and name != needs:
            raise InputError(f"{flag} needs --transmission {needs}, not {name}. Drop one of them.")
    if changes:
        return parts.Steps(dates=changes)
    return parts.Covariates(covariates) if covariates else name


def cleaning(data: EpiData, spikes: Sequence[str]) -> tuple[steps.CleaningStep, ...]:
    """The paper's cleaning, with the spikes of `--spike` if there are any."""
    dates: dict[str, list[str]] = {}
    for entry in spikes:
        region, date = _pair("--spike", entry, "Wuhan=2020-02-12")
        dates.setdefault(data.resolve(region), []).append(date)
    return steps.NegativeToZero(), steps.RedistributeSpikes(dates or None)


def installed_methods() -> list[str]:
    """The three methods, less `neural` if its extra is missing."""
    return ["classifier", "nuts", *(["neural"] if importlib.util.find_spec("sbi") else [])]


def methods(
    names: Sequence[str], model: ILM, priors: Priors, assignments: Sequence[str]
) -> tuple[ILM, dict[str, Any]]:
    """The model and the methods of `--method`, with each `--set` applied to those that have it."""
    settings = dict(_pair("--set", entry, "draws=1000") for entry in assignments)
    for setting in _OF_THE_MODEL:
        if setting in settings:
            model = with_setting(model, setting, settings.pop(setting))
    for setting in _OF_THE_TRANSMISSION:
        if setting in settings and hasattr(model.transmission, setting):
            part = with_setting(model.transmission, setting, settings.pop(setting))
            model = dataclasses.replace(model, transmission=part)
    chosen = {}
    for name in names or installed_methods():
        check_choice("method", name, _METHODS)
        chosen[name] = _METHODS[name](model, priors)
    own = {name: [s for s in plain_settings(m) if "." not in s] for name, m in chosen.items()}
    for setting, text in settings.items():
        check_choice("setting", setting, [*_OF_THE_MODEL, *(s for x in own.values() for s in x)])
        chosen |= {
            n: with_setting(m, setting, text) for n, m in chosen.items() if setting in own[n]
        }
    return model, chosen
