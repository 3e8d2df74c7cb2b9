"""The ILM of individuals as a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import child_seed
from epiinfer._seam import FILTER, Geometry, Problem, Values
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.fit import IndividualFit
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._model.priors import Priors
from ilm_bayes._problems import features
from ilm_bayes._problems.base import ProblemOfILM

_INDIVIDUALS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class IndividualProblem(ProblemOfILM, serves=IndividualILM):
    """Each individual's time of infection."""

    never: ClassVar[Mapping[str, str]] = {
        FILTER: "For individuals the likelihood of nuts is exact."
    }
    ranked_by_loo = True
    to_review = "the first cases, the priors and the kernel"

    model: IndividualILM
    data: Individuals

    @classmethod
    def of(cls, model: IndividualILM, priors: Priors, data: Any, **options: Any) -> Problem:
        return cls(*model._prepare(priors, data))

    @property
    def cells(self) -> int:
        return len(self.data.table)

    def fit(self, method: str, sites: Values, **extras: Any) -> IndividualFit:
        draws = {name: sites[name] for name in self.priors._names}
        extras["log_likelihood"] = sites.get("log_likelihood")
        return IndividualFit(method, self.model, self.priors, self.data, draws, **extras)

    def fit_of_draws(self, method: str, draws: Any, **extras: Any) -> IndividualFit:
        return IndividualFit.from_draws(method, self.model, self.priors, self.data, draws, **extras)

    def geometry(self) -> tuple[Geometry, Any]:
        from ilm_bayes._problems.gradient.individuals import geometry_of

        return geometry_of(self.model, self.priors, self.data)

    def features(self, parameters: Any, seed: int) -> np.ndarray:
        table, size = pd.DataFrame(parameters), _INDIVIDUALS_AT_ONCE // self.cells
        pieces = (
            self.model._simulate(table[i : i + size], self.data, None, None, child_seed(seed, i))
            for i in range(0, len(table), size)
        )
        return np.concatenate([features.of_individuals(self.model, self.data, x) for x in pieces])

    def observed_features(self) -> np.ndarray:
        return features.of_individuals(self.model, self.data, self.data._times[None])

    def like(self, model: IndividualILM, priors: Priors, data: Any) -> Problem:
        people, pattern = model._prepare(priors, data)[2], self.data
        first, own = (np.where(x._times[0] <= x.start, x._times, 0) for x in (people, pattern))
        if (people.start, people.end) != (pattern.start, pattern.end) or (first != own).any():
            raise InputError(
                "The network was trained for other steps or other first cases. Train one for these."
            )
        return IndividualProblem(model, self.priors, people)
