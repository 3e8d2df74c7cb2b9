"""Inference methods, checks and comparisons for any model."""

from epiinfer._checks.verdict import Verdict
from epiinfer._comparison.calibrate import Calibration, calibrate
from epiinfer._comparison.compare import Comparison, compare
from epiinfer._fit.fit import Fit
from epiinfer._methods.abc import Abc
from epiinfer._methods.classifier.ensembles import CLASSIFIERS
from epiinfer._methods.classifier.search import Classifier
from epiinfer._methods.density import Density
from epiinfer._methods.method import Method
from epiinfer._methods.neural.posterior import Neural, NeuralPosterior
from epiinfer._methods.nuts import Nuts
from epiinfer._methods.particle.pmcmc import Pmcmc
from epiinfer._methods.svi import Svi
from epiinfer._own.fit import ModelFit
from epiinfer._own.numpyro_model import NumPyroModel
from epiinfer._own.simulator import SimulatorModel

__all__ = [
    "CLASSIFIERS",
    "Abc",
    "Calibration",
    "Classifier",
    "Comparison",
    "Density",
    "Fit",
    "Method",
    "ModelFit",
    "Neural",
    "NeuralPosterior",
    "NumPyroModel",
    "Nuts",
    "Pmcmc",
    "SimulatorModel",
    "Svi",
    "Verdict",
    "calibrate",
    "compare",
]
