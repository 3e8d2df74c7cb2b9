import itertools
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpyro import handlers
from scipy import stats

from ilm_bayes import ILM, Nuts, Priors, Regions
from ilm_bayes._model.densities import Counts
from ilm_bayes._model.layout import lay
from ilm_bayes._model.story import Story

PAIR = ILM(Regions(("A", "B"), [3, 2], [[0, 2], [3, 0]]))
KNOWN = {"alpha0": 0.4, "alpha1": 0.7, "beta": 1.5, "gamma": 1.5, "t_stop": 2.5}


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


def chain_binomial(model, values, outbreak):
    """The exact log probabilities of counts, at the given parameters or at others."""
    priors = Priors.paper(**{"p_delay": 1, "p_report": 1} | values).scaled_to(model, outbreak.steps)
    structure = model._structure(outbreak.steps)
    layout, data = lay(structure, priors, outbreak, exact=True)
    story = Story.of(structure, priors, layout)

    def log_probabilities(counts, **others):
        run = handlers.trace(handlers.substitute(story, others))
        site = run.get_trace(data._replace(counts=counts))["reports"]
        return site["fn"].log_prob(site["value"])

    return jax.jit(log_probabilities)


def test_the_exact_likelihood_sums_to_one_and_matches_the_simulator():
    exact = chain_binomial(PAIR, KNOWN, PAIR.outbreak(KNOWN, 4))
    simulated = PAIR.simulate(KNOWN, 4, count=40_000, output="infections")
    splits = [x for x in itertools.product(range(3), repeat=3) if sum(x) <= 2]
    chances, seen = [], []
    for first, second in itertools.product(splits, splits):
        counts = np.array([(1, *first), (0, *second)]).T
        chances.append(np.exp(exact(counts).sum()))
        seen.append((simulated == counts).all(axis=(1, 2)).mean())
    assert sum(chances) == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(seen, chances, atol=0.005)


def test_the_exact_likelihood_is_scipys_binomial(towns, truth):
    outbreak = towns.outbreak(truth, 22, output="infections")
    ours = chain_binomial(towns, truth, outbreak)(outbreak.counts.astype(int))
    contact = np.where(np.eye(3), 7e-6, 4e-5 * (towns.regions.distances + np.eye(3)) ** -1.3)
    for t in range(21):
        chance = -np.expm1(-contact @ outbreak.counts[max(t - 5, 0) : t + 1].sum(axis=0))
        susceptible = towns.regions.population - outbreak.counts[: t + 1].sum(axis=0)
        expected = stats.binom.logpmf(outbreak.counts[t + 1], susceptible, chance)
        np.testing.assert_allclose(ours[t], expected, atol=1e-7)


@pytest.mark.parametrize("excess", [1e-3, 1.0, 400.0])
def test_the_negative_binomial_is_scipys_and_numpyros(excess):
    counts, mean = np.meshgrid([0, 1, 7, 900, 3e7], [1e-4, 2, 1e3, 3e7])
    ours = Counts(mean, excess)
    expected = stats.nbinom.logpmf(counts, mean / excess, 1 / (1 + excess))
    for other in (expected, super(Counts, ours).log_prob(counts)):
        np.testing.assert_allclose(ours.log_prob(counts), other, rtol=1e-8, atol=1e-3)


def test_gaps_totals_and_zero_means(towns, outbreak, truth):
    counts, spans = outbreak.counts.copy(), outbreak.spans.copy()
    counts[26, 0], spans[26, 0] = counts[20:27, 0].sum(), 7
    counts[20:26, 0], spans[20:26, 0] = np.nan, 0
    counts[:5], spans[:5] = np.nan, 0
    # With no coupling, the means of B and C are zero although they have cases.
    priors = Priors.paper(**truth | {"alpha1": 0, "alpha0": "LogNormal(-12, 0.3)"})
    model = towns.numpyro_model(replace(outbreak, counts=counts, spans=spans), priors)

    def log_likelihood(alpha0):
        run = handlers.trace(handlers.substitute(handlers.seed(model, 0), {"alpha0": alpha0}))
        trace = run.get_trace()
        reports = trace["reports"]
        pointwise = reports["fn"].log_prob(reports["value"])
        return pointwise.sum(), (pointwise, reports["fn"].mean, trace["infections"]["value"])

    gradient, (pointwise, mean, path) = jax.jit(jax.grad(log_likelihood, has_aux=True))(7e-6)
    assert np.isfinite(gradient) and np.isfinite(pointwise).all()
    assert (pointwise[spans == 0] == 0).all()
    daily = 0.5 * np.convolve(path[:, 0], stats.geom(0.3).pmf(np.arange(1, 41)))
    assert mean[26, 0] == pytest.approx(daily[20:27].sum(), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("transmission", ["stop", "walk"])
def test_with_no_data_the_sampler_returns_the_prior(towns, outbreak, transmission):
    blank = replace(outbreak, counts=outbreak.counts * np.nan, spans=outbreak.spans * 0)
    priors = Priors(alpha0="LogNormal(-12, 0.5)", gamma="TruncatedCauchy(6, 0.3, low=1, high=12)")
    model, block = replace(towns, transmission=transmission), {"stop": 40}.get(transmission)
    fit = Nuts(model, priors, chains=2, draws=400, thin=2, noise_block=block).fit(blank)
    prior = fit.priors.sample(5_000)
    for name in fit.priors.free:
        assert stats.ks_2samp(fit.draws[name].ravel(), prior[name]).statistic < 0.11, name


@pytest.mark.slow
def test_exact_fitting_matches_quadrature(towns, truth):
    outbreak = towns.outbreak(truth, 30, output="infections")
    priors = Priors.paper(**truth | {"alpha0": "LogNormal(-12, 1)", "t_stop": "Uniform(5, 29)"})
    fit = Nuts(towns, priors, observed="infections", chains=2, thin=1).fit(outbreak)
    a, stop = (
        x.ravel() for x in np.meshgrid(np.linspace(5e-6, 9e-6, 80), np.linspace(21.5, 22.1, 80))
    )
    exact, counts = chain_binomial(towns, truth, outbreak), outbreak.counts.astype(int)
    logs = jax.vmap(lambda a, stop: exact(counts, alpha0=a, t_stop=stop).sum())(a, stop)
    weights = np.asarray(jax.nn.softmax(logs + stats.norm(-12, 1).logpdf(np.log(a)) - np.log(a)))
    for name, grid in (("alpha0", a), ("t_stop", stop)):
        deviation = np.sqrt(np.cov(grid, aweights=weights))
        assert abs(fit.draws[name].mean() - weights @ grid) < 0.25 * deviation
        assert fit.draws[name].std() == pytest.approx(deviation, rel=0.2)
