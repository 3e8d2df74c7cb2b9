"""A number, a NumPyro distribution and its text mean the same in all three families."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, stats

import epiweave as ew
from epiweave._models import models_from_flags
from hybrid import Disease, Uniform
from simlr_pgm._trend import sir


@pytest.mark.parametrize(
    ("kind", "name"), [(ew.Priors, "p_report"), (Disease, "p"), (ew.TfvSir, "gamma_prior")]
)
def test_a_distribution_equals_its_text_and_a_number_is_a_constant(kind, name):
    assert kind(**{name: dist.Beta(8.0, 2.0)}) == kind(**{name: "Beta(8, 2)"})
    assert getattr(kind(**{name: "0.25"}), name) == 0.25


def test_the_older_spellings_mean_what_the_new_ones_do():
    assert ew.TfvSir(gamma_prior="Normal(0.07, 0.001)") == ew.TfvSir(gamma_prior=(0.07, 0.001))
    data = ew.example().select("Corvale").until("2021-05-01")
    old, new = (
        ew.Hybrid(disease=Disease(p=p), draws=3, calibration=0).fit(data).forecast().table["value"]
        for p in (Uniform(0.2, 0.8), "Uniform(0.2, 0.8)")
    )
    np.testing.assert_allclose(new, old)


def test_flags_take_all_the_spellings():
    flags = ["beta_prior=0.1,0.01", "gamma_prior=Gamma(7, 100)", "disease.p=Beta(8, 2)"]
    models = models_from_flags(["tfv-sir", "hybrid"], flags)
    assert models["tfv-sir"] == ew.TfvSir((0.1, 0.01), "Gamma(7, 100)")
    assert models["hybrid"].disease == Disease(p="Beta(8, 2)")


def test_weekly_rates_maximise_the_posterior_under_any_prior():
    cases = np.array([3.0, 1, 2, 2, 4, 3, 5, 4])
    sizes = 5 + np.cumsum(cases) * 0.6

    def loss(rates):
        new = rates[0] * sizes[:-1]
        errors = np.r_[cases[1:] - new, np.diff(sizes) - new + rates[1] * sizes[:-1]]
        return errors @ errors - stats.gamma.logpdf(rates[1], 400, scale=1 / 2000)

    expected = optimize.minimize(loss, [0.3, 0.2], method="Nelder-Mead", tol=1e-10).x
    prior = ew.TfvSir(gamma_prior="Gamma(400, 2000)").gamma_prior
    np.testing.assert_allclose(
        sir.weekly_rates(cases, sizes, np.inf, None, prior)[0], expected, 1e-4
    )
    held = optimize.minimize_scalar(lambda beta: loss([beta, 0.2])).x
    np.testing.assert_allclose(
        sir.weekly_rates(cases, sizes, np.inf, None, 0.2)[0], [held, 0.2], 1e-4
    )
