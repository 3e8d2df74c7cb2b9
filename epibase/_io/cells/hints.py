"""The keywords that settle what a file leaves open, and the record of which were used."""

from __future__ import annotations

import codecs
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypedDict

from epibase._core.errors import InputError, check_choice
from epibase._data.kinds import KINDS
from epibase._io.cells.headers import ColumnMap


class Keywords(TypedDict, total=False):
    """What every reader accepts; `epibase.read` describes them."""

    columns: ColumnMap | None
    date_order: str | None
    weeks: str | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    cumulative: bool | None
    duplicates: str | None
    wide: str | None
    region_name: str | None
    where: Mapping[str, object] | None
    line_list: bool
    absent: str | None
    dated: str | None
    kind: str | None


_IDLE_BECAUSE = {
    "date_order": "no date could be read in two orders",
    "weeks": "no file is dated by week numbers",
    "encoding": "every file is Unicode or has no encoding",
    "decimal": "no number leaves its decimal mark open",
    "sheet": "no workbook has such a sheet",
    "cumulative": "each header or publisher says what its counts are",
    "duplicates": "no rows share a region and a date",
    "wide": "no table leaves open what its cells hold",
    "region_name": "every table names its regions",
    "line_list": "no table has one row a case",
    "absent": "it applies to tables of new counts or running totals that are no publisher's",
    "dated": "the dates are single days, or the files state their periods",
    "kind": "no table of your own has a column of cases",
    "target": "no file has a `target` column",
}


@dataclass(frozen=True)
class Hints:
    """The keywords, checked.

    Attributes:
        regions: The regions that the job is about, if it is not about all.
        implied: Keywords that follow from other flags, and so need not apply to any file.
        used: The keywords, headers and values that a reader has acted on.
        headers: Those of all the tables that were read.
        shared: Whether several calls read under these hints, so that their maker reviews them.
    """

    columns: ColumnMap | None = None
    date_order: str | None = None
    weeks: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    cumulative: bool | None = None
    duplicates: str | None = None
    wide: str | None = None
    region_name: str | None = None
    where: Mapping[str, object] | None = None
    line_list: bool = False
    absent: str | None = None
    dated: str | None = None
    kind: str | None = None
    target: str | None = None
    regions: Sequence[str] = ()
    implied: frozenset[str] = frozenset()
    used: set[object] = field(default_factory=set)
    headers: dict[str, None] = field(default_factory=dict)
    shared: bool = False

    @classmethod
    def checked(cls, keywords: Mapping[str, Any]) -> Hints:
        if isinstance(shared := keywords.get("_shared"), Hints):
            return shared
        for name in keywords:
            check_choice("keyword", name, [*Keywords.__annotations__, "target"])
        hints = cls(**keywords)
        for what, value, choices in (
            ("date order", hints.date_order, ("dmy", "mdy", "ymd")),
            ("week system", hints.weeks, ("iso", "mmwr")),
            ("decimal mark", hints.decimal, (".", ",")),
            ("rule for duplicates", hints.duplicates, ("sum", "last")),
            ("rule for absent rows", hints.absent, ("zero", "unknown")),
            ("place of a date in its period", hints.dated, ("start", "end")),
            ("kind of value", hints.kind, KINDS),
        ):
            if value is not None:
                check_choice(what, value, choices)
        if hints.columns is not None and not isinstance(hints.columns, Mapping):
            raise InputError(f"columns is {hints.columns!r}; give {{'cases': 'your header'}}.")
        if hints.where is not None and not isinstance(hints.where, Mapping):
            raise InputError(f"where is {hints.where!r}; give {{'your header': 'value'}}.")
        try:
            "a".encode(codecs.lookup(hints.encoding or "utf-8").name)
        except LookupError as error:
            raise InputError(
                f"Unknown encoding {hints.encoding!r}. Give one such as cp1252 or gb18030."
            ) from error
        return hints

    def lent(self) -> Any:
        """The keywords of a call that reads just one of the files that these hints are for."""
        return {"_shared": replace(self, shared=True)}

    def use(self, keyword: str) -> Any:
        """The keyword's value, for a reader that is about to act on it."""
        self.used.add(keyword)
        return getattr(self, keyword)

    def idle(self) -> list[Caution]:
        """A warning for each keyword that was given, and that no reader acted on."""
        warnings = []
        for name, reason in _IDLE_BECAUSE.items():
            value = getattr(self, name)
            if value is not getattr(Hints, name) and name not in self.used | self.implied:
                spelt = ("no-" if value is False else "") + name.replace("_", "-")
                warnings.append(Caution(f"--{spelt} changed nothing in the data: {reason}."))
        return warnings


def flag(name: str, value: str = "") -> str:
    """The flag of a keyword, as a message names it."""
    return f"--{name.replace('_', '-')} {value}".rstrip()


def pair(option: str, name: str, value: str) -> str:
    """A flag such as `--where age=all`, quoted so that it can be pasted into a shell."""
    return f"--{option} {shlex.quote(f'{name}={value}')}"


class Caution(str):
    """A note that changes what the data mean. Every command prints it."""


class NotData(InputError):
    """A file that holds no table of ours: an error if it was named, a note if it was found."""


class ChoiceNeeded(InputError):
    """A sound file that can be read in several ways, of which the user must pick one."""
