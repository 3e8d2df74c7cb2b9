"""The flags that say how to read files, added to every command that takes `FILE…`."""

from __future__ import annotations

import functools
import inspect
import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_type_hints

from epiweave._cli import options

if TYPE_CHECKING:
    import pandas as pd

    from epibase import EpiData, Forecast
    from epibase._io import Hints

# A folder of many like files gives as many warnings.
_MOST_WARNINGS = 20


_flag = functools.partial(options.flag, panel="Reading files")


def _warn(warnings: Sequence[str], most: int = _MOST_WARNINGS) -> None:
    from epiweave._report.wording import worded

    for warning in warnings[:most]:
        print(f"Warning: {worded(warning)}", file=sys.stderr)
    if (rest := len(warnings) - most) > 0:
        print(f"Warning: … and {rest} more in the report.", file=sys.stderr)


@dataclass(frozen=True)
class Reading:
    """Each field is a flag. Each method prints the notes that change what the data mean."""

    population: Annotated[
        float | None, _flag("The population of the regions that have none.", metavar="N")
    ] = None
    column: Annotated[
        list[str] | None,
        _flag("Say what a column is, as in cases=Fallzahl; repeat.", metavar="NAME=HEADER"),
    ] = None
    date_order: Annotated[
        str | None, _flag("For dates such as 01/02/2020.", metavar="dmy|mdy|ymd")
    ] = None
    weeks: Annotated[str | None, _flag("For week numbers.", metavar="iso|mmwr")] = None
    encoding: Annotated[
        str | None, _flag("The code page of files that are not Unicode.", metavar="NAME")
    ] = None
    decimal: Annotated[
        str | None, _flag("The decimal mark, for numbers such as 1.234.", metavar=".|,")
    ] = None
    sheet: Annotated[str | None, _flag("The sheet of a workbook.", metavar="NAME")] = None
    cumulative: Annotated[
        bool | None,
        _flag("Whether plain cases and deaths are running totals.", "--cumulative/--no-cumulative"),
    ] = None
    duplicates: Annotated[
        str | None, _flag("For rows with the same region and date.", metavar="sum|last")
    ] = None
    wide: Annotated[
        str | None, _flag("What the cells of a wide table hold, such as deaths.", metavar="NAME")
    ] = None
    region_name: Annotated[
        str | None, _flag("The region of a table with no region column.", metavar="NAME")
    ] = None
    where: Annotated[
        list[str] | None,
        _flag("Keep only these rows, as in age=all; repeat.", metavar="COLUMN=VALUE"),
    ] = None
    target: str | None = None
    line_list: Annotated[bool, _flag("Each row is one case.", "--line-list")] = False
    absent: Annotated[
        str | None, _flag("The count of a date that has no row.", metavar="zero|unknown")
    ] = None
    dated: Annotated[
        str | None, _flag("Which day of its week or month a date is.", metavar="start|end")
    ] = None
    kind: Annotated[
        str | None, _flag("What the column of cases holds.", metavar="count|rate|share|percent")
    ] = None

    def _keywords(self) -> Any:
        from epibase import InputError

        keywords = asdict(self)
        del keywords["population"], keywords["target"]
        keywords["columns"] = {}
        for entry in keywords.pop("column") or ():
            name, equals, header = entry.partition("=")
            if not (name and equals and header):
                raise InputError(f"--column is {entry!r}; give NAME=HEADER, as in cases=Fallzahl.")
            keywords["columns"].setdefault(name.strip(), []).append(header.strip())
        keywords["where"] = {}
        for entry in self.where or ():
            header, equals, value = entry.partition("=")
            if not (header and equals):
                raise InputError(f"--where is {entry!r}; give COLUMN=VALUE, as in age=all.")
            keywords["where"].setdefault(header.strip(), []).append(value.strip())
        return keywords

    def hints(self, regions: Sequence[str] | None = None, *, writes_target: bool = False) -> Hints:
        """The flags as the readers take them."""
        from epibase._io import Hints

        hints = Hints.checked(self._keywords() | {"target": self.target})
        implied = {"target"} if writes_target else set()
        if regions and len(regions) == 1 and not self.region_name:
            hints, implied = replace(hints, region_name=regions[0]), implied | {"region_name"}
        return replace(hints, regions=tuple(regions or ()), implied=frozenset(implied))

    def _read(
        self,
        files: Sequence[Path],
        regions: Sequence[str] | None,
        *,
        writes_target: bool = False,
        history: Sequence[Path] | None = None,
        **options: Any,
    ) -> tuple[EpiData, Forecast | None]:
        from epibase._io import read_mixed, reviewed, with_histories

        hints = self.hints(regions, writes_target=writes_target)
        data, forecasts = read_mixed(files, hints, self.population, **options)
        return reviewed(with_histories(data, history, hints), hints), forecasts

    def read(
        self, files: Sequence[Path], regions: Sequence[str] | None = None, **options: Any
    ) -> EpiData:
        """Read and join the files, with `regions` in focus, and with a `history` if one is given.

        With `writes_target`, `--target` names the output, so the files need not have it.
        """
        data = self._read(files, regions, **options)[0]
        _warn(data.warnings)
        return data.focus(regions or ())

    def read_only(self, files: Sequence[Path], regions: Sequence[str] | None = None) -> EpiData:
        """Like `read`, but other regions are dropped, and those named need not have cases."""
        data = self._read(files, regions)[0]
        _warn(data.warnings, len(data.warnings))
        return data.select(regions) if regions else data

    def read_with_forecasts(
        self, files: Sequence[Path], regions: Sequence[str] | None = None, **options: Any
    ) -> tuple[EpiData, Forecast | None]:
        """Like `read`, and also the forecasts among the files; a hub's only from the `origins`."""
        data, forecasts = self._read(files, regions, forecasts=True, **options)
        _warn(data.warnings)
        return data.focus(regions or ()), forecasts

    def read_with_places(
        self,
        files: Sequence[Path],
        regions: Sequence[str] | None,
        table: Path,
        distances: Path | None,
        flows: Path | None,
    ) -> tuple[EpiData, pd.DataFrame, pd.DataFrame | None, pd.DataFrame | None]:
        """Like `read`, and also the tables of regions, distances and flows, under the same flags.

        The `attrs` of each table hold its `notes` and `sources`.
        """
        from epibase._io import PAIR_ROLES, read_mixed, reviewed

        hints = self.hints(regions)
        apart = self.read_distances(distances, hints) if distances else None
        travel = self.read_flows(flows, hints) if flows else None
        whole = hints
        if distances or flows:
            # `flow=value` is not meant for a `value` among the cases.
            own = {k: v for k, v in (hints.columns or {}).items() if k not in PAIR_ROLES}
            hints = replace(hints, columns=own)
        places = self.read_regions(table, hints)
        data = reviewed(read_mixed(files, hints, self.population)[0], whole)
        _warn(data.warnings)
        return data.focus(regions or ()), places, apart, travel

    def _table(self, reader: str, file: Path, shared: Hints | None = None) -> pd.DataFrame:
        import epibase

        table = getattr(epibase, reader)(file, **(shared.lent() if shared else self._keywords()))
        _warn(table.attrs["warnings"])
        return table

    read_regions = functools.partialmethod(_table, "read_regions")
    read_distances = functools.partialmethod(_table, "read_distances")
    read_flows = functools.partialmethod(_table, "read_flows")


_Targets = Annotated[
    list[str] | None,
    _flag(
        "A hub's target: the one to read, and to write. To forecast more, repeat.", metavar="TEXT"
    ),
]


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `Reading` in place of the command's `reading` argument.

    A command that takes `readings` instead gets one for each `--target`.
    """
    hints = get_type_hints(Reading, include_extras=True) | {"target": _Targets}
    flags = [
        inspect.Parameter(
            f.name, inspect.Parameter.KEYWORD_ONLY, default=f.default, annotation=hints[f.name]
        )
        for f in fields(Reading)
    ]
    own = inspect.signature(command, eval_str=True).parameters

    @functools.wraps(command)
    def wrapped(**arguments: Any) -> None:
        given = {flag.name: arguments.pop(flag.name) for flag in flags}
        targets = dict.fromkeys(given.pop("target") or [None])
        readings = [Reading(**given, target=target) for target in targets]
        if "readings" in own:
            command(**arguments, readings=readings)
        elif len(readings) == 1:
            command(**arguments, reading=readings[0])
        else:
            from epibase import InputError

            raise InputError("This command reads one target. Give --target once.")

    parameters = [*(p for name, p in own.items() if name not in ("reading", "readings")), *flags]
    wrapped.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapped.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapped
