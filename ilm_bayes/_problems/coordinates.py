"""Unbounded coordinates in which the simulation-based methods search.

Data fix an epidemic's size far better than any one parameter, and in the paper's units the
parameters of one size lie on a thin curved ridge. So alpha0 is replaced by the log size to which
the epidemic grows, and alpha1 by its ratio to alpha0 at a typical distance. The others are on a log
or logit scale.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from epibase._core import child_rng
from epiinfer._seam import Space
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import MAX_STEPS
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.growth import POWER_STEPS, growth_rate, log_transmission, spectral_radius
from ilm_bayes._structure.structure import Structure

# The step of a finite difference.
_NUDGE = 1e-4


def unconstrain(values: Any, low: float, high: float) -> np.ndarray:
    """Log of the distance from `low`, or the logit of the place between two bounds."""
    if math.isinf(low):
        return np.asarray(values) if math.isinf(high) else np.log(np.subtract(high, values))
    if math.isinf(high):
        return np.log(np.maximum(np.subtract(values, low), 1e-300))
    share = np.clip(np.subtract(values, low) / (high - low), 1e-15, 1 - 1e-15)
    return np.log(share / (1 - share))


def constrain(position: np.ndarray, low: float, high: float) -> np.ndarray:
    """The inverse of `unconstrain`."""
    rise = np.exp(np.clip(position, -200, 200))
    if math.isinf(low):
        return position if math.isinf(high) else high - rise
    return low + rise if math.isinf(high) else low + (high - low) * (rise / (1 + rise))


@dataclass(frozen=True, eq=False)
class Coordinates(Space):
    """A one-to-one map between some free parameters and unbounded coordinates.

    Attributes:
        model: The model. One for individuals has no alpha0 or alpha1, so nothing is replaced.
        priors: Complete priors, which give the bounds and the constants.
        names: The parameters that have a coordinate.
        duration: The step at which size is measured, if transmission lasts that long.
        plain: Parameters that keep their own log or logit scale.
    """

    model: ILM
    priors: Priors
    names: tuple[str, ...]
    duration: float
    plain: tuple[str, ...] = ()

    @cached_property
    def _structure(self) -> Structure:
        # Growth does not depend on how long the epidemic runs.
        return self.model._structure(MAX_STEPS)

    @property
    def problem_parts(self) -> tuple[ILM, Priors]:
        """The settled model and the complete priors."""
        return self.model, self.priors

    def _recast(self, name: str) -> bool:
        return (
            name in self.names
            and name not in self.plain
            and self.priors[name].bounds == (0, math.inf)
        )

    @property
    def labels(self) -> tuple[str, ...]:
        """What each coordinate measures."""
        other = {"alpha0": "size", "alpha1": "coupling"}
        return tuple(other[n] if n in other and self._recast(n) else n for n in self.names)

    def _size_terms(self, p: Mapping[str, Any]) -> tuple[Any, Any]:
        offset = np.log(np.maximum(p["initial_infected"], 1) * np.maximum(p["p_report"], 1e-9))
        return np.clip(p.get("t_stop", self.duration), self.duration / 2, self.duration), offset

    def _reach(self, ratio: np.ndarray, p: Mapping[str, Any]) -> Any:
        """Infections a step per infectious person and unit of alpha0."""
        if not self._recast("alpha1"):
            return self.model.regions.population.max()
        return spectral_radius(self._structure, {**p, "alpha0": 1.0, "alpha1": ratio}, POWER_STEPS)

    def _bounds(self, name: str) -> tuple[float, float]:
        low, high = self.priors[name].bounds
        # A LogUniform spans orders of magnitude, so its logit is taken of the logarithm.
        return (math.log(low), math.log(high)) if self._logged(name) else (low, high)

    def _logged(self, name: str) -> bool:
        return getattr(self.priors[name], "family", "") == "LogUniform"

    def axis(self, name: str, values: Any) -> np.ndarray:
        """One parameter on its own log or logit scale."""
        return unconstrain(np.log(values) if self._logged(name) else values, *self._bounds(name))

    def values(self, name: str, position: np.ndarray) -> np.ndarray:
        """The inverse of `axis`."""
        inside = constrain(position, *self._bounds(name))
        return np.exp(inside) if self._logged(name) else inside

    def forward(self, parameters: Any) -> np.ndarray:
        """Coordinates `[draw, name]` of parameters in the paper's units."""
        p = {name: np.asarray(values) for name, values in dict(parameters).items()}
        stated = self.priors._stated(p)
        columns = {name: self.axis(name, stated[name]) for name in self.names}
        if self._recast("alpha1"):
            columns["alpha1"] = columns["alpha1"] - np.log(np.maximum(p["alpha0"], 1e-300))
        if self._recast("alpha0"):
            span, offset = self._size_terms(p)
            reach = self._reach(p["alpha1"] / p["alpha0"], p)
            growth = growth_rate(self._structure, p["alpha0"] * reach, p)
            columns["alpha0"] = growth * span + offset
        return np.column_stack(list(columns.values()))

    def by_prior(self, name: str, low: float, high: float, shares: np.ndarray) -> np.ndarray | None:
        """Quantiles of the prior on one axis, cut to two ends; None for size and coupling."""
        if name not in self.labels:
            return None
        ends = self.priors[name].cdf(self.values(name, np.array([low, high])))
        return self.axis(name, self.priors[name].quantile(ends[0] + np.ptp(ends) * shares))

    def draw(self, position: np.ndarray, seed: int) -> dict[str, np.ndarray]:
        """Every parameter, with the free ones that have no axis drawn from their priors."""
        rng = child_rng(seed, "others")
        others = [name for name in self.priors.free if name not in self.names]
        drawn = {name: self.priors[name].sample(len(position), rng) for name in others}
        return self._with_others(position, drawn)

    def backward(self, position: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter in the paper's units; those with no axis are at their medians."""
        others = [name for name in self.priors.free if name not in self.names]
        return self._with_others(position, {x: self.priors[x].quantile(0.5) for x in others})

    def _with_others(
        self, position: np.ndarray, others: Mapping[str, Any]
    ) -> dict[str, np.ndarray]:
        columns = dict(zip(self.names, position.T, strict=True))
        free = dict(others) | {name: self.values(name, u) for name, u in columns.items()}
        p = self.priors._complete(free, (len(position),))
        if self._recast("alpha0"):
            span, offset = self._size_terms(p)
            growth = np.clip((columns["alpha0"] - offset) / span, -3, 8)
            rate = np.exp(log_transmission(self._structure, growth, p))
            p["alpha0"] = np.nan_to_num(rate).clip(1e-9, 1e9) / self._reach(p["alpha1"], p)
        if self._recast("alpha1"):
            p["alpha1"] = p["alpha1"] * np.maximum(p["alpha0"], 1e-300)
        return p

    @np.errstate(all="ignore")
    def log_prior(self, position: np.ndarray) -> np.ndarray:
        """The priors' log density in these coordinates.

        The map is triangular once alpha1 counts relative to alpha0, so its Jacobian is the product
        of each parameter's slope by its own coordinate.
        """
        stated = self.priors._stated(self.backward(position))
        total = np.zeros(len(position))
        for i, name in enumerate(self.names):
            if name == "alpha1" and self._recast(name):
                slope = stated[name]
            elif name == "alpha0" and self._recast(name):
                moved = self.backward(position + _NUDGE * np.eye(len(self.names))[i])
                slope = (moved[name] - stated[name]) / _NUDGE
            else:
                slope = (self.values(name, position[:, i] + _NUDGE) - stated[name]) / _NUDGE
            total += self.priors[name].log_density(stated[name]) + np.log(np.abs(slope))
        return total
