"""The model and its fit."""

from __future__ import annotations

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd

from epibase._baselines.course import Course, counts_ahead, course_of, last_week
from epibase._baselines.growth import YEAR, cleaned_cases
from epibase._baselines.real_time.fit import in_real_time
from epibase._baselines.real_time.forecast import from_real_time
from epibase._baselines.seasons import network
from epibase._baselines.seasons.examples import Examples, examples_of, joined, odd_years
from epibase._core.errors import InputError, check_range, some_of
from epibase._core.settings import Settings
from epibase._core.store import fingerprint
from epibase._core.tasks import child_rng
from epibase._data.data import EpiData
from epibase._data.histories import HistoryTables, as_settled_by
from epibase._data.repairs import CleaningStep
from epibase._forecast.fitting import FitContext, Fitted, check_horizon
from epibase._forecast.forecast import Forecast
from epibase.cleaning import ROBUST

_RATE, _TUNING_RATE = 6e-3, 3e-3
# Few seasons are soon learned by heart, so the steps go by the weeks there are to learn from.
_STEPS_A_WEEK = 1.25
# The tuning takes an eighth as many, within these bounds.
_TUNING_STEPS = (30, 60)
# In the tuning, a week of the data weighs as much as so many of a history.
_OWN_WEIGHT = 4.0
_FEWEST_WEEKS = 3 * YEAR // 2
_OWN = "The series itself"


class _Learned(NamedTuple):
    weights: tuple[np.ndarray, ...]
    examples: Examples
    tuning_steps: int
    notes: list[str]


# All origins of half a year start from the same networks. They are kept under a digest of what
# they were trained on, so remembering them never changes a result.
_REMEMBERED: dict[str, _Learned] = {}
_MOST_REMEMBERED = 4
_LOCK = threading.Lock()


@dataclass(frozen=True, kw_only=True)
class Seasons(Settings):
    """Small neural networks that learn how waves rise and turn from the histories of other signals.

    They are trained on all places of all histories at once, up to the last 1 January or 1 July,
    and then briefly on the data themselves too. They see recent growth, the level and the recent
    total against the usual peak, and the week of the year. Give the histories to `read` or
    `backtest` as `history`. A hub's other targets are histories too, and so are the data themselves
    where they are the longer series.

    Attributes:
        networks: How many are trained and averaged.
        steps: Gradient steps on the histories; short ones get fewer.
        cleaning: The steps applied to the data after the cut at the origin.
    """

    name: ClassVar[str] = "seasons"

    networks: int = 6
    steps: int = 800
    cleaning: tuple[CleaningStep, ...] = ROBUST

    def __post_init__(self) -> None:
        check_range("networks", self.networks, 1, 100, whole=True)
        check_range("steps", self.steps, 1, 20_000, whole=True)

    @in_real_time
    def fit(self, data: EpiData, *, seed: int = 0) -> FittedSeasons:
        """Train on the histories, and tune on every region's weeks up to the origin.

        Args:
            data: The data up to the origin, with 78 weeks of their own or of a `history`.
            seed: Fixes the tuning; the training on the histories is always the same.

        Returns:
            The trained networks, ready to `forecast`.
        """
        cleaned, context = cleaned_cases(data, self.cleaning)
        course = course_of(data, cleaned)
        learned = self._learned(data._histories, course.weekly.where(course.reported))
        own = examples_of(course)
        both = joined([learned.examples, own._replace(weight=_OWN_WEIGHT * own.weight).usable()])
        rng = child_rng(seed, "tuning")
        weights = network.trained(learned.weights, both, learned.tuning_steps, _TUNING_RATE, rng)
        targets = course.weekly.columns.get_indexer(cleaned.targets)
        growth = network.predict(weights, own.rows(-1).rows(targets))
        start = last_week(course).iloc[targets]
        return FittedSeasons(self, context.noting(learned.notes), start, growth)

    def _learned(self, histories: HistoryTables, own: pd.DataFrame) -> _Learned:
        origin = own.index[-1]
        end = pd.Timestamp(origin.year, 1 if origin.month < 7 else 7, 1)
        # Later revisions are left out, so that all origins of the half-year share the result.
        known = dict(as_settled_by(histories, end))
        own = own.loc[:end].dropna(axis="columns", how="all")
        if _weeks_in([own]) > _weeks_in(known.values()):
            known[_OWN] = own.loc[own.first_valid_index() :]
        if (weeks := _weeks_in(known.values())) < _FEWEST_WEEKS:
            remedy = "Give a longer --history"
            if not histories:
                remedy = "A related signal will do. Give one with --history FILE"
            raise InputError(
                f"This model learns from {_FEWEST_WEEKS} weeks or more up to {end:%Y-%m-%d}, and "
                f"there are {weeks}. {remedy}."
            )
        key = fingerprint([self.networks, self.steps, end, known])
        with _LOCK:
            if key not in _REMEMBERED:
                _REMEMBERED[key] = self._learn(known, end)
                for old in list(_REMEMBERED)[:-_MOST_REMEMBERED]:
                    del _REMEMBERED[old]
            return _REMEMBERED[key]

    def _learn(self, histories: Mapping[str, pd.DataFrame], end: pd.Timestamp) -> _Learned:
        parts, notes = [], []
        for name, weekly in histories.items():
            if weekly.empty:
                notes.append(f"{name} has nothing up to {end:%Y-%m-%d}, so it is not learned from.")
                continue
            odd = odd_years(weekly)
            found = examples_of(Course(weekly.ffill(limit=2), weekly.notna().to_numpy(), False))
            found = found._replace(weight=found.weight * ~odd.to_numpy()[:, None])
            parts.append(found.usable())
            if odd.any():
                ends = odd.index[odd != odd.shift(fill_value=False)].append(odd.index[-1:])
                spans = (
                    f"{a:%Y-%m} to {b:%Y-%m}" for a, b in zip(ends[::2], ends[1::2], strict=False)
                )
                notes.append(
                    f"{name} is unlike its other years in {some_of(spans)}; those are left out."
                )
        if not any(len(part.weight) for part in parts):
            raise InputError(f"{some_of(histories)} has no wave to learn from. Give a --history.")
        examples, rng = joined(parts), np.random.default_rng(0)
        start = network.initial(self.networks, examples.rows(0).inputs().size, rng)
        steps = min(self.steps, round(_STEPS_A_WEEK * _weeks_in(histories.values())))
        weights = network.trained(start, examples, steps, _RATE, rng)
        return _Learned(weights, examples, int(np.clip(steps // 8, *_TUNING_STEPS)), notes)


def _weeks_in(signals: Iterable[pd.DataFrame]) -> int:
    """The weeks of the calendar that any of them has a value for."""
    days = (day for weekly in signals for day in weekly.dropna(how="all").index)
    return len({day.toordinal() // 7 for day in days})


@dataclass(frozen=True, eq=False, repr=False)
class FittedSeasons(Fitted):
    """`Seasons`, fitted.

    Attributes:
        model: The settings that were fitted.
    """

    model: Seasons
    _context: FitContext
    _start: pd.DataFrame
    _growth: np.ndarray

    @from_real_time
    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead. After eight weeks the median stays level.

        Args:
            horizon: Weeks ahead.

        Returns:
            The 23 quantiles of `QUANTILES`, for each target region and week.
        """
        check_horizon(horizon)
        quantiles = counts_ahead(self._start, self._growth, horizon)
        return self._context.forecast(self.model.name, quantiles)
