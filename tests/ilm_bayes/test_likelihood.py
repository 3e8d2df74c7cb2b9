import itertools
from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

from epibase import InputError
from ilm_bayes import ILM, Nuts, Priors, Regions, _density, _path
from ilm_bayes._distribution import Law, to_numpyro
from ilm_bayes._problem import candidates, pose

PAIR = ILM(Regions(("A", "B"), [3, 2], [[0, 2], [3, 0]]))
KNOWN = {"alpha0": 0.4, "alpha1": 0.7, "beta": 1.5, "gamma": 1.5, "t_stop": 2.5}


@pytest.fixture(autouse=True)
def _double_precision():
    with jax.enable_x64(True):
        yield


def test_the_exact_likelihood_sums_to_one_and_matches_the_simulator():
    priors = Priors.paper(**KNOWN).scaled_to(PAIR, 4)
    shape, data = pose(PAIR, priors, PAIR.outbreak(KNOWN, 4), exact=True, block=None)
    kernel = jax.jit(
        lambda x: _density.chain_binomial(shape, data | {"counts": x}, data["constants"])
    )
    simulated = PAIR.simulate(KNOWN, 4, count=40_000, output="infections")
    splits = [x for x in itertools.product(range(3), repeat=3) if sum(x) <= 2]
    chances, seen = [], []
    for first, second in itertools.product(splits, splits):
        counts = np.array([(1, *first), (0, *second)], float).T
        outbreak = replace(PAIR.outbreak(KNOWN, 4), counts=counts)
        ways = pose(PAIR, priors, outbreak, exact=True, block=None)[1]["log_ways"]
        chances.append(np.exp((kernel(counts) + ways).sum()))
        seen.append((simulated == counts).all(axis=(1, 2)).mean())
    assert sum(chances) == pytest.approx(1, abs=1e-12)
    np.testing.assert_allclose(seen, chances, atol=0.005)


def test_the_exact_likelihood_is_scipys_binomial(towns, truth):
    outbreak = towns.outbreak(truth, 22, output="infections")
    priors = Priors.paper(**truth).scaled_to(towns, 22)
    shape, data = pose(towns, priors, outbreak, exact=True, block=None)
    ours = _density.chain_binomial(shape, data, data["constants"]) + data["log_ways"]
    contact = np.where(np.eye(3), 7e-6, 4e-5 * (towns.regions.distances + np.eye(3)) ** -1.3)
    for t in range(21):
        chance = -np.expm1(-contact @ outbreak.counts[max(t - 5, 0) : t + 1].sum(axis=0))
        susceptible = towns.regions.population - outbreak.counts[: t + 1].sum(axis=0)
        expected = stats.binom.logpmf(outbreak.counts[t + 1], susceptible, chance)
        np.testing.assert_allclose(ours[t + 1], expected, atol=1e-7)


def test_the_negative_binomial_is_scipys():
    counts, mean = (x.reshape(-1, 1) for x in np.meshgrid([0, 1, 7, 900, 3e7], [1e-4, 2, 1e3, 3e7]))
    data = {"counts": counts, "spans": np.ones_like(counts), "positive": np.arange(counts.size)}
    data = jax.device_put(data)
    for excess in (1e-3, 1.0, 400.0):
        every, rising = _density.negative_binomial(data, jax.numpy.asarray(mean), excess)
        ours = every.ravel() + rising - jax.scipy.special.gammaln(counts.ravel() + 1)
        expected = stats.nbinom.logpmf(counts, mean / excess, 1 / (1 + excess)).ravel()
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-3)


@pytest.mark.parametrize("family", Law.FAMILIES)
def test_each_family_means_the_same_to_scipy_and_numpyro(family):
    law = Law(family, (1.5, 2.5, 0.5, 9.0)[: len(Law.FAMILIES[family])])
    theirs, x = to_numpyro(family, law.arguments, True), law.quantile(np.array([0.2, 0.9]))
    np.testing.assert_allclose(theirs.log_prob(x), law._scipy.logpdf(x), rtol=1e-6)
    assert Priors(gamma=theirs).gamma == law


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"p_report": "LogNormal(0, 1)"}, "outside 0 to 1"),
        ({"gamma": "Uniform(5, 2)"}, "not a distribution"),
        ({"gamma": "Lognorm(1, 1)"}, "LogNormal"),
        ({"gamma": "seven"}, "write a number"),
        ({"beta": -1}, "beta is -1"),
    ],
)
def test_bad_priors_are_named(given, message):
    with pytest.raises(InputError, match=message):
        Priors(**given)


def test_a_normal_is_cut_and_a_discrete_prior_refused():
    assert Priors(p_delay=dist.Normal(0.3, 0.1)).p_delay.bounds == (0, 1)
    with pytest.raises(InputError, match="Poisson"):
        Priors(gamma=dist.Poisson(5.0))


