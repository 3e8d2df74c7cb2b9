import numpy as np
import pytest

from epibase import InputError
from hybrid import Hybrid, evaluate


def test_baselines_score_as_they_must_on_exponential_growth(series):
    data = series(np.round(1e4 * 1.02 ** np.arange(200)))
    result = evaluate(Hybrid(), data, "2021-05-01", "2021-05-08")
    means = result.summary().droplevel("mode")
    lost = 100 * np.mean(1 - 1.02 ** -np.arange(1.0, 36))
    assert means.loc["last value held", "mape"] == pytest.approx(lost, rel=1e-4)
    assert means.loc["β held", ["mape", "beta_mape"]].max() < 0.05
    assert len(result.scores) == 6 and set(result.scores["mode"]) == {"conditional"}


def test_windows_must_fit_inside_the_data(example):
    with pytest.raises(InputError, match="so by 2021-11-27"):
        evaluate(Hybrid(), example, "2021-11-01", "2021-12-20")
