"""The coordinates in which a user's program is sampled. This module imports JAX."""

from __future__ import annotations

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.util import constrain_fn, potential_energy

from epiinfer._own.program import Data, Inputs, Program, split
from epiinfer._own.sites import entrywise, trace_of
from epiinfer._problem.geometry import TRACING, Geometry

TERMS_OF = "log likelihood of "
"""Before an observed site's name, the key of its terms among the sites of a fit."""

_CANDIDATES = 100


class ProgramGeometry(Geometry):
    """NumPyro's unconstrained space, with each real unknown in units of its prior's spread.

    The search for the mode takes no posterior to be much wider than 1, whatever the data's unit.
    """

    def __init__(self, program: Program, data: Data) -> None:
        self.program = program
        drawn, plain = program.unbounded_prior(data, 0)
        drawn = np.where(np.isfinite(drawn), drawn, 0.0)
        low, centre, high = np.quantile(drawn, [0.16, 0.5, 0.84], axis=0)
        self.centre = np.where(plain, centre, 0.0)
        self.scale = np.where(plain & (high > low), (high - low) / 2, 1.0)
        # The far tails of the priors make poor starts.
        trimmed = drawn.clip(*np.quantile(drawn, [0.02, 0.98], axis=0))
        self._typical, self._starts = ((x - self.centre) / self.scale for x in (centre, trimmed))

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def parameters(self) -> int:
        return sum(math.prod(self.program.order[name]) for name in self.program.sites.parameters)

    @property
    def double(self) -> bool:
        return self.program.double

    def _unconstrained(self, position: Any) -> dict[str, Any]:
        return split(self.centre + self.scale * position, self.program.order)

    def log_density(self, inputs: Inputs, position: Any) -> Any:
        with TRACING:
            return -potential_energy(
                self.program.model(inputs), (), {}, self._unconstrained(position)
            )

    def describe(self, inputs: Inputs, position: Any) -> dict[str, Any]:
        sites, model = self.program.sites, self.program.model
        with TRACING:
            values = constrain_fn(model(inputs), (), {}, self._unconstrained(position))
        trace = trace_of(model(inputs), 0, handlers.substitute(data=values))
        found = {n: jnp.asarray(trace[n]["value"]) for n in (*sites.latent, *sites.derived)}
        for name in (*sites.given, *sites.built_in):
            found[TERMS_OF + name] = entrywise(trace[name]["fn"]).log_prob(trace[name]["value"])
        return found

    def candidates(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        tried = rng.choice(self._starts, _CANDIDATES, replace=False)
        # Half of them leave out the noise of a long path, which makes poor starts too.
        tried[::2, self.parameters :] = self._typical[self.parameters :]
        return np.vstack([self._typical, np.zeros(self.size), tried])
