"""The command line. Commands import what they need when they run, so `--help` is instant."""

from __future__ import annotations

import atexit
import gc
import sys

import typer

from epiweave._cli import data as _data_commands
from epiweave._cli import forecast as _forecast_commands
from epiweave._cli import study as _study_commands
from epiweave._cli.calibrate import calibrate
from epiweave._cli.ilm import compare, fit
from epiweave._cli.individuals import fit_individuals
from epiweave._cli.nowcast import nowcast
from epiweave._cli.rt import rt
from epiweave._cli.scenario import scenario

app = typer.Typer(
    help="Fit epidemic models, compare inference methods and check forecasts.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


app.command()(_study_commands.demo)
app.command()(_data_commands.read)
app.command()(_data_commands.fetch)
app.command()(_forecast_commands.forecast)
app.command()(_forecast_commands.backtest)
app.command()(nowcast)
app.command()(scenario)
app.command()(fit)
app.command()(fit_individuals)
app.command()(compare)
app.command()(calibrate)
app.command()(rt)
app.command()(_study_commands.reproduce)


def main() -> None:
    """Run a command. Bad input ends with status 2 and one message."""
    # Each full collection walks all the objects of torch, JAX and pgmpy; so would the exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        app(prog_name="epiweave")
    except ValueError as error:
        from epibase import InputError

        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
