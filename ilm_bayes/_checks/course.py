"""Whether the reports follow the course that the model's structure allows.

A wrong structure leaves residuals that stay on one side for weeks. Each contrast of residuals over
time is a standard normal under a right model, given the true parameters and path. The fit absorbs a
share v of its variance, which is its variance over the posterior, so its posterior mean m is judged
as m / √(1 − v). That is the score test for such a departure, with all else integrated out.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ilm_bayes._checks.verdict import Check
from ilm_bayes._model.outbreak import Outbreak, as_reported
from ilm_bayes._structure.structure import Structure

_DRAWS = 200
_LEVEL, _LEVEL_OF_STOP = 0.02, 0.02
# The posterior variance is known only roughly, from few draws of an approximate likelihood.
_LEAST_LEFT = 0.15
# One wild report says nothing of the course.
_MOST_SCORE = 3.5
# Smaller departures matter to nobody, however sure. A walk only claims to be a smooth course, and a
# fifth more cases over some weeks moves log R by under 0.1.
_SMALL_RATIO, _SMALL_RATIO_OF_WALK = 0.1, 0.2
# Levels, steps and bends, each of stretches that are equally long.
_PATTERNS = ((1,), (1, -1), (-0.5, 1, -0.5))
# The tail is looked at from so many days before the stop, and needs so many steps after it.
_DAYS_BEFORE_STOP, _SHORTEST_TAIL = 5, 5


@dataclass(frozen=True)
class Residuals:
    """Normal scores of the reports, summed over the regions.

    Attributes:
        pooled: `[draw, step]`.
        variance: Of each step's sum, under a right model.
        observed: Each step's cases.
        expected: What the fit expects of them.
    """

    pooled: np.ndarray
    variance: np.ndarray
    observed: np.ndarray
    expected: np.ndarray

    @classmethod
    def of(
        cls,
        structure: Structure,
        outbreak: Outbreak,
        values: Mapping[str, np.ndarray],
        infections: np.ndarray,
    ) -> Residuals:
        """About the latent paths `infections`, which go with the draws `values`."""
        rows = np.unique(np.linspace(0, len(infections) - 1, _DRAWS).astype(int))
        p = structure.lift({name: x[rows] for name, x in values.items()}, batched=True)
        due = as_reported(outbreak, structure.due_reports(p, infections[rows].astype(float)))
        mean, excess = structure.report_noise(p, due, outbreak.spans)
        scores, variance = _normal_scores(np.nan_to_num(outbreak.counts), mean, excess)
        # Regions count by how well they show a relative change, and a little where nothing is due.
        weights = np.sqrt((mean / (1 + excess)).mean(axis=0) + 0.5) * (outbreak.spans > 0)
        pooled, variance = (weights * scores).sum(axis=2), (weights**2 * variance).sum(axis=1)
        if outbreak.step == 1:
            pooled = _without_weekdays(pooled, variance)
        return cls(
            pooled, variance, np.nansum(outbreak.counts, axis=1), due.mean(axis=0).sum(axis=1)
        )

    def z(self, contrasts: np.ndarray) -> np.ndarray:
        """The test statistic of each row of `[contrast, step]`."""
        tests = self.pooled @ contrasts.T / np.sqrt(contrasts**2 @ self.variance + 1e-30)
        left = np.maximum(1 - tests.var(axis=0), _LEAST_LEFT)
        return np.asarray(tests.mean(axis=0) / np.sqrt(left * self._shared_noise()))

    def _shared_noise(self) -> float:
        """How much more the sums vary from step to step than those of independent regions would.

        A holiday lowers all regions' reports at once, and is no change of course.
        """
        active = self.variance > 0.5
        if active.sum() < 10:
            return 1.0
        steps = np.diff(self.pooled.mean(axis=0)[active] / np.sqrt(self.variance[active]))
        # Less the estimate's standard error, or chance alone would cost power.
        return max(float(np.mean(steps**2)) / 2 - np.sqrt(3 / len(steps)), 1.0)

    def gap(self, stretch: slice, power: float) -> float:
        """Observed less expected cases, over the expected ones to this power."""
        expected = self.expected[stretch].sum()
        return float(abs(self.observed[stretch].sum() - expected) / (expected + 1) ** power)


def course_check(
    residuals: Residuals, structure: Structure, outbreak: Outbreak, free: tuple[str, ...]
) -> Check:
    """Scan the whole outbreak for a stretch in which the reports leave the fitted course."""
    walks = structure.transmission.name == "walk"
    windows = list(_contrasts(residuals.variance, outbreak.step, walks))
    if not windows:
        return Check("course", True, "There are too few cases to judge the fitted course.")
    z = np.abs(residuals.z(np.array([contrast for contrast, _ in windows])))
    misses = [max(parts, key=lambda s: residuals.gap(s, 0.5)) for _, parts in windows]
    small = _SMALL_RATIO_OF_WALK if walks else _SMALL_RATIO
    z *= [residuals.gap(stretch, 1) > small for stretch in misses]
    # Neighbouring windows overlap, so that about one in three is a test of its own.
    p_value = min(2 * special.ndtr(-z.max()) * max(len(z) / 3, 1), 1)
    if p_value > _LEVEL:
        text = f"The reports do not stray from the fitted course for long (p = {p_value:.2f})."
        return Check("course", True, text)
    stretch = misses[int(z.argmax())]
    first, last = outbreak.dates[stretch][[0, -1]]
    fact = (
        f"from {first:%Y-%m-%d} to {last:%Y-%m-%d} there are "
        f"{residuals.observed[stretch].sum():,.0f} cases where the fit expects "
        f"{residuals.expected[stretch].sum():,.0f} (p = {p_value:.1g})."
    )
    return Check("course", False, _message(fact, structure, free))


def stop_check(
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
        text = f"The decline of the reports agrees with a dead stop (p = {p_value:.2f})."
        return [Check("dead_stop", True, text)]
    share = residuals.observed[time > 0].sum() / residuals.observed.sum()
    text = (
        f"The data contradict a dead stop on {outbreak.dates[int(stop)]:%Y-%m-%d}: {share:.0%} of "
        "the cases came later, and their decline does not look like late reports alone "
        f"(p = {p_value:.1g}). Transmission probably went on. Try --transmission walk."
    )
    return [Check("dead_stop", False, text)]


def _normal_scores(
    counts: np.ndarray, mean: np.ndarray, excess: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each count's expected normal score `[draw, step, region]`, and its variance by cell."""
    size, chance = mean / excess, 1 / (1 + excess)
    below, upto = (stats.nbinom.cdf(counts - less, size, chance) for less in (1, 0))
    limit = special.ndtr(-_MOST_SCORE)

    def height(level: np.ndarray) -> np.ndarray:
        return np.asarray(stats.norm.pdf(special.ndtri(level)))

    narrow = upto - below < 1e-9
    scores = np.where(
        narrow,
        special.ndtri(upto.clip(limit, 1 - limit)),
        (height(below) - height(upto)) / np.where(narrow, 1, upto - below),
    )
    # All scores that stand for a count of zero are merged, and their variance is lost. A little
    # is kept, so that cases where none are due can be judged.
    zero = (chance**size).mean(axis=0).clip(1e-9, 1 - 1e-9)
    edge = height(zero)
    variance = np.maximum(1 - zero + special.ndtri(zero) * edge + edge**2 / zero, 0.1)
    return scores.clip(-_MOST_SCORE, _MOST_SCORE), variance


