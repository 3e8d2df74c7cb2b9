"""The two-level individual-level model, and three ways to fit it."""

from ilm_bayes._calibrate import Calibration, calibrate
from ilm_bayes._classifier import Classifier
from ilm_bayes._compare import Comparison, compare
from ilm_bayes._diagnostics import Verdict
from ilm_bayes._ensembles import CLASSIFIERS
from ilm_bayes._fit import ILMFit
from ilm_bayes._method import Method
from ilm_bayes._model import ILM
from ilm_bayes._neural import Neural, NeuralPosterior
from ilm_bayes._nuts import Nuts
from ilm_bayes._outbreak import Outbreak
from ilm_bayes._priors import Priors
from ilm_bayes._regions import Regions

__all__ = [
    "CLASSIFIERS",
    "ILM",
    "Calibration",
    "Classifier",
    "Comparison",
    "ILMFit",
    "Method",
    "Neural",
    "NeuralPosterior",
    "Nuts",
    "Outbreak",
    "Priors",
    "Regions",
    "Verdict",
    "calibrate",
    "compare",
]