def test_the_hand_written_gradient_is_the_automatic_one():
    rng, ones = np.random.default_rng(0), np.ones((9, 1))
    level = np.clip(6.4 - np.arange(9), 0, 1)[:, None]
    fixed = _path.Drivers(
        np.array([3.0, 0.5]),
        np.array([200.0, 90.0]),
        rng.uniform(1e-3, 6e-3, (2, 2)),
        np.array([0.2, 1, 1, 0.4]),
        level,
        rng.normal(size=(9, 2)),
        ones,
        3.0,
    )
    weights, fixed = rng.normal(size=(10, 2)), jax.tree.map(jax.numpy.asarray, fixed)

    def plain(d):
        path = [d.first]
        for t in range(9):
            pressure = sum(d.weights[age] * path[t - age] for age in range(min(t + 1, 4)))
            path.append(_path._infect(d, d.contact @ pressure, d.population - sum(path), t))
        return jax.numpy.stack(path)

    ours, automatic = (
        jax.jit(jax.grad(lambda d, path=path: (path(d) * weights).sum()))(fixed)
        for path in (_path.latent_path, plain)
    )
    for name in ("first", "contact", "weights", "normals", "block"):
        np.testing.assert_allclose(getattr(ours, name), getattr(automatic, name), atol=1e-9)
    np.testing.assert_allclose(ours.level[:7], automatic.level[:7], atol=1e-9)


@pytest.mark.slow
def test_gaps_totals_and_zero_means(towns, outbreak):
    counts, spans = outbreak.counts.copy(), outbreak.spans.copy()
    counts[26, 1], spans[26, 1] = counts[20:27, 1].sum(), 7
    counts[20:26, 1], spans[20:26, 1] = np.nan, 0
    counts[:12], spans[:12] = np.nan, 0
    # With no coupling, the means of B and C are zero although they have cases.
    priors = Priors(alpha1=0).scaled_to(towns, 40)
    gappy = replace(outbreak, counts=counts, spans=spans)
    shape, data = pose(towns, priors, gappy, exact=False, block=None)
    position = candidates(shape, data, towns, priors, np.random.default_rng(0))[-1]
    slope = jax.jit(jax.value_and_grad(lambda x: _density.evaluate(shape, data, x), has_aux=True))
    (value, found), gradient = slope(position)
    assert np.isfinite(value) and np.isfinite(gradient).all()
    assert (found["pointwise"][spans == 0] == 0).all()

    spans = np.where(np.arange(40)[:, None] == 26, 7, 0).repeat(3, axis=1)
    path, chance = np.asarray(found["infections"], float), np.full(3, 0.3)
    total = _density._delayed(shape, {"spans": spans}, path, chance)[26, 0]
    daily = np.convolve(path[:, 0], stats.geom(0.3).pmf(np.arange(1, 41)))
    assert total == pytest.approx(daily[20:27].sum())


@pytest.mark.slow
def test_with_no_data_the_sampler_returns_the_prior(towns, outbreak):
    """This fails if any coordinate's Jacobian is wrong."""
    blank = replace(outbreak, counts=outbreak.counts * np.nan, spans=outbreak.spans * 0)
    priors = Priors(alpha0="LogNormal(-12, 0.5)", gamma="LogNormal(1.7, 0.3)")
    fit = Nuts(towns, priors, chains=2, draws=400, thin=2, noise_block=40).fit(blank)
    prior = fit.priors.sample(5_000)
    for name in fit.priors.free:
        assert stats.ks_2samp(fit.draws[name].ravel(), prior[name]).statistic < 0.11, name


@pytest.mark.slow
def test_exact_fitting_matches_quadrature(towns, truth):
    outbreak = towns.outbreak(truth, 30, output="infections")
    priors = Priors.paper(**truth | {"alpha0": "LogNormal(-12, 1)", "t_stop": "Uniform(5, 29)"})
    fit = Nuts(towns, priors, observed="infections", chains=2, thin=1).fit(outbreak)
    shape, data = pose(towns, fit.priors, outbreak, exact=True, block=None)
    a, stop = (
        x.ravel() for x in np.meshgrid(np.linspace(5e-6, 9e-6, 80), np.linspace(21.5, 22.1, 80))
    )

    def log_likelihood(a, stop):
        p = data["constants"] | {"alpha0": a, "t_stop": stop}
        return _density.chain_binomial(shape, data, p).sum()

    logs = jax.jit(jax.vmap(log_likelihood))(a, stop) + stats.norm(-12, 1).logpdf(np.log(a))
    weights = np.asarray(jax.nn.softmax(logs - np.log(a)))
    for name, grid in (("alpha0", a), ("t_stop", stop)):
        deviation = np.sqrt(np.cov(grid, aweights=weights))
        assert abs(fit.draws[name].mean() - weights @ grid) < 0.25 * deviation
        assert fit.draws[name].std() == pytest.approx(deviation, rel=0.2)
