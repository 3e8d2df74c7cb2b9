"""The commands `read` and `fetch`."""

from __future__ import annotations

import sys
from typing import Annotated

import typer

from epiweave._cli import options
from epiweave._cli.reading import Reading, with_reading


@with_reading
def read(
    files: options.Files,
    region: options.Regions = None,
    quiet: options.Quiet = False,
    *,
    reading: Reading,
) -> None:
    """Print what was understood as CSV: new counts per period, unrepaired."""
    from epibase._core import csv_text
    from epiweave._report.wording import worded

    data = reading.read_only(files, region)
    for note in () if quiet else data.notes:
        if note not in data.warnings:
            print(f"Note: {worded(note)}", file=sys.stderr)
    if not data.having("cases"):
        print(
            "Warning: there are no case counts. If a column has them, say --column cases=HEADER; "
            "if each row is a case, say --line-list.",
            file=sys.stderr,
        )
    # Bytes, so that the CSV is UTF-8 whatever the console's code page.
    typer.echo(csv_text(data.to_frame()).encode(), nl=False)


def fetch(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SOURCE…]",
            help="Any of jhu, oxcgrt, google, owid, nyt and hubei. Default: all.",
            show_default=False,
        ),
    ] = None,
    data: options.Data = None,
    mirror: Annotated[
        str | None,
        typer.Option(metavar="URL", help="A server that has the files as URL/SOURCE/FILE."),
    ] = None,
    quiet: options.Quiet = False,
) -> None:
    """Download public data into the data folder. Files that it already has are kept."""
    from rich import progress as bars
    from rich.console import Console

    import epibase
    from epibase._io import PUBLISHERS

    console = Console(stderr=True)
    columns = bars.TextColumn("{task.description}"), bars.BarColumn(), bars.DownloadColumn()
    hidden = quiet or not console.is_terminal
    with bars.Progress(*columns, console=console, transient=True, disable=hidden) as display:
        bar = display.add_task("Connecting", total=None)

        def show(name: str, done: int, size: int) -> None:
            display.update(bar, description=name, completed=done, total=max(size, done))

        folder = epibase.fetch(*sources or (), folder=data, mirror=mirror, progress=show)
    for source in () if quiet else dict.fromkeys(map(str.lower, sources or PUBLISHERS)):
        typer.echo(f"{folder / source}: {PUBLISHERS[source].credit}")
