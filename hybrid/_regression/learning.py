"""Learning log β from the predictors, for one region or for a pool of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from epibase._core import Stored, child_rng, child_seed
from hybrid._regression.boosting import Regression, regress
from hybrid._seiar.covariates import SIGNS
from hybrid._seiar.inverse import Inversion
from hybrid._seiar.series import RegionSeries, trailing_mean

# Neighbouring days repeat each other, so a large pool loses little by skipping some.
_MOST_ROWS = 4000
# Errors in β last for weeks, so the bootstrap resamples them in blocks.
_BLOCK_DAYS = 28
# Long enough for a change of policy to show in β.
_CHANGE_DAYS = 21
# The prior of the factor on a regression, and the range that the factor is kept to.
_USUAL_STRENGTH, _STRENGTH_SD, _STRENGTH_RANGE = 0.3, 0.3, (0.1, 1.5)


@dataclass(frozen=True, eq=False)
class RegressionSettings(Stored):
    """The settings of `Hybrid` that say how log β is regressed on the predictors."""

    regressor: Any
    smooth: int
    lag: int
    shrink: bool
    window: int | None
    least_cases: float

    @classmethod
    def of(cls, model: Any) -> RegressionSettings:
        """Those of a `Hybrid`."""
        return cls(**{field.name: getattr(model, field.name) for field in fields(cls)})


@dataclass(frozen=True, eq=False)
class RegionRelation(Stored):
    """One region's log β = level + regression(predictors − centre)."""

    regression: int
    level: float
    centre: np.ndarray


@dataclass(frozen=True, eq=False)
class BetaRegressions(Stored):
    """The regressions that were fitted on the data up to `back` days before the origin."""

    back: int
    regressions: tuple[Regression, ...]
    relations: Mapping[str, RegionRelation]

    def regression(self, region: str) -> Regression:
        """The region's regression, which in a pool it shares."""
        return self.regressions[self.relations[region].regression]

    def log_beta(self, region: str, smoothed: np.ndarray) -> np.ndarray:
        """log β at the given `features`. An unknown predictor counts as its usual value."""
        relation = self.relations[region]
        centred = np.nan_to_num(smoothed - relation.centre).round(6)
        return relation.level + self.regression(region).predict(centred)


def features(settings: RegressionSettings, covariates: np.ndarray) -> np.ndarray:
    """The predictors, smoothed and lagged along the first axis."""
    smooth = trailing_mean(covariates, settings.smooth)
    return smooth[(np.arange(len(smooth)) - settings.lag).clip(min=0)]


def training_days(
    settings: RegressionSettings, series: RegionSeries, inversion: Inversion, back: int = 0
) -> np.ndarray:
    """The days that train: in the window, with enough cases, and with a logarithm of β."""
    end = max(len(inversion.beta) - back, 0)
    days = np.arange(max(end - (settings.window or end), 0), end)
    usable = 7 * series.cases[days] >= settings.least_cases
    return days[usable & (_response(settings, inversion)[days] > 0)]


def _response(settings: RegressionSettings, inversion: Inversion) -> np.ndarray:
    return inversion.beta if settings.smooth == 1 else inversion.recent_beta(settings.smooth)[1:]


@dataclass(frozen=True)
class _Rows:
    """A region's training rows about their own means, so that regions of any level can pool."""

    x: np.ndarray
    y: np.ndarray
    age: np.ndarray
    level: float
    centre: np.ndarray


def _rows(
    settings: RegressionSettings, series: RegionSeries, inversion: Inversion, back: int
) -> _Rows:
    days = training_days(settings, series, inversion, back)
    x, y = features(settings, series.covariates)[days], np.log(_response(settings, inversion)[days])
    known = (~np.isnan(x)).sum(axis=0)
    centre = np.nansum(x, axis=0) / np.where(known > 0, known, np.nan)
    level = y.mean() if len(y) else np.log(inversion.threshold[max(len(inversion.beta) - back, 0)])
    centred = np.nan_to_num(x - centre).round(6)
    return _Rows(centred, y - level, len(inversion.beta) - days, float(level), centre)


