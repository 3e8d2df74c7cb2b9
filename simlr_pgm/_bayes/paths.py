"""Posterior predictive paths of the Bayesian SIMLR: one path for each posterior draw."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from epibase._baselines import MOMENTUM, GrowthOutlook, GrowthState, to_counts, to_level
from epibase._core import Stored
from simlr_pgm._bayes.arrays import NO_POLICY_DATA, lag_pattern, log_volatility, urgency_of
from simlr_pgm._network.mixture import choose, next_policy
from simlr_pgm._network.network import TREND_LAGS
from simlr_pgm._network.tables import ExpertTables
from simlr_pgm._network.urgency import FittedUrgency

if TYPE_CHECKING:
    import xarray as xr

# No week multiplies or divides the count by more than e³ = 20; Student's t alone would allow it.
_LARGEST_GROWTH = 3.0


@dataclass(frozen=True, eq=False)
class PolicyState(Stored):
    """The policy layer at the origin: CP in the last four weeks, and W; NaN where unknown."""

    changes: np.ndarray
    wait: np.ndarray
    population: np.ndarray
    urgency: FittedUrgency


class _PolicyPaths:
    """Samples CT week by week, and the policy changes that later weeks need."""

    def __init__(self, now: PolicyState, tables: ExpertTables, draws: int) -> None:
        self.now, self.tables = now, tables
        self.known = ~np.isnan(now.changes).any(axis=0)
        shape = (draws, len(now.wait))
        self.changes = [np.broadcast_to(week, shape) for week in now.changes]
        self.wait = np.broadcast_to(np.nan_to_num(now.wait, nan=4).astype(int), shape)

    def trend(self, week: int, rng: np.random.Generator) -> np.ndarray:
        """CT in the week after `week`, as an index."""
        row = lag_pattern([self.changes[week + max(TREND_LAGS) - lag] for lag in TREND_LAGS])
        turn = choose(self.tables.trend.reshape(-1, 3)[row % NO_POLICY_DATA], rng)
        return np.where(row == NO_POLICY_DATA, 1, turn)

    def advance(self, state: GrowthState, rng: np.random.Generator) -> None:
        """Sample one more week of policy."""
        urgency = urgency_of(self.now.urgency, state, self.now.population)
        change, self.wait = next_policy(self.tables, self.wait, urgency, rng)
        self.changes.append(np.where(self.known, change - 1.0, np.nan))


def simulate(
    posterior: xr.Dataset,
    outlook: GrowthOutlook,
    policy: tuple[PolicyState, ExpertTables] | None,
    horizon: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Weekly cases on (draw, week, region). Regions share each week's shock."""
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    chosen = posterior.drop_vars("week_shock").sel(region=list(outlook.regions))
    p = {name: values.to_numpy().reshape(draws, -1) for name, values in chosen.items()}
    turns = _PolicyPaths(*policy, draws) if policy else None
    state, shape, cases = outlook.state, (draws, len(outlook.regions)), []
    for week in range(horizon):
        terms = outlook.predictors(state, week) * p["coefficient"][:, None]
        momentum = terms[..., :MOMENTUM].sum(axis=-1) * (1 + p["region_persistence"])
        if turns:
            turn = turns.trend(week, rng)
            kept = np.take_along_axis(np.insert(p["trend_kept"], 1, 1, axis=1), turn, axis=1)
            effect = np.take_along_axis(np.insert(p["policy_effect"], 1, 0, axis=1), turn, axis=1)
            momentum = kept * momentum + effect
            if week + min(TREND_LAGS) < horizon:
                turns.advance(state, rng)
        epidemic = np.exp(p["region_noise"] + p["volatility_power"] * log_volatility(state))
        scale = np.sqrt((p["noise"] * epidemic) ** 2 + p["dispersion"] / np.exp(state.level))
        noise = _mirrored(rng.standard_t(p["degrees_of_freedom"], shape)) * scale
        noise += _mirrored(rng.standard_normal((draws, 1))) * p["week_shock_sd"]
        growth = momentum + terms[..., MOMENTUM:].sum(axis=-1) + noise
        cases.append(to_counts(state.level + growth.clip(-_LARGEST_GROWTH, _LARGEST_GROWTH)))
        state = state.advance(to_level(cases[-1]))
    return np.stack(cases, axis=1)


def _mirrored(noise: np.ndarray) -> np.ndarray:
    """Antithetic pairs, which steady the median."""
    half = len(noise) // 2
    noise[len(noise) - half :] = -noise[:half]
    return noise
