"""The two-level individual-level model, its parts, and ways to fit it."""

from epiinfer import (
    CLASSIFIERS,
    Abc,
    Calibration,
    Classifier,
    Comparison,
    Method,
    Neural,
    NeuralPosterior,
    Nuts,
    Pmcmc,
    Svi,
    Verdict,
    calibrate,
    compare,
)
from ilm_bayes import parts
from ilm_bayes._forecaster import ILMForecaster
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.fit import IndividualFit
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors

# Importing their problems makes the models known to the methods.
from ilm_bayes._problems import individuals, regional  # noqa: F401
from ilm_bayes._problems.tasks import Task, task
from ilm_bayes._results.fit import ILMFit
from ilm_bayes._results.reproduction import Reproduction
from ilm_bayes._rt import rt
from ilm_bayes._structure.regions import Regions

__all__ = [
    "CLASSIFIERS",
    "ILM",
    "Abc",
    "Calibration",
    "Classifier",
    "Comparison",
    "ILMFit",
    "ILMForecaster",
    "IndividualFit",
    "IndividualILM",
    "Individuals",
    "Method",
    "Neural",
    "NeuralPosterior",
    "Nuts",
    "Outbreak",
    "Pmcmc",
    "Priors",
    "Regions",
    "Reproduction",
    "Svi",
    "Task",
    "Verdict",
    "calibrate",
    "compare",
    "parts",
    "rt",
    "task",
]
