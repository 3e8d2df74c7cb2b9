"""The exact posterior, in coordinates in which the prior is a standard normal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from epiinfer._seam import ParticleTarget
from ilm_bayes._model.layout import scatters_of
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.parameters import REGIONAL, effects_of
from ilm_bayes._structure.part import Latent
from ilm_bayes._structure.structure import Structure


@dataclass(frozen=True, eq=False)
class Target(ParticleTarget):
    """A position holds the normal scores of the parameters, variates and regional effects."""

    model: ILM
    priors: Priors
    outbreak: Outbreak

    @cached_property
    def _structure(self) -> Structure:
        return self.model._structure(self.outbreak.steps)

    @cached_property
    def _arrays(self) -> dict[str, Latent]:
        regional = Latent((len(self.model.regions),))
        return self._structure.latents | {effects_of(s): regional for s in scatters_of(self.priors)}

    @property
    def size(self) -> int:
        """The number of coordinates."""
        return len(self.priors.free) + sum(math.prod(x.shape) for x in self._arrays.values())

    def positions(self, sites: Mapping[str, np.ndarray]) -> np.ndarray:
        """`[draw, coordinate]`, from draws of the NumPyro model's sites."""
        columns = [z[:, None] for z in self.priors._scores(sites).values()]
        for name, latent in self._arrays.items():
            x = sites[name].reshape(len(sites[name]), -1)
            tails = latent.degrees_of_freedom
            columns.append(x if math.isinf(tails) else special.ndtri(special.stdtr(tails, x)))
        return np.hstack(columns)

    def sites(
        self, positions: np.ndarray, paths: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The parameters, the variates and, as `…_region`, the regions' own values."""
        at = len(self.priors.free)
        sites = self.priors._from_scores(positions[:, :at])
        for name, latent in self._arrays.items():
            z, at = positions[:, at : at + math.prod(latent.shape)], at + math.prod(latent.shape)
            tails = latent.degrees_of_freedom
            x = z if math.isinf(tails) else special.stdtrit(tails, special.ndtr(z.clip(-8, 8)))
            sites[name] = x.reshape(-1, *latent.shape)
        effects = {s: sites.pop(effects_of(s))[:, None] for s in scatters_of(self.priors)}
        regional = self._structure.regional(self._structure.lift(sites, batched=True), effects)
        if paths is not None:
            sites["infections"] = paths.astype(np.float32)
        return sites | {f"{name}_region": x[:, 0] for name, x in regional.items()}

    def log_likelihood(
        self, positions: np.ndarray, particles: int, seed: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """A filter's estimate for each position, and one of its paths of infections."""
        values = self.sites(positions)
        for name, spread in REGIONAL.items():
            if f"{name}_region" in values:
                values |= {name: values.pop(f"{name}_region"), spread: np.zeros(1)}
        job = self.model._job(values, self.outbreak.steps, count=len(positions), seed=seed)
        return job.filter(self.outbreak.counts, self.outbreak.spans, particles)
