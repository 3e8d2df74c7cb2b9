"""Finding the posterior's mode and curvature, and running NumPyro's NUTS from there.

Chains run in threads around compiled code, so nothing global is changed: JAX's 64-bit mode is
switched on for each thread alone, and no extra devices are needed.

This module imports JAX: import it inside the function that fits.
"""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo
from scipy import optimize

from ilm_bayes._density import Arrays, Shape, evaluate

CHUNK = 25
_FLATTEST = 0.05  # least curvature trusted: no coordinate has a prior much wider than this allows
_RIVAL_MODE = 4.0  # chains also start from modes within this many log units of the best


@functools.cache
def _compiler_options() -> dict[str, Any]:
    """Those of our preferences that this XLA knows: they suit many small operations."""
    wanted = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_use_fusion_emitters": False}
    known = {}
    for name, value in wanted.items():
        with contextlib.suppress(jax.errors.JaxRuntimeError, ValueError):
            jax.jit(jnp.negative, compiler_options={name: value})(1.0)
            known[name] = value
    return known


class Compiled:
    """The compiled functions for one shape of problem; data and priors are their arguments."""

    def __init__(self, shape: Shape, max_tree_depth: int) -> None:
        def potential(data: Arrays, position: Any) -> Any:
            return -evaluate(shape, data, position)[0]

        def whitened(data: Arrays, centre: Any, root: Any) -> Callable[[Any], Any]:
            return lambda z: potential(data, centre + root @ z)

        def advance(
            problem: Any, key: Any, here: Any, tuning: Any, adapt: Any, target: Any
        ) -> tuple[Any, Any, Arrays]:
            begin, transition = hmc(potential_fn_gen=whitened, algo="NUTS")
            state = begin(
                ParamInfo(*here),
                0,
                adapt_step_size=False,
                adapt_mass_matrix=False,
                max_tree_depth=max_tree_depth,
                model_args=problem,
                rng_key=jax.random.key(key),
            )

            def once(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], Arrays]:
                state, tuning = carry
                size = jnp.exp(jnp.where(adapt, tuning[0], tuning[1]))
                state = state._replace(adapt_state=state.adapt_state._replace(step_size=size))
                state = transition(state, model_args=problem)
                tuned = dual_averaging()[1](target - state.accept_prob, tuning)
                tuning = jax.tree.map(lambda new, old: jnp.where(adapt, new, old), tuned, tuning)
                return (state, tuning), {
                    "z": state.z,
                    "gradient": state.z_grad,
                    "lp": -state.potential_energy,
                    "energy": state.energy,
                    "diverging": state.diverging,
                    "n_steps": state.num_steps,
                    "acceptance_rate": state.accept_prob,
                    "step_size": size,
                }

            (state, tuning), trace = jax.lax.scan(once, (state, tuning), length=CHUNK)
            return (state.z, state.potential_energy, state.z_grad), tuning, trace

        jit = functools.partial(jax.jit, compiler_options=_compiler_options())
        self.slope = jit(jax.value_and_grad(potential, argnums=1))
        self.size = shape.size
        self.describe = jit(lambda data, position: evaluate(shape, data, position)[1])
        self._advance, self._lock, self._ready = jit(advance), threading.Lock(), None

    def stepper(self, data: Arrays) -> Callable[..., Any]:
        """The compiled run of `CHUNK` NUTS steps. One thread compiles it while the others wait."""
        with self._lock, jax.enable_x64(True):
            if self._ready is None:
                vector, number = np.zeros(self.size), np.float64(0)
                problem, here = (data, vector, np.eye(self.size)), (vector, number, vector)
                arguments = (problem, np.int64(0), here, _tuning(number), True, number)
                self._ready = self._advance.lower(*arguments).compile()
            return self._ready  # type: ignore[return-value]


def _tuning(log_size: float) -> tuple[Any, ...]:
    """A fresh state of NumPyro's dual averaging, about this log step size."""
    size = np.float64(log_size)
    return size, size, np.float64(0), np.int64(0), size + np.log(2)


compiled = functools.lru_cache(maxsize=16)(Compiled)


