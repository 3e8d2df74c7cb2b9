"""These need XGBoost and CatBoost."""

import pytest

from epiweave._studies.ilm import published, studies
from ilm_bayes import CLASSIFIERS


@pytest.fixture(scope="module")
def curves():
    return studies.study_curves(seed=1)


@pytest.mark.parametrize("classifier", CLASSIFIERS)
def test_each_classifier_does_as_well_as_in_table_two(curves, classifier):
    theirs = published.ACCURACY[70][6][CLASSIFIERS.index(classifier)]
    assert studies.accuracy(classifier, curves[:6, :100], 70, 0) >= min(0.95, theirs - 0.02)


def test_accuracy_is_measured_on_held_out_curves(curves):
    same_model = curves[0].reshape(2, 100, -1)
    assert studies.accuracy("random-forest", same_model, 70, 0) < 0.7
