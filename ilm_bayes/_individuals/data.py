"""Individuals, and when each was infected and removed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epibase import InputError, read_individuals
from epibase._core import DAY, Stored, all_for_python, as_date, check_range, summary_html
from ilm_bayes._model.outbreak import MAX_STEPS

MOST_INDIVIDUALS = 10_000
TIMES = ("infected", "infectious", "removed")


@dataclass(frozen=True, eq=False, repr=False)
class Individuals(Stored):
    """An epidemic among known individuals. Make one with `Individuals.read`.

    Whoever is infected at step t caught it from those who were infectious at t − 1. An individual
    is infectious from its step `infectious` up to, but not in, its step `removed`.

    Attributes:
        table: One row an individual, by id: the three times as steps, which are infinite for never,
            and places, groups and covariates. Someone who is removed uninfected is at risk until
            then.
        start: Infections up to this step are taken as given.
        end: The last step at which new infections would have been seen.
        first_date: The date of step 1, if the times were dates.
        step: The days, or the units of time, in a step.
        notes: What was assumed.
        sources: The SHA-256 digest of each file that was read.
        warnings: Those of the notes that change what the data mean.
    """

    table: pd.DataFrame
    start: int
    end: int
    first_date: pd.Timestamp | None = None
    step: float = 1.0
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @classmethod
    def read(
        cls,
        source: Any,
        *,
        start: Any = None,
        end: Any = None,
        step: float | None = None,
        latent_period: int | None = None,
        infectious_period: int | None = None,
        **keywords: Any,
    ) -> Individuals:
        """Read and check a table of individuals.

        Args:
            source: A file or frame, as for `epibase.read_individuals`: `id, x, y, infected,
                removed`.
            start: A time or date up to which infections are not explained. By default the first.
            end: The last one at which infections would have been seen. By default the last one.
            step: The days, or units of the file's times, in a step. Times are rounded up to it.
            latent_period: Steps from infection until infectious, if no column `infectious` says
                so. By default 0.
            infectious_period: Steps until removal, if no column `removed` says so. By default
                nobody is removed.
            **keywords: As for `epibase.read`.

        Returns:
            The individuals, with their times as whole steps.
        """
        table = read_individuals(source, **keywords)
        record, table.attrs = table.attrs, {}
        rows = _Rows(table.index, record["places"])
        if not 2 <= len(table) <= MOST_INDIVIDUALS:
            raise InputError(
                f"There are {len(table):,} individuals, and the model takes 2 to "
                f"{MOST_INDIVIDUALS:,}. For more, total them by region and use `epiweave fit`."
            )
        if table["infected"].isna().all():
            raise InputError("Nobody has a time of infection. Give data that hold an outbreak.")
        clock = _Clock.of(table, step)
        for name in (name for name in TIMES if name in table):
            table[name] = clock.steps(table[name], rows, name)
        _add_periods(table, latent_period, infectious_period)
        _check_order(table, rows, clock)
        infected = table["infected"][np.isfinite(table["infected"])]
        first = infected.min() if start is None else clock.step_of(start, "start")
        last = infected.max() if end is None else clock.step_of(end, "end")
        if not (infected.between(first + 1, last).any() and last - first <= MAX_STEPS):
            raise InputError(
                f"From the start, step {first:g}, to the end, step {last:g}, there must be a new "
                f"infection and at most {MAX_STEPS:,} steps. Change --start, --end or --step."
            )
        notes = [*record["notes"], *_assumed(table, first, last, end is None)]
        return cls(
            table,
            int(first),
            int(last),
            clock.first_date,
            clock.step,
            all_for_python(notes),
            record["sources"],
            warnings=record["warnings"],
        )

    @cached_property
    def _times(self) -> np.ndarray:
        """`[3, individual]`: infected, infectious and removed, without infections after the end."""
        times = self.table[list(TIMES)].to_numpy(float).T.copy()
        times[:, np.isfinite(times[0]) & (times[0] > self.end)] = np.inf
        return times

    @property
    def steps(self) -> int:
        """The steps from the start to the end, both included."""
        return self.end - self.start + 1

    @property
    def counts(self) -> np.ndarray:
        """The new infections of each step; the first has all up to the start."""
        return curves(self._times[0][None], self.start, self.end)[0]

    def _when(self, step: float) -> str:
        """A step as the user wrote it."""
        return _Clock(self.first_date, self.step).show(step)

    def __repr__(self) -> str:
        return (
            f"Individuals({len(self.table):,}, of whom {self.counts.sum():,} infected; "
            f"steps {self.start} to {self.end})"
        )

    def _repr_html_(self) -> str:
        return summary_html(repr(self), self.table.head(10).replace(np.inf, np.nan), self.notes)


def curves(infected: np.ndarray, start: int, end: int) -> np.ndarray:
    """`[epidemic, step]` new infections, from the times `[epidemic, individual]`."""
    steps = end - start + 1
    cells = (infected.clip(start, end + 1) - start).astype(int)
    cells += (steps + 1) * np.arange(len(infected))[:, None]
    return np.bincount(cells.ravel(), minlength=(steps + 1) * len(infected)).reshape(-1, steps + 1)[
        :, :-1
    ]


@dataclass(frozen=True)
class _Rows:
    ids: pd.Index
    places: tuple[str, ...]

    def refuse(self, bad: Any, complaint: Any) -> None:
        """Name the first individual who is `bad`; `complaint` gives the rest from its position."""
        for i in np.flatnonzero(bad)[:1]:
            raise InputError(f"{self.places[i]}: individual {self.ids[i]} {complaint(i)}")


@dataclass(frozen=True)
class _Clock:
    """From the file's times or dates to steps."""

    first_date: pd.Timestamp | None
    step: float
    rounds: bool = False

    @classmethod
    def of(cls, table: pd.DataFrame, step: float | None) -> _Clock:
        dated = table["infected"].dtype.kind == "M"
        if step is not None:
            check_range("step", step, 1 if dated else 1e-9, whole=False)
        return cls(table["infected"].min() if dated else None, step or 1.0, step is not None)

    def steps(self, times: pd.Series, rows: _Rows, name: str) -> np.ndarray:
        given = times.notna().to_numpy()
        rows.refuse(
            given & ((times.dtype.kind == "M") != (self.first_date is not None)),
            lambda i: f"is {name} at {times.iloc[i]}. Give all times as dates, or all as steps.",
        )
        if not given.any():
            return np.full(len(times), np.inf)
        if self.first_date is not None:
            exact = ((times - self.first_date) / DAY).to_numpy(float) / self.step + 1
        else:
            exact = times.to_numpy(float) / self.step
        whole = np.ceil(exact.round(9))
        rows.refuse(
            given & (whole != exact) & (not self.rounds),
            lambda i: (
                f"is {name} at {exact[i]:g}, which is no whole step. Round times up with --step 1."
            ),
        )
        return np.where(given, whole, np.inf)

    def step_of(self, time: Any, what: str) -> float:
        try:
            number = float(time)
        except (TypeError, ValueError):
            if self.first_date is None:
                raise InputError(
                    f"The {what} is {time!r}, but times are steps. Give one."
                ) from None
            return float(
                np.ceil((as_date(time, f"The {what}") - self.first_date) / DAY / self.step + 1)
            )
        check_range(f"The {what}", number, -1e9, 1e9)
        return float(np.ceil(number if self.first_date else round(number / self.step, 9)))

    def show(self, step: float) -> str:
        if self.first_date is None:
            return f"{step * self.step:g}"
        return f"{self.first_date + (step - 1) * self.step * DAY:%Y-%m-%d}"


