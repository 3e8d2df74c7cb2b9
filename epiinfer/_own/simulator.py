"""A model of which nothing is known but how to simulate it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import Prior, Settings, as_prior, child_rng, some_of, suggest
from epiinfer._own.arrays import Shapes, as_observed
from epiinfer._own.problem import OwnProblem
from epiinfer._problem.problem import DIFFERENTIATE, FILTER, Values

_ONLY_SIMULATES = "A SimulatorModel can only simulate."


@dataclass(frozen=True, eq=False)
class SimulatorModel(Settings):
    """Your own simulator, for the methods that need no likelihood.

    Attributes:
        simulate: Takes the parameters by name, each an array `[n]`, and a NumPy generator. Returns
            the observations by name, each an array `[n, …]`.
        priors: For each parameter a number, a NumPyro distribution or its text.

    Examples:
        >>> import epiweave as ew
        >>> def simulate(p, rng):
        ...     return {"cases": rng.poisson(p["rate"][:, None], (len(p["rate"]), 4))}
        >>> model = ew.SimulatorModel(simulate, {"rate": "Gamma(2, 0.1)"})
        >>> fit = ew.Classifier(model, rounds=3, simulations=2_000).fit({"cases": [9, 12, 8, 11]})
        >>> bool(8 < fit.estimate["rate"] < 12)
        True
    """

    simulate: Callable[[Mapping[str, np.ndarray], np.random.Generator], Mapping[str, Any]]
    priors: Mapping[str, Any]

    def __post_init__(self) -> None:
        if not callable(self.simulate) or not isinstance(self.priors, Mapping):
            raise InputError(
                "Give a function simulate(parameters, rng), and then the priors by name, as in "
                '{"beta": "LogNormal(-1, 0.5)"}.'
            )
        priors = {name: as_prior(name, prior) for name, prior in self.priors.items()}
        if not any(isinstance(prior, Prior) for prior in priors.values()):
            raise InputError(
                "No parameter has a distribution, so there is nothing to fit. Give one."
            )
        object.__setattr__(self, "priors", priors)


@dataclass(frozen=True, eq=False, repr=False)
class SimulatorProblem(OwnProblem, serves=SimulatorModel):
    """Independent priors, and a function."""

    never: ClassVar[Mapping[str, str]] = dict.fromkeys((DIFFERENTIATE, FILTER), _ONLY_SIMULATES)

    model: SimulatorModel

    @classmethod
    def example(cls, model: SimulatorModel) -> dict[str, np.ndarray]:
        return {name: x[0] for name, x in cls(model, None, {})._sample_run().items()}

    def _sample_run(self) -> dict[str, np.ndarray]:
        return self.simulate(self.arrays_from_prior(3, 0), 0)

    def check(self) -> None:
        if not self.observed:
            raise InputError("The data are empty. Give what was observed, by name.")
        self._sample_run()

    @cached_property
    def observed(self) -> Values:
        return {name: as_observed(name, value) for name, value in self.data.items()}

    @property
    def shapes(self) -> Shapes:
        return dict.fromkeys(self.model.priors, ())

    @cached_property
    def _free(self) -> dict[str, Prior]:
        return {name: x for name, x in self.model.priors.items() if isinstance(x, Prior)}

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(self._free)

    def sample_prior(self, count: int, seed: int) -> pd.DataFrame:
        drawn = {n: x.sample(count, child_rng(seed, "prior", n)) for n, x in self._free.items()}
        return pd.DataFrame(self.completed(drawn))

    def scores(self, values: Values) -> dict[str, np.ndarray]:
        return {name: prior.normal_score(values[name]) for name, prior in self._free.items()}

    def from_scores(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        pairs = zip(self._free.items(), scores.T, strict=True)
        return self.completed({name: prior.at_score(z) for (name, prior), z in pairs})

    def log_priors(self, values: Values) -> dict[str, np.ndarray]:
        return {name: prior.log_density(values[name]) for name, prior in self._free.items()}

    def completed(self, draws: Values) -> dict[str, np.ndarray]:
        shape = np.shape(draws[self.free[0]])
        return {
            n: np.full(shape, draws[n] if n in self._free else x, float)
            for n, x in self.model.priors.items()
        }

    def simulate(self, values: Values, seed: int) -> dict[str, np.ndarray]:
        count = len(values[self.free[0]])
        result = self.model.simulate(self.completed(values), child_rng(seed, "simulator"))
        if not isinstance(result, Mapping):
            raise InputError(
                f"Your simulator returned a {type(result).__name__}. Return arrays by name, as in "
                '{"cases": cases}.'
            )
        found = {}
        for name in self.observed or result:
            if name not in result:
                raise InputError(
                    f"The data have {name!r}, but your simulator returns {some_of(result)}. "
                    f"{suggest(name, result)}"
                )
            found[name] = np.asarray(result[name])
            wanted = (count, *self.observed.get(name, found[name][:1].sum(axis=0)).shape)
            if found[name].shape != wanted:
                raise InputError(
                    f"For {count} sets of parameters your simulator gave {name} the shape "
                    f"{found[name].shape}. The data need {wanted}."
                )
        return found
