"""The flags that commands share. Importing this must stay cheap: `--help` does it."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_OUT = Path("out")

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
    typer.Option("--region", help="A region to work on; repeat for more. Default: all."),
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
Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same result.")]
Jobs = Annotated[int, typer.Option(metavar="N", help="Local processes to work in.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to work on instead.")
]
Quiet = Annotated[bool, typer.Option("--quiet", help="Print only warnings and errors.")]
