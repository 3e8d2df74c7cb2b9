"""The NumPyro program. This module imports JAX: import it where it is used."""

from __future__ import annotations

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist

from epibase._core.priors import Prior
from epibase._nowcast.bayes.effects import Priors
from epibase._nowcast.bayes.streams import Reports, Stream, Withdrawals


def story(
    reports: Reports, withdrawals: Withdrawals | None, priors: Priors, observe: bool = True
) -> None:
    """How a triangle comes about. Its cells are the sites `reports` and `withdrawals`."""
    # A smooth curve gives each date's expected total, and a drifting delay shares it out.
    predictor = _sum_of_effects(reports, priors)
    numpyro.deterministic("expected", jnp.exp(predictor[..., 0]).T)
    _counts("reports", reports, predictor, priors, observe)

    # An edition may also take back a share of the total that stood before it.
    if withdrawals is not None:
        _counts("withdrawals", withdrawals, _sum_of_effects(withdrawals, priors), priors, observe)


def _parameter(name: str, priors: Priors) -> Any:
    prior = priors[name]
    return numpyro.sample(name, prior.to_numpyro()) if isinstance(prior, Prior) else prior


def _sum_of_effects(stream: Stream, priors: Priors) -> Any:
    """[region, date, delay]."""
    predictor = jnp.asarray(stream.centre)
    for effect in stream.effects:
        shape = stream.shape_of(effect)
        normal = dist.Normal(0.0, _parameter(effect.scale, priors)).expand(shape)
        predictor += effect.of(numpyro.sample(effect.name, normal.to_event(len(shape))))
    return predictor


def _counts(name: str, stream: Stream, predictor: Any, priors: Priors, observe: bool) -> None:
    """The cells that the editions show, in the order of region, date and delay."""
    seen = np.isfinite(stream.counts)
    mean = jnp.exp(stream.log_mean(predictor, xp=jnp)[seen])
    dispersion = stream.dispersion({n: _parameter(n, priors) for n in stream.dispersions}, jnp)
    counts = dist.NegativeBinomial2(mean, dispersion[stream.since[seen] + 1] ** -2)
    with numpyro.plate(f"{name}_cell", int(seen.sum())):
        numpyro.sample(name, counts, obs=stream.counts[seen].astype(int) if observe else None)
