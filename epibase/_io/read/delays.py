"""A column of delays, which gives the dates of report of a line list or a long triangle."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from epibase._core.errors import InputError
from epibase._core.limits import MAX_DAYS
from epibase._io.cells.headers import words
from epibase._io.cells.numbers import numeric_share, parse_columns
from epibase._io.cells.sheet import Sheet
from epibase._io.read.columns import Columns
from epibase._io.read.meaning.periods import spacing

_HEADER = re.compile(
    r"(delay|(report|reporting|notification) (delay|lag)|delay to report)( in)?( days| weeks)?|"
    r"(days|weeks) to (report|notification)"
)
_UNIT = re.compile(r"\b(day|week)s?\b")
# A unit that makes the table so much likelier, in the log, wins over that of the dates.
# Less will do if half of the reports would otherwise take so many periods.
_DECISIVE, _SUGGESTIVE, _MANY_PERIODS = 4.0, 0.5, 5


def delay_column(columns: Columns, *, guess: bool = True) -> int | None:
    """The column that the user calls `delay`; or, with `guess`, one whose header says so."""
    if (chosen := columns.only("delay")) is not None or not guess:
        return chosen
    for i, header in enumerate(columns.sheet.header):
        named = columns.names[i] is None and _HEADER.fullmatch(words(header))
        if named and numeric_share(columns.cells[i]) > 0.5:
            return i
    return None


def triangle_delays(columns: Columns, dates: pd.Series) -> int | None:
    """That column in a table of counts. With one row a date, a `delay` is more likely a mean."""
    repeated = columns.cells[columns.naming].assign(date=dates).duplicated().any()
    i = delay_column(columns, guess=repeated)
    if i is None or i in columns.chosen:
        return i
    whole = numeric_share(columns.cells[i]) == 1
    whole = whole and not (parse_columns(columns.sheet, columns.cells[[i]])[i] % 1 > 0).any()
    return i if whole else None


def after_delay(columns: Columns, i: int, dates: pd.Series) -> pd.Series:
    """The dates of report, from the delays in column `i`; NaT where there is none."""
    sheet = columns.sheet
    delays = pd.Series(parse_columns(sheet, columns.cells[[i]])[i], dates.index)
    if unit := _UNIT.search(words(sheet.header[i])):
        step = {"day": 1, "week": 7}[unit[1]]
    else:
        step = delay_step(sheet, dates, dates[delays.notna()], delays.dropna().to_numpy())
    days = np.floor(delays * step)
    if (endless := days.abs() > MAX_DAYS).any():
        raise InputError(
            f"{sheet.where(endless.idxmax(), i)} holds {delays[endless].iloc[0]:g}, which is too "
            "long for a delay. Correct it, or leave the cell empty."
        )
    columns.names[i] = "as_of"
    return dates + pd.to_timedelta(days, unit="D")


def delay_step(sheet: Sheet, dates: pd.Series, reported: pd.Series, delays: np.ndarray) -> int:
    """The days in one unit of delay, where the header does not say.

    It is the distance between the `dates`, unless the latest of them show that it is a day.
    `reported` and `delays` have the date and the delay of each report.
    """
    step = spacing(dates.to_numpy())
    # No month is longer, so no report is known before its time.
    days = step.days or 31 * step.months
    if days == 1:
        return 1
    if len(delays) and _count_days(dates, reported, delays, days):
        sheet.warn(
            "delays are taken to count in days, since only then do the reports of the latest "
            "dates end together. Headers such as `delay_weeks` or `1w` say otherwise."
        )
        return 1
    sheet.warn(
        f"delays are taken to count in steps of {days} days, like the dates. Headers such as "
        "`delay_days` or `1d` say otherwise."
    )
    return days


def _count_days(dates: pd.Series, reported: pd.Series, delays: np.ndarray, step: int) -> bool:
    filled = pd.crosstab(reported.to_numpy(), delays).reindex(np.unique(dates)) > 0
    needed = _DECISIVE if np.median(delays) < _MANY_PERIODS else _SUGGESTIVE
    return _surprise(filled, step) - _surprise(filled, 1) > needed


def _surprise(filled: pd.DataFrame, step: int) -> float:
    """Minus the log likelihood of which cells have reports, if a delay counts so many days.

    `filled` is date by delay. With the wrong unit, cells that are usually filled seem to be empty
    though they lie before the last report.
    """
    day = np.add.outer((filled.index - filled.index[0]).days, step * filled.columns)
    seen = filled.where(day <= day[filled.to_numpy()].max()).astype(float)
    chance = (seen.sum() + 0.5) / (seen.count() + 1)
    return float(-(seen * np.log(chance) + (1 - seen) * np.log1p(-chance)).sum().sum())
