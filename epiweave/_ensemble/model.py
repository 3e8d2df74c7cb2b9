"""The default forecaster: a calibrated quantile combination of models from several families."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from epibase import DampedTrend, EpiData, FittedModel, Forecast, InputError, Model, Slow
from epibase._backtest import named
from epibase._baselines import Adaptive, Seasons, from_real_time, nowcasted, through_gaps, to_counts
from epibase._core import WEEK, Settings, check_range, child_rng, child_seed, some_of
from epibase._data import COUNT, has_histories, signals_of
from epibase._forecast import FitContext, Fitted, as_draws, check_horizon, paths_through, prepare
from epibase.cleaning import RATES, ROBUST
from epiweave._ensemble import combination, dependence, leading
from epiweave._ensemble.hindcast import WEEKS, hindcasts, jumps_of, log_quantiles, prompt
from epiweave._ensemble.pool import pool_for, wholes_in

_FEW_CASES = 40
# The weights before any skill is seen; other members have 1.
START_WEIGHTS = {"seasons": 7.0, "adaptive": 2.0, "damped-trend": 3.5, "simlr-bayes": 2.0}
# With no history, `seasons` has only the data's own seasons to go by.
_WITHOUT_HISTORIES = {"seasons": 4.0}


def _default_members() -> tuple[Model, ...]:
    return (Seasons(), Adaptive(), DampedTrend(), Slow(cleaning=ROBUST))


@dataclass(frozen=True)
class Ensemble(Settings):
    """A weighted median of the members' log quantiles, recalibrated on earlier origins.

    Each member forecasts again from the last `origins` weeks, on the data as they then stood. Their
    errors set the weights, tell how far to follow the latest weeks of a hub's other targets, and
    stretch or shrink the intervals. A member that the data do not allow is left out. A region
    whose parts are in the data, such as a country with its states, draws on the sum of their
    forecasts.

    Attributes:
        members: Any models. By default `adaptive`, `damped-trend` and `slow`; with 78 weeks of
            data or of histories also `seasons`.
        origins: How many earlier origins to learn from.
        pool: The targets are fitted together with their parts and sibling regions, and with the
            most populous other regions up to this number in all.

    Examples:
        >>> import epiweave as ew
        >>> data = ew.example().until("2021-09-04")  # simulated
        >>> fitted = ew.Ensemble((ew.DampedTrend(), ew.Slow()), origins=4).fit(data, seed=1)
        >>> fitted.to_frame()["member"].tolist()
        ['damped-trend', 'slow']
        >>> len(fitted.forecast(horizon=2).summary())  # four regions, two weeks
        8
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

    @through_gaps
    def fit(self, data: EpiData, *, seed: int = 0) -> FittedEnsemble:
        """Fit the members, then learn weights and calibration from their earlier forecasts.

        Args:
            data: The data up to the origin; see `EpiData.until`. `data.targets` are forecast.
            seed: The same seed gives the same result.

        Returns:
            The fitted members with their weights, ready to `forecast`.
        """
        pool = pool_for(data, self.pool)
        nowcast = nowcasted(pool)
        cleaned, context = prepare(
            nowcast.expected, ROBUST, columns=["cases"], rate_steps=RATES, months=True
        )
        regions = cleaned.having("cases")
        known = prompt(nowcast.expected.focus(regions))
        members, notes, fitted = named(self.members), [], {}
        for name, member in members.items():
            try:
                fitted[name] = member.fit(known, seed=child_seed(seed, name))
            except InputError as error:
                notes.append(f"The ensemble goes without {name}. {error}")
        if not fitted:
            raise InputError(" ".join(notes))
        usable, weekly = [members[name] for name in fitted], known.weekly()[list(regions)]
        # The matrices are so small that more threads only wait for each other.
        with threadpool_limits(1, "blas"):
            past, truth, jumps = hindcasts(
                usable, pool.focus(regions), weekly, self.origins, context.scale
            )
        start = START_WEIGHTS | ({} if has_histories(known) else _WITHOUT_HISTORIES)
        weights = combination.learn_weights(past, truth, [start.get(name, 1) for name in fitted])
        wholes = wholes_in(cleaned) if data.kind == COUNT else {}
        combined, lead = combination.middle(past, weights), None
        if learned := leading.learn_lead(combined, truth, jumps):
            combined = leading.led(combined, *leading.lead_of(jumps, *learned))
            lead = leading.lead_of(jumps_of(known, regions), *learned)
            notes.append(_lead_note(known, learned[1][0], followed=bool(lead[0].any())))
        combined = combination.draw_on_parts(combined, wholes)
        checked = np.count_nonzero(~np.isnan(truth + combined[..., 0]))
        if checked < _FEW_CASES:
            notes.append(
                f"Only {checked} earlier forecasts could be checked, so the members keep about "
                "their default weights and the intervals are hardly calibrated."
            )
        if summed := [regions[i] for i in wholes if regions[i] in cleaned.targets]:
            notes.append(
                f"The forecast for {some_of(summed)} also uses the sum of its subregions' "
                "forecasts."
            )
        return FittedEnsemble(
            self,
            nowcast.recorded_in(context).noting(notes),
            fitted,
            weights,
            regions,
            cleaned.targets,
            wholes,
            combination.learn_stretch(combined, truth),
            dependence.learn_dependence(combined, truth),
            seed,
            data.kind == COUNT and bool((context.observed["value"] % 1 == 0).mean() > 0.5),
            lead,
            combination.records(cleaned.weekly()[list(regions)]),
        )


