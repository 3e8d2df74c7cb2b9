"""The log posterior density in JAX: exact for observed infections, approximate for reports.

For reports, a latent path replaces each binomial draw of equation 1 by its mean times a lognormal
factor of matching variance, with one standard normal for each region and block of steps. Reports
are negative binomial about the delayed and thinned path.

This module imports JAX: import it inside the function that fits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import lax
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import gammaln, logit

from ilm_bayes._distribution import to_numpyro
from ilm_bayes._growth import POWER_STEPS
from ilm_bayes._parameters import REGIONAL
from ilm_bayes._path import Drivers, latent_path

Arrays = dict[str, Any]

GROWTH_UNIT = 0.1
_LEAST_MEAN = 1e-4  # of a report, so that a stray case costs much but not everything
_LEAST_EXCESS = 1e-3


@dataclass(frozen=True)
class Shape:
    """All that compiled code depends on. Numbers that may change go in `data` instead."""

    steps: int
    regions: int
    window: int
    block: int
    blocks: int
    quiet: bool  # whether a latent seed size stands for a long stretch before the first case
    latent: int
    geometric: bool
    exact: bool
    totals: bool
    free: tuple[tuple[str, str, bool], ...]  # name, family, and whether it has an upper bound
    scattered: tuple[str, ...]
    by_growth: bool
    by_ratio: bool

    @property
    def size(self) -> int:
        rows = len(self.scattered) + self.blocks
        return len(self.free) + self.quiet + rows * self.regions


def _parameters(shape: Shape, data: Arrays, position: Any) -> tuple[Arrays, Any]:
    """The shared parameters and their log prior, with the Jacobians of the coordinates."""
    p, log_prior, logs = dict(data["constants"]), 0.0, {}
    for i, (name, _, bounded) in enumerate(shape.free):
        u, (low, high) = position[i], data["bounds"][name]
        if bounded:
            p[name] = low + (high - low) * sigmoid(u)
            log_prior += log_sigmoid(u) + log_sigmoid(-u)
        else:
            p[name], logs[name] = low + jnp.exp(u), u
    if shape.by_growth:
        # Data fix the growth rate, which is a thin curved ridge in alpha0, alpha1, beta and gamma.
        # So the first coordinate is that rate, and the second the ratio of alpha1 to alpha0.
        age = jnp.arange(1, shape.window + 1)
        discounted = _weights(shape, p) * jnp.exp(-position[0] * GROWTH_UNIT * age)
        ratio = p["alpha1"] if shape.by_ratio else 0.0
        reach = _spectral_radius(shape, data, p | {"alpha0": 1.0, "alpha1": ratio})
        logs["alpha0"] = -jnp.log(discounted.sum() * reach)
        log_prior += jnp.log(discounted @ age / discounted.sum())
        p["alpha0"] = jnp.exp(logs["alpha0"])
        if shape.by_ratio:
            p["alpha1"], logs["alpha1"] = ratio * p["alpha0"], logs["alpha1"] + logs["alpha0"]
    for name, family, bounded in shape.free:
        log_prior += to_numpyro(family, data["laws"][name], bounded).log_prob(p[name])
    return p, log_prior + sum(logs.values())


def _ramp(shape: Shape, name: str, x: Any) -> Any:
    """The share of a step that lies before gamma or t_stop.

    The approximation rounds the corners over one step, as they would split the posterior at every
    whole number.
    """
    if shape.exact or name not in [entry[0] for entry in shape.free]:
        return jnp.clip(x, 0, 1)
    centred = jnp.clip(x - 0.5, -1, 1)
    return 0.5 + centred - centred * jnp.abs(centred) / 2


def _weights(shape: Shape, p: Arrays) -> Any:
    """Infectiousness by steps since infection."""
    age = jnp.arange(shape.window) - shape.latent
    if shape.geometric:
        staying = jnp.maximum(1 - 1 / p["gamma"], 1e-12)
        return jnp.where(age >= 0, staying ** jnp.maximum(age, 0), 0.0)
    return jnp.where(age >= 0, _ramp(shape, "gamma", p["gamma"] - age), 0.0)


def _contact(shape: Shape, data: Arrays, p: Arrays) -> Any:
    between = p["alpha1"] * jnp.exp(-p["beta"] * data["log_distances"])
    return jnp.where(jnp.eye(shape.regions, dtype=bool), p["alpha0"], between)


def _spectral_radius(shape: Shape, data: Arrays, p: Arrays) -> Any:
    """Infections a step per infectious person, once the mix of regions has nearly settled."""
    matrix = data["population"][:, None] * _contact(shape, data, p)

    def multiply(mix: Any, _: None) -> tuple[Any, Any]:
        image = (matrix * mix).sum(axis=1)
        return (mix + 3 * image / image.sum()) / 4, image.sum()

    shares = data["population"] / data["population"].sum()
    return lax.scan(multiply, shares, length=POWER_STEPS)[1][-1]


def _transmission(shape: Shape, data: Arrays, p: Arrays) -> tuple[Any, Any, Any]:
    """Equation 2's contact matrix, infectiousness by age, and each step's level of transmission."""
    running = _ramp(shape, "t_stop", p["t_stop"] - jnp.arange(shape.steps - 1))
    level = p["residual"] + (1 - p["residual"]) * running
    return _contact(shape, data, p), _weights(shape, p), level


def chain_binomial(shape: Shape, data: Arrays, p: Arrays) -> Any:
    """Log probability of each step's infections given those before it (equations 1 and 2)."""
    contact, weights, level = _transmission(shape, data, p)
    new = data["counts"]
    age = jnp.arange(shape.steps - 1)[:, None] - jnp.arange(shape.steps)
    history = jnp.where(age >= 0, weights[jnp.maximum(age, 0)], 0.0)
    hazard = level[:, None] * (history @ new @ contact.T)
    escaped, infected = (data["population"] - jnp.cumsum(new, axis=0))[1:], new[1:]
    chance = -jnp.expm1(-jnp.where(infected > 0, jnp.maximum(hazard, 1e-300), 1.0))
    return jnp.pad(infected * jnp.log(chance) - escaped * hazard, ((1, 0), (0, 0)))


