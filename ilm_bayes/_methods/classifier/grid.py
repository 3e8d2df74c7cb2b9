"""One round of the grid search: simulate over a grid, classify, and lay the next grid."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import Stored, child_rng, child_seed
from ilm_bayes._methods.coordinates import Coordinates
from ilm_bayes._methods.features import simulate_features
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, as_reported
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.parameters import EXTENSIONS, REGIONAL

_NEIGHBOURS = 0.5  # share of the held-out epidemics whose errors stand for the data's
_SHIFTS, _PER_SHIFT = 17, 200
MATCHING_SIMULATIONS = _SHIFTS * _PER_SHIFT
_OUTWARD = 0.6  # probability of an edge level at which the grid may move past that edge


@dataclass(frozen=True, eq=False)
class Grid(Stored):
    """A box in the search coordinates, cut into `levels` cells along each axis."""

    low: np.ndarray
    high: np.ndarray
    levels: int

    @property
    def centres(self) -> np.ndarray:
        """`[axis, level]`."""
        share = (np.arange(self.levels) + 0.5) / self.levels
        return self.low[:, None] + (self.high - self.low)[:, None] * share

    def fill(
        self, count: int, rng: np.random.Generator, coordinates: Coordinates | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Positions in the box and their levels, each `[epidemic, axis]`.

        They cover the cells evenly. Given `coordinates`, they follow the prior along each axis that
        is a plain parameter with no range of its own, so an axis that data ignore does not drift.
        """
        cells, width = self._cells(count, rng), self.high - self.low
        shares = (cells + rng.random(cells.shape)) / self.levels
        positions = self.low + width * shares
        for i, name in enumerate(coordinates.labels if coordinates else ()):
            if coordinates and name in coordinates.names and name not in coordinates.plain:
                law = coordinates.priors[name]
                ends = law.cdf(coordinates.values(name, np.array([self.low[i], self.high[i]])))
                drawn = coordinates.axis(name, law.quantile(ends[0] + np.ptp(ends) * shares[:, i]))
                positions[:, i] = drawn.clip(self.low[i], self.high[i])
        levels = (positions - self.low) / width * self.levels
        return positions, levels.astype(int).clip(0, self.levels - 1)

    def _cells(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Levels `[epidemic, axis]` that visit every cell once before any twice."""
        shape = (self.levels,) * len(self.low)
        if (size := self.levels ** len(self.low)) > count:
            return rng.permuted(np.tile(np.arange(count) % self.levels, (len(shape), 1)), axis=1).T
        order = np.concatenate([rng.permutation(size) for _ in range(-(-count // size))])
        return np.column_stack(np.unravel_index(order[:count], shape))

    def next(self, plausible: np.ndarray, probabilities: np.ndarray) -> Grid:
        """Shrink each axis to its plausible values `[draw, axis]`, with a margin.

        An axis at most halves. It passes its old bound, by half its new width, only on a side whose
        edge level is clearly the likeliest and which the plausible values reach.
        """
        width, (least, most) = self.high - self.low, np.quantile(plausible, [0.02, 0.98], axis=0)
        margin = np.maximum(0.12 * (most - least), (width / 2 - (most - least)) / 2)
        low, high = np.maximum(least - margin, self.low), np.minimum(most + margin, self.high)
        below = (probabilities[:, 0] > _OUTWARD) & (least < self.low + 0.05 * width)
        above = (probabilities[:, -1] > _OUTWARD) & (most > self.high - 0.05 * width)
        low, high = low - below * (high - low) / 2, high + above * (high - low) / 2
        return Grid(low, high, self.levels)

    def near(self, other: Grid) -> bool:
        """Whether no bound differs by more than 2% of its axis."""
        moves = np.abs([self.low - other.low, self.high - other.high])
        return bool((moves <= 0.02 * (self.high - self.low)).all())


def first_grid(
    model: ILM,
    priors: Priors,
    outbreak: Outbreak,
    ranges: Mapping[str, tuple[float, float]],
    levels: int,
    paper_only: bool,
    seed: int,
) -> tuple[Coordinates, Grid]:
    """The axes, and a grid over `ranges`, or else over what priors and curves both allow."""
    left_out = EXTENSIONS if paper_only else (*REGIONAL.values(), "report_floor")
    names = tuple(name for name in priors.free if name not in left_out or name in ranges)
    if not names or set(ranges) - set(names):
        raise InputError(
            "The grid needs a free parameter of transmission or reporting, and only a free one "
            f"can have a range. Free are: {', '.join(priors.free)}."
        )
    so_far = np.nansum(outbreak.counts.reshape(outbreak.steps, -1), axis=1).cumsum()
    early, half_way, late = np.searchsorted(so_far / so_far[-1], [0.05, 0.5, 0.9])
    coordinates = Coordinates(model, priors, names, max(int(half_way), 2), tuple(ranges))
    positions = coordinates.forward(priors.sample(4_000, seed=seed))
    low, high = np.quantile(positions, [0.025, 0.975], axis=0)

    suggested = {}
    if coordinates.labels[0] == "size":
        peak = np.log(np.nanmax(outbreak.counts / np.maximum(outbreak.spans, 1)) + 1)
        suggested["alpha0"] = np.array([peak - 3, 1.5 * peak + 5])
    ended = "t_stop" in names and late < 0.85 * outbreak.steps
    if ended and (np.nansum(outbreak.counts, axis=0) / model.regions.population).max() < 0.03:
        # The outbreak ended with most people untouched, so it was stopped.
        suggested["t_stop"] = coordinates.axis("t_stop", np.array([0.6 * early, late + 1.0]))
    for name, (least, most) in suggested.items():
        i = names.index(name)
        if max(low[i], least) < min(high[i], most):
            low[i], high[i] = max(low[i], least), min(high[i], most)

    for name, ends in ranges.items():
        least, most = priors[name].bounds
        if ends[0] < least or ends[1] > most:
            raise InputError(
                f"The range {ends} of {name} reaches past its prior, {priors[name]}. "
                "Narrow the range or widen the prior."
            )
        # On a log or logit scale a bound is infinitely far away.
        margin = 0.02 * (ends[1] - ends[0])
        inside = [ends[0] + margin * (ends[0] == least), ends[1] - margin * (ends[1] == most)]
        low[names.index(name)], high[names.index(name)] = coordinates.axis(name, inside)
    return coordinates, Grid(low, np.maximum(high, low + 1e-6), levels)


def simulate_batch(
    coordinates: Coordinates, outbreak: Outbreak, positions: np.ndarray, seed: int
) -> np.ndarray:
    """Features of one epidemic at each position; other free parameters come from the prior."""
    parameters = with_others(coordinates, positions, seed)
    return simulate_features(coordinates.model, outbreak, parameters, child_seed(seed, "run"))


def with_others(coordinates: Coordinates, positions: np.ndarray, seed: int) -> dict[str, Any]:
    """Parameters at the positions, with those that have no axis drawn from their priors."""
    priors, rng = coordinates.priors, child_rng(seed, "others")
    others = [name for name in priors.free if name not in coordinates.names]
    drawn = {name: priors[name].sample(len(positions), rng) for name in others}
    return coordinates.backward(positions, drawn)


def size_shift(
    coordinates: Coordinates, outbreak: Outbreak, estimate: np.ndarray, reach: float, seed: int
) -> float:
    """The move along the size axis, within `reach`, that makes the observed total the median.

    Small moves win where the total hardly depends on size, as when nearly everyone is infected.
    """
    shifts, losses = np.linspace(-reach, reach, _SHIFTS), []
    for shift in shifts:
        positions = np.tile(estimate + shift * np.eye(len(estimate))[0], (_PER_SHIFT, 1))
        parameters = with_others(coordinates, positions, seed)
        chunks = coordinates.model.simulate_chunks(parameters, outbreak.steps, seed=seed)
        totals = np.concatenate([as_reported(outbreak, x).sum(axis=(1, 2)) for x in chunks])
        miss = np.log((np.median(totals) + 1) / (np.nansum(outbreak.counts) + 1))
        losses.append(abs(miss) + 0.2 * abs(shift))
    return float(shifts[np.argmin(losses)])


def nearby_errors(
    grid: Grid, estimate: np.ndarray, held_out: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """Truth minus estimate, for the held-out epidemics whose estimates are nearest the data's."""
    distance = (((held_out - estimate) / (grid.high - grid.low)) ** 2).sum(axis=1)
    nearest = np.argsort(distance)[: max(int(_NEIGHBOURS * len(distance)), 30)]
    return truth[nearest] - held_out[nearest]
