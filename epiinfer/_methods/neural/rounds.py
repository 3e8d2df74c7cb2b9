"""Where a later round simulates, and how its answer is taken back to the prior."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

# The last answer may be too narrow or off its place, so the proposal is wider and heavy-tailed.
_WIDER, _TAILS = 1.15, 8


class Proposal(NamedTuple):
    """A multivariate Student's t: position = centre + root @ whitened."""

    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def around(cls, positions: np.ndarray) -> Proposal:
        """A little wider than these draws."""
        covariance = np.atleast_2d(np.cov(positions.T)) + 1e-10 * np.eye(positions.shape[1])
        return cls(positions.mean(axis=0), _WIDER * np.linalg.cholesky(covariance))

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Whitened draws."""
        scale = np.sqrt(rng.chisquare(_TAILS, (count, 1)) / _TAILS)
        return np.asarray(rng.normal(size=(count, len(self.centre))) / scale)

    def position(self, whitened: np.ndarray) -> np.ndarray:
        """The positions that whitened draws stand for."""
        return np.asarray(self.centre + whitened @ self.root.T)

    def whiten(self, positions: np.ndarray) -> np.ndarray:
        """The inverse of `position`."""
        return np.linalg.solve(self.root, (positions - self.centre).T).T

    def log_density(self, whitened: np.ndarray) -> np.ndarray:
        """Up to a constant."""
        power = (_TAILS + len(self.centre)) / 2
        return np.asarray(-power * np.log1p((whitened**2).sum(axis=1) / _TAILS))


def reweigh(
    draws: np.ndarray, log_weights: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Resample by importance weights, and say how many independent draws those are worth.

    The weights are truncated as by Ionides (2008), so that no stray draw takes them all.
    """
    log_weights = np.nan_to_num(log_weights, nan=-np.inf, neginf=-np.inf)
    weights = np.exp(log_weights - log_weights.max())
    weights = np.minimum(weights, np.sqrt(len(weights)) * weights.mean())
    weights /= weights.sum()
    return rng.choice(draws, count, p=weights), float(1 / (weights @ weights))
