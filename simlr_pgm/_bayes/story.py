"""SIMLR's structure as a hierarchical NumPyro model of weekly log growth, and its two fits.

This module imports JAX: import it where it is used.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer import MCMC, NUTS, init_to_mean
from numpyro.infer.util import constrain_fn, potential_energy

from epibase import InputError
from epibase._baselines import MOMENTUM, OFFSET, PRIOR
from epibase._core import some_of

Arrays = Mapping[str, Any]

_SVI_STEPS = 300
_WARMUP = 400
CHAINS = 2


class WeeklyCases(dist.Distribution):
    """Next week's cases: a mixture of Student's t on log growth, with one component for each trend.

    The log probability is that of the growth, times the week's weight.
    """

    support = dist.constraints.nonnegative
    pytree_data_fields = ("level", "chances", "means", "scale", "tails", "weight")

    def __init__(
        self, level: Any, chances: Any, means: Any, scale: Any, tails: Any, weight: Any
    ) -> None:
        self.level, self.chances, self.means = level, chances, means
        self.scale, self.tails, self.weight = scale, tails, weight
        super().__init__(jnp.shape(level), validate_args=False)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        """Draw the trend, and then the growth."""
        (one, other), shape = jax.random.split(key), sample_shape + self.batch_shape
        chances, means = (
            jnp.stack(jnp.broadcast_arrays(*x), -1) for x in (self.chances, self.means)
        )
        trend = jax.random.categorical(one, jnp.log(chances), shape=shape)
        mean = (jax.nn.one_hot(trend, means.shape[-1]) * means).sum(axis=-1)
        growth = mean + self.scale * jax.random.t(other, self.tails, shape)
        return jnp.maximum(jnp.exp(self.level + growth) - OFFSET, 0)

    def log_prob(self, value: Any) -> Any:
        """The weighted log density of log growth."""
        growth = jnp.log(value + OFFSET) - self.level
        density = sum(
            chance
            * (1 + ((growth - mean) / self.scale) ** 2 / self.tails) ** (-(self.tails + 1) / 2)
            for chance, mean in zip(self.chances, self.means, strict=True)
        )
        constant = dist.StudentT(self.tails).log_prob(0.0)
        return self.weight * (jnp.log(density + 1e-30) - jnp.log(self.scale) + constant)


def model(data: Arrays, concentrations: Arrays, observe: bool = True) -> None:
    """Growth by week and region; with `concentrations`, the policy layer too.

    The discrete CT, O and U are summed out, so the likelihood is differentiable.
    """
    weeks, regions = data["reports"].shape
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
    steady = x[..., MOMENTUM:] @ coefficient[MOMENTUM:] + shock[:, None]
    epidemic = noise * jnp.exp(region_noise + power * data["log_volatility"])
    scale = jnp.sqrt(epidemic**2 + dispersion / data["count"])

    chances, means = [1.0], [steady + momentum]
    if concentrations:
        trend = _policy_layer(data, concentrations)[data["lags"]]
        kept = numpyro.sample("trend_kept", dist.Beta(2.0, 2.0).expand([2]).to_event())
        effect = numpyro.sample("policy_effect", dist.Normal(0.0, 0.05).expand([2]).to_event())
        after_relaxing, after_tightening = (steady + kept[i] * momentum + effect[i] for i in (0, 1))
        chances, means = (
            list(jnp.moveaxis(trend, -1, 0)),
            [after_relaxing, *means, after_tightening],
        )
    cases = WeeklyCases(jnp.log(data["count"]), chances, means, scale, tails, data["weight"])
    numpyro.sample("reports", cases, obs=data["reports"] if observe else None)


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


@jax.jit
def _start(data: Arrays, concentrations: Arrays) -> Arrays:
    """Each parameter at its prior mean, on the unconstrained scale."""

    def latent(site: Arrays) -> bool:
        return site["type"] == "sample" and not site["is_observed"]

    at_mean = handlers.substitute(
        model, substitute_fn=lambda s: s["fn"].mean if latent(s) else None
    )
    return {
        name: dist.biject_to(site["fn"].support).inv(site["value"])
        for name, site in handlers.trace(at_mean).get_trace(data, concentrations).items()
        if latent(site)
    }


@jax.jit
def _variational(data: Arrays, concentrations: Arrays, steps: Any, draws: Any) -> Arrays:
    """Mean-field variational inference (Kucukelbir et al. 2017), given standard normal noise.

    One flat Gaussian compiles many times faster than NumPyro's guide with a site a parameter,
    and a backtest pays for compiling again whenever the data outgrow their padding.
    """
    start, unravel = ravel_pytree(_start(data, concentrations))
    optimiser = numpyro.optim.Adam(lambda step: 0.1 * 0.03 ** (step / _SVI_STEPS))

    def loss(guide: Any, noise: Any) -> Any:
        point = unravel(guide[0] + jnp.exp(guide[1]) * noise)
        return potential_energy(model, (data, concentrations), {}, point) - guide[1].sum()

    def step(state: Any, noise: Any) -> tuple[Any, None]:
        gradient = jax.grad(loss)(optimiser.get_params(state), noise)
        return optimiser.update(jnp.nan_to_num(gradient).clip(-1e3, 1e3), state), None

    def constrained(point: Any) -> Arrays:
        return constrain_fn(model, (data, concentrations), {}, unravel(point), True)

    state = optimiser.init(jnp.stack([start, jnp.full_like(start, np.log(0.2))]))
    mean, log_sd = optimiser.get_params(jax.lax.scan(step, state, steps)[0])
    return jax.vmap(constrained)(mean + jnp.exp(log_sd) * draws)


def _noise(rows: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal rows in mirrored pairs, whose errors mostly cancel."""
    half = rng.standard_normal((-(-rows // 2), columns), dtype=np.float32)
    return np.stack([half, -half], axis=1).reshape(-1, columns)[:rows]


def posterior_draws(
    data: Arrays, concentrations: Arrays, inference: str, draws: int, seed: int
) -> tuple[dict[str, np.ndarray], np.ndarray | None]:
    """Each parameter on (chain, draw, …) and, for NUTS, which draws diverged."""
    diverging = None
    if inference == "svi":
        size = sum(x.size for x in jax.eval_shape(_start, data, concentrations).values())
        rng = np.random.default_rng(seed)
        noise = _noise(_SVI_STEPS, size, rng), _noise(draws, size, rng)
        found = _variational(data, concentrations, *noise)
        found = {name: np.asarray(values)[None] for name, values in found.items()}
    else:
        sampler = MCMC(
            NUTS(model, init_strategy=init_to_mean, target_accept_prob=0.9),
            num_warmup=_WARMUP,
            num_samples=-(-draws // CHAINS),
            num_chains=CHAINS,
            chain_method="sequential",
            progress_bar=False,
        )
        sampler.run(jax.random.PRNGKey(seed), data, concentrations)
        found = sampler.get_samples(group_by_chain=True)
        diverging = np.asarray(sampler.get_extra_fields(group_by_chain=True)["diverging"])
    return {k: np.asarray(v) for k, v in found.items() if not k.startswith("_")}, diverging


def completed(data: Arrays, concentrations: Arrays, draws: Arrays) -> dict[str, np.ndarray]:
    """Each parameter on (chain, draw, …), from someone's draws of the sample sites."""
    wanted = jax.eval_shape(_start, data, concentrations)
    if lacking := [name for name in wanted if name not in draws]:
        raise InputError(f"The draws lack {some_of(lacking)}. Give every sample site.")
    leading = np.shape(draws["noise"])

    def run(draw: Arrays) -> Arrays:
        trace = handlers.trace(handlers.substitute(model, draw)).get_trace(data, concentrations)
        kept = (name for name, site in trace.items() if not site.get("is_observed"))
        return {name: trace[name]["value"] for name in kept if not name.startswith("_")}

    flat = {n: jnp.reshape(draws[n], (-1, *np.shape(draws[n])[len(leading) :])) for n in wanted}
    return {
        n: np.reshape(np.asarray(x), (-1, leading[-1], *x.shape[1:]))
        for n, x in jax.vmap(run)(flat).items()
    }
