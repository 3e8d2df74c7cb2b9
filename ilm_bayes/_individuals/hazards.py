"""Who can infect whom, and how strongly: the terms of the model's one equation.

Every function of the parameters serves one draw in JAX and a batch in NumPy, as the parts of the
regional model do. A parameter is a number, or has the shape `[draw, 1]`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epibase._core import StandardPrior
from ilm_bayes._individuals.population import Design, Distances
from ilm_bayes._structure.contact import Exponential, Kernel, KernelPart
from ilm_bayes._structure.own import call_own, own_parameters
from ilm_bayes._structure.parameters import MEANINGS, Parameter
from ilm_bayes._structure.part import Array, Values, log_normal, namespace


@dataclass(frozen=True, eq=False)
class Hazards:
    """The hazard of j on i is susceptibility(i) × transmissibility(j) × kernel(i, j).

    Attributes:
        kernel: How it falls with distance, if distance counts.
        distances: Then the distances.
        links: By parameter, the sparse weights `[i, j]` of a group or a network.
        sparks: Whether infections also come from outside.
    """

    size: int
    kernel: KernelPart | None
    distances: Distances | None
    links: dict[str, Any]
    susceptibility: Design
    transmissibility: Design
    sparks: bool

    @cached_property
    def parameters(self) -> dict[str, Parameter]:
        """Each with its default prior. Those of the hazards are flat where data can put them."""
        found = {}
        if self.distances:
            found["alpha"] = Parameter(
                StandardPrior("Exponential", (2.0,)),
                "hazard per step from one case, where the kernel is 1",
            )
            found |= self._of_kernel(self.distances.typical)
        for name, links in self.links.items():
            # About one infection a step among all of a case's contacts.
            load = links.sum() / np.count_nonzero(links.sum(axis=0))
            meaning = f"hazard per step from one case, through the {name.removeprefix('alpha_')}"
            found[name] = Parameter(StandardPrior("Exponential", (float(load),)), meaning)
        if self.sparks:
            prior = StandardPrior("Exponential", (self.size / 2.0,))
            found["sparks"] = Parameter(prior, "hazard per step from outside", neutral=0.0)
        for covariates in (self.susceptibility, self.transmissibility):
            for (name, meaning), x in zip(
                covariates.meanings.items(), covariates.values.T, strict=True
            ):
                spread = 1.0 if set(x) == {0, 1} else 0.5 / x.std()
                found[name] = Parameter(
                    StandardPrior("Normal", (0.0, spread)), meaning, low=-np.inf, neutral=0.0
                )
        return found

    def _of_kernel(self, typical: float) -> dict[str, Parameter]:
        if isinstance(self.kernel, Kernel):
            return own_parameters(self.kernel.priors, "kernel")
        if isinstance(self.kernel, Exponential):
            meaning = "distance over which contact falls by a factor of e"
            return {"reach": Parameter(log_normal(3 * typical, 1.2), meaning, low=1e-12)}
        return {"beta": Parameter(StandardPrior("HalfNormal", (3.0,)), MEANINGS["beta"])}

    def by_distance(self, p: Values, distances: Array) -> Array:
        """The kernel's term of distance."""
        if isinstance(self.kernel, Kernel):
            return p["alpha"] * call_own(self.kernel.function, distances, self.kernel.priors, p)
        xp = namespace(distances, *p.values())
        if isinstance(self.kernel, Exponential):
            return p["alpha"] * xp.exp(-distances / p["reach"])
        return p["alpha"] * xp.exp(-p["beta"] * xp.log(distances))

    @staticmethod
    def factor(p: Values, covariates: Design, values: Array = None) -> Array:
        """Susceptibility or transmissibility: each individual's, or at covariates `values`."""
        values = covariates.values if values is None else values
        logs = sum(
            (p[name] * values[:, i] for i, name in enumerate(covariates.meanings)),
            np.zeros(len(values)),
        )
        return namespace(logs).exp(logs)

    def between(self, p: Values, i: np.ndarray, j: np.ndarray) -> dict[str, np.ndarray]:
        """By route, the hazard `[draw, pair]` of each j on its i."""
        both = self.factor(p, self.susceptibility, self.susceptibility.values[i]) * self.factor(
            p, self.transmissibility, self.transmissibility.values[j]
        )
        found = {}
        if self.distances:
            found["distance"] = both * self.by_distance(
                p, self.distances.distinct[self.distances.index[i, j]]
            )
        for name, links in self.links.items():
            found[name.removeprefix("alpha_")] = both * p[name] * (links[i, j] if len(i) else 0.0)
        return found


def as_columns(values: Values) -> dict[str, np.ndarray]:
    """Draws in the shape `[draw, 1]`."""
    return {name: np.reshape(x, (-1, 1)).astype(float) for name, x in values.items()}
