"""The default forecaster: a calibrated quantile combination of models from several families."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from epibase import Boosted, DampedTrend, EpiData, FittedModel, Forecast, InputError, Model, Slow
from epibase._backtest import named
from epibase._baselines import to_counts
from epibase._core import MAX_HORIZON_WEEKS, WEEK, Settings, check_range, child_seed, some_of
from epibase._data import COUNT
from epibase._forecast import FitContext, Fitted, check_horizon, last_reported, prepare
from epibase.cleaning import RATES, ROBUST
from epiweave._ensemble import combination
from epiweave._ensemble.hindcast import WEEKS, hindcasts, log_quantiles
from epiweave._ensemble.pool import pool_for, wholes_in
from simlr_pgm import SimlrBayes

_FEW_CASES = 40


def _default_members() -> tuple[Model, ...]:
    return (SimlrBayes(draws=600), Boosted(), DampedTrend(), Slow(cleaning=ROBUST))


@dataclass(frozen=True)
class Ensemble(Settings):
    """A weighted median of the members' log quantiles, recalibrated on earlier origins.

    Each member forecasts again from the last `origins` weeks, on the data as they then stood. Their
    errors set the weights and stretch or shrink the intervals. A member that the data do not allow
    is left out. A region whose parts are in the data, such as a country with its states, draws on
    the sum of their forecasts.

    Attributes:
        members: Any models. By default `simlr-bayes`, `boosted`, `damped-trend` and `slow`.
        origins: How many earlier origins to learn from.
        pool: The targets are fitted together with their parts and sibling regions, and with the
            most populous other regions up to this number in all.
    """

    name: ClassVar[str] = "ensemble"

    members: tuple[Model, ...] = field(default_factory=_default_members)
    origins: int = 16
    pool: int = 40

    def __post_init__(self) -> None:
        check_range("origins", self.origins, 0, 520, whole=True)
        check_range("pool", self.pool, 1, whole=True)
        object.__setattr__(self, "members", tuple(self.members))
        if not named(self.members):
            raise InputError("An ensemble needs at least one member.")

    def fit(self, data: EpiData, *, seed: int = 0) -> FittedEnsemble:
        """Fit the members, then learn weights and calibration from their earlier forecasts."""
        data, late = last_reported(data)
        pool = pool_for(data, self.pool)
        cleaned, context = prepare(pool, ROBUST, columns=["cases"], rate_steps=RATES, months=True)
        regions = cleaned.having("cases")
        pool = pool.focus(regions)
        members, notes, fitted = named(self.members), [], {}
        for name, member in members.items():
            try:
                fitted[name] = member.fit(pool, seed=child_seed(seed, name))
            except InputError as error:
                notes.append(f"The ensemble goes without {name}. {error}")
        if not fitted:
            raise InputError(" ".join(notes))
        usable = {name: members[name] for name in fitted}
        past, truth = hindcasts(usable, pool, self.origins, context.scale)
        weights = combination.learn_weights(past, truth)
        wholes = wholes_in(cleaned) if data.kind == COUNT else {}
        combined = combination.draw_on_parts(combination.middle(past, weights), wholes)
        known = np.count_nonzero(~np.isnan(truth + combined[..., 0]))
        if known < _FEW_CASES:
            notes.append(
                f"Only {known} earlier forecasts could be checked, so the members weigh about "
                "equally and the intervals are hardly calibrated."
            )
        if summed := [regions[i] for i in wholes if regions[i] in cleaned.targets]:
            notes.append(f"The forecast for {some_of(summed)} draws on those of its parts.")
        if late:
            notes.append(
                f"Nothing is reported after {context.origin:%Y-%m-%d}, so the forecast runs from "
                "there, through the weeks up to the origin."
            )
        return FittedEnsemble(
            self,
            replace(context, origin=context.origin + late * WEEK).noting(notes),
            fitted,
            weights,
            regions,
            cleaned.targets,
            wholes,
            combination.learn_stretch(combined, truth),
            late,
        )


@dataclass(frozen=True, eq=False, repr=False)
class FittedEnsemble(Fitted):
    """`Ensemble`, fitted.

    Attributes:
        members: The fitted members by name; each forecasts the whole pool.
    """

    model: Ensemble
    _context: FitContext
    members: Mapping[str, FittedModel]
    _weights: np.ndarray
    _regions: tuple[str, ...]
    _targets: tuple[str, ...]
    _wholes: Mapping[int, tuple[list[int], float]]
    _stretch: np.ndarray
    _late_weeks: int = 0

    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead; `details["members"]` has each member's median."""
        check_horizon(horizon)
        late = self._late_weeks
        weeks = late + horizon
        check_range("The horizon in weeks from the last report", weeks, 1, MAX_HORIZON_WEEKS)
        made = [member.forecast(horizon=max(weeks, WEEKS)) for member in self.members.values()]
        scale = self._context.scale
        each = np.array([log_quantiles(one, self._regions, weeks, scale) for one in made])
        joined = combination.draw_on_parts(combination.middle(each, self._weights), self._wholes)
        counts = to_counts(combination.stretched(joined, self._stretch))[:, late:]
        values = dict(zip(self._regions, counts, strict=True))
        quantiles = {r: values[r] for r in self._targets if not np.isnan(values[r]).any()}
        reasons = Forecast.concat(made).failures.groupby("region")["reason"].first()
        refused = {
            region: reasons.get(region, f"No member forecast {region}.")
            for region in self._targets
            if region not in quantiles
        }
        # Members' notes are about the whole pool, so they matter only if all of it is wanted.
        whole_pool = len(self._regions) == len(self._targets)
        notes = [note for one in made for note in one.notes] if whole_pool else []
        details = {"members": self._medians(each[:, :, late:])}
        context = self._context.noting(notes, refused)
        return context.forecast(self.model.name, quantiles, details=details)

    def _medians(self, each: np.ndarray) -> pd.DataFrame:
        rows = [self._regions.index(region) for region in self._targets]
        medians = self._context.scale.back(to_counts(each[:, rows, :, each.shape[-1] // 2]))
        axes = [list(self.members), self._targets, range(1, each.shape[2] + 1)]
        table = pd.MultiIndex.from_product(axes, names=["member", "region", "horizon"]).to_frame(
            index=False
        )
        table = table.assign(model=self.model.name, origin=self.origin, median=medians.ravel())
        table = table.merge(self.to_frame(), on="member")
        return table[["model", "region", "origin", "horizon", "member", "weight", "median"]]

    def to_frame(self) -> pd.DataFrame:
        """Each `member` with its `weight`."""
        return pd.DataFrame({"member": list(self.members), "weight": self._weights})