def _add_periods(table: pd.DataFrame, latent: int | None, infectious: int | None) -> None:
    for column, since, name, period, usual in (
        ("infectious", "infected", "latent_period", latent, 0),
        ("removed", "infectious", "infectious_period", infectious, np.inf),
    ):
        stated = column in table and np.isfinite(table[column]).any()
        if period is not None:
            check_range(name, period, 0 if column == "infectious" else 1, MAX_STEPS, whole=True)
            if stated:
                raise InputError(
                    f"The table has times in the column {column}, and {name} is given "
                    "too. Drop one."
                )
        if not stated:
            table[column] = table[since] + (usual if period is None else period)


def _check_order(table: pd.DataFrame, rows: _Rows, clock: _Clock) -> None:
    infected, infectious, removed = (table[name].to_numpy() for name in TIMES)
    rows.refuse(
        (infected == 0) & (removed == 0),
        lambda i: (
            "is infected and removed at 0. For never, leave both empty, or head the column inftime."
        ),
    )
    for later, name in ((removed, "removed"), (infectious, "infectious")):
        rows.refuse(
            np.isfinite(infected) & (later < infected),
            lambda i, later=later, name=name: (
                f"is {name} at {clock.show(later[i])}, before its infection at "
                f"{clock.show(infected[i])}. Correct either time, or leave {name} empty."
            ),
        )
    rows.refuse(
        np.isinf(infected) & np.isfinite(infectious),
        lambda i: "becomes infectious, but is never infected. Give its time of infection.",
    )


def _assumed(table: pd.DataFrame, start: float, end: float, by_default: bool) -> list[str]:
    infected, infectious, removed = (table[name] for name in TIMES)
    ever = np.isfinite(infected)
    kind = (
        "S"
        + "E" * bool((infectious > infected).any())
        + "I"
        + "R" * bool(np.isfinite(removed[ever]).any())
    )
    notes = [
        f"The model is {kind}. Infections up to step {start:g} are taken as given, and they number "
        f"{(infected <= start).sum():,}."
    ]
    if by_default:
        notes.append(
            f"Observation is taken to end with the last infection, at step {end:g}. If it went on "
            "with no more infections, give --end: that is evidence too."
        )
    elif late := int((ever & (infected > end)).sum()):
        notes.append(f"{late:,} infections after step {end:g} are left out.")
    if withdrawn := int((~ever & np.isfinite(removed)).sum()):
        notes.append(f"{withdrawn:,} were removed uninfected, and are at risk only until then.")
    return notes
