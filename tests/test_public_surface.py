"""The public names, arguments and flags. A released line of the list must never go."""

import dataclasses
import inspect
from importlib import import_module
from pathlib import Path

import typer

from epiweave._cli.app import app

MODULES = (
    "epiweave epibase epibase.cleaning epibase.scores epiinfer "
    "simlr_pgm hybrid ilm_bayes ilm_bayes.parts"
)
PINNED = Path(__file__).with_name("public_surface.txt")


def arguments(name, function):
    """One line an argument, with its position where it has one, so that adding one keeps all."""
    yield name
    parameters = inspect.signature(function).parameters.values()
    for i, p in enumerate(p for p in parameters if p.name != "self"):
        if not p.name.startswith("_"):
            place = f"{i}:" if p.kind is p.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({place}{p.name}{'' if p.default is p.empty else '=…'})"


def members(name, kind):
    fields = [f.name for f in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    # Results are made by the project, so only settings promise their constructors.
    is_settings = fields and (hasattr(kind, "fit") or all(f[0] != "_" for f in fields))
    is_promised = f"\n{name}(" in PINNED.read_text("utf-8")
    yield from arguments(name, kind) if is_settings or is_promised else [name]
    inherited = {*dir(tuple), *dir(Exception)}
    for member in sorted({*dir(kind), *fields} - inherited):
        if not member.startswith("_"):
            value = getattr(kind, member, None)
            path = f"{name}.{member}"
            yield from arguments(path, value) if inspect.isroutine(value) else [path]


def surface():
    seen = set()
    for module in map(import_module, reversed(MODULES.split())):
        for short in module.__all__:
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if id(value) in seen or not callable(value):
                yield name
            else:
                yield from (
                    members(name, value) if inspect.isclass(value) else arguments(name, value)
                )
            seen.add(id(value))
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"$ {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def test_the_public_surface_is_the_pinned_one():
    pinned, found = set(PINNED.read_text("utf-8").splitlines()), set(surface())
    # An argument that has gained a default may still be given.
    kept = found | {line.replace("=…)", ")") for line in found}
    assert sorted(pinned - kept) == [], "these were promised"
    assert sorted(found - pinned) == [], f"if these are meant to be public, add them to {PINNED}"
