"""Other libraries take the public model, and their draws become a fit."""

from dataclasses import replace

import blackjax
import jax
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, init_to_median
from numpyro.infer.autoguide import AutoMultivariateNormal
from numpyro.infer.util import initialize_model

from epibase import InputError
from ilm_bayes import ILMFit


@pytest.fixture(scope="module")
def model(towns, outbreak, priors):
    return towns.numpyro_model(outbreak, priors)


def assert_near(fit, reference, deviations):
    theirs, ours = fit.to_frame(), reference.to_frame()
    for name in ("growth_rate", "t_stop", "p_delay", "beta"):
        assert abs(theirs[name].mean() - ours[name].mean()) < deviations * ours[name].std(), name


def test_every_parameter_is_a_site_and_the_counts_are_the_reports(model, outbreak, nuts_fit):
    drawn = Predictive(model, num_samples=200)(jax.random.key(0))
    assert set(nuts_fit.draws) <= set(drawn) and (drawn["initial_infected"] == 5).all()
    np.testing.assert_array_equal(drawn["reports"][0], outbreak.counts)
    at_20_km = np.log(drawn["alpha1"] / 20 ** drawn["beta"])
    assert at_20_km.mean() == pytest.approx(-14, abs=0.2)
    fresh = Predictive(model, num_samples=20)(jax.random.key(0), observe=False)["reports"]
    assert fresh.shape == (20, 40, 3) and fresh.std(axis=0).max() > 1


def test_the_graph_shows_what_the_reports_depend_on(towns, outbreak):
    walk = replace(towns, transmission="walk").numpyro_model(outbreak)
    graph = numpyro.render_model(walk).source
    for edge in ("walk_steps -> infections", "p_delay -> reports", "beta -> alpha1"):
        assert edge in graph


def test_numpyros_default_sampler_agrees_with_ours(model, towns, priors, outbreak, nuts_fit):
    """So also its warm-up with the one that pools the chains."""
    kernel = NUTS(model, dense_mass=True, max_tree_depth=7)
    sampler = MCMC(kernel, num_warmup=400, num_samples=300, progress_bar=False)
    sampler.run(jax.random.key(0))
    fit = ILMFit.from_draws("numpyro", towns, priors, outbreak, sampler.get_samples())
    assert_near(fit, nuts_fit, 0.5)
    assert fit.to_frame()["t_stop"].std() == pytest.approx(nuts_fit.draws["t_stop"].std(), rel=0.35)
    assert fit.log_likelihood.sum((2, 3)).mean() == pytest.approx(
        nuts_fit.log_likelihood.sum((2, 3)).mean(), abs=3
    )
    with pytest.raises(InputError, match="luck have shape"):
        ILMFit.from_draws("x", towns, priors, outbreak, sampler.get_samples() | {"luck": [1]})


@pytest.mark.slow
def test_numpyros_svi(model, towns, priors, outbreak, nuts_fit):
    # The default start, near zero on the log scale, is many deviations from a hazard's prior.
    guide = AutoMultivariateNormal(model, init_loc_fn=init_to_median, init_scale=0.01)
    key = jax.random.key(0)
    optimiser = numpyro.optim.ClippedAdam(lambda step: 0.01 * 0.9995**step)
    found = SVI(model, guide, optimiser, Trace_ELBO()).run(key, 4_000, progress_bar=False).params
    draws = guide.sample_posterior(key, found, sample_shape=(200,))
    assert_near(ILMFit.from_draws("svi", towns, priors, outbreak, draws), nuts_fit, 1.5)


@pytest.mark.slow
def test_blackjax(model, towns, priors, outbreak, nuts_fit):
    key = jax.random.key(0)
    start, potential, constrain, _ = initialize_model(key, model)
    settings = {"is_mass_matrix_diagonal": False, "max_num_doublings": 7}
    warm_up = blackjax.window_adaptation(blackjax.nuts, lambda z: -potential(z), **settings)
    (state, tuned), _ = warm_up.run(key, start.z, 500)
    step = blackjax.nuts(lambda z: -potential(z), **tuned).step
    _, states = jax.lax.scan(lambda s, k: (step(k, s)[0],) * 2, state, jax.random.split(key, 300))
    draws = jax.vmap(constrain)(states.position)
    assert_near(ILMFit.from_draws("blackjax", towns, priors, outbreak, draws), nuts_fit, 0.5)
