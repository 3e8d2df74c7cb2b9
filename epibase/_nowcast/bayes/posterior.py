"""Draws of a stream's parameters, however they were made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from epibase._nowcast.bayes.streams import Stream


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws by the name of their sample site.

    Attributes:
        sites: Scales and dispersions as [draw], and coefficients as [draw, i, j] or, if they are
            regional, [draw, region, i, j].
        converged: False if the search for the mode gave up.
    """

    sites: Mapping[str, np.ndarray]
    converged: bool = True

    def predictor(self, stream: Stream, region: int, dates: slice) -> np.ndarray:
        """[draw, date, delay]."""
        drawn = [self.sites[e.name][:, region if e.regional else ...] for e in stream.effects]
        flat = np.hstack([values.reshape(len(values), -1) for values in drawn])
        design = np.concatenate([effect.design(dates) for effect in stream.effects], axis=-1)
        return stream.centre[region, dates] + np.tensordot(flat, design, (1, 2))

    def excess(self, stream: Stream) -> np.ndarray:
        """[draw, delay]: the squared dispersion."""
        return stream.dispersion({n: self.sites[n][:, None] for n in stream.dispersions}) ** 2