def _lead_note(data: EpiData, left: float, *, followed: bool) -> str:
    names = some_of(name.replace("The ", "the ", 1) for name in signals_of(data))
    gain = f"At earlier origins they would have cut the first week's error by {1 - left:.0%}."
    if followed:
        return f"The latest weeks of {names} move the forecast. {gain}"
    return f"The latest weeks of {names} are not reported yet, so they cannot help. {gain}"


@dataclass(frozen=True, eq=False, repr=False)
class FittedEnsemble(Fitted):
    """`Ensemble`, fitted.

    Attributes:
        model: The settings that were fitted.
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
    _dependence: tuple[float, float] = dependence.USUAL
    _seed: int = 0
    _whole_counts: bool = False
    _lead: tuple[np.ndarray, np.ndarray] | None = None
    _records: np.ndarray | None = None

    @classmethod
    def _upgrade(cls, fields: dict[str, Any]) -> dict[str, Any]:
        if late := fields.pop("_late_weeks", 0):
            context = fields["_context"]
            fields["_context"] = replace(
                context, origin=context.origin - late * WEEK, behind=7 * late
            )
        return fields

    @from_real_time
    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead.

        Args:
            horizon: Weeks ahead.

        Returns:
            Quantiles and sample paths, for each target region and week. `details["members"]` has
                each member's `weight` and `median`.
        """
        check_horizon(horizon)
        made = [member.forecast(horizon=max(horizon, WEEKS)) for member in self.members.values()]
        scale = self._context.scale
        each = np.array([log_quantiles(one, self._regions, horizon, scale) for one in made])
        counts = to_counts(self._combined(each))
        if self._whole_counts:
            # An interval from a tenth of a case upwards would miss every week with none.
            counts[counts < 0.5] = 0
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
        tied = {"model": self.model.name, "origin": self.origin}
        tied |= dependence.as_keywords(self._dependence)
        details = {"members": self._medians(each), "dependence": pd.DataFrame([tied])}
        context = self._context.noting(notes, refused)
        draws = self._draws(counts, list(quantiles)) if quantiles else None
        return context.forecast(self.model.name, quantiles, details=details, draws=draws)

    def _combined(self, each: np.ndarray) -> np.ndarray:
        joined = combination.middle(each, self._weights)
        if self._lead is not None:
            joined = leading.led(joined, *self._lead)
        joined = combination.draw_on_parts(joined, self._wholes)
        joined = combination.stretched(joined, self._stretch)
        return joined if self._records is None else combination.reined_in(joined, self._records)

    def _draws(self, counts: np.ndarray, regions: list[str]) -> Any:
        rows, scale = [self._regions.index(region) for region in regions], self._context.scale
        sizes, rng = counts[..., -2] - counts[..., 1], child_rng(self._seed, "paths")
        scores = dependence.drawn_scores(sizes, self._wholes, self._dependence, rng)[:, rows]
        return as_draws(regions, paths_through(scale.back(counts[rows]), scores, scale.kind))

    def _medians(self, each: np.ndarray) -> pd.DataFrame:
        rows = [self._regions.index(region) for region in self._targets]
        medians = self._context.scale.back(to_counts(each[..., each.shape[-1] // 2][:, rows]))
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
