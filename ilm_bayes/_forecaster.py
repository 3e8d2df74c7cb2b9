"""The ILM with a random walk, as a forecaster among the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from epibase import EpiData, Forecast, InputError
from epibase._baselines import from_real_time, on_nowcast
from epibase._core import DAY, MAX_DRAWS, Settings, check_range, child_rng, child_seed, some_of
from epibase._data import without_origins
from epibase._forecast import FitContext, Fitted, check_horizon, prepare
from epibase.cleaning import CapDumps, CleaningStep, DropBacklog, NegativeToMissing, SpreadBatches
from epiinfer import Nuts
from ilm_bayes._model.placeless import placeless_model, placeless_priors
from ilm_bayes._results.fit import ILMFit
from ilm_bayes._structure.timing import Interval
from ilm_bayes._structure.transmission import Walk

# The first infections come so many weeks before the first report that is used.
_LEAD_WEEKS = 2
# Windows are rounded up to a multiple of this, so that the origins of a backtest share their code.
_WEEKS_AT_A_TIME = 4
_CHAINS, _WARMUP, _TREE_DEPTH = 2, 100, 5
# A forecast needs less of the chains than an estimate of a parameter does.
_MOST_RHAT = 1.2


@dataclass(frozen=True, kw_only=True)
class ILMForecaster(Settings):
    """Fit the ILM with a walk to the latest weeks, and let the stochastic simulator run on.

    It needs no places: the regions share the walk and have imported cases, but do not infect each
    other. After the origin log R returns towards zero, and faster from above, since people and
    governments react to a rise.

    Attributes:
        steps: The latest days, or weeks of weekly data, that are fitted. By default 84 or 28.
        pool: The most regions that are fitted together.
        rising_half_life: Weeks in which log R halves after the origin, while R is above 1.
        falling_half_life: The same while it is below 1.
        generation_interval: As for `ILM`.
        delay: As for `ILM`.
        draws: Sample paths.
        cleaning: The steps applied after the cut at the origin. Gaps are left to the model.
    """

    name: ClassVar[str] = "ilm"

    steps: int | None = None
    pool: int = 16
    # Chosen on other outbreaks than those reported; see benchmarks/ilm_forecasts.py.
    rising_half_life: float = 0.25
    falling_half_life: float = 6.0
    generation_interval: Any = None
    delay: Any = None
    draws: int = 500
    cleaning: tuple[CleaningStep, ...] = (
        DropBacklog(),
        NegativeToMissing(),
        SpreadBatches(),
        CapDumps(),
    )

    def __post_init__(self) -> None:
        if self.steps is not None:
            check_range("steps", self.steps, 7, 1_000, whole=True)
        check_range("pool", self.pool, 1, 100, whole=True)
        check_range("rising_half_life", self.rising_half_life, 0.01)
        check_range("falling_half_life", self.falling_half_life, 0.01)
        check_range("draws", self.draws, 2 * _CHAINS, MAX_DRAWS, whole=True)
        for name in ("generation_interval", "delay"):
            if not isinstance(given := getattr(self, name), Interval | None):
                object.__setattr__(self, name, Interval(given))

    @on_nowcast
    def fit(self, data: EpiData, *, seed: int = 0) -> FittedILMForecaster:
        """Fit the target regions, in groups of like size, each topped up with its siblings.

        Args:
            data: The data up to the origin; see `EpiData.until`. `data.targets` are forecast.
            seed: The same seed gives the same result.

        Returns:
            A fitted model whose `forecast(horizon)` gives quantiles and sample paths.
        """
        cleaned, context = prepare(without_origins(data), self.cleaning, columns=["cases"])
        fits, groups, notes = [], [], []
        refused: dict[str, str] = {}
        for group in _groups(cleaned, self.pool):
            targets = [region for region in group if region in cleaned.targets]
            try:
                fits.append(self._fit_group(cleaned.select(group), group, child_seed(seed, *group)))
            except InputError as error:
                refused |= dict.fromkeys(targets, str(error))
                continue
            groups.append(tuple(region if region in targets else "" for region in group))
            if not fits[-1].summary()["r_hat"].max() <= _MOST_RHAT:
                notes.append(
                    f"The chains have not converged for {some_of(targets)}. Ask for more draws."
                )
        if not fits:
            raise InputError(next(iter(refused.values())))
        notes += dict.fromkeys(fit._timing["generation_interval"] for fit in fits)
        context = context.noting(notes, refused)
        return FittedILMForecaster(self, context, tuple(fits), tuple(groups))

    def _fit_group(self, data: EpiData, group: Sequence[str], seed: int) -> ILMFit:
        period = 7 if all(data.step(region) == 7 for region in group) else 1
        with_cases = data.daily().index[(data.daily() > 0).any(axis="columns")]
        days = (data.origin - with_cases[0]).days + 1 if len(with_cases) else 1
        unit, most = (
            7 * _WEEKS_AT_A_TIME * (1 if period == 1 else 2),
            period * (self.steps or (84 if period == 1 else 28)),
        )
        days, lead = min(-(-days // unit) * unit, most), 7 * _LEAD_WEEKS
        if not len(with_cases) or (data.origin - with_cases[-1]).days >= days:
            raise InputError(f"{some_of(group)}: no case in the last {days} days. Use slow.")
        parts = {
            "generation_interval": self.generation_interval,
            "delay": self.delay,
            "cleaning": (),
            # The window of weekly data is longer, and has about as many knots.
            "transmission": Walk(every=7 if period == 1 else 2),
        }
        start = data.origin - (days + lead) * DAY
        outbreak = placeless_model(group, period, start=start, **parts).observe(data.focus(group))

        counts, spans, step = outbreak.counts.copy(), outbreak.spans.copy(), outbreak.step
        counts[: lead // step + 1], spans[: lead // step + 1] = np.nan, 0
        first = np.argmax(np.nansum(counts, axis=1) > 0)
        early = np.nansum(counts[first : first + 14 // step], axis=0) + 0.5
        # Under plain names, groups of one size share their compiled code.
        names = tuple(map(str, range(len(group))))
        outbreak = replace(
            outbreak,
            regions=names,
            origin=names[0],
            counts=counts,
            spans=spans,
            _shares=early / early.sum(),
        )
        method = Nuts(
            placeless_model(names, period, **parts),
            placeless_priors(),
            chains=_CHAINS,
            warmup=_WARMUP,
            draws=-(-self.draws // _CHAINS),
            thin=1,
            max_tree_depth=_TREE_DEPTH,
        )
        return replace(method.fit(outbreak, seed=seed), log_likelihood=None)


def _groups(data: EpiData, pool: int) -> list[list[str]]:
    """The targets in groups of like size. A single group takes in its largest siblings."""
    recent = data.weekly().tail(8).sum().sort_values(ascending=False, kind="stable")
    targets = [region for region in recent.index if region in data.targets]
    if len(targets) >= pool:
        return [list(map(str, x)) for x in np.array_split(targets, -(-len(targets) // pool))]
    parents = data.regions["parent"]
    wanted, steps = set(parents[targets]), {data.step(region) for region in targets}
    siblings = [
        r
        for r in recent.index
        if r not in targets and parents[r] in wanted and data.step(r) in steps
    ]
    return [[*targets, *siblings][:pool]]


@dataclass(frozen=True, eq=False, repr=False)
class FittedILMForecaster(Fitted):
    """`ILMForecaster`, fitted."""

    model: ILMForecaster
    _context: FitContext
    _fits: tuple[ILMFit, ...]
    # For each fit, its regions' names; empty for one that is no target.
    _names: tuple[tuple[str, ...], ...]

    @from_real_time
    def forecast(self, horizon: int = 4) -> Forecast:
        """Forecast 1 to `horizon` weeks ahead, with sample paths."""
        check_horizon(horizon)
        draws: dict[str, np.ndarray] = {}
        for fit, names in zip(self._fits, self._names, strict=True):
            ahead = horizon * 7 // fit.outbreak.step
            future = self._continued(fit, ahead)._replicate(ahead, conditional=True)[
                :, fit.outbreak.steps :
            ]
            weekly = future.reshape(len(future), horizon, -1, len(names)).sum(axis=2)
            draws |= {name: weekly[..., k] for k, name in enumerate(names) if name}
        name = self.model.name
        return Forecast.from_draws(name, self.origin, draws, **self._context.extras(name))

    def _continued(self, fit: ILMFit, ahead: int) -> ILMFit:
        """The fit with the steps of its shared walk drawn on, under the forecast's half-lives."""
        structure = fit.model._structure(fit.outbreak.steps + ahead)
        walk, frame, p = (
            structure.transmission,
            structure.frame,
            structure.lift(fit._values, batched=True),
        )
        assert isinstance(walk, Walk)
        kept, scale = (np.ravel(x) for x in walk._dynamics(p, frame, "walk"))
        log_r = walk._shared_knots(p, frame, structure.log_r0(p, structure.contact(p)))[:, -1, 0]
        steps = structure.latents["walk_steps"].sample(len(log_r), child_rng(fit.seed, "onward"))
        known, weeks = p["walk_steps"].shape[1], walk._block(frame) * frame.step / 7
        steps[:, :known] = p["walk_steps"][..., 0]
        for knot in range(known, steps.shape[1]):
            half_life = np.where(
                log_r > 0, self.model.rising_half_life, self.model.falling_half_life
            )
            following = 0.5 ** (weeks / half_life) * log_r + scale * steps[:, knot]
            steps[:, knot], log_r = (following - kept * log_r) / scale, following
        variates = {**fit._variates, "walk_steps": steps.reshape(*fit.draws["alpha0"].shape, -1)}
        return replace(fit, _variates=variates)
