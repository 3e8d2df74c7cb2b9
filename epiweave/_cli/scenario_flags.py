"""From the flags of `epiweave scenario` to a model and its scenarios."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

from epibase import InputError
from epibase._core import check_choice
from hybrid import Disease, Hybrid, Scenario, Uniform

_MAPPINGS = {"level": "levels", "shift": "shifts"}


def _number(flag: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"--{flag} has {text!r} where a number such as 2.5 belongs.") from None


def _assignment(flag: str, text: str, example: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name.strip():
        raise InputError(f"--{flag} is {text!r}; give a name and a value, as in {example}.")
    return name.strip(), value


def scenarios(changes: Mapping[str, Sequence[str] | None]) -> dict[str, Scenario]:
    """The scenarios that `--level`, `--shift`, `--pace`, `--doses` and `--start` describe."""
    by_name: dict[str, list[tuple[str, str]]] = {}
    for flag, entries in changes.items():
        for entry in entries or ():
            name, text = entry.split(":", 1) if ":" in entry else ("", entry)
            by_name.setdefault(name.strip(), []).append((flag, text.strip()))
    shared = by_name.pop("", [])
    return {
        name: _scenario(name, [*shared, *own])
        for name, own in (by_name or {"scenario": []}).items()
    }


def _scenario(name: str, entries: Sequence[tuple[str, str]]) -> Scenario:
    if all(flag == "start" for flag, _ in entries):
        raise InputError(
            f"Nothing is changed in {name!r}. Give --level C2=3, --shift M5=-20, --pace 2 or "
            "--doses 50000."
        )
    settings: dict[str, Any] = {"levels": {}, "shifts": {}}
    for flag, text in entries:
        if flag in _MAPPINGS:
            column, value = _assignment(flag, text, "C2=3")
            settings[_MAPPINGS[flag]][column] = _number(flag, value)
        else:
            settings[flag] = text if flag == "start" else _number(flag, text)
    return Scenario(**settings)


def model(paper: str | None, predictors: Sequence[str], parameters: Sequence[str]) -> Hybrid:
    """The model that `--paper`, `--predictor` and `--parameter` describe."""
    chosen = Hybrid() if paper is None else Hybrid.faithful(paper)
    if predictors:
        chosen = replace(chosen, predictors=predictors[0] if len(predictors) == 1 else predictors)
    values: dict[str, Any] = {}
    for entry in parameters:
        name, text = _assignment("parameter", entry, "p=0.5")
        check_choice("parameter", name, [field.name for field in fields(Disease)])
        ends = [_number("parameter", end) for end in text.split("..", 1)]
        values[name] = Uniform(*ends) if len(ends) == 2 else ends[0]
    return replace(chosen, disease=replace(chosen.disease, **values))
