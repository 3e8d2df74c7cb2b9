"""Running NumPyro's NUTS from the Laplace approximation, with chains that pool their warm-up.

Chains run in threads around compiled code, so nothing global is changed: JAX's 64-bit mode is
switched on for each thread alone, and no extra devices are needed. benchmarks/ilm_sampler.py times
this warm-up against NumPyro's own.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from epiinfer._methods.gradient.compiling import jit
from epiinfer._methods.gradient.posterior import Posterior
from epiinfer._methods.gradient.whitening import Whitening

Trace = dict[str, Any]

CHUNK = 25
"""Steps of one compiled call."""
# The shares of warm-up in its stages. The mass matrix is corrected after all but the last.
_STAGES = (0.25, 0.5, 0.25)
# The first steps of a stage are on the way to its typical set.
_UNSETTLED = 10
# Draws at which the Hessian is averaged.
_CURVATURE_DRAWS = 6
# With more unknowns, starts twice as far out spoil the short warm-up and double the run.
_MOST_WIDELY_STARTED = 100


def _stepper(posterior: Posterior, max_tree_depth: int) -> Callable[..., Any]:
    """The compiled run of `CHUNK` steps."""
    code = posterior.code

    def whitened(inputs: Any, whitening: Whitening) -> Callable[[Any], Any]:
        return lambda z: code.potential(inputs, whitening.position(z))

    def advance(
        arguments: Any, key: Any, here: Any, tuning: Any, adapt: Any, target: Any
    ) -> tuple[Any, Any, Trace]:
        begin, transition = hmc(potential_fn_gen=whitened, algo="NUTS")
        state = begin(
            ParamInfo(*here),
            0,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            max_tree_depth=max_tree_depth,
            model_args=arguments,
            rng_key=jax.random.key(key),
        )

        def once(carry: tuple[Any, Any], _: None) -> tuple[tuple[Any, Any], Trace]:
            state, tuning = carry
            log_size, mean_log_size, *_rest = tuning
            size = jnp.exp(jnp.where(adapt, log_size, mean_log_size))
            state = state._replace(adapt_state=state.adapt_state._replace(step_size=size))
            state = transition(state, model_args=arguments)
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

    def build() -> Any:
        vector, number = np.zeros(code.geometry.size), np.float64(0)
        arguments, here = (
            (posterior.inputs, Whitening(vector, np.eye(len(vector))).single()),
            (vector, number, vector),
        )
        return (
            jit(advance)
            .lower(arguments, np.int64(0), here, _tuning(number), True, number)
            .compile()
        )

    return code.once(("nuts", max_tree_depth), build)


def compile_ahead(posterior: Posterior, max_tree_depth: int) -> None:
    """Compile the sampler on another core while this one looks for the mode."""
    threading.Thread(target=_stepper, args=(posterior, max_tree_depth)).start()


def _tuning(log_size: float) -> tuple[Any, ...]:
    """A fresh state of NumPyro's dual averaging, about this log step size."""
    size = np.float64(log_size)
    return size, size, np.float64(0), np.int64(0), size + np.log(2)


def _dispersed(posterior: Posterior, around: Whitening, rng: np.random.Generator) -> np.ndarray:
    """A draw from the Laplace approximation, widened; moved inwards where that is far too low.

    R-hat can only tell that chains have not met if they start further apart than its draws lie.
    """
    size = len(around.centre)
    ceiling = posterior.value_and_grad(around.centre)[0] + 3 * size + 10
    scales = (2, 1, 0.5, 0.2, 0) if size <= _MOST_WIDELY_STARTED else (1, 0.5, 0.2, 0)
    tries = [around.position(scale * rng.normal(size=size)) for scale in scales]
    return next(x for x in tries if posterior.value_and_grad(x)[0] < ceiling)


