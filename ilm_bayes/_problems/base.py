"""What the problems of both ILMs have in common: their priors, and the search of a curve."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import check_range
from epiinfer._seam import Problem, Ranges, Space, Trial, Values
from ilm_bayes._model.priors import Priors
from ilm_bayes._problems import features, grid
from ilm_bayes._problems.coordinates import Coordinates
from ilm_bayes._problems.tasks import LEAST_CASES, draw_outbreak
from ilm_bayes._structure.parameters import LOGARITHMIC


@dataclass(frozen=True, eq=False, repr=False)
class ProblemOfILM(Problem):
    """The base of both."""

    logarithmic = LOGARITHMIC

    priors: Priors

    @classmethod
    def priors_for(cls, model: Any, priors: Any, **options: Any) -> Priors:
        super().priors_for(model, None, **options)
        if not isinstance(priors, Priors | None):
            raise InputError(f"The priors are a {type(priors).__name__}. Give Priors(…), or none.")
        return Priors() if priors is None else priors

    @classmethod
    def trials(cls, model: Any, priors: Priors, **design: Any) -> tuple[Priors, Trial]:
        if "steps" not in design or "data" in design:
            raise InputError("Give either a task, or steps with the model and priors to simulate.")
        steps, least = design["steps"], design.get("least_cases", LEAST_CASES)
        check_range("least_cases", least, 1)
        complete = priors.scaled_to(model, steps)
        return complete, partial(draw_outbreak, model, complete, steps, least)

    @property
    def free(self) -> tuple[str, ...]:
        return self.priors.free

    @property
    def identity(self) -> Any:
        return [self.model, {name: self.priors[name] for name in self.priors._names}]

    def sample_prior(self, count: int, seed: int) -> pd.DataFrame:
        return self.priors.sample(count, seed=seed)

    def scores(self, values: Values) -> dict[str, np.ndarray]:
        return self.priors._scores(values)

    def from_scores(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        return self.priors._from_scores(scores)

    def log_priors(self, values: Values) -> dict[str, np.ndarray]:
        return self.priors._log_densities(values)

    def derive(self, values: Values) -> dict[str, np.ndarray]:
        return dict(self.model._derive(values, self.data.steps))

    def distances(self, simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
        return features.in_size_and_timing(simulated, observed)

    def search_space(self) -> Space:
        return Coordinates(self.model, self.priors, self.free, 0.6 * self.data.steps)

    def own_ranges(self, ranges: Ranges) -> Mapping[str, tuple[float, float]]:
        inside = dict(ranges)
        for name in set(ranges) & set(self.free):
            (low, high), (least, most) = ranges[name], self.priors[name].bounds
            if low < least or high > most:
                raise InputError(
                    f"The range {ranges[name]} of {name} reaches past its prior, "
                    f"{self.priors[name]}. Narrow the range or widen the prior."
                )
            # On a log or logit scale a bound is infinitely far away.
            margin = 0.02 * (high - low)
            inside[name] = (low + margin * (low == least), high - margin * (high == most))
        return inside

    def first_box(
        self, ranges: Ranges, joint: bool, seed: int
    ) -> tuple[Space, np.ndarray, np.ndarray]:
        return grid.first_box(self.model, self.priors, self.data, ranges, joint, seed)
