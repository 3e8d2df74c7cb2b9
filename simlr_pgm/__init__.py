"""SIMLR: a time-varying SIR model inside a Bayesian network of policy changes."""

from simlr_pgm._bayes.model import FittedSimlrBayes, SimlrBayes
from simlr_pgm._network.network import PolicyNetwork
from simlr_pgm._network.tables import ExpertTables
from simlr_pgm._network.urgency import FittedUrgency, Urgency
from simlr_pgm._simlr import FittedSimlr, Simlr
from simlr_pgm._trend.model import FittedTfvSir, TfvSir

__all__ = [
    "ExpertTables",
    "FittedSimlr",
    "FittedSimlrBayes",
    "FittedTfvSir",
    "FittedUrgency",
    "PolicyNetwork",
    "Simlr",
    "SimlrBayes",
    "TfvSir",
    "Urgency",
]
