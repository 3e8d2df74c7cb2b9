"""Fitting each region up to its own last report, and to nowcast values."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar, cast

from epibase._baselines.real_time.revised import nowcasted
from epibase._core.dates import DAY
from epibase._core.errors import InputError, some_of
from epibase._data.data import EpiData
from epibase._data.editions import earlier_by
from epibase._forecast.fitting import at_origin, days_behind

Fit = TypeVar("Fit", bound=Callable[..., Any])


def in_real_time(fit: Fit) -> Fit:
    """Let a model's `fit` deal with late reports and with revisions."""
    return through_gaps(on_nowcast(fit))


def on_nowcast(fit: Fit) -> Fit:
    """Give `fit` what the latest values are expected to come to, where editions tell."""

    @functools.wraps(fit)
    def wrapped(self: Any, data: EpiData, *, seed: int = 0) -> Any:
        nowcast = nowcasted(at_origin(data))
        fitted = fit(self, nowcast.expected, seed=seed)
        return replace(fitted, _context=nowcast.recorded_in(fitted._context))

    return cast("Fit", wrapped)


def through_gaps(fit: Fit) -> Fit:
    """Fit once more for each date on which some targets' reports end, with that as the origin."""

    @functools.wraps(fit)
    def wrapped(self: Any, data: EpiData, *, seed: int = 0) -> Any:
        known = at_origin(data)
        behind, refused = days_behind(known)
        if not any(behind.values()):
            return fit(self, known, seed=seed)
        least, *others = sorted(set(behind.values()))
        fitted = fit(self, earlier_by(known.focus(behind), least), seed=seed)
        late = []
        for days in others:
            group = [r for r in behind if behind[r] == days]
            try:
                late.append((days, fit(self, earlier_by(known.focus(group), days), seed=seed)))
                refused |= late[-1][1]._context.refused
            except InputError as error:
                refused |= dict.fromkeys(group, str(error))
        context = fitted._context.noting(_notes(known, behind), refused)
        return replace(fitted, _context=replace(context, behind=least, late=tuple(late)))

    return cast("Fit", wrapped)


def _notes(data: EpiData, behind: Mapping[str, int]) -> list[str]:
    return [
        f"Nothing is reported after {data.origin - days * DAY:%Y-%m-%d} for "
        f"{some_of(r for r in behind if behind[r] == days)}, so the forecast runs from there, "
        "through the days up to the origin."
        for days in sorted(set(behind.values()) - {0})
    ]
