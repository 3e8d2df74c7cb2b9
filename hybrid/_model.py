"""The hybrid model's settings, and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from epibase._cleaning import CleaningStep
from epibase._data import EpiData
from epibase._errors import InputError, check_choice, check_range
from epibase._fitting import Context, Settings, each_region, prepare
from epibase._tasks import child_rng, child_seed
from epibase.cleaning import ROBUST, FillGaps, NegativeToMissing
from hybrid._anchor import Anchor
from hybrid._assumptions import assumptions, missing_predictors
from hybrid._boosting import Boosting, check_regressor
from hybrid._covariates import choose
from hybrid._disease import PAPERS, Disease, Outset, constants, has_priors
from hybrid._fitted import FittedHybrid
from hybrid._inverse import Track
from hybrid._projection import Problem
from hybrid._series import Inputs

_MOST_POOLED = 100
_REFIT_WEEKS = 8
_GENTLE_BOOSTING = Boosting(trees=60, learning_rate=0.03, leaves=6, least_in_leaf=20, monotone=True)


@dataclass(frozen=True)
class Hybrid(Settings):
    """Wang et al.'s hybrid: invert a compartment model for β(t), learn β, and run forward.

    The defaults are the improved setting. `Hybrid.faithful` gives the papers' own.

    Attributes:
        predictors: `"policy"`, `"mobility"`, `"both"`, column names, or `"all"` for every
            covariate that the data have, which may be none.
        disease: The constants of the compartment model, or priors on them.
        regressor: `Boosting`, or any scikit-learn regressor.
        anchor: Ties β to its recent value; None leaves it to the regression.
        smooth: Days over which the predictors and β are averaged for the regression.
        lag: Days by which β follows the predictors.
        shrink: Scale the regression by how well it foretold changes in β that it had not seen.
        pool: Learn one regression from all regions (the 100 with most cases), each about its
            own mean.
        window: Only this many latest days train; None is all.
        least_cases: Days with fewer cases a week do not train.
        vaccination: Use V₁ and V₂ where the data have `people_vaccinated`.
        outset: A stated first day and state for one region.
        calibration: Earlier weekly origins whose errors set the width of the intervals.
        draws: Fits under draws from the priors, if `disease` has any.
        cleaning: Repairs to cases and deaths.
    """

    name: ClassVar[str] = "hybrid"

    predictors: str | Sequence[str] = "all"
    disease: Disease = Disease()  # noqa: RUF009
    regressor: Any = _GENTLE_BOOSTING
    anchor: Anchor | None = Anchor()  # noqa: RUF009
    smooth: int = 7
    lag: int = 14
    shrink: bool = True
    pool: bool = True
    window: int | None = 364
    least_cases: float = 70
    vaccination: bool = True
    outset: Outset | None = None
    calibration: int = 24
    draws: int = 20
    cleaning: tuple[CleaningStep, ...] = ROBUST

    def __post_init__(self) -> None:
        if not isinstance(self.predictors, str):
            object.__setattr__(self, "predictors", tuple(self.predictors))
        for name, kind in (("disease", Disease), ("anchor", Anchor), ("outset", Outset)):
            value = getattr(self, name)
            if not isinstance(value, kind) and (value is not None or kind is Disease):
                raise InputError(f"{name} is {value!r}. Give a hybrid.{kind.__name__}(...).")
        check_regressor(self.regressor)
        check_range("smooth", self.smooth, 1, 365, whole=True)
        check_range("lag", self.lag, 0, 365, whole=True)
        if self.window is not None:
            check_range("window", self.window, 14, whole=True)
        check_range("least_cases", self.least_cases, 0)
        check_range("calibration", self.calibration, 0, 520, whole=True)
        check_range("draws", self.draws, 1, 1000, whole=True)

    @classmethod
    def faithful(cls, paper: str = "published", predictors: str | Sequence[str] = "both") -> Hybrid:
        """The setting of `"pre-vaccination"`, `"preprint"` or `"published"`."""
        check_choice("paper", paper, PAPERS)
        disease, outset = PAPERS[paper]
        papers = cls(predictors, disease, Boosting(), anchor=None, smooth=1, lag=0, pool=False)
        return replace(
            papers,
            shrink=False,
            window=None,
            least_cases=0,
            vaccination=paper != "pre-vaccination",
            outset=outset,
            cleaning=(NegativeToMissing(), FillGaps()),
        )

    def fit(self, data: EpiData, *, seed: int = 0) -> FittedHybrid:
        """Invert and learn from `data` up to its origin."""
        problem, tracks, context = self._pose(data)
        members = [problem.member(constants(self.disease), tracks, seed)]
        for draw in range(self.draws * has_priors(self.disease)):
            c = constants(self.disease, child_rng(seed, "disease", draw))
            members.append(problem.member(c, problem.invert(c), child_seed(seed, draw)))
        weeks_back = range(self.calibration, 0, -_REFIT_WEEKS)
        earlier = tuple(problem.learn(tracks, seed, back=7 * weeks) for weeks in weeks_back)
        return FittedHybrid(self, context, problem, tuple(members), earlier, seed)

    def _pose(self, data: EpiData) -> tuple[Problem, dict[str, Track], Context]:
        """Clean, lay out and invert the targets and the pool."""
        cleaned, context = prepare(data, self.cleaning, least_weeks=2)
        c = constants(self.disease)
        columns = choose(self.predictors, cleaned)
        if not self.vaccination and self.predictors in ("policy", "both"):
            columns = tuple(name for name in columns if name != "H7")
        inputs = Inputs(cleaned, columns, c.r_i, self.vaccination)
        pool = _pool(inputs) if self.pool else []
        series, refused = each_region(
            dict.fromkeys([*cleaned.targets, *pool]), lambda r: inputs.series(r, self.outset)
        )
        targets = tuple(region for region in cleaned.targets if region in series)
        if not targets:
            raise InputError(refused[cleaned.targets[0]])
        problem = Problem(self, columns, series, tuple(r for r in pool if r in series), targets)
        tracks = problem.invert(c)
        notes = assumptions(inputs, series, {r: tracks[r] for r in targets}, self.outset)
        if self.predictors != ():
            notes += missing_predictors(columns, {r: series[r] for r in targets})
        refused = {r: reason for r, reason in refused.items() if r in cleaned.targets}
        return problem, tracks, context.noting(notes, refused)


def _pool(inputs: Inputs) -> list[str]:
    """The regions with predictors first, and then by cases. The targets play no part."""
    totals = inputs.frames["cases"].sum()

    def rank(region: str) -> tuple[bool, float, str]:
        return not any(inputs.has(name, region) for name in inputs.columns), -totals[region], region

    return sorted(totals.index, key=rank)[:_MOST_POOLED]
