"""A linear map under which the posterior is nearly a standard normal: NUTS's mass matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Array = Any
"""A NumPy array, or JAX's while a sampler is traced."""

# The pull of a ridge, in draws, towards leaving a direction as it is.
_RIDGE_DRAWS = 10


class Whitening(NamedTuple):
    """position = centre + root @ z. A `root` with one axis is the diagonal of that matrix."""

    centre: Array
    root: Array

    @classmethod
    def around(cls, centre: np.ndarray) -> Whitening:
        """No change but a shift."""
        return cls(centre, np.ones(len(centre)))

    def single(self) -> Whitening:
        """With its matrix in single precision, which halves the time to apply it."""
        return self._replace(root=self.root.astype(np.float32))

    def position(self, z: Array) -> Array:
        """The position that a whitened vector stands for."""
        if self.root.ndim == 1:
            return self.centre + self.root * z
        return self.centre + self.root @ z.astype(self.root.dtype)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        """A gradient by position, as one by the whitened vector."""
        return gradient * self.root if self.root.ndim == 1 else gradient @ self.root

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Positions of standard normal vectors."""
        return np.array([self.position(z) for z in rng.normal(size=(count, len(self.centre)))])

    def by_curvature(
        self,
        gradient: Callable[[np.ndarray], np.ndarray],
        points: np.ndarray,
        step: float,
        flattest: float,
    ) -> Whitening:
        """Correct the map by the mean Hessian at these positions, from differences of gradients.

        `step` is in whitened units, and no curvature under `flattest` is trusted.
        """
        root = np.diag(self.root) if self.root.ndim == 1 else self.root
        rises = [
            np.mean([gradient(x + move) - gradient(x - move) for x in points], axis=0)
            for move in step * root.T
        ]
        return self._replace(
            root=root @ _power(np.array(rises) @ root / (2 * step), -0.5, flattest)
        )

    def by_draws(self, z: np.ndarray, gradients: np.ndarray) -> Whitening:
        """Correct the map by the spread of whitened draws and of their gradients.

        The geometric mean of the draws' covariance and the gradients' inverse covariance is exact
        for a Gaussian from few draws.
        """
        centred = (x - x.mean(axis=0) for x in (z, gradients))
        spread, pull = ((x.T @ x + _RIDGE_DRAWS * np.eye(len(x.T))) / len(x) for x in centred)
        half = _power(pull, 0.5)
        return self._replace(
            root=self.root @ _power(pull, -0.5) @ _power(half @ spread @ half, 0.25)
        )


def _power(matrix: np.ndarray, exponent: float, least: float = 1e-12) -> np.ndarray:
    """A power of a nearly symmetric matrix, whose eigenvalues count by their size."""
    values, axes = np.linalg.eigh((matrix + matrix.T) / 2)
    return (axes * np.maximum(np.abs(values), least) ** exponent) @ axes.T
