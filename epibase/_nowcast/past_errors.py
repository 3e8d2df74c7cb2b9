"""Draws around the chain ladder, from the errors that it made in earlier editions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._nowcast.ladder import Projection, project
from epibase._nowcast.trend import TREND_SHAPE
from epibase._nowcast.triangle import Triangle

# By the days of a period: the past editions that are replayed, and the half-life of their weight.
_REPLAYED = {1: 70, 7: 40}
_MEMORY = {1: 21.0, 7: 20.0}
# Before any error is seen, the revision to come is taken to be uncertain by this share of itself.
_SYSTEMATIC = 0.2
# That assumption weighs as much as so many independent past editions.
_PRIOR_EDITIONS = 2.0
# The share of a draw's variance that is Gaussian; the rest is one past edition's error as it was.
_SMOOTHING = 0.25
# How often a region takes another's errors, since its own are few.
_BORROWED = 0.3
# A past error is measured against a total of at least this share of what the total came to.
_LEAST_SIZE = 0.5
# Where so many cases are due, a count is not zero by chance.
_SURELY_SOME = 10
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class Draws:
    """Joint draws for the latest dates of a triangle, as [draw, date, region].

    Attributes:
        final: The eventual totals.
        completeness: The expected share of them that is in, without counting noise.
        by_delay: [delay, region]: the estimate of that share, whatever the weekday.
    """

    final: np.ndarray
    completeness: np.ndarray
    by_delay: np.ndarray


def ladder_draws(triangle: Triangle, draws: int, rng: np.random.Generator) -> Draws:
    """Nowcast the dates that may still change."""
    past = triangle.editions[2:-1][-_REPLAYED[triangle.step] :]
    projection = project(triangle, np.append(past, len(triangle.dates) - 1))
    to_come = _to_come(triangle)[projection.delay]
    scale, systematic = _scales(projection, to_come, triangle.counts)
    # Errors are taken between square roots, where those of counts are about symmetric.
    shift = 0.5 if triangle.counts else _TINY
    roots = np.sqrt(projection.final + shift)
    scale = scale / (2 * roots)

    errors, revealed = _past_errors(triangle, past, projection, roots, scale, to_come)
    weights = 0.5 ** (np.arange(len(past))[::-1] / _MEMORY[triangle.step])
    # The errors of daily editions overlap, so a week of them counts as one.
    weights *= min(np.median(np.diff(triangle.editions)) * triangle.step / 7, 1)
    z = _resampled(errors, revealed, weights, draws, rng)

    now = np.s_[-1, : triangle.open_dates]
    so_far, falls = projection.reported[now], np.nanmin(triangle.changes, initial=0) < 0
    final = np.maximum((roots[now] + z * scale[now]).clip(0) ** 2 - shift, 0 if falls else so_far)
    if triangle.counts:
        final = so_far + (final - so_far).round()
    final = np.where(to_come[now] > 0, final, triangle.reported[::-1][now[1]])
    completeness = projection.completeness[now] * np.exp(-(z * systematic[now]).clip(-2, 2))
    completeness = completeness if falls else completeness.clip(0, 1)
    return Draws(final[:, ::-1], completeness[:, ::-1], projection.usual[-1])


def _past_errors(
    triangle: Triangle,
    past: np.ndarray,
    projection: Projection,
    roots: np.ndarray,
    scale: np.ndarray,
    to_come: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each past nowcast's standardised error, and how much of it has shown so far.

    A past nowcast is judged by today's, which has seen only a part of what was then to come. The
    arrays are [edition, age, region], and those that are given end with today's.
    """
    last, ages = len(triangle.dates) - 1, np.arange(triangle.open_dates)
    then, delay = np.s_[:-1, : len(ages)], projection.delay
    today = -1, np.minimum(ages + (last - past)[:, None], last)
    judged = (ages <= past[:, None])[..., None] & (to_come[then] > 0)
    # The error of a date with no report yet says nothing about that of a date with one.
    judged &= (delay[then] < 0) == (delay[-1, ages] < 0)
    # Nor does that of a zero which stood for a value that had not come.
    due = projection.completeness[then] * projection.final[today]
    blank = (projection.reported[then] == 0) & (due > _SURELY_SOME * triangle.counts)
    judged &= ~blank | (projection.reported[-1, ages] == 0)
    revealed = judged * (1 - to_come[today] / np.maximum(to_come[then], _TINY)).clip(0, 1)
    # Beside a nowcast of almost nothing any revision is endless, so its size is taken from today's.
    moving = _moving(projection, to_come)[then]
    least = _SYSTEMATIC * moving * np.sqrt(_LEAST_SIZE) * roots[today] / 2
    errors = (roots[today] - roots[then]) / np.maximum(scale[then], least)
    return np.where(revealed > 0, errors, 0), revealed


