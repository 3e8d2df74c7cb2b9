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


def placeless_model(names: Sequence[str], period: int, **parts: Any) -> ILM:
    """Regions that share a walk and have imported cases, but do not infect each other.

    `period` is the days that a report covers.
    """
    regions = Regions(tuple(names), np.full(len(names), _POPULATION), np.ones((len(names),) * 2))
    usual = {"transmission": "walk", "reporting": "weekdays" if period == 1 else ()}
    return ILM(regions, imports=True, **usual | parts)


def placeless_priors(**others: Any) -> Priors:
    """Without a population the share that is reported hardly matters, so it is a half."""
    return Priors(alpha1=0.0, beta=1.0, p_report=0.5, **others)
