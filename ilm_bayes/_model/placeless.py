"""The ILM for counts that come with no places and no populations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ilm_bayes._model.model import ILM
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.regions import Regions

# So many that nobody runs out: the walk then carries immunity along with everything else.
_POPULATION = 2**31 - 1


def placeless_model(names: Sequence[str], step: int, **parts: Any) -> ILM:
    """Regions that share a walk and have imported cases, but do not infect each other."""
    regions = Regions(tuple(names), np.full(len(names), _POPULATION), np.ones((len(names),) * 2))
    reporting = "weekdays" if step == 1 else ()
    return ILM(regions, step=step, transmission="walk", imports=True, reporting=reporting, **parts)


def placeless_priors(**others: Any) -> Priors:
    """Without a population the share that is reported hardly matters, so it is a half."""
    return Priors(alpha1=0.0, beta=1.0, p_report=0.5, **others)