class Chains:
    """Chains that can be warmed up, and then run for as long as is wanted.

    Args:
        posterior: What they sample.
        whitening: The Laplace approximation.
        modes: Where they start, in turn.
        report: Told the steps that each chain has taken on average.
    """

    def __init__(
        self,
        posterior: Posterior,
        whitening: Whitening,
        modes: list[np.ndarray],
        rng: np.random.Generator,
        *,
        chains: int,
        target_accept: float,
        max_tree_depth: int,
        report: Callable[[float], None],
    ) -> None:
        self.posterior, self.whitening, self.rng, self.report = posterior, whitening, rng, report
        self.target_accept, self.max_tree_depth = np.float64(target_accept), max_tree_depth
        starts = [whitening._replace(centre=modes[chain % len(modes)]) for chain in range(chains)]
        self.positions = [_dispersed(posterior, start, rng) for start in starts]
        self.log_size, self.taken = np.log(0.1), 0.0
        self.trace: Trace = {}

    def warm_up(self, steps: int) -> None:
        """Tune the step size, and correct one mass matrix from the draws of all chains."""
        for stage, share in enumerate(_STAGES, 1):
            trace = self._run(max(round(steps * share / CHUNK), 1), adapt=True)
            if stage == len(_STAGES):
                break
            z, gradients = (np.concatenate(trace[k][:, _UNSETTLED:]) for k in ("z", "gradient"))
            if stage == 1 and len(z) < len(z.T):
                # Too few draws for a covariance, but enough to see the typical curvature.
                points = [self.whitening.position(x) for x in self.rng.choice(z, _CURVATURE_DRAWS)]
                self.whitening = self.posterior.by_curvature(self.whitening, points, 0.1)
            else:
                self.whitening = self.whitening.by_draws(z, gradients)

    def start_over(self, steps: int) -> None:
        """Forget the draws, and warm up again from where the chains are, for smaller steps."""
        self.target_accept, self.trace = 1 - (1 - self.target_accept) / 2, {}
        self.warm_up(steps)

    def draw(self, draws: int, thin: int) -> tuple[np.ndarray, Trace]:
        """Positions `[chain, draw, coordinate]` and NUTS's statistics, running on as needed."""
        have = self.trace["z"].shape[1] if self.trace else 0
        if draws * thin > have:
            more = self._run(-(-(draws * thin - have) // CHUNK), adapt=False)
            del more["gradient"]
            self.trace = {k: np.hstack([self.trace[k], x]) if have else x for k, x in more.items()}
        kept = {name: x[:, thin - 1 : draws * thin : thin] for name, x in self.trace.items()}
        # A kept draw answers for the steps that were thinned away before it.
        diverging = self.trace["diverging"][:, : draws * thin].reshape(-1, draws, thin)
        kept["diverging"], kept["divergences"] = diverging.any(axis=2), diverging.sum(axis=2)
        kept["transitions"] = np.full(diverging.shape[:2], thin)
        # BFMI is about the change of energy from one step to the next, which thinning inflates.
        kept["energy_at_draw"] = kept["energy"]
        kept["energy"] = self.trace["energy"][:, draws * (thin - 1) : draws * thin]
        kept["tree_depth"] = np.ceil(np.log2(kept["n_steps"] + 1)).astype(int)
        kept["reached_max_treedepth"] = kept["n_steps"] >= 2**self.max_tree_depth - 1
        return np.apply_along_axis(self.whitening.position, 2, kept.pop("z")), kept

    def _run(self, chunks: int, adapt: bool) -> Trace:
        posterior, whitening, count = self.posterior, self.whitening, len(self.positions)

        def run(position: np.ndarray, seeds: np.ndarray) -> tuple[Trace, float]:
            with posterior.code.precision():
                value, gradient = posterior.value_and_grad(position)
                here = (
                    np.linalg.solve(whitening.root, position - whitening.centre),
                    np.float64(value),
                    whitening.pull_back(gradient),
                )
                step, tuning, traces = (
                    _stepper(posterior, self.max_tree_depth),
                    _tuning(self.log_size),
                    [],
                )
                arguments = posterior.inputs, jax.device_put(whitening.single())
                for seed in seeds:
                    result = step(arguments, seed, here, tuning, adapt, self.target_accept)
                    here, tuning, trace = jax.device_get(result)
                    traces.append(trace)
                    self.taken += CHUNK / count
                    self.report(self.taken)
            _, mean_log_size, *_ = tuning
            return {k: np.concatenate([t[k] for t in traces]) for k in traces[0]}, mean_log_size

        with ThreadPoolExecutor(min(count, os.cpu_count() or 1)) as pool:
            traces, sizes = zip(
                *pool.map(run, self.positions, self.rng.integers(2**31, size=(count, chunks))),
                strict=True,
            )
        trace = {name: np.stack([one[name] for one in traces]) for name in traces[0]}
        posterior.gradients += int(trace["n_steps"].sum())
        self.positions, self.log_size = (
            [whitening.position(z) for z in trace["z"][:, -1]],
            np.median(sizes),
        )
        return trace


def short_run(
    posterior: Posterior, rng: np.random.Generator, warmup: int, draws: int
) -> np.ndarray:
    """Positions `[chain, draw, coordinate]` of two chains with the usual settings of `Nuts`."""
    chains = Chains(
        posterior,
        *posterior.approximate(rng),
        rng,
        chains=2,
        target_accept=0.8,
        max_tree_depth=7,
        report=lambda _: None,
    )
    chains.warm_up(warmup)
    return chains.draw(draws, 1)[0]
