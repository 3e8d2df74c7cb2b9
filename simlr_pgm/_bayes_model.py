"""SIMLR's structure as a hierarchical NumPyro model of weekly log growth, and its two fits.

This module imports JAX: import it where it is used.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoNormal

from epibase._growth import MOMENTUM, PRIOR

Arrays = Mapping[str, Any]

_SVI_STEPS = 500
_WARMUP = 400
CHAINS = 2


def model(data: Arrays, concentrations: Arrays) -> None:
    """Growth by week and region; with `concentrations`, the policy layer too.

    The discrete CT, O and U are summed out, so the likelihood is differentiable.
    """
    weeks, regions = data["growth"].shape
    mean, deviation = np.array(list(PRIOR.values()), dtype=np.float32).T

    def standard(name: str, *shape: int) -> Any:
        return numpyro.sample(f"_{name}", dist.Normal().expand(shape).to_event())

    def varying(name: str, count: int, typical: float) -> Any:
        scale = numpyro.sample(f"{name}_sd", dist.LogNormal(np.log(typical), 0.5))
        return numpyro.deterministic(name, scale * standard(name, count))

    coefficient = numpyro.deterministic("coefficient", mean + deviation * standard("c", len(mean)))
    persistence = varying("region_persistence", regions, 0.08)
    region_noise = varying("region_noise", regions, 0.15)
    shock = varying("week_shock", weeks, 0.04)
    noise = numpyro.sample("noise", dist.LogNormal(np.log(0.12), 0.5))
    power = numpyro.sample("volatility_power", dist.Beta(6.0, 3.0))
    dispersion = numpyro.sample("dispersion", dist.LogNormal(np.log(2.0), 0.7))
    tails = numpyro.sample("degrees_of_freedom", dist.LogNormal(np.log(4.0), 0.3))

    x = data["predictors"]
    momentum = (x[..., :MOMENTUM] @ coefficient[:MOMENTUM]) * (1 + persistence)
    residual = data["growth"] - x[..., MOMENTUM:] @ coefficient[MOMENTUM:] - shock[:, None]
    epidemic = noise * jnp.exp(region_noise + power * data["log_volatility"])
    scale = jnp.sqrt(epidemic**2 + dispersion / data["count"])

    def density(error: Any) -> Any:
        return (1 + (error / scale) ** 2 / tails) ** (-(tails + 1) / 2)

    likelihood = density(residual - momentum)
    if concentrations:
        trend = _policy_layer(data, concentrations)[data["lags"]]
        kept = numpyro.sample("trend_kept", dist.Beta(2.0, 2.0).expand([2]).to_event())
        effect = numpyro.sample("policy_effect", dist.Normal(0.0, 0.05).expand([2]).to_event())
        likelihood = trend[..., 1] * likelihood + sum(
            trend[..., 2 * i] * density(residual - kept[i] * momentum - effect[i]) for i in (0, 1)
        )
    constant = dist.StudentT(tails).log_prob(0.0)
    log_density = jnp.log(likelihood + 1e-30) - jnp.log(scale) + constant
    numpyro.factor("growth", jnp.sum(data["weight"] * log_density))


def _policy_layer(data: Arrays, concentrations: Arrays) -> Any:
    """Score the observed policy changes; return P(CT) by lag pattern, and a row for no data."""
    trend, willingness, policy = (
        numpyro.sample(f"{name}_table", dist.Dirichlet(concentrations[name]).to_event())
        for name in ("trend", "willingness", "policy")
    )
    by_wait = jnp.einsum("wo,ouc->wcu", willingness, policy).reshape(-1, 3)
    chance = jnp.sum(by_wait[data["wait_and_change"]] * data["urgency"], axis=-1)
    numpyro.factor("changes", jnp.sum(data["change_known"] * jnp.log(chance)))
    return jnp.concatenate([trend.reshape(-1, 3), jnp.array([[0.0, 1.0, 0.0]])])


@functools.partial(jax.jit, static_argnums=3)
def _variational(key: Any, data: Arrays, concentrations: Arrays, draws: int) -> Arrays:
    guide = AutoNormal(model, init_loc_fn=init_to_median(num_samples=31), init_scale=0.2)
    optimiser = numpyro.optim.Adam(lambda step: 0.1 * 0.03 ** (step / _SVI_STEPS))
    svi = SVI(model, guide, optimiser, Trace_ELBO(), data=data, concentrations=concentrations)
    start, sample = jax.random.split(key)
    state, _ = jax.lax.scan(
        lambda state, _: svi.stable_update(state), svi.init(start), length=_SVI_STEPS
    )
    return guide.sample_posterior(
        sample, svi.get_params(state), data, concentrations, sample_shape=(draws,)
    )


def posterior_draws(
    data: Arrays, concentrations: Arrays, inference: str, draws: int, seed: int
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each parameter on (chain, draw, …) and, for NUTS, which draws diverged."""
    key, diverging = jax.random.PRNGKey(seed), None
    if inference == "svi":
        found = {k: v[None] for k, v in _variational(key, data, concentrations, draws).items()}
    else:
        sampler = MCMC(
            NUTS(model, init_strategy=init_to_median, target_accept_prob=0.9),
            num_warmup=_WARMUP,
            num_samples=-(-draws // CHAINS),
            num_chains=CHAINS,
            chain_method="sequential",
            progress_bar=False,
        )
        sampler.run(key, data, concentrations)
        found = sampler.get_samples(group_by_chain=True)
        diverging = np.asarray(sampler.get_extra_fields(group_by_chain=True)["diverging"])
    return {k: np.asarray(v) for k, v in found.items() if not k.startswith("_")}, diverging
