"""The model for individuals as a NumPyro program. This module imports JAX."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

from ilm_bayes._individuals.exposure import Exposure
from ilm_bayes._individuals.hazards import Hazards
from ilm_bayes._model.priors import Priors
from ilm_bayes._model.story import parameter_sites
from ilm_bayes._structure.part import Array

# Keeps the logarithm finite where a hazard underflows.
_LEAST_HAZARD = 1e-30


class Fate(dist.Distribution):
    """That an individual escapes the hazard `before`, and then is caught or not by the `last`."""

    pytree_data_fields = ("before", "last")
    support = dist.constraints.boolean

    def __init__(self, before: Array, last: Array) -> None:
        self.before, self.last = before, last
        super().__init__(jnp.shape(before), validate_args=False)

    def log_prob(self, value: Any) -> Any:
        """The log probability of its whole history."""
        caught = jnp.log(-jnp.expm1(-jnp.maximum(self.last, _LEAST_HAZARD)))
        return jnp.where(value, caught, -self.last) - self.before


def story(hazards: Hazards, priors: Priors, exposure: Exposure) -> None:
    """P(i is infected at t + 1) = 1 − exp(−susceptibility(i) × pressure(i, t) − sparks)."""
    p = parameter_sites(priors)

    # The pressure is a sum, over the infectious, of their transmissibility times the kernel.
    transmissibility = hazards.factor(p, hazards.transmissibility, exposure.covariates)
    pressure = sum(p[name] * (x @ transmissibility) for name, x in exposure.by_link.items())
    if hazards.distances:
        kernel = hazards.by_distance(p, exposure.distances)
        if kernel.ndim == 1:
            pressure += jnp.tensordot(exposure.by_distance, jnp.outer(kernel, transmissibility))
        else:
            pressure += (exposure.by_distance * kernel) @ transmissibility

    susceptibility = hazards.factor(p, hazards.susceptibility)
    before, last = susceptibility * pressure + p.get("sparks", 0.0) * exposure.at_risk
    with numpyro.plate("individual", hazards.size):
        numpyro.sample("infected", Fate(before, last), obs=exposure.caught)


def bind(hazards: Hazards, priors: Priors, exposure: Exposure) -> Callable[[], None]:
    """The story of this epidemic, as a model that needs no arguments."""

    def individual_ilm() -> None:
        """The individual-level model."""
        # JAX remembers the precision in which it first met an array.
        story(hazards, priors, copy.deepcopy(exposure))

    return individual_ilm
