"""Where the search for the posterior's mode begins."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ilm_bayes._problems.gradient.bounds import unconstrained
from ilm_bayes._structure.growth import growth_rate

if TYPE_CHECKING:
    from ilm_bayes._problems.gradient.reparameterisation import Inputs, Reparameterisation

GROWTH_UNIT = 0.1
"""The growth rate's coordinate counts in this much a step, about its prior's deviation."""

_CANDIDATES = 200


def candidates(
    coordinates: Reparameterisation, inputs: Inputs, rng: np.random.Generator
) -> np.ndarray:
    """Positions with no luck: from the prior, or growing and turning as the data do."""
    structure, priors = coordinates.story.structure, coordinates.story.priors
    count, curve = _CANDIDATES, inputs.data.counts.sum(axis=1)
    peak = int(np.convolve(curve, np.ones(5), "same").argmax())
    aimed = np.arange(count) >= count // 4
    # The far tails of the priors make poor starts.
    draws = {name: priors[name].quantile(rng.uniform(0.05, 0.95, count)) for name in priors.free}
    if "t_stop" in draws:
        stops = np.clip(peak * rng.uniform(0.75, 1.0, count), *priors.t_stop.quantile([0.01, 0.99]))
        draws["t_stop"] = np.where(aimed & (np.arange(count) % 4 > 0), stops, draws["t_stop"])
    positions = np.zeros((count, coordinates.size))
    for i, name in enumerate(priors.free):
        positions[:, i] = unconstrained(draws[name], priors[name], *inputs.bounds[i])
        if inputs.bounds[i, 0] > priors[name].bounds[0]:
            positions[:, i] = rng.normal(-2, 2, count)
    if coordinates.recasts("alpha0"):
        values = priors._complete(draws, (count,))
        transmission = values["alpha0"] * structure.frame.regions.population.max()
        if coordinates.steers:
            positions[:, 0] = np.log(transmission * structure.generation._total(values))
        else:
            reaching = np.log(curve.max() + 2) / max(peak, 1) * rng.uniform(0.9, 1.5, count)
            positions[:, 0] = (
                np.where(aimed, reaching, growth_rate(structure, transmission, values))
                / GROWTH_UNIT
            )
        if coordinates.recasts("alpha1"):
            positions[:, 1] -= np.log(draws["alpha0"])
    return positions
