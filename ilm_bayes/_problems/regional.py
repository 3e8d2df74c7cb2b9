"""The ILM of regions as a problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epibase import InputError
from epibase._core import check_choice, check_range
from epiinfer._seam import Geometry, Ranges, Space, Values
from ilm_bayes._model.layout import lay
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak, as_reported
from ilm_bayes._model.priors import Priors
from ilm_bayes._model.weeks import in_days
from ilm_bayes._problems import features, grid, holdout
from ilm_bayes._problems.base import ProblemOfILM
from ilm_bayes._problems.coordinates import Coordinates
from ilm_bayes._problems.target import Target
from ilm_bayes._results.fit import ILMFit
from ilm_bayes._structure.parameters import REGIONAL

# The log probability of an infection under no hazard at all is about this.
_IMPOSSIBLE = -600


@dataclass(frozen=True, eq=False, repr=False)
class RegionalProblem(ProblemOfILM, serves=ILM):
    """Reports by step and region.

    Attributes:
        exact: Whether the counts are the infections themselves.
        noise_block: Steps that share one term of process noise, if the user chose them.
        in_weeks: Whether what the user gives in steps counts in weeks, though a step is a day.
    """

    to_shrink = "merge or pick regions"
    to_review = "the start, the priors and the course of transmission"

    model: ILM
    data: Outbreak
    exact: bool = False
    noise_block: int | None = None
    in_weeks: bool = False

    @classmethod
    def priors_for(
        cls,
        model: Any,
        priors: Any,
        observed: str = "reports",
        noise_block: int | None = None,
        **others: Any,
    ) -> Priors:
        check_choice("kind of observation", observed, ("reports", "infections"))
        if noise_block is not None:
            check_range("noise_block", noise_block, 1, whole=True)
        return super().priors_for(model, priors, **others)

    @classmethod
    def of(cls, model: ILM, priors: Priors, data: Any, **options: Any) -> RegionalProblem:
        if exact := options.get("observed") == "infections":
            model, priors = _for_infections(model, priors, data)
        settled, complete, outbreak = model._prepare(priors, data)
        in_weeks = outbreak._in_weeks and model._step_is_unstated and priors._step != 1
        return cls(settled, complete, outbreak, exact, options.get("noise_block"), in_weeks)

    @property
    def cells(self) -> int:
        return self.data.counts.size

    @property
    def identity(self) -> Any:
        alike = replace(self.model, mixing=self.model._mixing, nowcast=True)
        return [alike, *super().identity[1:], self.priors.reference_distance]

    def fit(self, method: str, sites: Values, **extras: Any) -> ILMFit:
        return ILMFit._from_sites(method, self.model, self.priors, self.data, sites, **extras)

    def fit_of_draws(self, method: str, draws: Any, **extras: Any) -> ILMFit:
        return ILMFit.from_draws(method, self.model, self.priors, self.data, draws, **extras)

    def hold_back(self, data: Any, rivals: Sequence[RegionalProblem], days: int) -> Any:
        return holdout.hold_back(data, [rival.data for rival in rivals], days)

    def score_holdout(self, early: ILMFit) -> dict[str, float]:
        return holdout.score_holdout(early, self.data)

    def geometry(self) -> tuple[Geometry, Any]:
        from ilm_bayes._problems.gradient.shared import geometry_of

        structure = self.model._structure(self.data.steps)
        layout, numbers = lay(
            structure, self.priors, self.data, exact=self.exact, block=self.noise_block
        )
        geometry = geometry_of(self.model, self.priors, layout, self.data.steps)
        return geometry, geometry.inputs(numbers, self.data)

    def warnings(self, sites: Values) -> tuple[str, ...]:
        if self.exact and sites["log_likelihood"].min() < _IMPOSSIBLE:
            return ("Some infections are all but impossible under the model: check the priors.",)
        return ()

    def features(self, parameters: Any, seed: int) -> np.ndarray:
        chunks = self.model.simulate_chunks(parameters, self.data.steps, seed=seed)
        reports = (as_reported(self.data, chunk) for chunk in chunks)
        return np.concatenate([features.of_regions(self.model, self.data, x) for x in reports])

    def observed_features(self) -> np.ndarray:
        return features.of_regions(self.model, self.data, np.nan_to_num(self.data.counts)[None])

    def distances(self, simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
        distance = super().distances(simulated, observed)
        if len(self.model.regions) > 1:
            # The last feature is the size of the other regions' curve, relative to the origin's.
            distance += (simulated[:, -1] - observed[0, -1]) ** 2
        return distance

    def own_ranges(self, ranges: Ranges) -> Ranges:
        parameters = self.model._structure(self.data.steps).parameters
        converted = {
            name: (in_days(parameters[name], low), in_days(parameters[name], high))
            for name, (low, high) in ranges.items()
            if self.in_weeks and name in parameters
        }
        return super().own_ranges({**ranges, **converted})

    def match_total(
        self, space: Space, estimate: np.ndarray, errors: np.ndarray, seed: int
    ) -> tuple[np.ndarray, int]:
        assert isinstance(space, Coordinates)
        if space.labels[0] != "size":
            return estimate, 0
        shift = grid.size_shift(space, self.data, estimate, 4 * errors[:, 0].std(), seed)
        return estimate + shift * np.eye(len(estimate))[0], grid.MATCHING_SIMULATIONS

    def pattern(self) -> RegionalProblem:
        return replace(self, data=replace(self.data, counts=self.data.counts * 0))

    def like(self, model: ILM, priors: Priors, data: Any) -> RegionalProblem:
        pattern = self.data
        outbreak = replace(model, step=pattern.step).observe(data)
        if outbreak.origin != pattern.origin or not np.array_equal(outbreak.spans, pattern.spans):
            raise InputError(
                f"The network was trained for {pattern.steps} steps from {pattern.origin}, and "
                f"these data have {outbreak.steps} from {outbreak.origin}, or other gaps. Train "
                "one for them."
            )
        ours, theirs = [
            np.zeros(0) if x._imported is None else x._imported for x in (outbreak, pattern)
        ]
        if not np.array_equal(ours, theirs, equal_nan=True):
            raise InputError("The network was trained for other imported cases. Train a new one.")
        outbreak = replace(outbreak, _in_weeks=pattern._in_weeks)
        return replace(self, model=replace(self.model, start=outbreak.start), data=outbreak)

    def particle_target(self) -> Target:
        return Target(self.model, self.priors, self.data)


def _for_infections(model: ILM, priors: Priors, data: Any) -> tuple[ILM, Priors]:
    """The model and priors under which every infection is reported at once."""
    model = replace(model, cleaning=(), nowcast=False)
    outbreak = model._observe_for(priors, data)
    if outbreak._in_weeks and not isinstance(data, Outbreak):
        # The exact likelihood needs the infections of every step.
        outbreak = replace(model, step=7).observe(data)
    known = model._prepare(priors, outbreak)[1]._names
    fixed: dict[str, Any] = dict.fromkeys(("dispersion", "relative_noise", *REGIONAL.values()), 0.0)
    fixed |= {
        "p_delay": 1.0,
        "p_report": 1.0,
        "initial_infected": max(np.nansum(outbreak.counts[0]), 1.0),
    }
    priors = replace(priors, **{name: x for name, x in fixed.items() if name in known})
    return replace(model, step=outbreak.step), priors