def _without_weekdays(pooled: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Remove a weekly rhythm, which is no change of course, as far as it stands out from noise."""
    weekday = np.arange(len(variance))[:, None] % 7 == np.arange(7)
    weights = variance @ weekday + 1e-9
    effects = pooled.mean(axis=0) @ weekday / weights
    effects -= effects @ weights / weights.sum()
    # James and Stein's shrinkage, with six degrees of freedom.
    kept = max(1 - 6 / (effects**2 @ weights + 1e-9), 0.0)
    return np.asarray(pooled - kept * variance * (weekday @ effects))


def _contrasts(
    variance: np.ndarray, step: int, walks: bool
) -> Iterator[tuple[np.ndarray, list[slice]]]:
    """Each pattern at each place and length, with its stretches."""
    # A walk is meant to smooth over whatever is shorter than a week.
    days = (7, 14, 28) if walks else (3, 7, 14, 28)
    for length in days if step == 1 else (2, 4, 8):
        for pattern in _PATTERNS:
            for first in range(0, len(variance) - len(pattern) * length + 1, max(length // 6, 1)):
                parts = [
                    slice(first + i * length, first + (i + 1) * length) for i in range(len(pattern))
                ]
                if min(variance[part].sum() for part in parts) >= 1:
                    contrast = np.zeros(len(variance))
                    for part, height in zip(parts, pattern, strict=True):
                        contrast[part] = height / variance[part].sum()
                    yield contrast, parts


def _message(fact: str, structure: Structure, free: tuple[str, ...]) -> str:
    delay = "If the delay to a report is not known, leave it free (no --delay, no fixed p_delay). "
    others = "" if "p_delay" in free else delay
    others += "If testing changed, try --reporting change."
    if structure.transmission.name == "walk":
        return (
            f"The reports change faster than the fitted walk: {fact} Try closer knots "
            f"(--set every=…) or a wider prior of walk_scale. {others}"
        )
    assumed = "constant growth and a stop" if structure.stops else "this course of transmission"
    return f"The data contradict {assumed}: {fact} Try --transmission walk. {others}"
