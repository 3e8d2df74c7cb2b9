"""Messages as their reader needs them: for the command that is running, or else for Python."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import pandas as pd

from epibase import InputError
from epibase._core import for_flags, for_python

_FLAGS: ContextVar[frozenset[str] | None] = ContextVar("flags", default=None)
_COLUMNS_OF_MESSAGES = ("message", "reason", "problems")


class _Worded(InputError):
    """A refusal on the command line, which says nothing of Python."""

    __str__ = ValueError.__str__


@contextmanager
def offering(flags: Iterable[str]) -> Iterator[None]:
    """Word all messages, and a refusal, for a command that has these flags."""
    token = _FLAGS.set(frozenset(flag.removeprefix("--") for flag in flags))
    try:
        yield
    except InputError as error:
        raise _Worded(worded(str(error))) from error
    finally:
        _FLAGS.reset(token)


def worded(text: str) -> str:
    """The message with only such remedies as its reader can follow."""
    flags = _FLAGS.get()
    return for_python(text) if flags is None else for_flags(text, flags)


def worded_table(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its messages `worded`."""
    names = [
        name for name in _COLUMNS_OF_MESSAGES if name in table and table[name].dtype.kind == "O"
    ]
    return (
        table.assign(**{name: table[name].map(worded, na_action="ignore") for name in names})
        if names
        else table
    )
