"""One round of the grid search: simulate over a grid, classify, and lay the next grid."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from epibase import InputError
from epibase._core import Stored, child_seed
from epiinfer._problem.problem import Problem
from epiinfer._problem.space import Space

_NEIGHBOURS = 0.5  # share of the held-out simulations whose errors stand for the data's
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
        self, count: int, rng: np.random.Generator, space: Space | None, even: Collection[str] = ()
    ) -> tuple[np.ndarray, np.ndarray]:
        """Positions in the box and their levels, each `[simulation, axis]`.

        They cover the cells evenly. Given the `space`, they follow the prior along each axis but
        those named `even`, so that an axis which the data ignore does not drift.
        """
        cells, width = self._cells(count, rng), self.high - self.low
        shares = (cells + rng.random(cells.shape)) / self.levels
        positions = self.low + width * shares
        for i, name in enumerate(space.names if space else ()):
            if space and name not in even:
                drawn = space.by_prior(name, self.low[i], self.high[i], shares[:, i])
                if drawn is not None:
                    positions[:, i] = drawn.clip(self.low[i], self.high[i])
        levels = (positions - self.low) / width * self.levels
        return positions, levels.astype(int).clip(0, self.levels - 1)

    def _cells(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Levels `[simulation, axis]` that visit every cell once before any twice."""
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
    problem: Problem, ranges: Mapping[str, tuple[float, float]], levels: int, joint: bool, seed: int
) -> tuple[Space, Grid]:
    """The axes, and a grid over `ranges`, or else over what the problem suggests."""
    ranges = problem.own_ranges(ranges)
    space, low, high = problem.first_box(ranges, joint, seed)
    if not space.names or set(ranges) - set(space.names):
        raise InputError(
            "The grid needs a free parameter, and only a free one can have a range. Free are: "
            f"{', '.join(problem.free)}."
        )
    for name, ends in ranges.items():
        low[space.names.index(name)], high[space.names.index(name)] = space.axis(name, ends)
    return space, Grid(low, np.maximum(high, low + 1e-6), levels)


def simulate_batch(problem: Problem, space: Space, positions: np.ndarray, seed: int) -> np.ndarray:
    """Features of one simulation at each position; other free parameters come from the prior."""
    return problem.features(space.draw(positions, seed), child_seed(seed, "run"))


def nearby_errors(
    grid: Grid, estimate: np.ndarray, held_out: np.ndarray, truth: np.ndarray
) -> np.ndarray:
    """Truth minus estimate, for the held-out simulations whose estimates are nearest the data's."""
    distance = (((held_out - estimate) / (grid.high - grid.low)) ** 2).sum(axis=1)
    nearest = np.argsort(distance)[: max(int(_NEIGHBOURS * len(distance)), 30)]
    return truth[nearest] - held_out[nearest]
