"""The posterior of the model for individuals, in the form that the chains and the guide take."""

from __future__ import annotations

import weakref
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers
from numpyro.infer.util import log_density

from epiinfer._seam import TRACING, Geometry
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.exposure import Exposure
from ilm_bayes._individuals.hazards import Hazards
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._individuals.story import story
from ilm_bayes._model.priors import Priors
from ilm_bayes._problems.gradient.bounds import constrained, unconstrained
from ilm_bayes._structure.part import Array

_CANDIDATES = 60
# Other epidemics among the same individuals run on the same code, while their model lives.
_GEOMETRIES: weakref.WeakKeyDictionary[IndividualILM, dict[object, Geometry]] = (
    weakref.WeakKeyDictionary()
)


@dataclass(frozen=True, eq=False)
class _Unbounded(Geometry):
    """Each free parameter on its log or logit scale; alpha at the reference distance."""

    hazards: Hazards
    priors: Priors

    @property
    def free(self) -> tuple[str, ...]:
        return self.priors.free

    @property
    def size(self) -> int:
        return len(self.free)

    def _sites(self, position: Array) -> tuple[dict[str, Array], Array]:
        priors, log_jacobian = self.priors, jnp.zeros(())
        values = {name: priors[name] for name in priors._names}
        for i, name in enumerate(self.free):
            values[name], more = constrained(position[i], priors[name], *priors[name].bounds)
            log_jacobian += more
        if (scaled := priors._at_reference) in self.free:
            values[scaled] *= priors._to_unit_distance(values)
            log_jacobian += jnp.log(priors._to_unit_distance(values))
        return {name: values[name] for name in self.free}, log_jacobian

    def log_density(self, inputs: Exposure, position: Array) -> Array:
        sites, log_jacobian = self._sites(position)
        with TRACING:
            return (
                log_density(story, (self.hazards, self.priors, inputs), {}, sites)[0] + log_jacobian
            )

    def describe(self, inputs: Exposure, position: Array) -> dict[str, Array]:
        model = handlers.substitute(
            partial(story, self.hazards, self.priors), self._sites(position)[0]
        )
        with TRACING:
            trace = handlers.trace(model).get_trace(inputs)
        terms = trace["infected"]["fn"].log_prob(inputs.caught).astype(jnp.float32)
        return {name: trace[name]["value"] for name in self.priors._names} | {
            "log_likelihood": terms
        }

    def candidates(self, inputs: Exposure, rng: np.random.Generator) -> np.ndarray:
        columns = [
            unconstrained(prior.quantile(rng.uniform(0.01, 0.9, _CANDIDATES)), prior, *prior.bounds)
            for prior in (self.priors[name] for name in self.free)
        ]
        return np.column_stack(columns)


def geometry_of(
    model: IndividualILM, priors: Priors, data: Individuals
) -> tuple[Geometry, Exposure]:
    """The coordinates of a prepared model, and their inputs."""
    exposure = model._exposure(data)
    key = (priors, tuple(np.shape(x) for x in jax.tree.leaves(exposure)))
    known = _GEOMETRIES.setdefault(model, {})
    return known.setdefault(key, _Unbounded(model._hazards, priors)), exposure
