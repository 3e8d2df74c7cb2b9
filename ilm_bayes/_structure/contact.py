"""Contact between regions: the kernel of equation 2."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epibase import InputError, read_flows
from epibase._core import Prior, some_of
from ilm_bayes._structure.own import call_own, own_parameters, own_priors
from ilm_bayes._structure.parameters import MEANINGS, Parameter
from ilm_bayes._structure.part import Array, Frame, Part, Values, log_normal, namespace, typical_of
from ilm_bayes._structure.regions import NO_PLACE, Regions


def _between_regions(prior: Prior, meaning: str, frame: Frame, low: float = 0.0) -> Parameter:
    """A kernel's parameter. It has no effect in a single region, which therefore needs no value."""
    if len(frame.regions) > 1:
        return Parameter(prior, meaning, low=low)
    return Parameter(1.0, meaning, low=low, neutral=1.0)


class KernelPart(Part):
    """Gives the weight of one infectious person in region j on region k."""

    name: ClassVar[str]
    # Whether the weights are per head of the infected region, as the paper's are.
    _per_head: ClassVar[bool] = True

    def _check(self, regions: Regions) -> None:
        """Refuse regions that this kernel cannot work with."""
        if np.isnan(regions.distances).any():
            raise InputError(NO_PLACE)

    def _weights(self, p: Values, regions: Regions) -> Array:
        """`[…, k, j]`. The diagonal is not used, and must be finite."""
        raise NotImplementedError


@dataclass(frozen=True)
class PowerLaw(KernelPart):
    """The paper's: contact falls as distance to the power of −`beta`."""

    name: ClassVar[str] = "power"

    def _check(self, regions: Regions) -> None:
        super()._check(regions)
        for k, j in np.argwhere(regions.distances + np.eye(len(regions)) == 0)[:1]:
            raise InputError(
                f"The distance between {regions.names[k]} and {regions.names[j]} is 0, and the "
                "power-law kernel needs a positive one. Merge the two regions, correct their "
                "coordinates, or set a minimum distance (min_distance, --min-distance)."
            )

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return {"beta": _between_regions(log_normal(1.5, 0.45), MEANINGS["beta"], frame)}

    def _weights(self, p: Values, regions: Regions) -> Array:
        return namespace(p["beta"]).exp(-p["beta"] * regions._log_distances)


@dataclass(frozen=True)
class Exponential(KernelPart):
    """Contact falls as exp(−distance / `reach`)."""

    name: ClassVar[str] = "exponential"

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        prior = log_normal(frame.regions._typical_distance / 2, 0.8)
        meaning = "distance over which contact falls by a factor of e"
        return {"reach": _between_regions(prior, meaning, frame, low=1e-12)}

    def _weights(self, p: Values, regions: Regions) -> Array:
        return namespace(p["reach"]).exp(-regions.distances / p["reach"])


@dataclass(frozen=True)
class Gravity(PowerLaw):
    """Travel from j to k is (N_j N_k) to the power `gravity`, over distance to the power `beta`.

    A person in j takes part in it by one in N_j. Populations count relative to their median.
    """

    name: ClassVar[str] = "gravity"
    _per_head: ClassVar[bool] = False

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        prior = log_normal(0.8, 0.3)
        gravity = _between_regions(prior, "power by which travel grows with population", frame)
        return super()._parameters(frame) | {"gravity": gravity}

    def _weights(self, p: Values, regions: Regions) -> Array:
        size = np.log(regions.population / np.median(regions.population))
        pull = namespace(p["gravity"]).exp(p["gravity"] * (size[:, None] + size) - size)
        return pull * super()._weights(p, regions)


@dataclass(frozen=True, eq=False, repr=False)
class Flows(KernelPart):
    """Contact follows the share of region j's people who travel to region k.

    Attributes:
        table: A file or a frame with the columns `from`, `to` and `flow`, in travellers a day or
            any other one unit. A pair that is not listed has no flow.
    """

    name: ClassVar[str] = "flows"
    _per_head: ClassVar[bool] = False
    table: str | os.PathLike[str] | pd.DataFrame

    def __post_init__(self) -> None:
        object.__setattr__(self, "table", read_flows(self.table))

    def _check(self, regions: Regions) -> None:
        table: Any = self.table
        named = dict.fromkeys([*table["from"], *table["to"]])
        if unknown := [name for name in named if name not in regions.names]:
            raise InputError(
                f"The flows name {some_of(unknown)}, which the regions table lacks. Spell them as "
                "it does, or leave their rows out."
            )
        if len(regions) > 1 and not (self._weights({}, regions) > 0).any():
            raise InputError("No flow joins two of the regions. Give flows above zero.")

    def _weights(self, p: Values, regions: Regions) -> Array:
        table: Any = self.table
        to, source = (pd.Index(regions.names).get_indexer(table[end]) for end in ("to", "from"))
        matrix = np.zeros((len(regions), len(regions)))
        matrix[to, source] = table["flow"]
        np.fill_diagonal(matrix, 0)
        return matrix / regions.population

    def __repr__(self) -> str:
        return f"Flows({len(self.table):,} pairs)"  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class Kernel(KernelPart):
    """Your own kernel.

    Attributes:
        function: Takes the matrix of distances, whose row is the infected region, and then its
            parameters by name. Gives each pair's weight, which `alpha1` multiplies. The diagonal
            is not used: within a region the hazard is `alpha0`. Write it with arithmetic and
            `jax.numpy`.
        priors: For each parameter a number, a NumPyro distribution or its text.

    Examples:
        >>> import epiweave as ew
        >>> from ilm_bayes.parts import Kernel
        >>> cauchy = Kernel(lambda d, r: 1 / (1 + (d / r) ** 2), {"r": "LogNormal(3, 0.7)"})
        >>> towns = ew.Regions(("A", "B"), [50_000, 20_000], [[0, 10], [10, 0]])
        >>> "r" in ew.Priors().scaled_to(ew.ILM(towns, kernel=cauchy), steps=40).free
        True
    """

    name: ClassVar[str] = "own"
    function: Callable[..., Any]
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", own_priors(self.function, self.priors))

    def _check(self, regions: Regions) -> None:
        super()._check(regions)
        p = {name: np.full((1, 1), typical_of(prior)) for name, prior in self.priors.items()}
        weights = self._weights(p, regions)
        within = np.diag(weights)
        if (within == 0).all() or (within == 1).all() or np.ptp(weights) == 0:
            return
        # A function of distance has a diagonal by accident, but a matrix of contacts means it.
        with np.errstate(all="ignore"):
            equally_near = self.function(np.ones(weights.shape), **p)
            is_a_matrix = np.allclose(equally_near, weights, rtol=1e-5, atol=0)
        if is_a_matrix:
            raise InputError(
                f"Your kernel is a matrix with the diagonal {some_of(f'{x:g}' for x in within)}, "
                "which would be ignored: a kernel weighs contact between regions, and within each "
                "the hazard is alpha0. If that is what you mean, set the diagonal to 0."
            )

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return own_parameters(self.priors, "kernel")

    def _weights(self, p: Values, regions: Regions) -> Array:
        # A zero on the unused diagonal would put NaN into the gradient of a power.
        return call_own(self.function, regions.distances + np.eye(len(regions)), self.priors, p)