def learn(
    settings: RegressionSettings,
    columns: Sequence[str],
    series: Mapping[str, RegionSeries],
    inversions: Mapping[str, Inversion],
    pool: Sequence[str],
    targets: Sequence[str],
    seed: int,
    *,
    back: int = 0,
    resample: bool = False,
) -> BetaRegressions:
    """Fit one regression on the `pool`, or if it is empty one for each target.

    With `resample` the rows are a bootstrap of four-week blocks, the same for all regions.
    """
    rows = {
        r: _rows(settings, series[r], inversions[r], back) for r in dict.fromkeys([*pool, *targets])
    }
    signs = [SIGNS.get(name, 0) for name in columns]

    def fit(regions: Sequence[str], key: str) -> Regression:
        parts = [rows[r] for r in regions]
        parts = [part for part in parts if not np.isnan(part.centre).all()] or parts[:1]
        x, y, age = (np.concatenate([getattr(p, k) for p in parts]) for k in ("x", "y", "age"))

        def on(kept: np.ndarray) -> Regression:
            kept = kept[:: len(kept) // _MOST_ROWS + 1]
            if resample and len(kept):
                kept = kept[_block_bootstrap(age[kept], child_rng(seed, "blocks", key))]
            return regress(settings.regressor, x[kept], y[kept], signs, child_seed(seed, key))

        whole = on(np.arange(len(y)))
        if not settings.shrink or whole.fit is None:
            return whole
        split = np.median(age)
        strength, error = _strength(on(np.flatnonzero(age > split)), parts, split)
        if resample:
            strength += error * child_rng(seed, "strength", key).normal()
        return replace(whole, strength=float(np.clip(strength, *_STRENGTH_RANGE)))

    regressions = (fit(pool, ""),) if pool else tuple(fit([r], r) for r in targets)
    relations = {
        region: RegionRelation(0 if pool else i, rows[region].level, rows[region].centre)
        for i, region in enumerate(targets)
    }
    return BetaRegressions(back, regressions, relations)


def _strength(older: Regression, parts: Sequence[_Rows], split: float) -> tuple[float, float]:
    """The slope of three-week changes in log β on those that `older` predicts, and its error.

    `older` saw only rows older than `split`, and the changes end in the others. The level that a
    change starts from is allowed for, since a high β falls whatever the predictors do. A normal
    prior settles what the data cannot.
    """
    changes = []
    for part in parts:
        _, now, then = np.intersect1d(part.age + _CHANGE_DAYS, part.age, return_indices=True)
        now, then = now[part.age[now] <= split], then[part.age[now] <= split]
        if len(now):
            f = older.predict(part.x[np.r_[now, then]]).reshape(2, -1)
            changes.append([part.y[now] - part.y[then], f[0] - f[1], part.y[then]])
    if not changes:
        return _USUAL_STRENGTH, _STRENGTH_SD
    true, predicted, start = np.concatenate(changes, axis=1)
    allowed = np.c_[np.ones(len(start)), start]
    true, predicted = (v - allowed @ np.linalg.lstsq(allowed, v)[0] for v in (true, predicted))
    # Overlapping changes repeat each other, and so in part do the regions.
    noise = (true.var() + 1e-9) * _CHANGE_DAYS * np.sqrt(len(changes))
    precision = predicted @ predicted / noise + _STRENGTH_SD**-2
    mean = (predicted @ true / noise + _USUAL_STRENGTH * _STRENGTH_SD**-2) / precision
    return mean, precision**-0.5


def _block_bootstrap(age: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    block = (age + rng.integers(_BLOCK_DAYS)) // _BLOCK_DAYS
    names = np.unique(block)
    return np.concatenate([np.flatnonzero(block == name) for name in rng.choice(names, len(names))])
