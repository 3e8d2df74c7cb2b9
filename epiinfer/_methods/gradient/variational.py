"""Running NumPyro's SVI in whitened coordinates."""

from __future__ import annotations

from typing import Any

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import SVI, Trace_ELBO, init_to_value
from numpyro.infer.autoguide import AutoNormal

from epibase._core import Progress
from epiinfer._methods.gradient.compiling import jit
from epiinfer._methods.gradient.posterior import Posterior
from epiinfer._methods.gradient.whitening import Whitening
from epiinfer._problem.geometry import TRACING

# Between the rounds, the coordinates are corrected at the guide's draws.
_ROUNDS = 4
_CURVATURE_DRAWS = 4
# Adam's step in deviations, at the start and at the end of a round.
_FIRST_RATE, _LAST_RATE = 0.05, 0.003
_FIRST_SCALE = 0.1
# Beyond so many unknowns, the curvature costs too much and is of little use.
MOST_WHITENED = 1_500
# A parameter that moves by less than about 10% in the last round has settled.
_SMALL_MOVE = 0.1


def fit_guide(
    posterior: Posterior,
    steps: int,
    rng: np.random.Generator,
    progress: Progress | None,
) -> tuple[Whitening, bool]:
    """The map from standard normals to the fitted approximation, and whether it has settled."""
    size, length = posterior.code.geometry.size, steps // _ROUNDS
    small = size <= MOST_WHITENED
    # With thousands of unknowns the joint mode lies far from all typical draws, with absurd scales.
    whitening = (
        posterior.approximate(rng)[0]
        if small
        else Whitening.around(posterior.rough_modes(rng, 5)[0][1])
    )

    def model(inputs: Any, whitening: Whitening) -> None:
        z = numpyro.sample("z", dist.Normal().expand([size]).to_event().mask(False))
        # The potential runs the problem's own model, whose sites are no sites of this one.
        with numpyro.handlers.block():
            potential = posterior.code.potential(inputs, whitening.position(z))
        numpyro.factor("posterior", -potential)

    def rate(step: Any) -> Any:
        return _FIRST_RATE * (_LAST_RATE / _FIRST_RATE) ** (step / length)

    def run(key: Any, inputs: Any, whitening: Whitening) -> Any:
        guide = AutoNormal(
            model, init_loc_fn=init_to_value(values={"z": np.zeros(size)}), init_scale=_FIRST_SCALE
        )
        svi = SVI(model, guide, numpyro.optim.ClippedAdam(rate), Trace_ELBO())
        state, _ = jax.lax.scan(
            lambda state, _: svi.stable_update(state, inputs, whitening),
            svi.init(jax.random.key(key), inputs, whitening),
            length=length,
        )
        return svi.get_params(state)

    def build() -> Any:
        with TRACING:
            return jit(run).lower(np.int64(0), posterior.inputs, whitening).compile()

    for number in range(_ROUNDS):
        if progress:
            progress("Variational inference", number, _ROUNDS)
        before = whitening.centre
        if number and small:
            whitening = posterior.by_curvature(
                whitening, whitening.sample(_CURVATURE_DRAWS, rng), 0.1
            )
        elif number:
            adapts = number == 1 and posterior.code.geometry.adapts
            whitening = Whitening.around(posterior.adapt_to(before) if adapts else before)
        one_round = posterior.code.once(("svi", length, small), build)
        found = jax.device_get(one_round(rng.integers(2**31), posterior.inputs, whitening))
        whitening = Whitening(
            whitening.position(found["z_auto_loc"]), whitening.root * found["z_auto_scale"]
        )
        posterior.gradients += length

    parameters = posterior.code.geometry.parameters
    moved = np.abs(whitening.centre - before)[:parameters]
    deviations = whitening.sample(100, rng)[:, :parameters].std(axis=0)
    # A short round cannot go far, so it also counts how much of Adam's reach was used.
    hurried = np.abs(found["z_auto_loc"]).max() > rate(np.arange(length)).sum() / 2
    return whitening, not hurried and bool((moved < np.maximum(2 * deviations, _SMALL_MOVE)).all())
