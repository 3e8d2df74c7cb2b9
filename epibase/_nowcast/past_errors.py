"""Draws around the chain ladder, from the errors that it made in earlier editions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._nowcast.ladder import TREND_SHAPE, Projection, project
from epibase._nowcast.triangle import Triangle

# By the days of a period: the past editions that are replayed, and the half-life of their weight.
REPLAYED = {1: 70, 7: 40}
MEMORY = {1: 42.0, 7: 26.0}
# Before any error is seen, the revision to come is taken to be uncertain by this share of itself.
SYSTEMATIC = 0.2
# That assumption weighs as much as so many independent past editions.
PRIOR_EDITIONS = 2.0
# The share of a draw's variance that is Gaussian; the rest is one past edition's error as it was.
SMOOTHING = 0.5
# How often a region takes another's errors, since its own are few.
BORROWED = 0.5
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
    last, ages = len(triangle.dates) - 1, triangle.open_dates
    past = triangle.editions[2:-1][-REPLAYED[triangle.step] :]
    projection = project(triangle, np.array([*past, last]))
    to_come = _to_come(triangle)[projection.delay]
    scale, systematic = _scales(projection, to_come, triangle.counts)

    # A past nowcast is judged by today's, which has seen only a part of what was then to come.
    shift = np.minimum(np.arange(ages) + (last - past)[:, None], last)
    expected = projection.final
    errors = _root(expected[-1][shift], triangle) - _root(expected[:-1, :ages], triangle)
    errors *= 2 * _root(expected[:-1, :ages], triangle) / scale[:-1, :ages]
    revealed = 1 - to_come[-1][shift] / np.maximum(to_come[:-1, :ages], _TINY)
    judged = (np.arange(ages) <= past[:, None])[..., None] & (to_come[:-1, :ages] > 0)
    judged &= (projection.delay[:-1, :ages] < 0) == (projection.delay[-1, :ages] < 0)
    revealed = np.where(judged, revealed.clip(0, 1), 0)
    z = _resampled(np.where(revealed > 0, errors, 0), revealed, triangle.step, draws, rng)

    root = _root(expected[-1, :ages], triangle)
    final = np.maximum(root + z * scale[-1, :ages] / (2 * root), 0) ** 2 - _shift(triangle)
    so_far = projection.reported[-1, :ages]
    falls = np.nanmin(triangle.changes, initial=0) < 0
    final = np.maximum(final, 0 if falls else so_far)
    reported = triangle.reported[::-1][:ages]
    final = np.where(to_come[-1, :ages] > 0, final, reported)
    if triangle.counts:
        final = so_far + (final - so_far).round()
    completeness = projection.completeness[-1, :ages] * np.exp(
        -(z * systematic[-1, :ages]).clip(-2, 2)
    )
    completeness = completeness if falls else completeness.clip(0, 1)
    return Draws(final[:, ::-1], completeness[:, ::-1], projection.usual[-1])


def _shift(triangle: Triangle) -> float:
    return 0.5 if triangle.counts else _TINY


def _root(values: np.ndarray, triangle: Triangle) -> np.ndarray:
    return np.sqrt(values + _shift(triangle))


def _to_come(triangle: Triangle) -> np.ndarray:
    """By delay, the revision still to come as a share of the total. The last entry is for -1."""
    revision = triangle.revision_by_delay
    return np.append(revision[::-1].cumsum()[::-1][1:], [0, max(revision.sum(), 1)])


def _scales(
    projection: Projection, to_come: np.ndarray, counts: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The error to expect of each final total, and of the log of its completeness."""
    level, share = projection.level, projection.completeness
    missing = np.abs(1 - share)
    moving = np.where(to_come > 0, (to_come + missing) / 2, 0)
    of_share = (SYSTEMATIC * moving) ** 2
    variance = of_share * level**2 + (level * (projection.delay < 0) * SYSTEMATIC) ** 2
    if counts:
        variance += moving * (level + 0.5) + (missing * level) ** 2 / (share * level + TREND_SHAPE)
        variance += (missing * level) ** 2 / (missing * projection.evidence + 1) * share
        of_share = of_share + moving / (share * projection.evidence + 1)
    return np.sqrt(variance) + _TINY, np.sqrt(of_share)


def _resampled(
    errors: np.ndarray, revealed: np.ndarray, step: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Standardised errors [draw, age, region], which go together as past ones did."""
    editions, ages, regions = errors.shape
    weights = 0.5 ** (np.arange(editions)[::-1] / MEMORY[step])
    # Daily errors overlap, so a week of them counts as one.
    known = np.einsum("e,ear->ar", weights, revealed) * step / 7
    shared = rng.standard_normal((draws, 1, 1)) + rng.standard_normal((draws, 1, regions))
    assumed = 0.5 * shared + np.sqrt(0.5) * rng.standard_normal((draws, ages, regions))
    trust = known / (known + PRIOR_EDITIONS)
    z = np.sqrt(1 - trust) * assumed
    if editions:
        weights /= weights.sum()
        errors = errors / np.sqrt(np.einsum("e,ear->ar", weights, revealed**1.5) + _TINY)
        blend = np.tensordot(rng.standard_normal((draws, editions)) * np.sqrt(weights), errors, 1)
        # A past bias says how large the next one may be, but not its sign.
        bias = np.tensordot(weights, errors, 1)
        single = errors[rng.choice(editions, draws, p=weights)]
        single += (rng.standard_normal((draws, 1, 1)) - 1) * bias
        seen = np.sqrt(SMOOTHING) * blend + np.sqrt(1 - SMOOTHING) * single
        others = rng.integers(regions, size=(draws, 1, regions))
        donors = np.where(rng.random(others.shape) < BORROWED, others, np.arange(regions))
        z += np.sqrt(trust) * np.take_along_axis(seen, donors, axis=2)
    # A scale learned from few errors is itself uncertain, as in Student's t.
    freedom = np.median(known) + PRIOR_EDITIONS + 3
    return z * np.sqrt(freedom / rng.chisquare(freedom, (draws, 1, 1)))
