"""One posterior in the sampler's coordinates: its compiled density, its modes and its draws."""

from __future__ import annotations

import functools
import threading
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from scipy import optimize

from epibase import InputError
from epibase._core import fingerprint
from ilm_bayes._methods.gradient.compiling import as_one_kernel, jit
from ilm_bayes._methods.gradient.reparameterisation import Inputs, Reparameterisation
from ilm_bayes._methods.gradient.starts import candidates
from ilm_bayes._methods.gradient.whitening import Whitening
from ilm_bayes._model.layout import Layout, lay
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._model.story import Story

# The least curvature trusted, relative to the last estimate.
_FLATTEST = 0.05
# Chains also start from modes within this many log units of the best.
_RIVAL_MODE = 4.0
_STARTS = 6
_FAILED = 1e100
_DESCRIBED_AT_ONCE = 25
_MOST_COMPILED = 16
# Beyond so many multiplications for a path, arithmetic outweighs the cost of dispatch.
_MOST_FUSED_WORK = 10**6


class Compiled:
    """The compiled functions of one model and layout; the data are their argument.

    Attributes:
        value_and_grad: Of the potential, which is minus the log density, by position.
        potential: For JAX to trace; its gradient is that of `value_and_grad`.
    """

    def __init__(self, coordinates: Any) -> None:
        """`coordinates` is a `Reparameterisation`, or its like for individuals."""
        self.coordinates = coordinates
        self.describe = jit(
            lambda inputs, many: jax.lax.map(functools.partial(coordinates.describe, inputs), many)
        )
        self._lock = threading.RLock()
        self._others: dict[Any, Any] = {}
        self._traced = jax.value_and_grad(
            lambda *given: -coordinates.log_density(*given), argnums=1
        )
        self.value_and_grad = jit(self._traced)
        self.potential = jax.custom_vjp(lambda inputs, position: self._traced(inputs, position)[0])
        self.potential.defvjp(
            lambda *given: self._traced(*given), lambda slope, by: (None, by * slope)
        )

    def fuse(self, inputs: Inputs) -> None:
        """Compile the gradient as one kernel, if the problem is small enough for that to pay."""
        steps, regions = inputs.data.counts.shape
        if steps * regions**2 <= _MOST_FUSED_WORK:
            self._traced = as_one_kernel(self._traced, inputs, np.zeros(self.coordinates.size))
            self.value_and_grad = jit(self._traced)

    def once(self, key: Any, build: Callable[[], Any]) -> Any:
        """A method's own compiled function. One thread builds it while the others wait."""
        with self._lock, jax.enable_x64(True):
            if key not in self._others:
                self._others[key] = build()
            return self._others[key]


_COMPILED: OrderedDict[Any, Compiled] = OrderedDict()
_LOCK = threading.Lock()


def compiled(model: ILM, priors: Priors, layout: Layout, steps: int) -> Compiled:
    """The code for this model, which other outbreaks of its size share."""
    structure = model._structure(steps)
    build = functools.partial(Reparameterisation, Story.of(structure, priors, layout))
    parts = (model.transmission, *model.reporting)
    dated = any(getattr(part, "dates", None) or getattr(part, "date", None) for part in parts)
    calendar = structure.frame.start if dated else structure.frame.start.weekday()
    try:
        undated = replace(model, start=None, origin=None, _shares=None)
        key = (fingerprint([undated, priors, calendar]), layout, steps)
    except InputError:
        return Compiled(build())
    with _LOCK:
        _COMPILED[key] = _COMPILED.pop(key) if key in _COMPILED else Compiled(build())
        if len(_COMPILED) > _MOST_COMPILED:
            _COMPILED.popitem(last=False)
        return _COMPILED[key]


@dataclass
class Posterior:
    """Compiled code, its data, and a count of the gradients taken."""

    code: Compiled
    inputs: Any
    gradients: int = 0

    @classmethod
    def of(cls, model: ILM, priors: Priors, outbreak: Outbreak, **laying: Any) -> Posterior:
        """The posterior of a prepared model. Takes the keywords of `lay`."""
        layout, data = lay(model._structure(outbreak.steps), priors, outbreak, **laying)
        code = compiled(model, priors, layout, outbreak.steps)
        inputs = jax.device_put(code.coordinates.inputs(data, outbreak))
        code.once("fuse", lambda: code.fuse(inputs))
        return cls(code, inputs)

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
            return float(value), gradient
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

    def steer_towards(self, position: np.ndarray) -> np.ndarray:
        """Steer for the epidemic at this position from now on, and give its new position."""
        coordinates = self.code.coordinates
        sites = {name: x[0, 0] for name, x in self.describe(position[None, None]).items()}
        self.inputs = jax.device_put(coordinates.headed_for(jax.device_get(self.inputs), sites))
        return np.where(np.arange(len(position)) < len(coordinates.free), position, 0.0)

    def candidates(self, rng: np.random.Generator) -> np.ndarray:
        """Positions at which the search for the mode may begin."""
        return candidates(self.code.coordinates, jax.device_get(self.inputs), rng)

    def rough_modes(
        self, rng: np.random.Generator, iterations: int
    ) -> list[tuple[float, np.ndarray]]:
        """Potentials and positions after a short descent from the most promising starts."""
        tried = self.candidates(rng)
        values = np.array([self.value_and_grad(x)[0] for x in tried])
        chosen, free = list(np.argsort(values)[:_STARTS]), self.code.coordinates.free
        if "t_stop" in free:
            # A late stop and none at all are rival modes, and no descent leads from one to the
            # other.
            by_time = np.array_split(np.argsort(tried[:, free.index("t_stop")]), _STARTS)
            chosen[_STARTS // 2 :] = [group[values[group].argmin()] for group in by_time]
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
        if self.code.coordinates.steers:
            for _ in range(2):
                best, others = self.descend(Whitening.around(self.steer_towards(best)), 200)[1], []
        # A tiny step first, since the scales are not known; none is taken to be wider than 1.
        whitening = self.by_curvature(Whitening.around(best), [best], 1e-4, flattest=1.0)
        starts = [best, *others]
        found = sorted(
            (self.descend(whitening._replace(centre=x), 200) for x in starts), key=lambda x: x[0]
        )
        modes = [x for value, x in found if value < found[0][0] + _RIVAL_MODE]
        whitening = self.by_curvature(Whitening.around(modes[0]), modes[:1], 1e-4, flattest=1.0)
        # A good part of a deviation sees past the corners at whole values of gamma and t_stop.
        return self.by_curvature(whitening, modes[:1], 0.3), modes
