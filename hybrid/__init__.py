"""Wang et al.'s hybrid of a compartment model, an inverse method and gradient boosting."""

from hybrid._evaluation import Evaluation, evaluate
from hybrid._model import FittedHybrid, Hybrid
from hybrid._projection.anchor import Anchor
from hybrid._regression.boosting import Boosting
from hybrid._scenarios.scenario import Projections, Scenario
from hybrid._seiar.disease import Disease, Outset, Uniform
from hybrid._transmission import Transmission, invert

__all__ = [
    "Anchor",
    "Boosting",
    "Disease",
    "Evaluation",
    "FittedHybrid",
    "Hybrid",
    "Outset",
    "Projections",
    "Scenario",
    "Transmission",
    "Uniform",
    "evaluate",
    "invert",
]
