"""Wang et al.'s hybrid of a compartment model, an inverse method and gradient boosting."""

from hybrid._anchor import Anchor
from hybrid._boosting import Boosting
from hybrid._disease import Disease, Outset, Uniform
from hybrid._evaluation import Evaluation, evaluate
from hybrid._fitted import FittedHybrid
from hybrid._model import Hybrid
from hybrid._scenario import Projections, Scenario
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
