"""Every method on a simulated field of plants, and nuts on real ones."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epibase import InputError
from epibase._core.arviz import import_arviz
from ilm_bayes import (
    Abc,
    Classifier,
    IndividualFit,
    IndividualILM,
    Individuals,
    Neural,
    Nuts,
    Pmcmc,
    Priors,
    Svi,
    calibrate,
    compare,
)

TRUTH = {"alpha": 0.12, "beta": 2.5, "susceptibility_weak": 0.8}
PRIORS = Priors(alpha="LogNormal(-2.3, 0.5)", beta="Uniform(1, 4)")


@pytest.fixture(scope="module")
def model():
    x, y = np.divmod(np.arange(225), 15)
    infected = np.where(np.isin(np.arange(225), [40, 112, 170]), 1.0, np.nan)
    infected[113] = 2
    table = pd.DataFrame({"x": x, "y": y, "weak": (x + y) % 2, "infected": infected})
    return IndividualILM(Individuals.read(table, end=9, infectious_period=3), susceptibility="weak")


@pytest.fixture(scope="module")
def fit(model):
    return Nuts(model, PRIORS).fit(model.outbreak(TRUTH, seed=1))


def test_nuts_recovers_the_truth_and_passes_its_checks(fit):
    table = fit.to_frame()
    for name, value in TRUTH.items():
        assert table[name].quantile(0.005) < value < table[name].quantile(0.995)
    assert fit.summary()["width_vs_prior"]["beta"] < 0.4 and fit.verdict().ok


def test_a_wrong_kernel_fails_the_check_of_the_pattern(fit):
    # As many infections, but at any distance.
    flat = {"alpha": np.full((4, 500), 0.003), "beta": np.zeros((4, 500))}
    checks = replace(fit, draws={**fit.draws, **flat}).verdict().to_frame().set_index("check")
    assert not checks["ok"]["fresh_pattern"] and "--kernel" in checks["message"]["fresh_pattern"]


def test_arviz_scores_it_and_a_stored_fit_is_whole(fit, tmp_path):
    arviz = import_arviz()
    fit.to_netcdf(tmp_path / "posterior.nc")
    loo = arviz.loo(arviz.from_netcdf(tmp_path / "posterior.nc"))
    assert loo.n_data_points == 222 and 1.5 < (loo.p_loo if hasattr(loo, "p_loo") else loo.p) < 4.5
    fit.save(tmp_path / "fit.epw")
    assert IndividualFit.load(tmp_path / "fit.epw").risks().equals(fit.risks())
    for kind in ("map", "kernel", "predictive", "risk"):
        assert fit.plot(kind).axes[0].has_data()


def test_the_papers_classifier_stands_beside_the_exact_posterior(model, fit):
    methods = [
        Nuts(model, PRIORS),
        Classifier(model, PRIORS, rounds=2, simulations=1_500, keep=0.5),
    ]
    found = compare(methods, fit.outbreak).distances().loc["classifier"]
    assert found["shift"].abs().max() < 3 and found["width"].max() < 4
    with pytest.raises(InputError, match="nuts is exact"):
        Pmcmc(model)


@pytest.mark.slow
def test_the_other_methods_come_near_it(model, fit):
    methods = [
        Nuts(model, PRIORS),
        Svi(model, PRIORS, steps=1_000),
        Abc(model, PRIORS, simulations=5_000, draws=200),
        Neural(model, PRIORS, simulations=5_000, rounds=2, epochs=15),
    ]
    found = compare(methods, fit.outbreak).distances()
    assert found["shift"].abs().max() < 2 and found["width"].between(0.6, 3).all()
    assert len(found.index.unique("method")) == 3


@pytest.mark.slow
def test_intervals_cover_the_truth(model):
    method = Nuts(model, PRIORS, chains=2, warmup=75, draws=100, thin=1)
    covered = calibrate([method], steps=9, outbreaks=40).summary()["coverage_90"]
    assert covered.min() >= 0.75 and 0.82 <= covered.mean() <= 0.97


@pytest.mark.parametrize(
    ("end", "alpha", "beta"),
    [
        (7, (0.0285, 0.0185, 0.0386), (1.400, 1.083, 1.670)),
        (10, (0.0140, 0.0089, 0.0191), (1.359, 1.043, 1.632)),
    ],
)
@pytest.mark.slow
def test_tomato_plants_give_the_posterior_of_quadrature(data_folder, end, alpha, beta):
    data = Individuals.read(data_folder / "individuals/tswv.csv", end=end)
    draws = Nuts(IndividualILM(data), draws=1_000).fit(data).to_frame()
    for name, (mean, low, high) in (("alpha", alpha), ("beta", beta)):
        assert draws[name].mean() == pytest.approx(mean, abs=0.04 * (high - low))
        np.testing.assert_allclose(
            draws[name].quantile([0.025, 0.975]), [low, high], atol=0.08 * (high - low)
        )
