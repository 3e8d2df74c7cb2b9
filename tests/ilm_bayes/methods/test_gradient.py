"""The sampler's coordinates change how the model is explored, and never what it says."""

import platform
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy.special import gammaln

from epiinfer._methods.gradient.narrowness import explore, narrowness_check
from epiinfer._methods.gradient.posterior import Compiled, posterior_of
from epiinfer._methods.gradient.whitening import Whitening
from ilm_bayes import Nuts, Priors, Svi, task
from ilm_bayes._problems.gradient.starts import candidates
from ilm_bayes._problems.regional import RegionalProblem
from ilm_bayes.parts import Reporting

CASES = {
    "stop, after a quiet start": ({}, Priors(gamma="LogNormal(1.8, 0.2)")),
    "stop, in a large outbreak": ({}, Priors()),
    "walk, with imported cases": ({"transmission": "walk"}, Priors()),
    "walk": ({"transmission": "walk"}, Priors(report_spread=0.3, gamma="Uniform(4, 8)")),
    "every other part, in a large outbreak": (
        {"transmission": "steps", "kernel": "gravity", "imports": True, "delay": "Gamma(3, 1)"}
        | {"generation_interval": [0, 1, 2, 1], "reporting": ["weekdays", "change"]},
        Priors(alpha1="Uniform(1e-7, 1e-6)", reference_distance=20.0),
    ),
}


@pytest.mark.parametrize(
    "case", ["walk", *(pytest.param(c, marks=pytest.mark.slow) for c in CASES if c != "walk")]
)
def test_the_samplers_density_is_the_public_models_times_the_jacobian(towns, outbreak, case):
    parts, priors = CASES[case]
    late = replace(outbreak, counts=np.where(np.arange(40)[:, None] < 11, 0, outbreak.counts))
    if "large" in case:
        late = replace(late, counts=10 * late.counts)
    if "imported" in case:
        late = replace(late, _imported=late.counts // 3)
    model = replace(towns, **parts)
    with posterior_of(RegionalProblem.of(model, priors, late)) as posterior:
        public = model.numpyro_model(late, priors)
        coordinates, rng = posterior.code.geometry, np.random.default_rng(0)
        assert coordinates.story.layout.large == ("large" in case)
        position = candidates(coordinates, jax.device_get(posterior.inputs), rng)[-1]
        position += 0.1 * rng.normal(size=len(position))
        trace = handlers.trace(handlers.seed(public, 0)).get_trace()
        sampled = [n for n, s in trace.items() if s["type"] == "sample" and not s["is_observed"]]

        def sample_sites(x):
            sites = coordinates.sites(posterior.inputs, x)[0]
            return {name: sites[name] for name in sampled}

        jacobian = jax.jit(jax.jacfwd(lambda x: ravel_pytree(sample_sites(x))[0]))(position)
        expected = jax.jit(lambda x: log_density(public, (), {}, sample_sites(x))[0])(position)
        expected += np.linalg.slogdet(jacobian)[1] + gammaln(late.counts + 1).sum()
        value, gradient = posterior.value_and_grad(position)
        assert -value == pytest.approx(float(expected), abs=1e-4)
        move = 1e-6 * rng.normal(size=len(position))
        rise = (
            posterior.value_and_grad(position + move)[0]
            - posterior.value_and_grad(position - move)[0]
        )
        assert rise == pytest.approx(2 * gradient @ move, rel=1e-4)


def test_both_corrections_of_the_whitening_find_a_gaussians_covariance():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(5, 5)) + 3 * np.eye(5)
    covariance, start = root @ root.T, Whitening(np.zeros(5), np.eye(5))
    found = start.by_curvature(lambda x: np.linalg.solve(covariance, x), [start.centre], 0.1, 1e-9)
    np.testing.assert_allclose(found.root @ found.root.T, covariance, atol=1e-7)
    draws = rng.normal(size=(50_000, 5))
    found = start.by_draws(draws, draws @ np.linalg.inv(covariance))
    np.testing.assert_allclose(found.root @ found.root.T, covariance, rtol=0.1, atol=0.3)


def test_svi_is_near_nuts_and_says_what_it_is(towns, priors, outbreak, nuts_fit):
    fit = Svi(towns, priors, draws=400).fit(outbreak)
    ours, exact = fit.to_frame(), nuts_fit.to_frame()
    for name in ("growth_rate", "t_stop", "p_delay", "beta"):
        assert abs(ours[name].mean() - exact[name].mean()) < 0.6 * exact[name].std(), name
        assert 0.5 < ours[name].std() / exact[name].std() < 1.3, name
    assert "approximation" in set(fit.verdict().to_frame()["check"])


@pytest.mark.parametrize(("scale", "ok"), [(1.0, True), (0.5, False)])
def test_short_exact_chains_tell_a_guide_that_is_too_narrow(scale, ok):
    normal, rng = SimpleNamespace(value_and_grad=lambda x: (x @ x / 2, x)), np.random.default_rng(0)
    guide = Whitening(np.zeros(3), np.array([1.0, scale, 1.0]))
    draws, explored = guide.sample(1_000, rng), explore(normal, guide, rng)
    assert explored.std() == pytest.approx(1, abs=0.08)
    by_name = (dict(zip("abc", x.T, strict=True)) for x in (draws, explored))
    check = narrowness_check(*by_name)
    assert check.ok == ok and ("too narrow" in check.message) != ok


@pytest.mark.slow
def test_a_stop_shortly_before_the_end_is_not_missed():
    # Its rival, no stop at all, is a mode that lies 40 log units lower.
    hard = task("hard")
    truth, outbreak = hard.outbreak(143)
    fit = Nuts(hard.model, hard.priors, laplace=True, draws=20).fit(outbreak)
    assert fit.estimate["t_stop"] == pytest.approx(truth["t_stop"], abs=1.5)


@pytest.mark.slow
def test_svi_without_whitening_as_for_hundreds_of_regions(
    towns, priors, outbreak, nuts_fit, monkeypatch
):
    monkeypatch.setattr("epiinfer._methods.gradient.variational.MOST_WHITENED", 0)
    fit = Svi(towns, priors, draws=400).fit(outbreak)
    ours, exact = fit.to_frame(), nuts_fit.to_frame()
    for name in ("growth_rate", "t_stop", "p_delay"):
        assert abs(ours[name].mean() - exact[name].mean()) < 1.5 * exact[name].std(), name
    assert "not converged" in Svi(towns, priors, steps=40).fit(outbreak).notes[0]


@pytest.mark.slow
def test_the_gradient_is_marked_as_one_kernel_unless_that_is_off_or_a_part_is_a_users(
    towns, priors, outbreak, monkeypatch
):
    def is_marked(model):
        geometry, inputs = RegionalProblem.of(model, priors, outbreak).geometry()
        code = Compiled(geometry)
        with code.precision():
            code.fuse(inputs)
            lowered = code.value_and_grad.lower(inputs, np.zeros(geometry.size))
            # XLA gives small loops the same mark by itself, so ours must be there before it runs.
            texts = lowered.as_text(), lowered.compile().as_text()
            return all("xla_cpu_small_call" in text for text in texts)

    assert is_marked(towns) == (platform.machine() == "x86_64" and platform.system() == "Linux")
    assert not is_marked(replace(towns, reporting=Reporting(lambda t: 1 + t / 100)))
    monkeypatch.setenv("EPIWEAVE_NO_FUSION", "1")
    assert not is_marked(towns)
