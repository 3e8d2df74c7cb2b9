"""Any NumPyro program as a model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import Settings, child_seed
from epiinfer._own.arrays import Shapes, assembled, flattened
from epiinfer._own.problem import OwnProblem, labels_of
from epiinfer._problem.geometry import Geometry
from epiinfer._problem.problem import FILTER, Values
from epiinfer._problem.space import Space

if TYPE_CHECKING:
    from epiinfer._own.fit import ModelFit
    from epiinfer._own.program import Program

# A prior's normal scores are straight between the quantiles at these, from so many draws.
_KNOTS, _PRIOR_DRAWS = np.arange(-3.5, 3.6, 0.5), 20_000


@dataclass(frozen=True, eq=False)
class NumPyroModel(Settings):
    """Your own NumPyro program, for every method that it can serve.

    Attributes:
        program: Each observed site takes its `obs` from the keyword argument of its own name, and
            is simulated when that is None. The data are its keyword arguments; NaN in an
            observation is a gap.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> import epiweave as ew
        >>> def program(cases=None):
        ...     rate = numpyro.sample("rate", dist.Gamma(2, 0.1))
        ...     numpyro.sample("cases", dist.Poisson(rate).expand([4]), obs=cases)
        >>> fit = ew.Nuts(ew.NumPyroModel(program)).fit({"cases": [9, 12, 8, 11]})
        >>> round(float(fit.estimate["rate"])), fit.verdict().ok
        (10, True)
    """

    program: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.program):
            raise InputError(f"The program is a {type(self.program).__name__}. Give a function.")


@dataclass(frozen=True, eq=False, repr=False)
class ProgramProblem(OwnProblem, serves=NumPyroModel):
    """A program and its keyword arguments."""

    never: ClassVar[Mapping[str, str]] = {FILTER: "None can be derived from a NumPyro program."}
    ranked_by_loo = True

    @classmethod
    def example(cls, model: NumPyroModel) -> dict[str, np.ndarray]:
        from epiinfer._own.program import simulate_once

        arguments = inspect.signature(model.program).parameters.values()
        if needed := [
            x.name for x in arguments if x.default is x.empty and x.kind is not x.VAR_KEYWORD
        ]:
            raise InputError(f"Your program needs {needed[0]}. Give data that hold it (data=…).")
        return simulate_once(model.program, [x.name for x in arguments])

    @property
    def function(self) -> Callable[..., Any]:
        """The program."""
        return self.model.program

    @cached_property
    def _program(self) -> Program:
        from epiinfer._own.program import program_for

        return program_for(self.function, self.data)

    def __getstate__(self) -> dict[str, Any]:
        # A worker traces and compiles for itself.
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def check(self) -> None:
        self._program.check(self.data)

    @property
    def lacking(self) -> Mapping[str, str]:
        return {**self.never, **self._program.sites.lacking}

    @cached_property
    def observed(self) -> Values:
        return self._program.observed(self.data)

    @property
    def shapes(self) -> Shapes:
        return self._program.sites.parameters

    @property
    def free(self) -> tuple[str, ...]:
        return labels_of(self.shapes)

    @property
    def derived(self) -> tuple[str, ...]:
        return tuple(name for name, shape in self._program.sites.derived.items() if shape == ())

    @property
    def cells(self) -> int:
        sites = self._program.sites
        return super().cells + sum(int(np.prod(x)) for x in (sites.latent | sites.derived).values())

    def others_in(self, values: Values) -> dict[str, np.ndarray]:
        latent = self._program.sites.latent
        return {name: x for name, x in values.items() if name in latent and name not in self.shapes}

    def sample_prior(self, count: int, seed: int) -> pd.DataFrame:
        drawn = self._program.sample_prior(self.data, count, seed)
        return pd.DataFrame(flattened(drawn, self.shapes))

    @cached_property
    def _quantiles(self) -> pd.DataFrame:
        from scipy.special import ndtr

        return self.sample_prior(_PRIOR_DRAWS, 0).quantile(ndtr(_KNOTS))

    def scores(self, values: Values) -> dict[str, np.ndarray]:
        from scipy.interpolate import make_interp_spline

        found = {}
        for name, x in flattened(values, self.shapes).items():
            knots, first = np.unique(self._quantiles[name], return_index=True)
            found[name] = make_interp_spline(knots, _KNOTS[first], k=min(len(knots) - 1, 1))(x)
        return {name: z.clip(-8, 8) for name, z in found.items()}

    def simulate(self, values: Values, seed: int) -> dict[str, np.ndarray]:
        latent = {name: x for name, x in values.items() if name in self._program.sites.latent}
        return self._program.run(self.data, latent, seed, (*self.observed, *self.derived))

    def completed(self, draws: Values) -> dict[str, np.ndarray]:
        leading, derived = next(iter(draws.values())).shape[:2], tuple(self._program.sites.derived)
        flat = {name: x.reshape(-1, *x.shape[2:]) for name, x in draws.items()}
        one, other = (self._program.run(self.data, flat, seed, derived) for seed in (0, 1))
        # What also depends on unknowns that were not estimated has no posterior here.
        fixed = {n: x for n, x in one.items() if np.array_equal(x, other[n], equal_nan=True)}
        return {**draws, **{name: x.reshape(*leading, *x.shape[1:]) for name, x in fixed.items()}}

    def fit(self, method: str, sites: Values, **extras: Any) -> ModelFit:
        from epiinfer._own.geometry import TERMS_OF

        if terms := {n: sites[TERMS_OF + n] for n in self.observed if TERMS_OF + n in sites}:
            extras["log_likelihood"] = terms
        return super().fit(
            method, {n: x for n, x in sites.items() if not n.startswith(TERMS_OF)}, **extras
        )

    def geometry(self) -> tuple[Geometry, Any]:
        from epiinfer._own.geometry import ProgramGeometry

        program = self._program
        program.geometry = program.geometry or ProgramGeometry(program, self.data)
        return program.geometry, program.inputs(self.data)

    def space(self) -> Space:
        return self._space

    @cached_property
    def _space(self) -> ProgramSpace:
        drawn = self.arrays_from_prior(4_000, child_seed(0, "space"))
        positions = self._program.unconstrained(self.data, drawn)
        low, centre, high = np.quantile(positions, [0.1587, 0.5, 0.8413], axis=0)
        return ProgramSpace(self, centre, (high - low) / 2)


@dataclass(frozen=True, eq=False, repr=False)
class ProgramSpace(Space):
    """NumPyro's unconstrained parameters, less their prior's centre and over its scale."""

    problem: ProgramProblem
    centre: np.ndarray
    scale: np.ndarray

    @property
    def names(self) -> tuple[str, ...]:  # type: ignore[override]
        """The entries of the parameters; a simplex has one fewer."""
        return labels_of(self.problem._program.sites.axes_of(self.problem.shapes))

    @property
    def problem_parts(self) -> tuple[Any, Any]:
        return self.problem.model, None

    def forward(self, parameters: Any) -> np.ndarray:
        problem = self.problem
        values = assembled(dict(parameters), problem.shapes)
        return np.asarray(
            (problem._program.unconstrained(problem.data, values) - self.centre) / self.scale
        )

    def _constrained(self, position: np.ndarray) -> tuple[Values, np.ndarray]:
        return self.problem._program.constrained(
            self.problem.data, self.centre + self.scale * position
        )

    def backward(self, position: np.ndarray) -> dict[str, np.ndarray]:
        return flattened(self._constrained(position)[0], self.problem.shapes)

    def log_prior(self, position: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self._constrained(position)[1], nan=-np.inf, neginf=-np.inf)

    def by_prior(self, name: str, low: float, high: float, shares: np.ndarray) -> np.ndarray:
        points = np.linspace(low, high, 500)
        log_density = self.log_prior(np.outer(points, np.array(self.names) == name))
        return np.interp(
            shares * (mass := np.exp(log_density - log_density.max()).cumsum())[-1], mass, points
        )
