"""Running the compartments forward under the predicted β."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from epibase._store import Stored
from hybrid._anchor import Anchor
from hybrid._compartments import State, reported, simulate, threshold
from hybrid._covariates import POLICY
from hybrid._disease import Constants
from hybrid._inverse import Track, invert_series
from hybrid._learning import Learned, features, learn
from hybrid._series import FLOOR, Series, trailing_mean

if TYPE_CHECKING:
    from hybrid._model import Hybrid

_LEAST_PEERS = 3
_RECENT_DAYS = 10


class Future(NamedTuple):
    """What is assumed from each of several origins on. Row 0 is the origin's own day.

    Attributes:
        covariates: Shape (days, origins, predictors).
        rates: μ, η and γ, of shape (days, 3, origins).
    """

    covariates: np.ndarray
    rates: np.ndarray


def held_future(series: Series, columns: Sequence[str], origins: np.ndarray, days: int) -> Future:
    """Forecast mode: policies and rates stay as they are, and other predictors at a week's mean."""
    policy = np.array([name in POLICY for name in columns], bool)
    level = np.where(policy, series.covariates, trailing_mean(series.covariates))[origins]
    covariates = np.repeat(level[None], days, axis=0)
    covariates[0] = series.covariates[origins]
    return Future(covariates, np.repeat(series.rates[origins].T[None], days, axis=0))


def true_future(series: Series, origins: np.ndarray, days: int) -> Future:
    """Conditional mode at earlier origins: what then happened, as far as the series goes."""
    ahead = (origins + np.arange(days)[:, None]).clip(max=len(series.cases) - 1)
    return Future(series.covariates[ahead], series.rates[ahead].transpose(0, 2, 1))


@dataclass(frozen=True, eq=False)
class Member(Stored):
    """The whole fit under one set of constants.

    Attributes:
        log_r: Each target's recent log R on each day, as the anchor sees it.
    """

    constants: Constants
    tracks: Mapping[str, Track]
    log_r: Mapping[str, np.ndarray]
    learned: Learned


class Path(NamedTuple):
    """Projections of shape (days, origins); `beta[d]` leads to `cases[d]`, a 7-day mean."""

    cases: np.ndarray
    beta: np.ndarray
    threshold: np.ndarray


@dataclass(frozen=True, eq=False)
class Problem(Stored):
    """All that is needed to fit a member and to project from it."""

    model: Hybrid
    columns: tuple[str, ...]
    series: Mapping[str, Series]
    pool: tuple[str, ...]
    targets: tuple[str, ...]

    def invert(self, c: Constants) -> dict[str, Track]:
        """Every region's track."""
        return {region: invert_series(series, c) for region, series in self.series.items()}

    def learn(
        self, tracks: Mapping[str, Track], seed: int, back: int = 0, resample: bool = False
    ) -> Learned:
        """Regress log β on the predictors."""
        parts = (self.model, self.columns, self.series, tracks, self.pool, self.targets)
        return learn(*parts, seed, back=back, resample=resample)

    def member(
        self, c: Constants, tracks: Mapping[str, Track], seed: int, resample: bool = False
    ) -> Member:
        """Fit on all the data."""
        anchor = self.model.anchor
        return Member(
            c,
            {region: tracks[region] for region in self.targets},
            {} if anchor is None else self._recent_log_r(anchor, tracks),
            self.learn(tracks, seed, resample=resample),
        )

    def _recent_log_r(self, anchor: Anchor, tracks: Mapping[str, Track]) -> dict[str, np.ndarray]:
        longest = max(len(series.cases) for series in self.series.values())
        own = {}
        for region, track in tracks.items():
            log_r = anchor._own_log_r(track, 7 * self.series[region].cases)
            own[region] = np.r_[np.zeros(longest - len(log_r)), log_r]
        families: dict[str, list[np.ndarray]] = {}
        for region in self.pool:
            if parent := self.series[region].parent:
                families.setdefault(parent, []).append(own[region])
        shared = {k: np.median(v, axis=0) for k, v in families.items() if len(v) >= _LEAST_PEERS}
        mixed = {}
        for region in self.targets:
            series = self.series[region]
            peers = shared.get(series.parent, own[region])
            mixed[region] = (own[region] + anchor.peers * (peers - own[region]))[
                -len(series.cases) :
            ]
        return mixed

    def project(
        self,
        member: Member,
        region: str,
        origins: np.ndarray,
        future: Future,
        learned: Learned | None = None,
    ) -> Path:
        """Restart from the inverted state on each day of `origins`, and run through `future`."""
        model, track = self.model, member.tracks[region]
        recent = _RECENT_DAYS if model.anchor else 0
        before = recent + model.smooth + model.lag
        past = self.series[region].covariates[
            (origins + np.arange(-before, 0)[:, None]).clip(min=0)
        ]
        x = features(model, np.concatenate([past, future.covariates]))[before - recent :]
        predicted = (learned or member.learned).log_beta(region, x.swapaxes(0, 1)).T
        log_beta = predicted[recent:]
        if model.anchor:
            gap = np.log(track.threshold[origins]) - predicted[:recent].mean(axis=0)
            log_r = member.log_r[region][origins]
            log_beta = log_beta + model.anchor._correction(log_r, gap, len(log_beta))
        beta = np.exp(log_beta.clip(max=20))
        return run_forward(member, region, origins, beta, future)


def run_forward(
    member: Member, region: str, origins: np.ndarray, beta: np.ndarray, future: Future
) -> Path:
    """The projection under `beta`. What is left of the floor on zero counts is zero again."""
    track, c = member.tracks[region], member.constants
    states = simulate(State(*track.states[:, origins]), beta, future.rates, c, track.population)
    cases, before = reported(states, c)[1:], State(*(part[:-1] for part in states))
    critical = threshold(before, future.rates[:, 0], c, track.population)
    return Path(np.where(cases < 1.5 * FLOOR, 0.0, cases), beta, critical)
