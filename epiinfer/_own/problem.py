"""What the problems of users' models have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from epibase import InputError
from epibase._core import child_seed, some_of
from epiinfer._own.arrays import Shapes, as_data, assembled, features_of, flattened, label
from epiinfer._problem.problem import SIMULATE, Problem, Trial, Values, require_capability

if TYPE_CHECKING:
    from epiinfer._own.fit import ModelFit


@dataclass(frozen=True, eq=False, repr=False)
class OwnProblem(Problem):
    """Observations by name, from parameters that may be arrays.

    Attributes:
        trained_on: The observations that set a network's scales, if they are not these.
    """

    trained_on: Values | None = None

    @classmethod
    def of(cls, model: Any, priors: Any, data: Any, **options: Any) -> OwnProblem:
        problem = cls(model, None, as_data(data))
        problem.check()
        return problem

    @classmethod
    def trials(cls, model: Any, priors: Any, data: Any = None, **others: Any) -> tuple[None, Trial]:
        if others:
            raise InputError(
                f"{some_of(others)} is for an ILM. Leave it out; if your model needs to be told "
                "what to simulate, give data like that (data=…)."
            )
        like = cls.of(model, None, cls.example(model) if data is None else data)
        require_capability("calibrate", SIMULATE, like.lacking)
        return None, partial(_trial, like)

    @classmethod
    def example(cls, model: Any) -> dict[str, np.ndarray]:
        """Data that the model simulates when it is given none."""
        raise NotImplementedError

    def check(self) -> None:
        """Refuse data that the model cannot have given."""
        raise NotImplementedError

    @property
    def observed(self) -> Values:
        """The observations, NaN where unknown."""
        raise NotImplementedError

    @property
    def shapes(self) -> Shapes:
        """Of the parameters, constants included."""
        raise NotImplementedError

    @property
    def derived(self) -> tuple[str, ...]:
        """The single numbers that follow from the unknowns."""
        return ()

    def arrays_from_prior(self, count: int, seed: int) -> dict[str, np.ndarray]:
        """The draws of `sample_prior`, with each parameter as one array `[draw, …]`."""
        return assembled(dict(self.sample_prior(count, seed)), self.shapes)

    def simulate(self, values: Values, seed: int) -> dict[str, np.ndarray]:
        """The observations and what is derived, for each draw of the unknowns that are given."""
        raise NotImplementedError

    def completed(self, draws: Values) -> dict[str, np.ndarray]:
        """Draws `[chain, draw, …]` with all that follows from them."""
        raise NotImplementedError

    @property
    def cells(self) -> int:
        return sum(x.size for x in self.observed.values())

    def derive(self, values: Values) -> dict[str, np.ndarray]:
        return {name: values[name] for name in self.derived if name in values}

    def fit(self, method: str, sites: Values, **extras: Any) -> ModelFit:
        from epiinfer._own.fit import ModelFit

        if "log_likelihood" not in extras:
            sites = self.completed(assembled(sites, self.shapes) | self.others_in(sites))
        if extras.get("point"):
            at = self.completed(
                assembled({n: np.full((1, 1), x) for n, x in extras["point"].items()}, self.shapes)
            )
            extras["point"] |= {name: x.item() for name, x in self.derive(at).items()}
        return ModelFit(method, self.model, self.data, dict(sites), **extras)

    def others_in(self, values: Values) -> dict[str, np.ndarray]:
        """The unknowns among these values that are no parameters."""
        return {}

    def fit_of_draws(self, method: str, draws: Any, **extras: Any) -> ModelFit:
        given = {str(name): np.asarray(x, float) for name, x in dict(draws).items()}
        leading = {
            x.shape for name, x in flattened(given, self.shapes).items() if name in self.free
        }
        if set(self.free) - set(flattened(given, self.shapes)) or len(leading) != 1:
            raise InputError(f"{method} must give equally many draws of {some_of(self.free, 20)}.")
        if len(leading.pop()) == 1:
            given = {name: x[None] for name, x in given.items()}
        return self.fit(method, given, **extras)

    def features(self, parameters: Any, seed: int) -> np.ndarray:
        simulated = self.simulate(assembled(dict(parameters), self.shapes), seed)
        return features_of(simulated, self.trained_on or self.observed)

    def observed_features(self) -> np.ndarray:
        one = {name: x[None] for name, x in self.observed.items()}
        return features_of(one, self.trained_on or self.observed)

    def like(self, model: Any, priors: Any, data: Any) -> OwnProblem:
        other = self.of(model, priors, data)
        for name in {*self.data, *other.data}:
            ours, theirs = self.data.get(name), other.data.get(name)
            if name in self.observed and name in other.observed:
                ours, theirs = np.isnan(self.observed[name]), np.isnan(other.observed[name])
            if not np.array_equal(ours, theirs):
                raise InputError(
                    f"The network was trained for another {name}: other inputs, another shape or "
                    "other gaps. Train one for these data."
                )
        return replace(other, trained_on=self.observed)


def _trial(like: OwnProblem, seed: int, number: int) -> tuple[dict[str, float], Mapping[str, Any]]:
    """Parameters from the priors, and data of theirs with the inputs and the gaps of `like`."""
    values = like.arrays_from_prior(1, child_seed(seed, "truth", number))
    simulated = like.simulate(values, child_seed(seed, "data", number))
    data = dict(like.data)
    for name, pattern in like.observed.items():
        gaps = np.isnan(pattern)
        data[name] = (
            np.where(gaps, np.nan, simulated[name][0]) if gaps.any() else simulated[name][0]
        )
    truth = flattened(values, like.shapes) | like.derive(simulated)
    return {name: float(x[0]) for name, x in truth.items()}, data


def labels_of(shapes: Shapes) -> tuple[str, ...]:
    """Those of all entries."""
    return tuple(label(name, i) for name, shape in shapes.items() for i in np.ndindex(shape))
