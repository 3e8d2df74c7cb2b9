"""What `epiweave` may use beyond the public names, for its reports and studies."""

from epiinfer._seam import check_classifier, class_probabilities
from ilm_bayes._individuals.population import labels_of
from ilm_bayes._model.model import prepared
from ilm_bayes._model.observing import match_regions
from ilm_bayes._model.outbreak import as_reported
from ilm_bayes._model.priors import priors_by_model
from ilm_bayes._results.fit import days_in_row, timing_notes
from ilm_bayes._results.reproduction import problems_of
from ilm_bayes._structure.parameters import MEANINGS
from ilm_bayes._structure.regions import regions_from_tables

__all__ = [
    "MEANINGS",
    "as_reported",
    "check_classifier",
    "class_probabilities",
    "days_in_row",
    "labels_of",
    "match_regions",
    "prepared",
    "priors_by_model",
    "problems_of",
    "regions_from_tables",
    "timing_notes",
]
