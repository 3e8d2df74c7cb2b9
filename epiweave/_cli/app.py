"""The command line. Commands import what they need when they run, so `--help` is instant."""

from __future__ import annotations

import atexit
import gc
import sys
from collections.abc import Callable
from typing import Any

import typer

from epiweave._cli.calibrate import calibrate
from epiweave._cli.data import fetch, read
from epiweave._cli.forecast import backtest, forecast
from epiweave._cli.help import Command, Commands
from epiweave._cli.ilm import compare, fit
from epiweave._cli.individuals import fit_individuals
from epiweave._cli.nowcast import nowcast
from epiweave._cli.rt import rt
from epiweave._cli.scenario import scenario
from epiweave._cli.study import demo, reproduce

_COMMANDS: dict[str, list[Callable[..., None]]] = {
    "Fit an outbreak": [rt, fit, fit_individuals, compare, calibrate],
    "Forecast": [forecast, backtest, nowcast, scenario],
    "Data": [read, fetch],
    "Examples": [demo, reproduce],
}


class _Speaking(Command):
    """A command whose messages offer only its own flags."""

    def invoke(self, ctx: Any) -> Any:
        from epiweave._report.wording import offering

        with offering(flag for x in self.params for flag in (*x.opts, *x.secondary_opts)):
            return super().invoke(ctx)


app = typer.Typer(
    cls=Commands,
    help="Fit epidemic models, compare inference methods and check forecasts.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"max_content_width": 100},
)
for _heading, _functions in _COMMANDS.items():
    for _function in _functions:
        app.command(cls=_Speaking, rich_help_panel=_heading)(_function)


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
