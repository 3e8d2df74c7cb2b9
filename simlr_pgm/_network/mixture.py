"""The mixture of experts for one region: exact weights, and paths sampled from the same model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epibase._baselines import flat_paths
from simlr_pgm._network.network import FIRST_WEEK, TREND_LAGS, joint, marginals, node, set_urgency
from simlr_pgm._network.policy import LONGEST_WAIT
from simlr_pgm._network.tables import ExpertTables
from simlr_pgm._network.urgency import FittedUrgency
from simlr_pgm._trend.model import RegionTrend

# CT(t+h) depends on urgency up to week h - 3, so three weeks can be solved at a time.
_WEEKS_AT_ONCE = min(TREND_LAGS) + 1


def choose(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One index from each distribution along the last axis."""
    chance = rng.random((*probabilities.shape[:-1], 1))
    return (chance > probabilities.cumsum(axis=-1)[..., :-1]).sum(axis=-1)


def next_policy(
    tables: ExpertTables, wait: np.ndarray, urgency: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Sample U and O, then next week's CP (as an index) and W, for each entry of `wait`."""
    urgent = choose(np.broadcast_to(urgency, (*wait.shape, 3)), rng)
    change = choose(tables.policy[choose(tables.willingness[wait], rng), urgent], rng)
    return change, np.where(change == 1, np.minimum(wait + 1, LONGEST_WAIT), 0)


@dataclass(frozen=True)
class Mixture:
    """What one region's forecast rests on."""

    trend: RegionTrend
    evidence: Mapping[str, int]
    tables: ExpertTables
    urgency: FittedUrgency

    def _urgency(self, before: np.ndarray, cases: np.ndarray) -> np.ndarray:
        scale = 1e5 / self.trend.population if np.isfinite(self.trend.population) else np.nan
        return self.urgency.probabilities(scale * cases, scale * (cases - before))

    def urgency_rows(self, future: np.ndarray) -> np.ndarray:
        """P(U) from week -4 on, for the observed weeks followed by `future`."""
        needed = 2 - FIRST_WEEK
        cases = np.r_[np.r_[np.full(needed, np.nan), self.trend.weekly][-needed:], future]
        return self._urgency(cases[:-1], cases[1:])

    def explain(self, engine: Any, horizon: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Each week's probabilities and forecasts, and the joint of the state at the origin.

        `engine` comes from `blank_engine`, and is left holding this region's urgencies. The
        urgency of a coming week is that of the mixture's own forecast for it.
        """
        following, flat = self.trend.point(horizon), self.trend.weekly[-1]
        point, p_change = following.copy(), np.zeros(horizon)
        for first in range(0, horizon, _WEEKS_AT_ONCE):
            # Urgencies after week `first` are placeholders here, which this query never reads.
            set_urgency(engine.model, self.urgency_rows(point[:-1]))
            weeks = np.arange(first, min(first + _WEEKS_AT_ONCE, horizon))
            p_change[weeks] = 1 - marginals(engine, "CT", weeks + 1, self.evidence)[:, 1]
            point[weeks] += p_change[weeks] * (flat - following[weeks])
        urgency = self.urgency_rows(point)
        set_urgency(engine.model, urgency[:-1])
        policy = marginals(engine, "CP", range(1, horizon + 1), self.evidence)
        present = [*(node("CP", week) for week in range(FIRST_WEEK + 1, 1)), node("W", 0)]
        table = {
            "horizon": np.arange(1, horizon + 1),
            "p_trend_change": p_change,
            "p_tighten": policy[:, 2],
            "p_keep": policy[:, 1],
            "p_relax": policy[:, 0],
            "urgency": urgency[-horizon:, 2] - urgency[-horizon:, 0],
            "tfv_sir": following,
            "slow": flat,
            "simlr": point,
        }
        return pd.DataFrame(table), joint(engine, present, self.evidence)

    def sample(
        self, present: np.ndarray, draws: int, horizon: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Ancestral samples of weekly cases, and of whether the trend changed.

        `present` is the joint of CP(t-3), …, CP(t) and W(t). Each path's urgency follows that
        path's own cases.
        """
        following = self.trend.sample(draws, horizon, rng)
        flat = flat_paths(self.trend.weekly, draws, horizon, rng)
        picked = rng.choice(present.size, draws, p=present.ravel() / present.sum())
        *changes, wait = np.unravel_index(picked, present.shape)
        cases = [np.full(1, count) for count in self.trend.weekly[-2:]]
        turned = np.zeros((draws, horizon), dtype=bool)
        for week in range(horizon):
            causes = tuple(changes[week - FIRST_WEEK - lag] for lag in TREND_LAGS)
            turned[:, week] = choose(self.tables.trend[causes], rng) != 1
            if week + min(TREND_LAGS) < horizon:
                change, wait = next_policy(self.tables, wait, self._urgency(*cases[-2:]), rng)
                changes.append(change)
            cases.append(np.where(turned[:, week], flat[:, week], following[:, week]))
        return np.column_stack(cases[2:]), turned
