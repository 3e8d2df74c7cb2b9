"""The Gaussian effects of the model, and the priors of their scales."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibase._core.errors import InputError, check_choice
from epibase._core.priors import Prior, StandardPrior, as_prior
from epibase._nowcast.triangle import Triangle

Priors = Mapping[str, float | Prior]

# By the days of a period: the periods between the knots of a quick effect, and of a slow one.
_CLOSE_KNOTS = {1: 3, 7: 1}
_FAR_KNOTS = {1: 7, 7: 2}
# So much of a drift by date of report is left after a week.
_PERSISTENCE = 0.8
# The correlation of an effect at two delays falls off over this distance in log delay.
_DELAY_LENGTH = 1.2


def _around(median: float, spread: float = 0.7) -> Prior:
    return StandardPrior("LogNormal", (round(float(np.log(median)), 2), spread))


def default_priors() -> dict[str, float | Prior]:
    """The standard deviation of each effect, and the dispersions. Time is counted in weeks."""
    return {
        "level_scale": 3.0,
        "trend_scale": 0.5,
        "curve_scale": _around(0.3, 1.2),
        "date_scale": _around(0.05),
        "weekday_scale": _around(0.2),
        "delay_scale": 1.5,
        "delay_detail_scale": _around(0.15),
        "event_drift_scale": _around(0.1),
        "pace_scale": _around(0.1, 1.5),
        "drift_scale": _around(0.1),
        "late_drift_scale": _around(0.3),
        "report_weekday_scale": _around(0.3, 1.0),
        "event_weekday_scale": _around(0.1),
        "edition_scale": _around(0.15),
        "late_edition_scale": _around(0.3),
        "regional_level_scale": 3.0,
        "regional_trend_scale": 0.3,
        "regional_curve_scale": _around(0.1),
        "regional_date_scale": _around(0.05),
        "regional_weekday_scale": _around(0.1),
        "regional_delay_scale": _around(0.4),
        "regional_drift_scale": _around(0.07),
        "regional_report_weekday_scale": _around(0.2),
        "regional_edition_scale": _around(0.15),
        "fall_scale": 2.0,
        "fall_edition_scale": _around(0.4),
        "regional_fall_scale": _around(0.5),
        "first_dispersion": _around(0.1, 1.0),
        "early_dispersion": _around(0.2, 1.0),
        "late_dispersion": _around(0.4, 1.0),
        "fall_dispersion": _around(1.0, 1.0),
    }


def checked_priors(given: Mapping[str, Any]) -> dict[str, float | Prior]:
    """The user's priors, each a positive number or a distribution of one."""
    priors = {}
    for name, value in given.items():
        check_choice("parameter of the nowcast", name, default_priors())
        priors[name] = prior = as_prior(name, value, 0)
        if isinstance(prior, float) and not 0 < prior < np.inf:
            raise InputError(f"{name} is {value!r}; give a positive number, such as 0.001.")
    return priors


@dataclass(frozen=True, eq=False)
class Effect:
    """A smooth surface over time and delay, with independent normal coefficients.

    Its value at a date and delay is `by_time[time] @ coefficients @ by_delay[delay]`.

    Attributes:
        name: That of the coefficients. Their standard deviation is `<name>_scale`.
        by_time: [time, i].
        by_delay: [delay, j].
        time: [date, delay]: the row of `by_time`, which is the date or the date of report.
        regional: Whether each region has its own coefficients.
    """

    name: str
    by_time: np.ndarray
    by_delay: np.ndarray
    time: np.ndarray
    regional: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        """That of one region's coefficients."""
        return self.by_time.shape[1], self.by_delay.shape[1]

    @property
    def scale(self) -> str:
        """The name of the coefficients' standard deviation."""
        return f"{self.name}_scale"

    def of(self, coefficients: Any) -> Any:
        """[…, date, delay], from NumPy's or JAX's coefficients […, i, j]."""
        surface = self.by_time @ coefficients @ self.by_delay.T
        return surface[..., self.time, np.arange(len(self.by_delay))]

    def design(self, dates: slice = slice(None)) -> np.ndarray:
        """[date, delay, coefficient]."""
        products = self.by_time[self.time[dates]][..., None] * self.by_delay[:, None]
        return products.reshape(*products.shape[:2], -1)

    def by_region(self, shapes: int | None = None) -> Effect:
        """Each region's departure from this effect, in its first so many shapes by delay."""
        by_delay = self.by_delay[:, :shapes]
        return replace(self, name=f"regional_{self.name}", by_delay=by_delay, regional=True)


def curve_effects(triangle: Triangle) -> list[Effect]:
    """What makes up the log of a date's expected total. It stands in column 0."""
    dates, (event, _) = len(triangle.dates), _times(triangle)
    column, weeks = np.eye(triangle.longest + 1, 1), triangle.step / 7
    ago, apart = np.arange(dates)[::-1, None], _CLOSE_KNOTS[triangle.step]
    # Growth takes a random step at each knot, counted back from the present.
    bends = np.maximum(ago - np.arange(1, dates - 1, apart), 0) * weeks * np.sqrt(apart * weeks)
    bases = {"level": np.ones((dates, 1)), "trend": -ago * weeks, "curve": bends}
    bases["date"] = np.eye(dates)
    if triangle.step == 1:
        bases["weekday"] = _weekdays(triangle)
    effects = [Effect(name, basis, column, event) for name, basis in bases.items()]
    if len(triangle.regions) == 1:
        return effects
    return [*effects[1:], *(effect.by_region() for effect in effects)]


