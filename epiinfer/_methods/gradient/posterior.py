"""One posterior in the sampler's coordinates: its compiled density, its modes and its draws."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from scipy import optimize

from epibase import InputError
from epiinfer._methods.gradient.compiling import as_one_kernel, jit
from epiinfer._methods.gradient.whitening import Whitening
from epiinfer._problem.geometry import Geometry
from epiinfer._problem.problem import Problem

# The least curvature trusted, relative to the last estimate.
_FLATTEST = 0.05
# Chains also start from modes within this many log units of the best.
_RIVAL_MODE = 4.0
_STARTS = 6
_FAILED = 1e100
_DESCRIBED_AT_ONCE = 25
_LOCK = threading.Lock()


class Compiled:
    """The compiled functions of one geometry; the data are their argument.

    Attributes:
        value_and_grad: Of the potential, which is minus the log density, by position.
        potential: For JAX to trace; its gradient is that of `value_and_grad`.
    """

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.describe = jit(
            lambda inputs, many: jax.lax.map(functools.partial(geometry.describe, inputs), many)
        )
        self._lock = threading.RLock()
        self._others: dict[Any, Any] = {}
        self._traced = jax.value_and_grad(lambda *given: -geometry.log_density(*given), argnums=1)
        self.value_and_grad = jit(self._traced)
        self.potential = jax.custom_vjp(lambda inputs, position: self._traced(inputs, position)[0])
        self.potential.defvjp(
            lambda *given: self._traced(*given), lambda slope, by: (None, by * slope)
        )

    def precision(self) -> Any:
        """A context in which this thread works as the geometry needs."""
        return jax.enable_x64(self.geometry.double)

    def fuse(self, inputs: Any) -> None:
        """Compile the gradient as one kernel, if the geometry allows it."""
        if self.geometry.may_fuse(inputs):
            self._traced = as_one_kernel(self._traced, inputs, np.zeros(self.geometry.size))
            self.value_and_grad = jit(self._traced)

    def once(self, key: Any, build: Callable[[], Any]) -> Any:
        """A method's own compiled function. One thread builds it while the others wait."""
        with self._lock, self.precision():
            if key not in self._others:
                self._others[key] = build()
            return self._others[key]


@contextlib.contextmanager
def posterior_of(problem: Problem) -> Iterator[Posterior]:
    """A problem's posterior, to be used within the context."""
    geometry, inputs = problem.geometry()
    with _LOCK:
        # The code lives for as long as the model keeps its geometry.
        if "_code" not in vars(geometry):
            vars(geometry)["_code"] = Compiled(geometry)
    code = vars(geometry)["_code"]
    with code.precision():
        inputs = jax.device_put(inputs)
        code.once("fuse", lambda: code.fuse(inputs))
        yield Posterior(code, inputs)


@dataclass
class Posterior:
    """Compiled code, its data, and a count of the gradients taken."""

    code: Compiled
    inputs: Any
    gradients: int = 0

    def describe(self, positions: np.ndarray) -> dict[str, np.ndarray]:
        """The sites at the positions `[chain, draw, coordinate]`, on the same two axes."""
        flat = np.concatenate(positions)
        padded = np.resize(
            flat, (-(-len(flat) // _DESCRIBED_AT_ONCE), _DESCRIBED_AT_ONCE, flat.shape[1])
        )
        each = [jax.device_get(self.code.describe(self.inputs, many)) for many in padded]
        joined = {name: np.concatenate([x.pop(name) for x in each]) for name in list(each[0])}
        return {
            name: x[: len(flat)].reshape(*positions.shape[:2], *x.shape[1:])
            for name, x in joined.items()
        }

    def value_and_grad(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density and its gradient; a huge value where either is not finite."""
        self.gradients += 1
        value, gradient = map(np.asarray, self.code.value_and_grad(self.inputs, position))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient.astype(float)
        return _FAILED, np.zeros(len(position))

    def by_curvature(
        self, whitening: Whitening, points: Any, step: float, flattest: float = _FLATTEST
    ) -> Whitening:
        """Correct a whitening by the mean Hessian at these points."""
        return whitening.by_curvature(lambda x: self.value_and_grad(x)[1], points, step, flattest)

    def descend(self, start: Whitening, iterations: int) -> tuple[float, np.ndarray]:
        """Run L-BFGS from a whitening's centre, in its coordinates."""

        def whitened(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = self.value_and_grad(start.position(z))
            return value, start.pull_back(gradient)

        options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "ftol": 1e-9}
        found = optimize.minimize(
            whitened, 0 * start.centre, jac=True, method="L-BFGS-B", options=options
        )
        return float(found.fun), start.position(found.x)

    def adapt_to(self, position: np.ndarray) -> np.ndarray:
        """Count the latent coordinates from this position from now on, and give its new place."""
        geometry = self.code.geometry
        sites = {name: x[0, 0] for name, x in self.describe(position[None, None]).items()}
        self.inputs = jax.device_put(geometry.adapted(jax.device_get(self.inputs), sites))
        return np.where(np.arange(len(position)) < geometry.parameters, position, 0.0)

    def candidates(self, rng: np.random.Generator) -> np.ndarray:
        """Positions at which the search for the mode may begin."""
        return self.code.geometry.candidates(jax.device_get(self.inputs), rng)

    def rough_modes(
        self, rng: np.random.Generator, iterations: int
    ) -> list[tuple[float, np.ndarray]]:
        """Potentials and positions after a short descent from the most promising starts."""
        tried = self.candidates(rng)
        values = np.array([self.value_and_grad(x)[0] for x in tried])
        chosen = list(np.argsort(values)[:_STARTS])
        if (axis := self.code.geometry.rival_axis) is not None:
            groups = np.array_split(np.argsort(tried[:, axis]), _STARTS)
            chosen[_STARTS // 2 :] = [group[values[group].argmin()] for group in groups]
        rough = sorted(
            (self.descend(Whitening.around(tried[i]), iterations) for i in dict.fromkeys(chosen)),
            key=lambda x: x[0],
        )
        if rough[0][0] >= _FAILED:
            if any(np.isfinite(self.code.value_and_grad(self.inputs, x)[0]) for x in tried):
                raise InputError(
                    "The model has a density, but its gradient is not a number. Look in your own "
                    "functions for a power, root or logarithm of 0, or use abc, which needs none."
                )
            raise InputError(
                "No parameter values that the priors allow fit these data. Widen the priors."
            )
        return rough

    def approximate(self, rng: np.random.Generator) -> tuple[Whitening, list[np.ndarray]]:
        """The Laplace approximation at the best mode found; and that mode with its close rivals."""
        rough = self.rough_modes(rng, 60)
        best = self.descend(Whitening.around(rough[0][1]), 200)[1]
        others = [x for _, x in rough[1:3]]
        if self.code.geometry.adapts:
            for _ in range(2):
                best, others = self.descend(Whitening.around(self.adapt_to(best)), 200)[1], []
        # A tiny step first, since the scales are not known; none is taken to be wider than 1.
        whitening = self.by_curvature(Whitening.around(best), [best], 1e-4, flattest=1.0)
        starts = [best, *others]
        found = sorted(
            (self.descend(whitening._replace(centre=x), 200) for x in starts), key=lambda x: x[0]
        )
        modes = [x for value, x in found if value < found[0][0] + _RIVAL_MODE]
        whitening = self.by_curvature(Whitening.around(modes[0]), modes[:1], 1e-4, flattest=1.0)
        # A good part of a deviation sees past small corners in the density.
        return self.by_curvature(whitening, modes[:1], 0.3), modes