def _excess(shape: Shape, p: Arrays) -> Any:
    """Variance over mean of a person's offspring: a geometric period adds to Poisson's 1."""
    return jnp.asarray(2 - 1 / jnp.maximum(p["gamma"], 1.0) if shape.geometric else 1.0)


def _growth(shape: Shape, data: Arrays, p: Arrays) -> Any:
    """Solve the Euler–Lotka equation by Newton's method."""
    age = jnp.arange(1, shape.window + 1)
    offspring = _spectral_radius(shape, data, p) * _weights(shape, p) + 1e-12

    def newton(_: int, growth: Any) -> Any:
        terms = offspring * jnp.exp(-growth * age)
        return jnp.clip(growth + jnp.log(terms.sum()) * terms.sum() / (terms @ age), -0.5, 4.0)

    return lax.fori_loop(0, 5, newton, jnp.zeros(()))


def _log_seed_prior(shape: Shape, data: Arrays, p: Arrays, growth: Any, log_seed: Any) -> Any:
    """Early luck makes a branching process a gamma multiple of its mean (Kesten and Stigum).

    The multiple's variance adds up each quiet step's births, discounted by the growth since.
    """
    age = jnp.arange(1, shape.window + 1)
    offspring = _weights(shape, p) * jnp.exp(-growth * age)
    generation = offspring @ age / offspring.sum()
    steps = jnp.arange(1, shape.steps)
    discounted = jnp.where(steps <= data["quiet"], jnp.exp(-jnp.maximum(growth, 0) * steps), 0.0)
    rate = generation / (_excess(shape, p) * discounted.sum())
    size = jnp.maximum(p["initial_infected"], 1.0) * rate
    return size * (jnp.log(rate) + log_seed) - rate * jnp.exp(log_seed) - gammaln(size)


def latent_infections(shape: Shape, data: Arrays, p: Arrays, seed: Any, noise: Any) -> Any:
    """The path of infections, `[step, region]`, that the standard normals `noise` stand for."""
    contact, weights, level = _transmission(shape, data, p)
    first = jnp.minimum(seed * data["origin"], data["population"])
    noisy = 1.0 * (jnp.arange(shape.steps - 1) >= data["quiet"])[:, None]
    rest = data["block_of_step"] @ noise, noisy, shape.block / _excess(shape, p)
    return latent_path(Drivers(first, data["population"], contact, weights, level[:, None], *rest))


def _delayed(shape: Shape, data: Arrays, infections: Any, p_delay: Any) -> Any:
    """The expected reports if every case were reported (equation 3), totalled as the data are."""

    def advance(waiting: Any, new: Any) -> tuple[Any, Any]:
        return (waiting * (1 - p_delay) + new,) * 2

    due = p_delay * lax.scan(advance, jnp.zeros(shape.regions), infections)[1]
    if shape.totals:
        so_far = jnp.cumsum(jnp.pad(due, ((1, 0), (0, 0))), axis=0)
        before = jnp.arange(1, shape.steps + 1)[:, None] - data["spans"]
        due = jnp.maximum(so_far[1:] - jnp.take_along_axis(so_far, before, axis=0), 0.0)
    return jnp.where(data["spans"] > 0, due, 0.0)


def _log_rising(x: Any, count: Any) -> Any:
    """log Γ(x + count) − log Γ(x) by Stirling's series: within 1e-6, and stable for huge x."""
    low, high = x + 3, x + count + 3
    shift = (x * (x + 1) * (x + 2)) / ((high - 3) * (high - 2) * (high - 1))
    series = [(1 / 12 - (1 / 360 - 1 / (1260 * y * y)) / (y * y)) / y for y in (high, low)]
    main = (high - 0.5) * jnp.log(high / low) + count * (jnp.log(low) - 1)
    return main + series[0] - series[1] + jnp.log(shift)


