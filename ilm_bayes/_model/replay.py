"""Running the NumPyro model on given draws. This module imports JAX: import it where it is used."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro import handlers

from epibase import InputError
from epibase._core import some_of
from epiinfer._seam import TRACING


def kept_sites(trace: Mapping[str, Any]) -> dict[str, Any]:
    """What a fit keeps of one run of the model, with each report's `log_likelihood`."""
    reports = trace["reports"]
    kept = {name: site["value"] for name, site in trace.items() if site["type"] != "plate"}
    kept["log_likelihood"] = reports["fn"].log_prob(reports["value"])
    if "infections" not in kept:
        # The counts are the infections, and those of step 0 are given, not drawn.
        kept["log_likelihood"] = jnp.pad(kept["log_likelihood"], ((1, 0), (0, 0)))
    else:
        kept |= {name: kept[name].astype(jnp.float32) for name in ("infections", "log_likelihood")}
    return {name: x for name, x in kept.items() if name not in ("reports", "reproduction")}


def replay(
    model: Callable[[], None], draws: Mapping[str, np.ndarray], shape: tuple[int, ...]
) -> dict[str, np.ndarray]:
    """All kept sites as `[chain, draw, …]`, from that many draws of the sample sites."""
    with TRACING, jax.enable_x64(True):
        one = handlers.trace(handlers.seed(model, 0)).get_trace()
        wanted = {
            n: np.shape(s["value"])
            for n, s in one.items()
            if s["type"] == "sample" and not s["is_observed"]
        }
        if lacking := [name for name in wanted if name not in draws]:
            raise InputError(f"The draws lack {some_of(lacking)}. Give every sample site.")
        for name, size in wanted.items():
            if np.shape(draws[name]) not in ((*shape, *size), (*shape[1:], *size)):
                raise InputError(
                    f"The draws of {name} have shape {np.shape(draws[name])}, not "
                    f"{(*shape, *size)}. Give the model, priors and data that were sampled."
                )
        flat = {
            name: np.reshape(draws[name], (-1, *size)).astype(float)
            for name, size in wanted.items()
        }
        found = jax.lax.map(
            lambda x: kept_sites(handlers.trace(handlers.substitute(model, x)).get_trace()), flat
        )
    return {name: np.asarray(x).reshape(*shape, *x.shape[1:]) for name, x in found.items()}
