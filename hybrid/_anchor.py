"""Tying the projected β to the recent past, which the papers do not do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._errors import check_range
from epibase._fitting import Settings


@dataclass(frozen=True)
class Anchor(Settings):
    """A correction to the regression that starts from the recent β and fades: a damped trend.

    With f the regression, f₀ its recent mean and β₁ the β that gives R = 1 at the origin,

        log β(d) = f(d) + w(d)·(log β₁ + log R₀ − f₀) + (1 − w(d))·settle·(log β₁ − f₀),

    where w(d) = weight · 2^(−d / half_life) and R₀ is the recent R. The defaults were chosen on
    half of the US states.

    Attributes:
        days: How many days count as recent.
        weight: The recent β's share on the first day.
        half_life: Days in which that share halves.
        settle: Where β goes then: 1 is towards R = 1, and 0 is towards the regression alone.
        peers: The share of log R₀ that comes from the other parts of the same country.
        few_cases: With this many cases a week, the region's own log R is halved, as noise.
    """

    days: int = 14
    weight: float = 0.8
    half_life: float = 21.0
    settle: float = 0.7
    peers: float = 0.3
    few_cases: float = 50.0

    def __post_init__(self) -> None:
        check_range("days", self.days, 1, 365, whole=True)
        check_range("half_life", self.half_life, 0.1)
        check_range("few_cases", self.few_cases, 0)
        for name in ("weight", "settle", "peers"):
            check_range(name, getattr(self, name), 0, 1)

    def _correction(self, log_r: np.ndarray, to_threshold: np.ndarray, days: int) -> np.ndarray:
        """Shape (days, origins), from each origin's log R₀ and log β₁ − f₀."""
        share = self.weight * 0.5 ** (np.arange(days)[:, None] / self.half_life)
        return share * (to_threshold + log_r) + (1 - share) * self.settle * to_threshold
