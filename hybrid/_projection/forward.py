"""Running the compartments forward under the predicted β."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from epibase._core import Stored
from hybrid._projection.anchor import Anchor
from hybrid._regression.learning import BetaRegressions, RegressionSettings, features, learn
from hybrid._seiar.compartments import State, reported, simulate, threshold
from hybrid._seiar.covariates import POLICY
from hybrid._seiar.disease import Disease, DiseaseConstants
from hybrid._seiar.inverse import Inversion, invert_series
from hybrid._seiar.series import FLOOR, MU, RegionSeries, trailing_mean

_LEAST_PEERS = 3
_RECENT_DAYS = 10
# Far above any real β; it keeps the exponential finite.
_LARGEST_LOG_BETA = 20


class AssumedDrivers(NamedTuple):
    """What is assumed from each of several origins on. Row 0 is the origin's own day.

    Attributes:
        covariates: Shape (days, origins, predictors).
        rates: μ, η and γ, of shape (days, 3, origins).
    """

    covariates: np.ndarray
    rates: np.ndarray


def held_drivers(
    series: RegionSeries, columns: Sequence[str], origins: np.ndarray, days: int
) -> AssumedDrivers:
    """Forecast mode: policies and rates stay as they are, and other predictors at a week's mean."""
    policy = np.array([name in POLICY for name in columns], bool)
    level = np.where(policy, series.covariates, trailing_mean(series.covariates))[origins]
    covariates = np.repeat(level[None], days, axis=0)
    covariates[0] = series.covariates[origins]
    return AssumedDrivers(covariates, np.repeat(series.rates[origins].T[None], days, axis=0))


def true_drivers(series: RegionSeries, origins: np.ndarray, days: int) -> AssumedDrivers:
    """Conditional mode at earlier origins: what then happened, as far as the series goes."""
    ahead = (origins + np.arange(days)[:, None]).clip(max=len(series.cases) - 1)
    return AssumedDrivers(series.covariates[ahead], series.rates[ahead].transpose(0, 2, 1))


@dataclass(frozen=True, eq=False)
class FitUnderConstants(Stored):
    """The whole fit under one set of constants.

    Attributes:
        log_r: Each target's recent log R on each day, as the anchor sees it.
    """

    constants: DiseaseConstants
    inversions: Mapping[str, Inversion]
    log_r: Mapping[str, np.ndarray]
    regressions: BetaRegressions


class ProjectedCases(NamedTuple):
    """Projections of shape (days, origins); `beta[d]` leads to `cases[d]`, a 7-day mean."""

    cases: np.ndarray
    beta: np.ndarray
    threshold: np.ndarray


@dataclass(frozen=True, eq=False)
class TrainingSet(Stored):
    """All that is needed to fit under some constants, and to project from it."""

    settings: RegressionSettings
    anchor: Anchor | None
    disease: Disease
    columns: tuple[str, ...]
    series: Mapping[str, RegionSeries]
    pool: tuple[str, ...]
    targets: tuple[str, ...]

    @classmethod
    def _upgrade(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if (model := fields.pop("model", None)) is not None:
            settings = RegressionSettings.of(model)
            fields |= {"settings": settings, "anchor": model.anchor, "disease": model.disease}
        return fields

    def invert(self, c: DiseaseConstants) -> dict[str, Inversion]:
        """Every region's inversion."""
        return {region: invert_series(series, c) for region, series in self.series.items()}

    def learn(
        self, inversions: Mapping[str, Inversion], seed: int, back: int = 0, resample: bool = False
    ) -> BetaRegressions:
        """Regress log β on the predictors."""
        parts = (self.settings, self.columns, self.series, inversions, self.pool, self.targets)
        return learn(*parts, seed, back=back, resample=resample)

    def fit(
        self,
        c: DiseaseConstants,
        inversions: Mapping[str, Inversion],
        seed: int,
        resample: bool = False,
    ) -> FitUnderConstants:
        """Fit on all the data."""
        anchor = self.anchor
        return FitUnderConstants(
            c,
            {region: inversions[region] for region in self.targets},
            {} if anchor is None else self._recent_log_r(anchor, inversions),
            self.learn(inversions, seed, resample=resample),
        )

    def _recent_log_r(
        self, anchor: Anchor, inversions: Mapping[str, Inversion]
    ) -> dict[str, np.ndarray]:
        longest = max(len(series.cases) for series in self.series.values())
        own = {}
        for region, inversion in inversions.items():
            log_r = anchor._own_log_r(inversion, 7 * self.series[region].cases)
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
        fit: FitUnderConstants,
        region: str,
        origins: np.ndarray,
        drivers: AssumedDrivers,
        regressions: BetaRegressions | None = None,
    ) -> ProjectedCases:
        """Restart from the inverted state on each day of `origins`, and run through `drivers`."""
        settings, inversion = self.settings, fit.inversions[region]
        recent = _RECENT_DAYS if self.anchor else 0
        before = recent + settings.smooth + settings.lag
        past = self.series[region].covariates[
            (origins + np.arange(-before, 0)[:, None]).clip(min=0)
        ]
        x = features(settings, np.concatenate([past, drivers.covariates]))[before - recent :]
        predicted = (regressions or fit.regressions).log_beta(region, x.swapaxes(0, 1)).T
        log_beta = predicted[recent:]
        if self.anchor:
            gap = np.log(inversion.threshold[origins]) - predicted[:recent].mean(axis=0)
            log_r = fit.log_r[region][origins]
            log_beta = log_beta + self.anchor._correction(log_r, gap, len(log_beta))
        beta = np.exp(log_beta.clip(max=_LARGEST_LOG_BETA))
        return run_forward(fit, region, origins, beta, drivers)


def run_forward(
    fit: FitUnderConstants,
    region: str,
    origins: np.ndarray,
    beta: np.ndarray,
    drivers: AssumedDrivers,
) -> ProjectedCases:
    """The projection under `beta`. What is left of the floor on zero counts is zero again."""
    inversion, c = fit.inversions[region], fit.constants
    states = simulate(
        State(*inversion.states[:, origins]), beta, drivers.rates, c, inversion.population
    )
    cases, before = reported(states, c)[1:], State(*(part[:-1] for part in states))
    critical = threshold(before, drivers.rates[:, MU], c, inversion.population)
    return ProjectedCases(np.where(cases < 1.5 * FLOOR, 0.0, cases), beta, critical)
