"""A posterior as the gradient methods see it."""

from __future__ import annotations

import threading
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from jax import Array

TRACING = threading.RLock()
"""NumPyro has one stack of handlers for all threads, so only one may run a model at a time."""


class Geometry:
    """A one-to-one map from unbounded positions to a model's unknowns, with their density.

    The data are `inputs`, any tree of arrays, so that compiled code serves all data of one shape.
    """

    @property
    def size(self) -> int:
        """All coordinates."""
        raise NotImplementedError

    @property
    def parameters(self) -> int:
        """So many first coordinates are parameters, and the rest latent variables."""
        return self.size

    @property
    def double(self) -> bool:
        """Whether it is worked out in double precision."""
        return True

    @property
    def rival_axis(self) -> int | None:
        """A coordinate along which modes may lie apart, with no descent from one to the other."""
        return None

    @property
    def adapts(self) -> bool:
        """Whether the latent coordinates count from a reference trajectory; see `adapted`."""
        return False

    def log_density(self, inputs: Any, position: Array) -> Array:
        """The log posterior with the Jacobian, up to a constant."""
        raise NotImplementedError

    def describe(self, inputs: Any, position: Array) -> dict[str, Array]:
        """The sites that a fit keeps."""
        raise NotImplementedError

    def candidates(self, inputs: Any, rng: np.random.Generator) -> np.ndarray:
        """Positions at which the search for the mode may begin."""
        raise NotImplementedError

    def adapted(self, inputs: Any, sites: dict[str, np.ndarray]) -> Any:
        """The inputs under which the latent coordinates of these sites are about 0."""
        raise NotImplementedError

    def may_fuse(self, inputs: Any) -> bool:
        """Whether its gradient is tested, and small enough, to be compiled as one kernel."""
        return False