def delay_effects(triangle: Triangle) -> list[Effect]:
    """What makes up the log odds of the hazard. That of delay d stands in column d + 1."""
    (event, report), smooth = _times(triangle), _smooth_shapes(triangle.longest)
    report, dates = (report - 1).clip(0), np.arange(len(triangle.dates))
    delay = Effect("delay", np.ones((len(dates), 1)), smooth, event)
    if len(triangle.editions) == 1:
        return [replace(delay, by_delay=smooth[:, :1])]
    late = np.linspace(0, 1, triangle.longest + 1)[:, None]
    pace = _walk(triangle, _report_periods(triangle), _CLOSE_KNOTS[triangle.step])
    by_event = _walk(triangle, dates, _FAR_KNOTS[triangle.step])
    drift = Effect("drift", _fading_walk(triangle), smooth[:, :4], report)
    edition = Effect("edition", _editions(triangle), smooth[:, :1], report)
    effects = [
        delay,
        replace(delay, name="delay_detail", by_delay=np.eye(triangle.longest + 1)[:, 1:]),
        Effect("pace", pace, np.sign(late), report),
        drift,
        replace(drift, name="late_drift", by_delay=late),
        Effect("event_drift", by_event, smooth[:, :3], event),
        edition,
        replace(edition, name="late_edition", by_delay=late),
    ]
    regional = [delay.by_region(3), drift.by_region(1), edition.by_region(1)]
    if triangle.step == 1:
        weekday = Effect("report_weekday", _weekdays(triangle), smooth[:, :5], report)
        effects += [weekday, replace(weekday, name="event_weekday", time=event)]
        regional += [weekday.by_region(2)]
    return effects + regional * (len(triangle.regions) > 1)


def fall_effects(triangle: Triangle) -> list[Effect]:
    """What makes up the log of the share of a total that is withdrawn at each delay."""
    (event, report), smooth = _times(triangle), _smooth_shapes(triangle.longest)
    fall = Effect("fall", np.ones((len(triangle.dates), 1)), smooth, event)
    edition = Effect("fall_edition", _editions(triangle), smooth[:, :1], report)
    return [fall, edition] + [fall.by_region(1)] * (len(triangle.regions) > 1)


def _times(triangle: Triangle) -> tuple[np.ndarray, np.ndarray]:
    """The periods of event and of report, each as [date, delay]."""
    event = np.indices(triangle.totals.shape[:2])[0]
    return np.asarray(event), event + np.arange(triangle.longest + 1)


def _report_periods(triangle: Triangle) -> np.ndarray:
    """Each period of report. Those before the first edition cannot be told from it."""
    return np.arange(len(triangle.dates) + triangle.longest).clip(triangle.editions[0])


def _editions(triangle: Triangle) -> np.ndarray:
    """[period, edition]: an effect for each period of report, from the first edition on."""
    return np.eye(len(triangle.dates) + triangle.longest)[:, triangle.editions[0] :]


def _weekdays(triangle: Triangle) -> np.ndarray:
    """[day, weekday], such that effects sum to zero over a week. Monday comes first."""
    days = np.arange(len(triangle.dates) + triangle.longest)
    return (np.eye(7) - 1 / 7)[(triangle.dates[0].weekday() + days) % 7]


def _smooth_shapes(longest: int) -> np.ndarray:
    """[column, shape]: the leading components of a Gaussian process in the log of the column."""
    place = np.log(np.arange(1, longest + 1))
    kernel = 0.5 + 0.5 * np.exp(-0.5 * ((place - place[:, None]) / _DELAY_LENGTH) ** 2)
    # Each octave of delay weighs the same, or the many long delays would take all the shapes.
    weight = np.arange(1, longest + 1) ** -0.5
    values, vectors = np.linalg.eigh(kernel * weight * weight[:, None])
    shapes = (vectors * np.sqrt(values.clip(0)) / weight[:, None])[:, ::-1][:, :6]
    return np.pad(shapes * np.where(shapes[0] < 0, -1, 1), ((1, 0), (0, 0)))


def _walk(triangle: Triangle, periods: np.ndarray, apart: int) -> np.ndarray:
    """[period, knot]: a random walk in both directions from the present, linear between knots."""
    since = (periods[:, None] - (len(triangle.dates) - 1)) / apart
    sides = [np.clip(x - np.arange(np.ceil(x.max())), 0, 1) for x in (-since, since)]
    return np.hstack(sides) * np.sqrt(apart * triangle.step / 7)


def _fading_walk(triangle: Triangle) -> np.ndarray:
    """[period of report, knot]: a stationary autoregression, linear between knots."""
    apart, present = _FAR_KNOTS[triangle.step], len(triangle.dates) - 1
    since = (_report_periods(triangle)[:, None] - present) / apart
    knots = np.arange(np.floor(since.min()), np.ceil(since.max()) + 1)
    weeks = np.abs(knots - knots[:, None]) * apart * triangle.step / 7
    root = np.linalg.cholesky(_PERSISTENCE**weeks / (1 - _PERSISTENCE**2))
    return (1 - np.abs(since - knots)).clip(0) @ root
