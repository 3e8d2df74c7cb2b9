"""The scale on which models of growth see rates and shares."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from epibase._core.store import Stored
from epibase._data.data import EpiData, dates_of
from epibase._data.kinds import COUNT, SHARES

# A zero stands for so many cases, and any other value for more: too many for counting noise.
_AT_ZERO = 1000.0
# The offset, as a part of the smallest positive value: with zeros among the data, and without.
_BESIDE_ZEROS, _NEGLIGIBLE = 0.5, 0.01
# The least offset, as a part of the largest value. It keeps the stand-ins below 1e10.
_LEAST_OFFSET = 1e-4
# The odds of a share at its bound must be finite.
_HEADROOM = 1.001


@dataclass(frozen=True)
class Scale(Stored):
    """Turns rates and shares into large stand-in counts, and forecasts of those back.

    The logarithm of a stand-in is, but for a constant, the log of a rate or the log odds of a
    share. So a forecast does not depend on the unit, and stays within the bounds. Counts pass
    unchanged.
    """

    kind: str = COUNT
    offset: float = 1.0
    bound: float = math.inf

    @classmethod
    def of(cls, data: EpiData) -> Scale:
        """The scale for data that are already cut at their origin."""
        if data.kind == COUNT:
            return cls()
        weekly = data.weekly().to_numpy()
        positive = weekly[weekly > 0]
        smallest, largest = (positive.min(), positive.max()) if len(positive) else (1e-6, 1e-6)
        part = _BESIDE_ZEROS if (weekly == 0).any() else _NEGLIGIBLE
        bound = math.inf
        if data.kind in SHARES:
            bound = 1.0 if data.kind == "share" and largest <= 1 else 100.0
        return cls(data.kind, float(max(part * smallest, _LEAST_OFFSET * largest)), bound)

    def forward(self, values: np.ndarray) -> np.ndarray:
        """Weekly values as stand-in counts."""
        if self.kind == COUNT:
            return values
        inside = values.clip(0, self.bound)
        odds = (1 + inside / self.offset) / (1 - inside / (_HEADROOM * self.bound))
        # Rounded, so that the last bits, which differ by unit, break no ties in a model.
        return (_AT_ZERO * odds).round(3)

    def back(self, counts: np.ndarray) -> np.ndarray:
        """The inverse of `forward`."""
        if self.kind == COUNT:
            return counts
        odds = np.maximum(counts / _AT_ZERO, 1)
        values = (odds - 1) / (1 / self.offset + odds / (_HEADROOM * self.bound))
        return values.clip(0, self.bound)

    def stand_ins(self, data: EpiData) -> EpiData:
        """The data with weekly stand-in counts as their cases, and no population to share them."""
        weekly = data.weekly()
        counts = weekly.where(weekly >= 0).apply(lambda values: self.forward(values.to_numpy()))
        weeks = counts.notna() * 7.0
        return replace(
            data,
            _series={**data._series, "cases": counts.reindex(dates_of(data))},
            _carried={**data._carried, "cases": ()},
            _spans={**data._spans, "cases": weeks.reindex(dates_of(data))},
            regions=data.regions.assign(population=np.nan),
            kind=COUNT,
        )
