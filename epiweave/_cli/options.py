"""The flags that commands share. Importing this must stay cheap: `--help` does it."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

DEFAULT_OUT = Path("out")


def flag(text: str, *names: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """An option whose help says its default in words, if it has one."""
    return typer.Option(
        *names, help=text, metavar=metavar, show_default=False, rich_help_panel=panel
    )


def pair(flag: str, entry: str, example: str) -> tuple[str, str]:
    """The two sides of a flag's NAME=VALUE."""
    from epibase import InputError

    name, equals, value = entry.partition("=") if flag == "--prior" else entry.rpartition("=")
    if not (name and equals and value):
        raise InputError(f"{flag} is {entry!r}; write it like {example}.")
    return name.strip(), value.strip()


def interval_text(name: str, text: str | None, example: str) -> str | list[float] | None:
    """What is in days as it is, and a list of weights by step as numbers."""
    from epibase import InputError

    if text is None or "(" in text or "," not in text or text.rstrip().endswith("days"):
        return text
    try:
        return [float(word) for word in text.split(",")]
    except ValueError as error:
        raise InputError(
            f"{name} is {text!r}; give a distribution of days such as {example}."
        ) from error


Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE…",
        help="Files and folders; each is recognised by its content, and all are joined.",
        show_default=False,
    ),
]
Regions = Annotated[
    list[str] | None,
    typer.Option(
        "--region", metavar="NAME", help="A region to work on; repeat for more. Default: all."
    ),
]
Origin = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="The last date that is used. Default: the last with cases."),
]
Horizon = Annotated[int, typer.Option(metavar="WEEKS", help="Weeks ahead.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The data folder. Default: EPIWEAVE_DATA, else your cache."),
]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Local processes to work in.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on instead.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]
MethodSettings = Annotated[
    list[str] | None,
    flag("A method's setting, as in draws=1000; repeat.", "--set", metavar="NAME=VALUE"),
]
