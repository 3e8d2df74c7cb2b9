"""The seam between models and methods.

A model, its priors and its data make a problem. A method asks the problem for a capability, and
never for its type or for a parameter by name. A kind of model joins by one subclass of `Problem`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import Stored, some_of
from epiinfer._problem.geometry import Geometry
from epiinfer._problem.particles import ParticleTarget
from epiinfer._problem.space import ScoreSpace, Space

Values = Mapping[str, np.ndarray]
"""Arrays by name, whose leading axes count draws."""
Ranges = Mapping[str, tuple[float, float]]
Trial = Callable[[int, int], tuple[dict[str, float], Any]]
"""From a seed and a number, true parameters and data that were simulated from them."""

DIFFERENTIATE = "a likelihood with a gradient"
SIMULATE = "a simulator"
FILTER = "a particle filter"
_SERVES = {
    DIFFERENTIATE: ("nuts", "laplace", "svi"),
    SIMULATE: ("abc", "neural", "classifier"),
    FILTER: ("pmcmc",),
}

_KINDS: dict[type, type[Problem]] = {}


def kind_of(model: object) -> type[Problem]:
    """The class of this model's problems."""
    for parent in type(model).__mro__:
        if parent in _KINDS:
            return _KINDS[parent]
    raise InputError(
        f"A {type(model).__name__} is no model that a method can fit. Give one of "
        f"{some_of(kind.__name__ for kind in _KINDS)}."
    )


