"""The parameters as the simulation-based methods see them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from epibase._core import Stored


class Space(Stored):
    """A one-to-one map between parameters and unbounded positions `[draw, axis]`.

    Attributes:
        names: For each axis, the parameter that it stands for.
    """

    names: tuple[str, ...]
    # Whether the prior is exactly a standard normal.
    is_normal = False

    @property
    def problem_parts(self) -> tuple[Any, Any]:
        """The settled model and the complete priors of its problem."""
        raise NotImplementedError

    @property
    def labels(self) -> tuple[str, ...]:
        """What each axis measures: its parameter, or else a name of its own."""
        return self.names

    def forward(self, parameters: Any) -> np.ndarray:
        """The positions of parameters by name."""
        raise NotImplementedError

    def backward(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter; those that have no axis are at a typical value."""
        raise NotImplementedError

    def draw(self, position: np.ndarray, seed: int) -> dict[str, np.ndarray]:
        """The same, with those drawn from their priors."""
        return self.backward(position)

    def log_prior(self, position: np.ndarray) -> np.ndarray:
        """The prior's log density in these coordinates, up to a constant."""
        raise NotImplementedError

    def axis(self, name: str, values: Any) -> np.ndarray:
        """Values of one parameter on its axis, with the others at the origin."""
        points = np.linspace(-8, 8, 1_601)
        return np.interp(values, self.values(name, points), points)

    def values(self, name: str, position: np.ndarray) -> np.ndarray:
        """The inverse of `axis`."""
        return self.backward(np.outer(position, np.array(self.names) == name))[name]

    def by_prior(self, name: str, low: float, high: float, shares: np.ndarray) -> np.ndarray | None:
        """Quantiles of the prior on one axis, cut to two ends; None to fill it evenly."""
        from scipy import stats

        return np.asarray(stats.truncnorm.ppf(shares, low, high))


@dataclass(frozen=True, eq=False, repr=False)
class ScoreSpace(Space):
    """The normal scores of independent priors."""

    problem: Any
    is_normal = True

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The free parameters."""
        return tuple(self.problem.free)

    @property
    def problem_parts(self) -> tuple[Any, Any]:
        """The settled model and the complete priors of its problem."""
        return self.problem.model, self.problem.priors

    def forward(self, parameters: Any) -> np.ndarray:
        """The positions of parameters by name."""
        return np.column_stack(list(self.problem.scores(dict(parameters)).values()))

    def backward(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter."""
        return dict(self.problem.from_scores(position))

    def log_prior(self, position: np.ndarray) -> np.ndarray:
        """That of a standard normal."""
        return np.asarray(-(position**2).sum(axis=1) / 2)
