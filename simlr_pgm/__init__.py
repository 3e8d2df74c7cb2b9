"""SIMLR: a time-varying SIR model inside a Bayesian network of policy changes."""

from simlr_pgm._bayes import FittedSimlrBayes, SimlrBayes
from simlr_pgm._network import PolicyNetwork
from simlr_pgm._simlr import FittedSimlr, Simlr
from simlr_pgm._tables import ExpertTables
from simlr_pgm._trend import FittedTfvSir, TfvSir
from simlr_pgm._urgency import FittedUrgency, Urgency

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