def require_capability(method: str, needed: str, lacking: Mapping[str, str]) -> None:
    """Refuse a method that a model cannot serve, given the reason for each thing that it lacks."""
    if needed in lacking:
        others = [x for what, names in _SERVES.items() if what not in lacking for x in names]
        remedy = f"These methods would do: {', '.join(others)}." if others else "No method can."
        raise InputError(
            f"{method} needs {needed}, which this model lacks. {lacking[needed]} {remedy}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Problem(Stored):
    """One model with all settled that it takes from the data, its complete priors, and the data."""

    # For each capability that no such problem has, why not.
    never: ClassVar[Mapping[str, str]] = {}
    # Whether leave-one-out scores can rank such models, so that a comparison may hold several.
    ranked_by_loo: ClassVar[bool] = False
    # Parameters that span orders of magnitude, and are measured and drawn as logarithms.
    logarithmic: ClassVar[tuple[str, ...]] = ()
    # What a user can do about too many unknowns, and about data that no simulation resembles.
    to_shrink: ClassVar[str] = "make the model smaller"
    to_review: ClassVar[str] = "the model and its priors"

    model: Any
    priors: Any
    data: Any

    def __init_subclass__(cls, serves: type | None = None) -> None:
        super().__init_subclass__()
        if serves is not None:
            cls.serve(serves)

    @classmethod
    def serve(cls, model_type: type) -> None:
        """Be the kind of problem of such models."""
        _KINDS[model_type] = cls

    @classmethod
    def priors_for(cls, model: Any, priors: Any, **options: Any) -> Any:
        """The priors that a method keeps, with None as the default. Refuses what does not apply."""
        if priors is not None:
            raise InputError(f"A {type(model).__name__} holds its own priors. Leave these out.")
        if options:
            raise InputError(f"{some_of(options)} is no setting for this model. Leave it out.")

    @classmethod
    def of(cls, model: Any, priors: Any, data: Any, **options: Any) -> Problem:
        """The problem of data as a user gives them."""
        raise NotImplementedError

    @classmethod
    def trials(cls, model: Any, priors: Any, **design: Any) -> tuple[Any, Trial]:
        """Complete priors, and a source of problems with a known answer, for `calibrate`."""
        raise InputError(f"A {type(model).__name__} cannot simulate data to calibrate on.")

    # The parameters, each a single number.

    @property
    def free(self) -> tuple[str, ...]:
        """Those that are estimated."""
        raise NotImplementedError

    def sample_prior(self, count: int, seed: int) -> pd.DataFrame:
        """A row a draw, with the constants too."""
        raise NotImplementedError

    def scores(self, values: Values) -> dict[str, np.ndarray]:
        """The free parameters as normal scores, in which each prior is a standard normal."""
        raise NotImplementedError

    def from_scores(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """The inverse, from `[draw, free parameter]`, where the priors are independent."""
        raise NotImplementedError

    def log_priors(self, values: Values) -> dict[str, np.ndarray]:
        """The log prior of each free parameter, if the priors are independent."""
        return {}

    def derive(self, values: Values) -> dict[str, np.ndarray]:
        """Quantities that follow from the parameters."""
        return {}

    # Results.

    @property
    def lacking(self) -> Mapping[str, str]:
        """As `never`, with what only these data show."""
        return self.never

    @property
    def cells(self) -> int:
        """The numbers that a fit keeps for each draw, roughly."""
        raise NotImplementedError

    @property
    def identity(self) -> Any:
        """What two problems on the same data share if they have the same posterior."""
        return [self.model, self.priors]

    def fit(self, method: str, sites: Values, **extras: Any) -> Any:
        """The `Fit` of a built-in method's draws, each `[chain, draw, …]`."""
        raise NotImplementedError

    def fit_of_draws(self, method: str, draws: Any, **extras: Any) -> Any:
        """The same of draws from elsewhere, which are checked first."""
        raise NotImplementedError

    def hold_back(self, data: Any, rivals: Sequence[Self], days: int) -> Any:
        """The data, as they were given, without their last days."""
        raise InputError("These models are ranked by elpd_loo. Leave holdout out.")

    def score_holdout(self, early: Any) -> dict[str, float]:
        """Score the forecast of a fit to the data of `hold_back` on the rest."""
        raise NotImplementedError

    # Differentiate.

    def geometry(self) -> tuple[Geometry, Any]:
        """The sampler's coordinates, which hold the compiled code, and their inputs."""
        raise NotImplementedError

    def warnings(self, sites: Values) -> tuple[str, ...]:
        """Reasons to doubt the draws of a gradient method."""
        return ()

    # Simulate.

    def features(self, parameters: Any, seed: int) -> np.ndarray:
        """Simulate once for each row of parameters, and describe it as `[simulation, feature]`."""
        raise NotImplementedError

    def observed_features(self) -> np.ndarray:
        """The same of the data, as one row."""
        raise NotImplementedError

    def distances(self, features: np.ndarray, observed: np.ndarray) -> np.ndarray | None:
        """How unlike the data each simulation is; None if the methods are to learn that."""
        return None

    def space(self) -> Space:
        """Unbounded coordinates in which the prior is about a standard normal."""
        return ScoreSpace(self)

    def search_space(self) -> Space:
        """Those in which the posterior has the simplest shape."""
        return self.space()

    def own_ranges(self, ranges: Ranges) -> Ranges:
        """A user's ranges of parameters, checked and in the units of this problem."""
        return ranges

    def first_box(
        self, ranges: Ranges, joint: bool, seed: int
    ) -> tuple[Space, np.ndarray, np.ndarray]:
        """The axes of a grid search, and their low and high ends, before `ranges` are laid in."""
        space = self.search_space()
        positions = space.forward(self.sample_prior(4_000, seed))
        low, high = np.quantile(positions, [0.005, 0.995], axis=0)
        return space, low, high

    def match_total(
        self, space: Space, estimate: np.ndarray, errors: np.ndarray, seed: int
    ) -> tuple[np.ndarray, int]:
        """An estimate whose typical data are of the observed size, and the simulations spent."""
        return estimate, 0

    def pattern(self) -> Self:
        """This problem without the values of its data, for a network that serves many."""
        return self

    def like(self, model: Any, priors: Any, data: Any) -> Problem:
        """This pattern with other data, which are refused unless they have its shape."""
        raise NotImplementedError

    # Filter.

    def particle_target(self) -> ParticleTarget:
        """The posterior with a particle filter's estimate of the likelihood."""
        raise NotImplementedError
