"""What the packages of models may use beyond the public names."""

from epiinfer._checks.predictive import Statistic, most_unusual
from epiinfer._checks.verdict import Check, judged, verdict_of
from epiinfer._fit.fit import PLOTS_OF_DRAWS
from epiinfer._fit.labelled import without_ties
from epiinfer._methods.classifier.ensembles import check_classifier, class_probabilities
from epiinfer._own.numpyro_model import ProgramProblem
from epiinfer._problem.geometry import TRACING, Geometry
from epiinfer._problem.particles import ParticleTarget
from epiinfer._problem.problem import FILTER, Problem, Ranges, Trial, Values
from epiinfer._problem.space import Space

__all__ = [
    "FILTER",
    "PLOTS_OF_DRAWS",
    "TRACING",
    "Check",
    "Geometry",
    "ParticleTarget",
    "Problem",
    "ProgramProblem",
    "Ranges",
    "Space",
    "Statistic",
    "Trial",
    "Values",
    "check_classifier",
    "class_probabilities",
    "judged",
    "most_unusual",
    "verdict_of",
    "without_ties",
]
