import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epibase import InputError
from ilm_bayes import Calibration, Classifier, Comparison, ILMFit, calibrate, compare


@dataclass
class FromThePrior:
    """A user's method that ignores the data: calibrated, unless its spread is cut."""

    priors: object
    spread: float = 1.0

    def fit(self, data, *, seed=0):
        draws = self.priors.sample(200, seed=seed)
        return draws.median() + self.spread * (draws - draws.median())


class Refuses:
    def fit(self, data, *, seed=0):
        raise InputError("Not today.")


def test_calibration_tells_honest_intervals_from_narrow_ones(towns, priors, tmp_path):
    full = priors.scaled_to(towns, 30)
    methods = {"honest": FromThePrior(full), "narrow": FromThePrior(full, 0.3), "no": Refuses()}
    study = calibrate(methods, model=towns, steps=30, outbreaks=60, least_cases=1)
    summary = study.summary()
    assert summary["coverage_90"]["honest"].mean() == pytest.approx(0.9, abs=0.05)
    assert summary["coverage_90"]["narrow"].mean() < 0.55
    assert (
        summary["rank_p_value"]["honest"].min() > 1e-3 > summary["rank_p_value"]["narrow"].median()
    )
    stop = summary.loc["honest", "t_stop"]
    assert stop["rmse"] == pytest.approx(14 / 12**0.5, rel=0.2)
    assert stop["width_90"] == pytest.approx(0.9 * 14, rel=0.03)
    assert len(study.failures) == 60 and len(study.plot().axes) == 9
    study.save(tmp_path / "study.epw")
    assert Calibration.load(tmp_path / "study.epw").summary().equals(summary)


@pytest.mark.slow
def test_calibration_in_other_processes_and_resumed(towns, priors, tmp_path):
    methods = [Classifier(towns, priors, rounds=1, simulations=300, draws=20)]
    serial = calibrate(methods, steps=30, outbreaks=3).table.drop(columns="seconds")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        begun = calibrate(methods, steps=30, outbreaks=2, executor=pool, checkpoint=tmp_path).table
    resumed = calibrate(methods, steps=30, outbreaks=3, checkpoint=tmp_path).table
    pd.testing.assert_frame_equal(resumed.drop(columns="seconds"), serial, check_dtype=False)
    assert resumed["seconds"][: len(begun)].tolist() == begun["seconds"].tolist()


def test_compare_takes_a_users_method_and_survives_a_refusal(towns, priors, outbreak, tmp_path):
    full = priors.scaled_to(towns, 40)
    search = Classifier(towns, full, rounds=1, simulations=2_000, draws=200, match_total=False)
    compared = compare([search, FromThePrior(full), Refuses()], outbreak)
    table = compared.to_frame()
    assert table["crps"]["classifier"] < table["crps"]["FromThePrior"]
    assert table["simulations"].tolist() == [2_000, 0] and (table["seconds"] > 0).all()
    assert compared.failures == {"Refuses": "Not today."} and len(compared.plot().axes) == 9
    compared.save(tmp_path / "compared.epw")
    assert Comparison.load(tmp_path / "compared.epw").summary().equals(compared.summary())


def test_unfair_or_incomplete_comparisons_are_refused(towns, priors, outbreak):
    methods = {"a": Classifier(towns, priors), "b": Classifier(towns, replace(priors, gamma=3))}
    with pytest.raises(InputError, match="differ in their priors"):
        compare(methods, outbreak)
    with pytest.raises(InputError, match="same name"):
        compare(methods.values(), outbreak)
    with pytest.raises(InputError, match="draws of alpha0"):
        ILMFit.from_draws("mine", towns, priors, outbreak, {"beta": [1.0]})


def test_a_stored_fit_of_format_one_still_predicts_the_same():
    folder = Path(__file__).parents[1]
    fit = ILMFit.load(folder / "simulated_fit.epw")
    totals = fit.predict(7, conditional=False).sum("date").to_numpy()[0]
    np.testing.assert_array_equal(totals, np.loadtxt(folder / "simulated_fit_totals.txt"))
