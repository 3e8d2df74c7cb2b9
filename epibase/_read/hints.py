"""The keywords that settle what a file leaves open."""

from __future__ import annotations

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, TypedDict

from epibase._errors import InputError, check_choice


class Keywords(TypedDict, total=False):
    """What every reader accepts; `epibase.read` describes them."""

    columns: Mapping[str, str] | None
    date_order: str | None
    weeks: str | None
    encoding: str | None
    decimal: str | None
    sheet: str | None
    cumulative: bool | None
    duplicates: str | None
    wide: str | None
    region_name: str | None


@dataclass(frozen=True)
class Hints:
    """The keywords, checked."""

    columns: Mapping[str, str] | None = None
    date_order: str | None = None
    weeks: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    cumulative: bool | None = None
    duplicates: str | None = None
    wide: str | None = None
    region_name: str | None = None

    @classmethod
    def checked(cls, keywords: Mapping[str, Any]) -> Hints:
        for name in keywords:
            check_choice("keyword", name, [field.name for field in fields(cls)])
        hints = cls(**keywords)
        for what, value, choices in (
            ("date order", hints.date_order, ("dmy", "mdy", "ymd")),
            ("week system", hints.weeks, ("iso", "mmwr")),
            ("decimal mark", hints.decimal, (".", ",")),
            ("rule for duplicates", hints.duplicates, ("sum", "last")),
        ):
            if value is not None:
                check_choice(what, value, choices)
        if hints.columns is not None and not isinstance(hints.columns, Mapping):
            raise InputError(f"columns is {hints.columns!r}; give {{'cases': 'your header'}}.")
        try:
            "a".encode(codecs.lookup(hints.encoding or "utf-8").name)
        except LookupError as error:
            raise InputError(
                f"Unknown encoding {hints.encoding!r}. Give one such as cp1252 or gb18030."
            ) from error
        return hints


def flag(name: str, value: str) -> str:
    """How a message names a keyword, for the command line and for Python."""
    return f"--{name.replace('_', '-')} {value} ({name}= in Python)"


class NotData(InputError):
    """A file that holds no table of ours: an error if it was named, a note if it was found."""