@dataclass
class Target:
    """One posterior: compiled code, its data, and a count of the gradients taken."""

    code: Compiled
    data: Arrays
    gradients: int = 0

    def compile_ahead(self) -> None:
        """Compile the sampler on another core while this one looks for the mode."""
        threading.Thread(target=self.code.stepper, args=(self.data,)).start()

    def describe(self, positions: np.ndarray) -> Arrays:
        """What the positions `[chain, draw, coordinate]` stand for, on the same two axes."""
        each = [jax.device_get(self.code.describe(self.data, x)) for x in np.concatenate(positions)]
        return dict(
            jax.tree.map(lambda *x: np.stack(x).reshape(*positions.shape[:2], *x[0].shape), *each)
        )

    def slope(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log density and its gradient; a huge value where either is not finite."""
        self.gradients += 1
        value, gradient = jax.device_get(self.code.slope(self.data, position))
        if np.isfinite(value) and np.isfinite(gradient).all():
            return float(value), gradient
        return 1e100, np.zeros(len(position))

    def descend(self, start: np.ndarray, iterations: int) -> tuple[float, np.ndarray]:
        """Run L-BFGS from `start`."""
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 20, "ftol": 1e-8}
        found = optimize.minimize(self.slope, start, jac=True, method="L-BFGS-B", options=options)
        return float(found.fun), found.x

    def modes(self, candidates: np.ndarray) -> list[np.ndarray]:
        """The best mode reached from the most promising candidates, then its close rivals."""
        order = np.argsort([self.slope(candidate)[0] for candidate in candidates])
        rough = sorted((self.descend(candidates[i], 40) for i in order[:6]), key=lambda x: x[0])
        found = sorted((self.descend(x, 300) for _, x in rough[:3]), key=lambda x: x[0])
        return [x for value, x in found if value < min(found[0][0] + _RIVAL_MODE, 1e99)]

    def root(self, mode: np.ndarray) -> np.ndarray:
        """A square root of the Laplace approximation's covariance.

        The differences of gradients are taken twice. The second pass steps a good part of a
        standard deviation, which sees past the kinks at whole values of gamma and t_stop.
        """
        root = np.eye(len(mode))
        for step in (1e-4, 0.3):
            rises = [self.slope(mode + d)[1] - self.slope(mode - d)[1] for d in step * root.T]
            hessian = np.linalg.solve(root.T, np.array(rises) / (2 * step))
            curvature, axes = np.linalg.eigh((hessian + hessian.T) / 2)
            root = axes / np.sqrt(np.maximum(np.abs(curvature), 1 if step < 0.1 else _FLATTEST))
        return root


def _refined(trace: Arrays) -> np.ndarray:
    """A correction to the whitening, from the spread of warm-up draws and of their gradients.

    The geometric mean of the draws' covariance and the gradients' inverse covariance is exact for
    a Gaussian from few draws; a ridge keeps unexplored directions as they are.
    """
    size = trace["z"].shape[-1]
    draws, gradients = (
        (x.T @ x + 10 * np.eye(size)) / len(x)
        for x in (trace[name] - trace[name].mean(axis=0) for name in ("z", "gradient"))
    )

    def power(matrix: np.ndarray, exponent: float) -> np.ndarray:
        values, axes = np.linalg.eigh(matrix)
        return (axes * np.maximum(values, 1e-12) ** exponent) @ axes.T

    half = power(gradients, 0.5)
    return power(gradients, -0.5) @ power(half @ draws @ half, 0.25)


def sample(
    target: Target,
    modes: list[np.ndarray],
    rng: np.random.Generator,
    *,
    chains: int,
    warmup: int,
    draws: int,
    thin: int,
    target_accept: float,
    report: Callable[[int, int], None],
) -> tuple[np.ndarray, Arrays]:
    """Positions `[chain, draw, coordinate]` and NUTS's statistics.

    Warm-up has three stages. After each of the first two, the chains pool their draws to refine
    one dense mass matrix.
    """
    centre, root = modes[0], target.root(modes[0])
    positions = []
    for chain in range(chains):
        mode = modes[chain % len(modes)]
        tries = [mode + scale * root @ rng.normal(size=len(mode)) for scale in (1, 0.5, 0.2, 0)]
        ceiling = target.slope(mode)[0] + 3 * len(mode) + 10
        positions.append(next(x for x in tries if target.slope(x)[0] < ceiling))
    stages = [max(round(warmup * share / CHUNK), 1) for share in (0.25, 0.5, 0.25)]
    stages.append(-(-draws * thin // CHUNK))
    keys = iter(rng.integers(2**31, size=(len(stages), chains, max(stages))))
    log_size, done = np.log(0.1), 0

    def run(position: np.ndarray, seeds: np.ndarray, adapt: bool) -> tuple[Arrays, float]:
        nonlocal done
        with jax.enable_x64(True):
            value, gradient = target.slope(position)
            here = (np.linalg.solve(root, position - centre), np.float64(value), root.T @ gradient)
            step, problem = target.code.stepper(target.data), (target.data, centre, root)
            tuning, traces = _tuning(log_size), []
            for seed in seeds:
                result = step(problem, seed, here, tuning, adapt, np.float64(target_accept))
                here, tuning, trace = jax.device_get(result)
                traces.append(trace)
                done += 1
                report(done * CHUNK, sum(stages) * chains * CHUNK)
        return {k: np.concatenate([t[k] for t in traces]) for k in traces[0]}, tuning[1]

    with ThreadPoolExecutor(min(chains, os.cpu_count() or 1)) as pool:
        for stage, length in enumerate(stages):
            results = list(pool.map(run, positions, next(keys)[:, :length], [stage < 3] * chains))
            trace = {k: np.stack([t[k] for t, _ in results]) for k in results[0][0]}
            target.gradients += int(trace["n_steps"].sum())
            visited = centre + trace["z"] @ root.T
            positions, log_size = list(visited[:, -1]), np.median([size for _, size in results])
            if stage < 2:
                settled = {k: np.concatenate(trace[k][:, 10:]) for k in ("z", "gradient")}
                root = root @ _refined(settled)
    kept = slice(thin - 1, draws * thin, thin)
    statistics = {k: v[:, kept] for k, v in trace.items() if k not in ("z", "gradient")}
    # A kept draw answers for the steps that were thinned away before it.
    steps = trace["diverging"][:, : draws * thin].reshape(chains, draws, thin)
    return visited[:, kept], statistics | {"diverging": steps.any(axis=2)}
