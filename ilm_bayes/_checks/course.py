"""Whether the reports follow the course that the model's structure allows.

A wrong structure leaves residuals that stay on one side for weeks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import special

from epiinfer._seam import Check
from ilm_bayes._checks.residuals import Residuals
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.structure import Structure

_LEVEL, _LEVEL_OF_STOP = 0.02, 0.02
# Smaller departures matter to nobody, however sure. A walk only claims to be a smooth course, and a
# fifth more cases over some weeks moves log R by under 0.1.
_SMALL_RATIO, _SMALL_RATIO_OF_WALK = 0.1, 0.2
# Levels, steps and bends, each of stretches that are equally long.
_PATTERNS = ((1,), (1, -1), (-0.5, 1, -0.5))
# The tail is looked at from so many days before the stop, and needs so many steps after it.
_DAYS_BEFORE_STOP, _SHORTEST_TAIL = 5, 5


def structure_checks(
    structure: Structure,
    priors: Priors,
    outbreak: Outbreak,
    values: Mapping[str, np.ndarray],
    infections: np.ndarray,
    method: str,
) -> list[Check]:
    """Judge the residuals about the latent paths `infections`, which go with the draws `values`."""
    # A normal about the mode gives paths that stray further than the posterior's.
    residuals = Residuals.of(structure, outbreak, values, infections, method != "laplace")
    rows = []
    if structure.stops and priors.residual == 0:
        delay_score = None
        if "p_delay" in priors.free:
            # By region, if the regions have their own: the middle one stands for all.
            delay_score = float(priors.p_delay.normal_score(np.median(values["p_delay"])))
        rows += _stop_check(residuals, outbreak, float(np.median(values["t_stop"])), delay_score)
    course = _course_check(residuals, structure, outbreak, priors.free)
    # Around a wrong course, that the decline shows neither mark says nothing for the stop.
    return [*(row for row in rows if course.ok or not row.ok), course]


def _course_check(
    residuals: Residuals, structure: Structure, outbreak: Outbreak, free: tuple[str, ...]
) -> Check:
    """Scan the whole outbreak for a stretch in which the reports leave the fitted course."""
    walks = structure.transmission.name == "walk"
    windows = list(_contrasts(residuals.variance, outbreak, walks))
    if not windows:
        return Check("course", True, "There are too few cases to test the residuals.")
    z = np.abs(residuals.z(np.array([contrast for contrast, _ in windows])))
    misses = [max(parts, key=lambda s: residuals.gap(s, 0.5)) for _, parts in windows]
    small = _SMALL_RATIO_OF_WALK if walks else _SMALL_RATIO
    z *= [residuals.gap(stretch, 1) > small for stretch in misses]
    # Neighbouring windows overlap, so that about one in three is a test of its own.
    p_value = min(2 * special.ndtr(-z.max()) * max(len(z) / 3, 1), 1)
    if p_value > _LEVEL:
        text = f"The residuals show no lasting departure from the fitted curve (p = {p_value:.2f})."
        return Check("course", True, text)
    stretch = misses[int(z.argmax())]
    first, last = outbreak.dates[stretch][[0, -1]]
    fact = (
        f"from {first:%Y-%m-%d} to {last:%Y-%m-%d} there are "
        f"{residuals.observed[stretch].sum():,.0f} cases where the fit expects "
        f"{residuals.expected[stretch].sum():,.0f} (p = {p_value:.1g})."
    )
    return Check("course", False, _message(fact, structure, free))


def _stop_check(
    residuals: Residuals, outbreak: Outbreak, stop: float, delay_score: float | None
) -> list[Check]:
    """Look for the two marks of transmission that went on after a supposed dead stop.

    The fit explains the later cases by a delay that is long for its prior (a low `delay_score`),
    and the reports fall ever faster, where a queue of waiting cases would empty at a steady rate.
    """
    time = np.arange(outbreak.steps) - stop
    if (residuals.variance[time > 0] > 0.5).sum() < _SHORTEST_TAIL:
        return []
    weights = residuals.variance * (time >= -_DAYS_BEFORE_STOP / outbreak.step)
    straight = np.polyval(np.polyfit(time, time**2, 1, w=np.sqrt(weights)), time)
    bend = float(residuals.z((time**2 - straight)[None] * (weights > 0))[0])
    p_value = special.ndtr(bend)
    if delay_score is not None:
        # The two marks together get three quarters of the level, and the bend alone the rest.
        p_value = min(special.ndtr((bend + delay_score) / np.sqrt(2)) / 0.75, p_value / 0.25, 1)
    if p_value > _LEVEL_OF_STOP:
        text = (
            "The decline of the reports agrees with a complete stop of transmission (p = "
            f"{p_value:.2f})."
        )
        return [Check("dead_stop", True, text)]
    share = residuals.observed[time > 0].sum() / residuals.observed.sum()
    text = (
        "The data contradict a complete stop of transmission on "
        f"{outbreak.dates[int(stop)]:%Y-%m-%d}: {share:.0%} of the cases came later, and their "
        f"decline does not look like late reports alone (p = {p_value:.1g}). Transmission "
        "probably went on. Try --transmission walk."
    )
    return [Check("dead_stop", False, text)]


def _contrasts(
    variance: np.ndarray, outbreak: Outbreak, walks: bool
) -> Iterator[tuple[np.ndarray, list[slice]]]:
    """Each pattern at each place and length, with its stretches."""
    # A walk is meant to smooth over whatever is shorter than a week.
    days = (7, 14, 28) if walks else (3, 7, 14, 28)
    span = outbreak._usual_span
    for length in days if span * outbreak.step < 7 else (2 * span, 4 * span, 8 * span):
        for pattern in _PATTERNS:
            last = len(variance) - len(pattern) * length
            for first in range(last % span, last + 1, span * max(length // span // 6, 1)):
                parts = [
                    slice(first + i * length, first + (i + 1) * length) for i in range(len(pattern))
                ]
                if min(variance[part].sum() for part in parts) >= 1:
                    contrast = np.zeros(len(variance))
                    for part, height in zip(parts, pattern, strict=True):
                        contrast[part] = height / variance[part].sum()
                    yield contrast, parts


def _message(fact: str, structure: Structure, free: tuple[str, ...]) -> str:
    delay = "If the delay to a report is not known, give none, and no --prior p_delay=… either. "
    others = "" if "p_delay" in free else delay
    others += "If testing changed, try --reporting change."
    if structure.transmission.name == "walk":
        return (
            f"The reports change faster than the fitted random walk: {fact} Try closer knots "
            f"(--set every=…) or a wider prior of walk_scale. {others}"
        )
    assumed = (
        "constant growth and a stop" if structure.stops else "this form of transmission over time"
    )
    return f"The data contradict {assumed}: {fact} Try --transmission walk. {others}"
