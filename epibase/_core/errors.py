"""The one error that users are meant to see, and the checks that raise it."""

from __future__ import annotations

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real

from epibase._core.remedies import for_python


class InputError(ValueError):
    """Data or settings cannot be used. The message gives the place, the value and the remedy."""

    def __str__(self) -> str:
        return for_python(super().__str__())


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known names closest to `name`, or else lists some."""
    by_folded = {option.casefold(): option for option in known}
    wanted = name.casefold()
    close = difflib.get_close_matches(wanted, by_folded, n=3, cutoff=0.6)
    close += [key for key in by_folded if len(wanted) > 2 and wanted in key and key not in close]
    if close:
        return "Did you mean " + " or ".join(repr(by_folded[key]) for key in close[:4]) + "?"
    return f"Choose from: {some_of(by_folded.values(), 12)}."


def some_of(names: Iterable[object], most: int = 6) -> str:
    """The first few names, and how many are left out."""
    listed = [str(name) for name in names]
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest


def check_choice(what: str, value: str, known: Iterable[str]) -> None:
    """Refuse a value that is not one of the known names."""
    options = list(known)
    if value not in options:
        raise InputError(f"Unknown {what} {value!r}. {suggest(str(value), options)}")


def check_range(
    what: str, value: object, low: float, high: float = math.inf, *, whole: bool = False
) -> None:
    """Refuse a setting that is not a (whole) number from `low` to `high`."""
    kind = Integral if whole else Real
    if not isinstance(value, kind) or not low <= float(value) <= high or math.isinf(float(value)):
        bounds = f"of at least {low:,}" if math.isinf(high) else f"from {low:,} to {high:,}"
        raise InputError(f"{what} is {value!r}; give a {'whole ' if whole else ''}number {bounds}.")
