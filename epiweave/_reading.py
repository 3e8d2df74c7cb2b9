"""The flags that say how to read files, added to every command that takes `FILE…`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

import typer

if TYPE_CHECKING:
    from epibase import EpiData


@dataclass(frozen=True)
class Reading:
    """Each field is a flag."""

    population: Annotated[
        float | None,
        typer.Option(metavar="N", help="The population of the regions that have none in the data."),
    ] = None

    def read(self, files: Sequence[Path], regions: Sequence[str] | None = None) -> EpiData:
        """Read and join the files, with `regions` in focus."""
        import epibase

        return epibase.read(*files, population=self.population).focus(regions or ())


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Reading` in place of the command's `reading` argument."""
    hints = get_type_hints(Reading, include_extras=True)
    flags = [
        inspect.Parameter(
            f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=hints[f.name]
        )
        for f in fields(Reading)
    ]
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        reading = Reading(**{flag.name: arguments.pop(flag.name) for flag in flags})
        command(**arguments, reading=reading)

    parameters = [*(p for name, p in own.items() if name != "reading"), *flags]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapped
