"""Metropolis–Hastings chains whose likelihood is a particle filter's estimate."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from epiinfer._problem.particles import ParticleTarget

# Most proposals are independent of the chain's place, as those go furthest for one filter.
_INDEPENDENT_SHARE = 0.75
# A proposal with light tails would leave a chain stuck in those of the posterior.
_TAILS, _WIDER = 6, 1.1
# Sherlock et al. (2015) found this scale best for a random walk on a noisy likelihood.
_WALK_SCALE = 2.56


class ParticleChains:
    """Chains that begin at some of the positions `guess`, and propose from their spread."""

    def __init__(
        self,
        target: ParticleTarget,
        guess: np.ndarray,
        chains: int,
        particles: int,
        rng: np.random.Generator,
        report: Callable[[], None],
    ) -> None:
        self.target, self.particles, self.rng, self.report = target, particles, rng, report
        self.filters = 0
        self.aim_at(guess)
        # Twice as far out as the guess, so that R-hat can tell if they have not met.
        self.positions = 2 * rng.choice(guess, chains) - guess.mean(axis=0)
        self.log_likelihood, self.paths = self._filter(self.positions)

    def aim_at(self, draws: np.ndarray) -> None:
        """Shape the proposals like these draws."""
        from scipy import stats

        size = draws.shape[1]
        covariance = np.atleast_2d(np.cov(draws.T)) + 1e-9 * np.eye(size)
        self.proposal = stats.multivariate_t(draws.mean(axis=0), _WIDER * covariance, df=_TAILS)
        self.step = np.linalg.cholesky(covariance) * _WALK_SCALE / np.sqrt(size)

    def _filter(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self.filters += len(positions)
        return self.target.log_likelihood(positions, self.particles, int(self.rng.integers(2**31)))

    def _advance(self) -> np.ndarray:
        """One step of every chain; returns which of them moved."""
        here, rng = self.positions, self.rng
        independent = rng.random(len(here)) < _INDEPENDENT_SHARE
        there = np.where(
            independent[:, None],
            np.reshape(self.proposal.rvs(len(here), random_state=rng), here.shape),
            here + rng.normal(size=here.shape) @ self.step.T,
        )
        log_likelihood, paths = self._filter(there)
        log_ratio = ((here**2).sum(axis=1) - (there**2).sum(axis=1)) / 2
        log_ratio += np.where(
            independent, self.proposal.logpdf(here) - self.proposal.logpdf(there), 0
        )
        # The chain keeps its old estimate, which is what makes it exact.
        moved = log_likelihood + log_ratio > self.log_likelihood + np.log(rng.random(len(here)))
        self.positions = np.where(moved[:, None], there, here)
        self.log_likelihood = np.where(moved, log_likelihood, self.log_likelihood)
        self.paths = np.where(moved.reshape(-1, *[1] * (paths.ndim - 1)), paths, self.paths)
        self.report()
        return moved

    def draw(self, draws: int, thin: int) -> dict[str, Any]:
        """`positions`, `paths`, `lp` and `acceptance_rate`, each on `[chain, draw]`."""
        kept = []
        for _ in range(draws):
            accepted = np.mean([self._advance() for _ in range(thin)], axis=0)
            log_posterior = self.log_likelihood - (self.positions**2).sum(axis=1) / 2
            kept.append((self.positions, self.paths, log_posterior, accepted))
        columns = (np.stack(column, axis=1) for column in zip(*kept, strict=True))
        return dict(zip(("positions", "paths", "lp", "acceptance_rate"), columns, strict=True))
