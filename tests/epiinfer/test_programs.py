"""A user's NumPyro program, against posteriors that are known. All data are simulated."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpyro.contrib.control_flow import scan
from scipy import stats

import epiweave as ew
from epibase import InputError
from epibase._core import import_arviz

EFFECTS = ["effect[0]", "effect[1]"]


def checks_of(fit):
    return fit.verdict().to_frame().set_index("check")["ok"]


def assert_near(fit, mean, deviation, shift, width):
    draws = fit.to_frame()[EFFECTS]
    np.testing.assert_allclose((draws.mean() - mean) / deviation, 0, atol=shift)
    np.testing.assert_allclose(draws.std() / deviation, 1, atol=width)


def test_nuts_finds_the_posterior_and_passes(line, line_fit):
    assert_near(line_fit, *line[2:], 0.12, 0.08)
    assert line_fit.verdict().ok and {"tail_ess", "predictive_y"} <= set(checks_of(line_fit).index)
    np.testing.assert_allclose(line_fit.draws["at_one"], line_fit.draws["effect"].sum(axis=-1))


@pytest.mark.parametrize(
    ("method", "shift", "width"),
    [
        (lambda model: ew.Nuts(model, laplace=True), 0.1, 0.06),
        (ew.Svi, 0.2, 0.15),
        (lambda model: ew.Classifier(model, simulations=3_000, rounds=5), 0.8, 0.45),
        pytest.param(ew.Abc, 0.2, 0.2, marks=pytest.mark.slow),
        pytest.param(lambda m: ew.Neural(m, simulations=10_000), 0.4, 0.25, marks=pytest.mark.slow),
    ],
    ids=["laplace", "svi", "classifier", "abc", "neural"],
)
def test_each_method_comes_near_it(line, method, shift, width):
    model, data, mean, deviation = line
    fit = method(model).fit(pd.DataFrame(data))
    assert_near(fit, mean, deviation, shift, width)
    assert fit.estimate["at_one"] == pytest.approx(mean.sum(), abs=0.15)
    assert checks_of(fit)["predictive_y"]


def test_arviz_takes_the_fit_and_a_gap_is_no_observation(line, line_fit, tmp_path):
    arviz, (_, data, *_) = import_arviz(), line
    line_fit.to_netcdf(tmp_path / "fit.nc")
    opened = arviz.from_netcdf(tmp_path / "fit.nc")
    assert opened.posterior["effect"].shape == (4, 500, 2)
    np.testing.assert_array_equal(opened.observed_data["y"], np.delete(data["y"], 4))
    a, b = line_fit.draws["effect"][0, 0]
    expected = np.delete(stats.norm.logpdf(data["y"], a + b * data["x"], 0.5), 4)
    np.testing.assert_allclose(opened.log_likelihood["y"][0, 0], expected, atol=1e-5)
    assert len(arviz.loo(opened, pointwise=True).pareto_k) == 19
    assert line_fit.predict()["y"].shape == (4, 500, 20)
    assert line_fit.predict(prior=True)["y"][..., 0].std() == pytest.approx(4.25**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("change", "check"),
    [
        (lambda x, y: y + 1.5 * np.cos(3 * x), "predictive_y"),
        (lambda x, y: y + 1.2 * (-1) ** np.arange(20), "predictive_y"),
        (lambda x, y: y + 12, "prior_predictive"),
        (lambda x, y: y + 12, "prior_conflict"),
    ],
    ids=["a bend", "more noise", "out of the priors' reach", "in conflict"],
)
def test_a_wrong_model_fails(line, change, check):
    model, data, *_ = line
    fit = ew.Nuts(model, laplace=True).fit(data | {"y": change(**data)})
    assert not checks_of(fit)[check]


def test_calibrate_covers_the_truth_and_right_fits_seldom_fail(line):
    model, data, *_ = line
    failed = []

    class Watched:
        def fit(self, data, *, seed=0):
            fit = ew.Nuts(model, laplace=True, draws=100).fit(data, seed=seed)
            failed.append(not checks_of(fit).drop("method").all())
            assert np.isnan(data["y"][4])
            return fit.draws

    summary = ew.calibrate([Watched()], model=model, data=data, outbreaks=40).summary()
    assert list(summary.loc["Watched"].index) == [*EFFECTS, "at_one"]
    assert summary["coverage_90"].min() >= 0.78 and summary["rank_p_value"].min() > 0.01
    assert sum(failed) <= 3


def test_compare_ranks_programs_and_is_written(line, tmp_path):
    model, data, *_ = line

    def flat(x, y=None):
        numpyro.sample("y", dist.Normal(numpyro.sample("level", dist.Normal(0, 2)), 0.5), obs=y)

    quick = {"laplace": True, "draws": 100}
    methods = {"line": ew.Nuts(model, **quick), "flat": ew.Nuts(ew.NumPyroModel(flat), **quick)}
    compared = ew.compare(methods, data, reference="line")
    assert compared.to_frame()["elpd_diff"]["flat"] < -3 and compared.distances().empty
    assert "line does best" in ew.write(compared, tmp_path).read_text("utf-8")


def test_a_fit_is_written_and_can_be_sent_to_a_worker(line_fit, tmp_path):
    import cloudpickle

    assert "effect[0] is" in ew.write(line_fit, tmp_path).read_text("utf-8")
    assert {"posterior.nc", "verdict.csv", "parameters.csv"} <= {x.name for x in tmp_path.iterdir()}
    assert pickle.loads(cloudpickle.dumps(line_fit)).summary().equals(line_fit.summary())


def test_a_changed_constant_never_meets_old_compiled_code():
    noise = np.array([1.0])

    def program(y=None):
        numpyro.sample("y", dist.Normal(numpyro.sample("mean", dist.Normal(0, 100)), noise), obs=y)

    method = ew.Nuts(ew.NumPyroModel(program), laplace=True)
    assert method.fit({"y": [3.0]}).draws["mean"].std() == pytest.approx(1, rel=0.1)
    noise = np.array([5.0])
    assert method.fit({"y": [3.0]}).draws["mean"].std() == pytest.approx(5, rel=0.1)


SINGLE = jnp.zeros((), jnp.float32)


def in_single_precision(y=None):
    mean = numpyro.sample("mean", dist.Normal(0, 100))
    total, _ = jax.lax.scan(lambda so_far, _: (so_far + mean / 2, None), SINGLE, length=2)
    numpyro.sample("y", dist.Normal(total, 1), obs=y)


def looks_at_its_data(y=None):
    mean = numpyro.sample("mean", dist.Normal(0, 100))
    with numpyro.plate("rows", int(np.isfinite(y).sum())):
        numpyro.sample("y", dist.Normal(mean, 1), obs=y)


def under_another_name(y):
    numpyro.sample("obs", dist.Normal(numpyro.sample("mean", dist.Normal(0, 100)), 1), obs=y)


def in_numpyros_scan(y=None):
    mean = numpyro.sample("mean", dist.Normal(0, 100))

    def step(_, seen):
        shock = numpyro.sample("shock", dist.Normal(0, 0.6))
        return None, numpyro.sample("y", dist.Normal(mean + shock, 0.8), obs=seen)

    scan(step, None, y, length=4)


@pytest.mark.parametrize(
    "program", [in_single_precision, looks_at_its_data, under_another_name, in_numpyros_scan]
)
def test_programs_of_other_habits(program):
    fit = ew.Nuts(ew.NumPyroModel(program), laplace=True).fit({"y": [2.0, 3, 5, 2]})
    assert (fit.draws["mean"].mean(), fit.draws["mean"].std()) == pytest.approx((3, 0.5), abs=0.05)
    assert list(fit.summary().index) == ["mean"]
    (predicted,) = fit.predict().values()
    assert predicted.shape == (1, 2_000, 4) and predicted.mean() == pytest.approx(3, abs=0.15)


@pytest.mark.slow
def test_a_hierarchical_prior_and_a_simplex_by_likelihood_and_by_simulation():
    def program(counts=None):
        concentration = numpyro.sample("concentration", dist.LogNormal(1, 0.3))
        shares = numpyro.sample("shares", dist.Dirichlet(concentration * jnp.ones(3)))
        numpyro.sample("counts", dist.Multinomial(60, shares), obs=counts)

    model, data = ew.NumPyroModel(program), {"counts": [35, 20, 5]}
    methods = [ew.Nuts(model), ew.Abc(model, simulations=20_000)]
    distances = ew.compare(methods, data).distances().loc["abc"]
    assert len(distances) == 4 and distances["shift"].abs().max() < 0.3
    assert distances["width"].between(0.8, 1.25).all()


def counted(y=None):
    numpyro.sample("y", dist.Poisson(numpyro.sample("rate", dist.Gamma(2, 1))).expand([3]), obs=y)


def with_a_discrete_unknown(y=None):
    hidden = numpyro.sample("hidden", dist.Poisson(numpyro.sample("rate", dist.Gamma(2, 1))))
    numpyro.sample("y", dist.Poisson(hidden + 1.0).expand([3]), obs=y)


def with_a_factor(y=None):
    counted(y)
    numpyro.factor("penalty", -1.0)


@pytest.mark.parametrize(
    ("method", "program", "data", "message"),
    [
        (ew.Nuts, with_a_discrete_unknown, {"y": [1, 2, 3]}, "hidden is discrete.*abc, neural"),
        (ew.Classifier, with_a_factor, {"y": [1, 2, 3]}, "factor penalty.*nuts, laplace, svi\\."),
        (ew.Classifier, under_another_name, {"y": [1.0]}, "obs takes its obs from no argument"),
        (ew.Pmcmc, counted, {}, "needs a particle filter.*nuts, laplace, svi, abc"),
        (ew.Nuts, counted, {"z": [1, 2, 3]}, "'z', which your program does not take"),
        (ew.Nuts, counted, {}, "does not observe it. Add it"),
        (ew.Nuts, under_another_name, {}, "needs 'y'"),
        (ew.Nuts, counted, {"y": [1, 2]}, r"shape \(2,\).*\(3,\)"),
        (ew.Nuts, counted, {"y": [1, -2, 3]}, r"y\[1\] is -2"),
        (ew.Nuts, counted, {"y": [1, 2.5, 3]}, r"y\[1\] is 2.5"),
        (ew.Nuts, counted, [1, 2, 3], "arrays by name"),
    ],
)
def test_what_cannot_be_fitted_says_why(method, program, data, message):
    with pytest.raises(InputError, match=message):
        method(ew.NumPyroModel(program)).fit(data)


def test_settings_of_the_ilm_and_bare_functions_are_refused(line):
    with pytest.raises(InputError, match="holds its own priors"):
        ew.Nuts(line[0], ew.Priors())
    with pytest.raises(InputError, match="noise_block is no setting"):
        ew.Nuts(line[0], noise_block=3)
    with pytest.raises(InputError, match=r"no model that a method can fit.*NumPyroModel"):
        ew.Nuts(counted)


def test_another_sampler_gets_a_standard_normal(line):
    model, data, mean, deviation = line
    density, z = ew.Density(model, data), np.random.default_rng(0).normal(size=(2_000, 2))
    with pytest.raises(InputError, match="double precision"):
        density.log_density(z[0])
    with jax.enable_x64(True):
        np.testing.assert_allclose(jax.grad(density.log_density)(z[0]), -z[0], atol=1e-3)
    assert_near(density.fit("normal", z), mean, deviation, 0.1, 0.06)
