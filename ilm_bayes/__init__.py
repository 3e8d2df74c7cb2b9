"""The two-level individual-level model, its parts, and ways to fit it."""

from ilm_bayes import parts
from ilm_bayes._checks.verdict import Verdict
from ilm_bayes._comparison.calibrate import Calibration, calibrate
from ilm_bayes._comparison.compare import Comparison, compare
from ilm_bayes._comparison.tasks import Task, task
from ilm_bayes._forecaster import ILMForecaster
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._individuals.fit import IndividualFit
from ilm_bayes._individuals.model import IndividualILM
from ilm_bayes._methods.abc import Abc
from ilm_bayes._methods.classifier.ensembles import CLASSIFIERS
from ilm_bayes._methods.classifier.search import Classifier
from ilm_bayes._methods.method import Method
from ilm_bayes._methods.neural.posterior import Neural, NeuralPosterior
from ilm_bayes._methods.nuts import Nuts
from ilm_bayes._methods.particle.pmcmc import Pmcmc
from ilm_bayes._methods.svi import Svi
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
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
