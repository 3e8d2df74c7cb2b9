import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from epibase import InputError
from epibase._core import StandardPrior, as_prior
from epibase._core.store import load, save


@pytest.mark.parametrize("family", StandardPrior.FAMILIES)
def test_each_family_means_the_same_to_scipy_and_numpyro(family):
    prior = StandardPrior(family, (1.5, 2.5, 0.5, 9.0)[: len(StandardPrior.FAMILIES[family])])
    theirs, x = prior.to_numpyro(), prior.quantile(np.array([0.2, 0.9]))
    np.testing.assert_allclose(theirs.log_prob(x), prior.log_density(x), rtol=1e-4)
    assert as_prior("x", theirs) == as_prior("x", str(prior)) == prior


def test_a_distribution_on_the_real_line_is_cut_to_the_limits():
    prior, truth = as_prior("x", "StudentT(4, 1, 2)", 0, np.inf), stats.t(4, 1, 2)
    levels = np.array([0.05, 0.5, 0.95])
    expected = truth.ppf(truth.cdf(0) + levels * truth.sf(0))
    np.testing.assert_allclose(prior.quantile(levels), expected, rtol=0.03)
    density = truth.logpdf(expected) - truth.logsf(0)
    np.testing.assert_allclose(prior.log_density(expected), density, atol=0.01)


@pytest.mark.parametrize(
    "given",
    [
        dist.TruncatedCauchy(2.0, 1.0, low=0.5),
        dist.Kumaraswamy(2.0, 3.0),
        dist.TransformedDistribution(dist.Beta(2.0, 3.0), dist.transforms.AffineTransform(1, 4)),
        dist.MixtureSameFamily(
            dist.Categorical(np.array([0.3, 0.7])), dist.LogNormal(np.array([0.0, 2.0]), 0.3)
        ),
    ],
    ids=lambda given: type(given).__name__,
)
def test_any_distribution_is_stored_with_its_density(given, tmp_path):
    save(as_prior("x", given, 0, np.inf), tmp_path / "prior.epw")
    again = load(tmp_path / "prior.epw")
    x = again.quantile(np.array([0.1, 0.6]))
    np.testing.assert_allclose(again.log_density(x), given.log_prob(x), atol=1e-4)


def test_your_own_class_works_and_says_what_storing_loses(tmp_path):
    class Mine(dist.Gumbel):
        pass

    prior = as_prior("x", Mine(5.0, 1.0))
    assert prior.log_density(5.0) == pytest.approx(-1)
    save(prior, tmp_path / "prior.epw")
    again = load(tmp_path / "prior.epw")
    assert again.quantile(0.5) == pytest.approx(stats.gumbel_r(5).median(), abs=0.02)
    with pytest.raises(InputError, match="Give it again"):
        again.to_numpyro()


@pytest.mark.parametrize("text", ["print('ran')", "StudentT(len('ab'))", "Gamma(rate=)"])
def test_text_runs_nothing_but_numpyro(text, capsys):
    with pytest.raises(InputError, match="distribution"):
        as_prior("x", text)
    assert not capsys.readouterr().out