def _to_come(triangle: Triangle) -> np.ndarray:
    """By delay, the revision still to come as a share of the total. The last entry is for -1."""
    revision = triangle.revision_by_delay
    return np.append(revision[::-1].cumsum()[::-1][1:], [0, max(revision.sum(), 1)])


def _moving(projection: Projection, to_come: np.ndarray) -> np.ndarray:
    """The share of each total that may still move: the mean of the usual one and its own."""
    return np.where(to_come > 0, (to_come + np.abs(1 - projection.completeness)) / 2, 0)


def _scales(
    projection: Projection, to_come: np.ndarray, counts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The error to expect of each final total, and of the log of its completeness."""
    level, share = projection.level, projection.completeness
    missing, moving = np.abs(1 - share), _moving(projection, to_come)
    of_share = (_SYSTEMATIC * moving) ** 2
    variance = of_share * level**2 + (level * (projection.delay < 0) * _SYSTEMATIC) ** 2
    if counts:
        variance += moving * (level + 0.5) + (missing * level) ** 2 / (share * level + TREND_SHAPE)
        variance += (missing * level) ** 2 / (missing * projection.evidence + 1) * share
        of_share = of_share + moving / (share * projection.evidence + 1)
    return np.sqrt(variance) + _TINY, np.sqrt(of_share)


def _resampled(
    errors: np.ndarray,
    revealed: np.ndarray,
    weights: np.ndarray,
    draws: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Standardised errors [draw, age, region], which go together as past ones did."""
    editions, ages, regions = errors.shape
    known = np.einsum("e,ear->ar", weights, revealed)
    shared = rng.standard_normal((draws, 1, 1)) + rng.standard_normal((draws, 1, regions))
    assumed = 0.5 * shared + np.sqrt(0.5) * rng.standard_normal((draws, ages, regions))
    trust = known / (known + _PRIOR_EDITIONS)
    z = np.sqrt(1 - trust) * assumed
    if editions:
        weights = weights / weights.sum()
        errors = errors / np.sqrt(np.einsum("e,ear->ar", weights, revealed**1.5) + _TINY)
        blend = np.tensordot(rng.standard_normal((draws, editions)) * np.sqrt(weights), errors, 1)
        # A past bias says how large the next one may be, but not its sign.
        bias = np.tensordot(weights, errors, 1)
        single = errors[rng.choice(editions, draws, p=weights)]
        single += (rng.standard_normal((draws, 1, 1)) - 1) * bias
        seen = np.sqrt(_SMOOTHING) * blend + np.sqrt(1 - _SMOOTHING) * single
        others = rng.integers(regions, size=(draws, 1, regions))
        donors = np.where(rng.random(others.shape) < _BORROWED, others, np.arange(regions))
        z += np.sqrt(trust) * np.take_along_axis(seen, donors, axis=2)
    # A scale learned from few errors is itself uncertain, as in Student's t.
    freedom = np.median(known) + _PRIOR_EDITIONS + 3
    return z * np.sqrt(freedom / rng.chisquare(freedom, (draws, 1, 1)))
