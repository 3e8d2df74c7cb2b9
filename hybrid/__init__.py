"""Wang et al.'s hybrid of a compartment model, an inverse method and gradient boosting."""

from hybrid._anchor import Anchor
from hybrid._boosting import Boosting
from hybrid._disease import Disease, Outset, Uniform
from hybrid._fitted import FittedHybrid
from hybrid._model import Hybrid

__all__ = ["Anchor", "Boosting", "Disease", "FittedHybrid", "Hybrid", "Outset", "Uniform"]
