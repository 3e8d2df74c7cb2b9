"""An outbreak as the arrays and sizes that the NumPyro model takes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from epibase import InputError
from epibase._core import Prior
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.parameters import REGIONAL
from ilm_bayes._structure.part import Array
from ilm_bayes._structure.structure import Structure
from ilm_bayes._structure.timing import Interval
from ilm_bayes._structure.transmission import Walk

# A stretch this long before the first case is summed up by one number.
_LEAST_QUIET_DAYS = 10
# About so many terms of luck are enough for the early growth and the importations.
_LUCK_TERMS, _LEAST_BLOCK_DAYS = 140, 4
_MANY_CASES = 1_000
# Infectiousness is followed for as long as this quantile of its prior needs.
_LONGEST_LEVEL = 0.999
# Steps without reports are skipped so many at a time, so that more outbreaks share compiled code.
_STEPS_ROUNDED = 8


@dataclass(frozen=True)
class Layout:
    """The sizes and choices that compiled code depends on.

    Attributes:
        window: Steps for which infectiousness is followed.
        block: Steps that share one term of luck.
        blocks: How many such blocks there are.
        quiet: Whether one latent size stands for a long stretch before the first case.
        exact: Whether the counts are the infections themselves.
        large: Whether the reports fix the size of the outbreak far more closely than chance does.
        longest_span: The most steps that one report covers.
        unreported: So many first steps have no report at all.
        scatters: The spreads, of those in `REGIONAL`, that are not zero.
    """

    window: int
    block: int
    blocks: int
    quiet: bool
    exact: bool
    large: bool
    longest_span: int
    unreported: int
    scatters: tuple[str, ...]


class Observations(NamedTuple):
    """The numbers of an outbreak. Others of the same `Layout` run on the same compiled code."""

    counts: Array  # [step, region], 0 where there is no report
    spans: Array  # [step, region] steps that each report covers
    shares: Array  # [region] of the first infections
    block_of_step: Array  # [step, block] one-hot, and all zero in the quiet stretch


def lay(
    structure: Structure,
    priors: Priors,
    outbreak: Outbreak,
    *,
    exact: bool = False,
    block: int | None = None,
) -> tuple[Layout, Observations]:
    """Choose the sizes for this outbreak, and gather its numbers."""
    (steps, regions), counts = outbreak.counts.shape, np.nan_to_num(outbreak.counts)
    if exact:
        _check_infections(structure, outbreak)
    quiet = int(np.argmax(counts.any(axis=1)))
    steady = structure.stops and not structure.imports and structure.arrivals is None and not exact
    quiet = min(quiet, steps - 2) if steady and quiet * outbreak.step >= _LEAST_QUIET_DAYS else 0
    noisy_steps = steps - 1 - quiet
    if isinstance(structure.transmission, Walk):
        if block is not None:
            raise InputError(
                "With a random walk, the process noise changes at its knots, so noise_block does "
                "not apply. Space the knots with --set every=… instead."
            )
        block = structure.transmission._block(structure.frame)
    elif block and outbreak._in_weeks:
        block *= 7
    shortest = math.ceil(_LEAST_BLOCK_DAYS / outbreak.step)
    block = block or max(math.ceil(noisy_steps / max(_LUCK_TERMS // regions, 4)), shortest)
    blocks = 0 if exact else math.ceil(noisy_steps / block)

    longest = {
        name: np.full(
            (1, 1), x.quantile(_LONGEST_LEVEL) if isinstance(x := priors[name], Prior) else x
        )
        for name in structure.generation._parameters(structure.frame)
    }
    layout = Layout(
        window=structure.generation._longest(longest, structure.frame),
        block=block,
        blocks=blocks,
        quiet=quiet > 0,
        exact=exact,
        large=bool(counts.sum() >= _MANY_CASES) and structure.arrivals is None,
        longest_span=int(outbreak.spans.max()),
        unreported=int(np.argmax(outbreak.spans.any(axis=1))) // _STEPS_ROUNDED * _STEPS_ROUNDED,
        scatters=scatters_of(priors),
    )
    origin = np.eye(regions)[outbreak.regions.index(outbreak.origin)]
    block_of_step = (np.arange(steps - 1)[:, None] - quiet) // block == np.arange(blocks)
    shares = origin if outbreak._shares is None else outbreak._shares
    return layout, Observations(
        counts.astype(int), outbreak.spans.astype(int), shares, 1.0 * block_of_step
    )


def scatters_of(priors: Priors) -> tuple[str, ...]:
    """The spreads, of those in `REGIONAL`, that are not zero."""
    spreads = dict.fromkeys(spread for name, spread in REGIONAL.items() if priors[name] is not None)
    return tuple(spread for spread in spreads if priors[spread] != 0)


def _check_infections(structure: Structure, outbreak: Outbreak) -> None:
    if structure.geometric_period:
        raise InputError(
            "The exact likelihood needs a fixed infectious period, as removals are not observed. "
            "Fit the counts as reports instead."
        )
    if structure.reporting or isinstance(structure.delay, Interval):
        raise InputError(
            "Infections that are observed have no delay and no reporting. Leave those out of the "
            "model, or fit the counts as reports."
        )
    for t, k in np.argwhere(outbreak.spans != 1)[:1]:
        raise InputError(
            f"The exact likelihood needs the infections of every step from the start, and "
            f"{outbreak.regions[k]} has none of its own on {outbreak.dates[t]:%Y-%m-%d}. Set the "
            "start to the first date, or fit the counts as reports."
        )
    if not outbreak.counts[0].any() and structure.arrivals is None:
        raise InputError(
            f"Nobody is infected at the start, {outbreak.start:%Y-%m-%d}. Set the start to the "
            "date of the first infections."
        )
