"""Tying the projected β to the recent past, which the papers do not do."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from epibase._core import Settings, check_range
from hybrid._seiar.inverse import Inversion

_WIDEST_LOG_R = np.log(4)


@dataclass(frozen=True)
class Anchor(Settings):
    """A damped trend: β starts from its recent value and relaxes, and predictors move it.

    With f the regression, f₀ its recent mean, R₀ the recent R and β₁ the β that gives R = 1,

        log β(d) = f(d) + w(d)·(log β₁ + log R₀ − f₀) + (1 − w(d))·settle·(log β₁ − f₀),

    where w(d) = 2^(−d / half_life). The defaults were chosen on half of the US states.

    Attributes:
        half_life: Days in which the recent β's share halves.
        settle: Where β goes then: 1 is towards R = 1, and 0 is towards the regression alone.
        momentum: log R₀ is the mean over the last week and fortnight, plus this multiple of its
            excess over the last four weeks.
        peers: The share of log R₀ that comes from the other parts of the same country.
        few_cases: With this many cases a week, the region's own log R is halved, as noise.
    """

    half_life: float = 12.0
    settle: float = 0.5
    momentum: float = 0.8
    peers: float = 0.5
    few_cases: float = 50.0

    def __post_init__(self) -> None:
        check_range("half_life", self.half_life, 0.1)
        check_range("settle", self.settle, 0, 1)
        check_range("momentum", self.momentum, 0, 5)
        check_range("peers", self.peers, 0, 1)
        check_range("few_cases", self.few_cases, 0)

    def _own_log_r(self, inversion: Inversion, weekly_cases: np.ndarray) -> np.ndarray:
        """log R₀ on each day, from the region's own past."""
        week, fortnight, month = (
            np.log(inversion.recent_beta(n) / inversion.threshold) for n in (7, 14, 28)
        )
        recent = (week + fortnight) / 2
        log_r = (recent + self.momentum * (recent - month)).clip(-_WIDEST_LOG_R, _WIDEST_LOG_R)
        return log_r * weekly_cases / (weekly_cases + self.few_cases)

    def _correction(self, log_r: np.ndarray, to_threshold: np.ndarray, days: int) -> np.ndarray:
        """Shape (days, origins), from each origin's log R₀ and log β₁ − f₀."""
        share = 0.5 ** (np.arange(days)[:, None] / self.half_life)
        return share * (to_threshold + log_r) + (1 - share) * self.settle * to_threshold
