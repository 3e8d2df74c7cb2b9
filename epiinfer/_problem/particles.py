"""A posterior as particle MCMC sees it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np


class ParticleTarget:
    """Coordinates in which the prior is a standard normal, and a filter's likelihood in them."""

    @property
    def size(self) -> int:
        """All coordinates."""
        raise NotImplementedError

    def positions(self, sites: Mapping[str, np.ndarray]) -> np.ndarray:
        """`[draw, coordinate]`, from the sites of a gradient method."""
        raise NotImplementedError

    def sites(
        self, positions: np.ndarray, paths: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The inverse, with the filter's latent paths if they are given."""
        raise NotImplementedError

    def log_likelihood(
        self, positions: np.ndarray, particles: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log of an unbiased estimate for each position, and one latent path each."""
        raise NotImplementedError
