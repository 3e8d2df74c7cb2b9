"""A fit's checks in plain words."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from epibase._core import for_python, summary_html


class Check(NamedTuple):
    """One row of a verdict. The message of one that failed says what to do."""

    check: str
    ok: bool
    message: str


def judged(check: str, ok: object, fact: str, remedy: str) -> Check:
    """A check whose message is what was found and, if it failed, the remedy."""
    return Check(check, bool(ok), fact if ok else f"{fact} {remedy}")


@dataclass(frozen=True)
class Verdict:
    """A fit's diagnostics in plain words.

    Attributes:
        problems: Reasons not to trust the fit.
        findings: The checks that it passed, and what to keep in mind.
    """

    problems: tuple[str, ...]
    findings: tuple[str, ...]
    _checks: tuple[Check, ...] = field(default=(), kw_only=True, repr=False)

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.problems

    @property
    def headline(self) -> str:
        """One sentence."""
        return "The fit passes its checks." if self.ok else "Treat this fit with caution."

    @property
    def lines(self) -> tuple[str, ...]:
        """The problems, then the findings."""
        return self.problems + self.findings

    def to_frame(self) -> pd.DataFrame:
        """`check, ok, message`, one row a check, as in `verdict.csv`."""
        rows = self._checks or [Check("own", x not in self.problems, x) for x in self.lines]
        return pd.DataFrame(rows, columns=list(Check._fields))

    def __str__(self) -> str:
        if self.problems and self.findings:
            passed = "\n- ".join(["Checks that it passes:", *self.findings])
            return "\n- ".join([self.headline, *self.problems]) + f"\n{passed}"
        return "\n- ".join([self.headline, *self.lines])

    def _repr_html_(self) -> str:
        return summary_html(self.headline, None, self.lines)


def verdict_of(checks: Iterable[Check]) -> Verdict:
    """The verdict of these checks."""
    rows = tuple(row._replace(message=for_python(row.message)) for row in checks)
    return Verdict(
        tuple(row.message for row in rows if not row.ok),
        tuple(row.message for row in rows if row.ok),
        _checks=rows,
    )
