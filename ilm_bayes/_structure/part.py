"""What all parts of the model have in common.

A part turns parameters into an array, with nothing but broadcasting. Each parameter ends in two
axes, of length one for a single number. So the same lines serve one draw in JAX and, with a leading
axis, a batch of epidemics in NumPy.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from epibase._core import DateLike, Prior, Settings, StandardPrior, as_date
from ilm_bayes._structure.parameters import Parameter
from ilm_bayes._structure.regions import Regions

Array = Any
"""A NumPy or a JAX array."""
Values = Mapping[str, Array]


def namespace(*arrays: Array) -> Any:
    """`jax.numpy` if any of the arrays is JAX's, and else NumPy."""
    jax = sys.modules.get("jax")
    # Another thread may be half way through importing JAX.
    kind = getattr(jax, "Array", ())
    return jax.numpy if jax and any(isinstance(x, kind) for x in arrays) else np


@dataclass(frozen=True, eq=False)
class Frame:
    """The steps and regions on which a part is laid.

    Attributes:
        regions: The regions.
        step: Days in a step.
        start: The date of step 0.
        steps: How many steps, step 0 included.
        rounded: Parameters whose corners are rounded off; see `share_before`.
    """

    regions: Regions
    step: int
    start: pd.Timestamp
    steps: int
    rounded: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        """What a step is called."""
        return "week" if self.step == 7 else "day"

    @property
    def moves(self) -> np.ndarray:
        """`[step, 1]`: the steps from which transmission leads to a next."""
        return np.arange(self.steps - 1)[:, None]

    @property
    def dates(self) -> pd.DatetimeIndex:
        """The date of each step."""
        return pd.date_range(self.start, periods=self.steps, freq=f"{self.step}D")

    def step_of(self, date: DateLike) -> float:
        """The time, in steps, at which this day begins. Step t ends at time t."""
        return ((as_date(date) - self.start).days - 1) / self.step

    def share_before(self, name: str, time: Array, begins: Array) -> Array:
        """The share of the step from `begins` on that lies before `time`.

        For a parameter that is sampled the corners are rounded over one step, as they would split
        the posterior at every whole number.
        """
        xp = namespace(time)
        if name not in self.rounded:
            return xp.clip(time - begins, 0, 1)
        centred = xp.clip(time - begins - 0.5, -1, 1)
        return 0.5 + centred - centred * xp.abs(centred) / 2


class Latent(NamedTuple):
    """An array of independent variates, such as the steps of a random walk."""

    shape: tuple[int, ...]
    degrees_of_freedom: float = math.inf

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Standard normal or Student's t draws, `[count, *shape]`."""
        if math.isinf(self.degrees_of_freedom):
            return rng.standard_normal((count, *self.shape))
        return rng.standard_t(self.degrees_of_freedom, (count, *self.shape))


class Part(Settings):
    """A piece of the model that can be swapped for another of its kind."""

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return {}

    def _latents(self, frame: Frame) -> dict[str, Latent]:
        return {}

    def _settled(self, frame: Frame, covariates: Mapping[str, np.ndarray]) -> Self:
        """This part with all fixed that it takes from the data, so that it can run past them."""
        return self

    def _by_day(self, lead: int) -> Self:
        """This part for daily steps, if it was given in weeks. Week 0 began `lead` days early."""
        return self


def log_normal(median: float, spread: float) -> StandardPrior:
    """The lognormal prior with this median."""
    return StandardPrior("LogNormal", (math.log(median), spread))


def typical_of(prior: float | Prior) -> float:
    """A constant, or the median of a prior."""
    return float(prior.quantile(0.5)) if isinstance(prior, Prior) else prior