def negative_binomial(data: Arrays, mean: Any, excess: Any) -> tuple[Any, Any]:
    """Log probabilities at variance mean × (1 + excess), less the constant log(counts!).

    A sum of such counts is another, so a weekly total needs no further approximation. The second
    part is the costly term, which only the cells listed in `data["positive"]` have.
    """
    counts, size = data["counts"], mean * (1 / excess)
    every = counts * jnp.log(excess) - (size + counts) * jnp.log1p(excess)
    listed = [
        jnp.ravel(x).at[data["positive"]].get(mode="promise_in_bounds") for x in (size, counts)
    ]
    return jnp.where(data["spans"] > 0, every, 0.0), _log_rising(*listed)


def _normal(x: Any, centre: Any, scale: Any) -> Any:
    return jnp.sum(-0.5 * ((x - centre) / scale) ** 2 - jnp.log(scale))


def _safe_logit(p: Any) -> Any:
    return logit(jnp.clip(p, 1e-9, 1 - 1e-9))


def evaluate(shape: Shape, data: Arrays, position: Any) -> tuple[Any, Arrays]:
    """The log density at an unconstrained position, and all that the position stands for."""
    p, log_prior = _parameters(shape, data, position)
    found: Arrays = {"shared": {name: p[name] for name, _, _ in shape.free}}
    if shape.exact:
        pointwise = chain_binomial(shape, data, p) + data["log_ways"]
        return log_prior + pointwise.sum(), found | {"pointwise": pointwise}

    rows = position[len(shape.free) + shape.quiet :].reshape(-1, shape.regions)
    own, noise = dict(zip(shape.scattered, rows, strict=False)), rows[len(shape.scattered) :]
    log_prior += _normal(noise, 0.0, 1.0)
    seed = jnp.maximum(p["initial_infected"], 1.0)
    if shape.quiet:
        seed = jnp.exp(position[len(shape.free)])
        growth = position[0] * GROWTH_UNIT if shape.by_growth else _growth(shape, data, p)
        log_prior += _log_seed_prior(shape, data, p, growth, position[len(shape.free)])
    infections = latent_infections(shape, data, p, seed, noise)
    local = {name: jnp.full(shape.regions, p[name]) for name in REGIONAL}
    # A region's own data set how far its effect is centred, which avoids the funnel either way.
    centred = data["informed"]
    if "p_delay" in own:
        centre, spread = _safe_logit(p["p_delay"]), p["delay_spread"]
        scale = spread ** (1 - centred / 2)
        effect = (1 - centred / 2) * centre + scale * own["p_delay"]
        log_prior += _normal(effect, centre, spread) + jnp.log(scale).sum()
        local["p_delay"] = sigmoid(effect)
    if "dispersion" in own:
        log_prior += _normal(own["dispersion"], 0.0, 1.0)
        local["dispersion"] *= jnp.exp(p["dispersion_spread"] * own["dispersion"])
    due = _delayed(shape, data, infections, local["p_delay"])
    if "p_report" in own:
        # The coordinate is measured from the share that would match the region's total, so the
        # other parameters can move without leaving the thin ridge on which the totals are right.
        floor, weight = p["report_floor"], data["matched"]
        centre, spread = _safe_logit((p["p_report"] - floor) / (1 - floor)), p["report_spread"]
        matching = jnp.log((data["counts"].sum(axis=0) + 1) / (due.sum(axis=0) + 1))
        log_share = weight * matching + (1 - weight) * jnp.log(p["p_report"]) + own["p_report"]
        effect, slope = _logit_above(log_share, floor)
        log_prior += _normal(effect, centre, spread) + jnp.log(slope).sum()
        local["p_report"] = floor + (1 - floor) * sigmoid(effect)

    mean, excess = local["p_report"] * due + _LEAST_MEAN, local["dispersion"] ** 2 + _LEAST_EXCESS
    every, rising = negative_binomial(data, mean, excess)
    pointwise = every.ravel().at[data["positive"]].add(rising).reshape(every.shape)
    found |= {
        "regional": {name: local[name] for name in shape.scattered},
        "infections": infections.astype(jnp.float32),
        "pointwise": (pointwise + data["log_ways"]).astype(jnp.float32),
    }
    return log_prior + every.sum() + rising.sum() + data["log_ways"].sum(), found


def _logit_above(log_share: Any, floor: Any) -> tuple[Any, Any]:
    """The logit of a share's place from `floor` to 1, continued linearly, and its slope."""
    inside = jnp.clip(log_share, *(jnp.log(floor + (1 - floor) * end) for end in (0.05, 0.8)))
    share = jnp.exp(inside)
    slope = share / (share - floor) + share / (1 - share)
    return jnp.log((share - floor) / (1 - share)) + slope * (log_share - inside), slope
