"""Each part against its closed form, and the NumPyro model against the simulator."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from jax.scipy.stats import gamma
from numpyro import handlers
from scipy import stats

import epibase
from epibase import InputError
from epiinfer._methods.gradient.posterior import posterior_of
from ilm_bayes import ILM, Classifier, Nuts, Priors, Regions, parts
from ilm_bayes._problems.regional import RegionalProblem

# Only A's 50 first cases infect, and only in B, which is too large to run out.
SOURCE = Regions(("A", "B"), [50, 10**8], [[0, 4], [4, 0]])
FLOWS = pd.DataFrame({"from": ["A", "B"], "to": ["B", "A"], "flow": [10.0, 0.0]})


def infections_in_b(parameters, steps=6, **structure):
    model = ILM(SOURCE, start="2021-03-01", **{"mixing": "density"} | structure)
    given = {"alpha0": 0, "alpha1": 1e-7, "beta": 0, "gamma": 99, "initial_infected": 50}
    known = model._structure(steps).parameters
    given = {name: x for name, x in given.items() if name in known} | parameters
    return (
        model.simulate(given, steps, count=2_000, output="infections")[:, 1:, 1].mean(axis=0) / 500
    )


@pytest.mark.parametrize(
    ("transmission", "parameters", "levels"),
    [
        (parts.Steps(dates=["2021-03-04"]), {"factor_1": 0.3}, [1, 1, 0.3, 0.3, 0.3]),
        ("steps", {"wait_1": 1, "wait_2": 2.5, "factor_1": 2, "factor_2": 0.5}, [1, 2, 2, 1.5, 1]),
        (
            parts.Covariates(values={"x": [1, 1, 2, 3]}),
            {"effect_x": np.log(0.5)},
            [1, 0.5, 0.25, 0.25, 0.25],
        ),
        (
            parts.Transmission(lambda t, r: jnp.exp(r * t), {"r": "Normal(0, 1)"}),
            {"r": -0.5},
            np.exp(-0.5 * np.arange(1, 6)),
        ),
    ],
)
def test_courses_of_transmission(transmission, parameters, levels):
    np.testing.assert_allclose(
        infections_in_b(parameters, transmission=transmission), levels, rtol=0.02
    )


@pytest.mark.parametrize(
    ("structure", "parameters", "weight"),
    [
        ({"kernel": "exponential"}, {"reach": 8}, np.exp(-0.5)),
        ({"kernel": "gravity"}, {"beta": 1, "gravity": 1}, 2 / 4),
        ({"flows": FLOWS}, {}, 10 / 50),
        ({"kernel": parts.Kernel(lambda d, r: r / (r + d), {"r": 1})}, {}, 1 / 5),
        ({"imports": True}, {"import_rate": 250}, 1.5),
    ],
)
def test_kernels_and_imports(structure, parameters, weight):
    np.testing.assert_allclose(infections_in_b(parameters, 2, **structure), weight, rtol=0.02)


def test_the_walk_has_the_stated_spread_and_returns_towards_one():
    model = ILM(Regions(("A",), [10**9], [[0]]), transmission=parts.Walk(every=7))
    given = {"alpha0": 1e-9, "beta": 1, "gamma": 4, "walk_scale": 0.1, "walk_half_life": 1}
    job = model._job(given, 16, count=20_000)
    p = job.lifted(0, 20_000)
    log_r = np.log(4 * job.structure.level(p, job.structure.contact(p)))[:, 3, 0]
    # The middle of step 3 is half way from the first knot to the second.
    assert np.median(log_r) == pytest.approx(0.75 * np.log(4), abs=0.002)
    assert stats.kstest((log_r - 0.75 * np.log(4)) / 0.05, stats.t(4).cdf).pvalue > 1e-3


def test_a_walk_does_not_depend_on_threads_or_chunks(towns):
    model = replace(towns, transmission="walk")
    given = Priors().scaled_to(model, 400).sample(4_000)
    chunks = list(model.simulate_chunks(given, 400, seed=1, threads=3))
    assert len(chunks) > 1
    np.testing.assert_array_equal(
        np.concatenate(chunks), model.simulate(given, 400, seed=1, threads=1)
    )


@pytest.mark.parametrize(
    ("given", "chances"),
    [
        ([0, 1, 3], [0, 0.25, 0.75, 0, 0]),
        (2.5, [0, 0, 0.5, 0.5, 0]),
        ("Uniform(1, 3)", [0, 0.25, 0.5, 0.25, 0]),
        (stats.binom(3, 0.5), [1 / 8, 3 / 8, 3 / 8, 1 / 8, 0]),
        (dist.Poisson(1.0), stats.poisson(1).pmf(range(5))),
        ("Poisson(1)", stats.poisson(1).pmf(range(5))),
        (parts.Interval(lambda days, q: q**days, {"q": 0.5}), 0.5 ** np.arange(1, 6)),
    ],
)
def test_intervals_as_delays_and_as_generation_intervals(given, chances):
    model = ILM(SOURCE, delay=given)
    seeds = {"alpha0": 0, "alpha1": 0, "beta": 0, "gamma": 1, "initial_infected": 50}
    reported = model.simulate(seeds, 5, count=4_000)[..., 0].mean(axis=0) / 50
    np.testing.assert_allclose(reported, chances, atol=0.005)
    caused = infections_in_b({}, 5, generation_interval=given)
    np.testing.assert_allclose(caused, [sum(chances[:2]), *chances[2:]], atol=0.005)


def test_days_are_shared_between_weeks():
    model = ILM(SOURCE, step=7, delay=10)
    seeds = {"alpha0": 0, "alpha1": 0, "beta": 0, "gamma": 1, "initial_infected": 50}
    reported = model.simulate(seeds, 4, count=4_000)[..., 0].mean(axis=0) / 50
    np.testing.assert_allclose(reported, [0, 4 / 7, 3 / 7, 0], atol=0.005)


def test_weekdays_and_a_change_in_reporting():
    change = parts.ReportingChange(date="2021-03-09", days=1)
    model = ILM(SOURCE, start="2021-03-01", imports=True, reporting=["weekdays", change])
    effects = 2 * np.log([1, 1, 1, 1, 2, 0.5, 0.5])
    given = {"alpha0": 0, "alpha1": 0, "beta": 0, "gamma": 1, "import_rate": 1_000, "p_report": 0.5}
    cases = model.simulate(given | {"report_odds": 3, "weekday_effects": effects}, 15, count=500)
    # 1 March 2021 was a Monday.
    expected = np.r_[
        500 * np.array([1, 1, 1, 2, 0.5, 0.5, 1]), 750 * np.array([1, 1, 1, 2, 0.5, 0.5, 1])
    ]
    np.testing.assert_allclose(cases[:, 1:, 1].mean(axis=0), expected, rtol=0.02)


@pytest.mark.parametrize(
    "structure",
    [
        {"transmission": "walk", "kernel": "exponential", "reporting": ["weekdays", "change"]},
        {"transmission": "steps", "kernel": "gravity", "imports": True, "delay": "Gamma(3, 1)"},
        {"generation_interval": "Gamma(4, 1)", "step": 7},
        {"latent_period": 2, "infectious_period": "geometric"},
    ],
    ids=str,
)
def test_the_numpyro_model_has_the_simulators_mean_and_noise(towns, structure):
    large = replace(towns.regions, population=[2 * 10**9, 10**9, 10**9])
    model, steps = replace(towns, regions=large, **structure), 10 if "step" in structure else 24
    fixed = {"delay_spread": 0, "report_spread": 0, "dispersion_spread": 0, "report_floor": 0}
    fixed["t_stop"] = 0.75 * steps
    known = model._structure(steps).parameters
    priors = Priors(initial_infected=10**5, **{n: x for n, x in fixed.items() if n in known})
    values = priors.scaled_to(model, steps).sample(5).median().to_dict()
    program = model.numpyro_model(model.outbreak(values, steps), priors)
    trace = handlers.trace(handlers.substitute(handlers.seed(program, 0), values)).get_trace()
    variates = {name: np.asarray(trace[name]["value"]) for name in model._structure(steps).latents}
    simulated = model.simulate(values | variates, steps, count=2_000)[:, 6:]
    reports = trace["reports"]["fn"]
    np.testing.assert_allclose(simulated.mean(axis=0), reports.mean[6:], rtol=0.06, atol=1)
    if "relative_noise" in values:
        np.testing.assert_allclose(
            simulated.std(axis=0)[-8:, 0], reports.variance[-8:, 0] ** 0.5, rtol=0.15
        )


@pytest.mark.parametrize("method", ["classifier", pytest.param("nuts", marks=pytest.mark.slow)])
def test_a_kernel_of_ones_own_is_recovered(method):
    x = np.array([0.0, 8, -15, 24, -33, 45])
    regions = Regions(tuple("ABCDEF"), [200_000] + [40_000] * 5, np.abs(x[:, None] - x))
    bell = parts.Kernel(
        lambda d, width: jnp.exp(-((d / width) ** 2)), {"width": "LogNormal(3, 0.7)"}
    )
    model = ILM(regions, kernel=bell)
    known = {
        "alpha1": 1e-6,
        "gamma": 5,
        "t_stop": 24,
        "p_delay": 0.5,
        "p_report": 0.6,
        "initial_infected": 20,
    }
    outbreak = model.outbreak(known | {"alpha0": 2e-6, "width": 28}, 35, seed=1)
    priors = Priors.paper(**known, alpha0="LogNormal(-13, 0.3)")
    fit = {
        "nuts": Nuts(model, priors, chains=2, warmup=100, draws=200, thin=1),
        "classifier": Classifier(model, priors, rounds=3, simulations=3_000),
    }[method].fit(outbreak)
    width = fit.summary().loc["width"]
    assert width["estimate"] == pytest.approx(28, rel=0.1) and width["width_vs_prior"] < 0.2


def test_covariates_come_from_the_data_and_a_country_serves_its_regions(towns, outbreak):
    dates = outbreak.dates
    policy = pd.DataFrame(
        {"date": dates[5:], "region": "Land", "curfew": 1.0 * (np.arange(5, 40) > 20)}
    )
    data = epibase.read(outbreak.to_frame(), policy)
    model = replace(towns, start=dates[0], transmission="covariates")
    settled, priors, _ = model._prepare(Priors(), data)
    assert "effect_curfew" in priors.free
    expected = np.tile(np.arange(40)[:, None] > 20, 3)
    np.testing.assert_array_equal(settled.transmission.values["curfew"], expected)
    with pytest.raises(InputError, match="curfew never changes"):
        model._prepare(Priors(), data.until(dates[18]))
    with pytest.raises(InputError, match="no values for any covariate"):
        model._prepare(Priors(), epibase.read(outbreak.to_frame()))


@pytest.mark.parametrize(
    ("structure", "message"),
    [
        ({"transmission": "wlak"}, "Did you mean 'walk'"),
        ({"kernel": np.exp}, r"parts.Kernel\(function"),
        ({"kernel": "gravity", "flows": FLOWS}, "Give one"),
        ({"flows": FLOWS.replace("B", "Z")}, "name Z, which the regions table lacks"),
        ({"flows": pd.concat([FLOWS, FLOWS])}, "from A to B is given twice"),
        ({"flows": FLOWS.assign(flow=[-1, 2])}, "from A to B is missing or negative"),
        ({"generation_interval": [1, 2]}, "Put a 0 before"),
        ({"generation_interval": 5, "latent_period": 2}, "Give it or them"),
        ({"delay": [1, -1]}, "numbers of 0 or more"),
        ({"delay": "LogNormal(6, 1)"}, "within 0 to 366"),
        ({"kernel": parts.Kernel(lambda d, gamma: d, {"gamma": 1})}, "'gamma' is taken"),
        ({"kernel": parts.Kernel(lambda d: 2 - d)}, "gave -2"),
        ({"kernel": parts.Kernel(lambda d: np.array([[5, 1], [1, 2]]))}, "diagonal 5, 2"),
    ],
)
def test_bad_parts_are_named(structure, message):
    with pytest.raises(InputError, match=message):
        infections_in_b({}, **structure)


def test_a_function_that_jax_cannot_follow_is_explained(towns, outbreak):
    kernel = parts.Kernel(lambda d, r: np.exp(-d / r), {"r": "LogNormal(3, 1)"})
    with pytest.raises(InputError, match=r"jax\.numpy"):
        Nuts(replace(towns, kernel=kernel), laplace=True).fit(outbreak)


def gamma_density(days, shape, scale):
    return gamma.pdf(days, shape, scale=scale)


def lognormal_density(days, centre):
    return jnp.exp(-(jnp.log(days / centre) ** 2)) / days


def test_parts_without_parameters_and_densities_that_are_undefined_on_day_0(towns, outbreak):
    model = replace(
        towns,
        transmission=parts.Transmission(lambda t: jnp.exp(-t / 40)),
        kernel=parts.Kernel(lambda d: jnp.exp(-d / 20)),
        reporting=parts.Reporting(lambda t: jnp.sqrt(1 + t)),
        generation_interval=parts.Interval(
            gamma_density, {"shape": "LogNormal(0.7, 0.5)", "scale": "LogNormal(0.5, 0.3)"}
        ),
        delay=parts.Interval(lognormal_density, {"centre": "LogNormal(1, 0.3)"}),
    )
    with posterior_of(RegionalProblem.of(model, Priors(), outbreak)) as posterior:
        rng = np.random.default_rng(0)
        position = posterior.candidates(rng)[-1]
        # The gamma density is 0 on day 0 at the first of these shapes, and infinite at the second.
        for shape in (2.5, 0.8):
            position[posterior.code.geometry.free.index("shape")] = np.log(shape)
            move = 1e-6 * rng.normal(size=len(position))
            (above, _), (below, _), (_, gradient) = (
                posterior.value_and_grad(position + x) for x in (move, -move, 0)
            )
            assert above < 1e9 and above - below == pytest.approx(2 * gradient @ move, rel=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda d: np.array([[0, 1], [3, 0]]),
        lambda d: np.array([[5, 1], [1, 2]]) / d,
        lambda d: np.where(d < 2, 3.0, 1.0),
    ],
)
def test_a_kernel_whose_diagonal_means_nothing_is_taken(function):
    assert infections_in_b({}, kernel=parts.Kernel(function)).sum() > 0


def test_flows_need_no_places():
    table = pd.DataFrame({"region": ["A", "B"], "population": [50, 80]})
    assert ILM(table, flows=FLOWS).kernel.name == "flows"
    with pytest.raises(InputError, match="no coordinates"):
        ILM(table)


@pytest.mark.parametrize("kernel", ["power", "exponential", "gravity"])
def test_a_single_region_is_simulated_without_the_parameters_of_a_kernel(kernel):
    model = ILM(Regions(("A",), [10_000], [[0]]), kernel=kernel)
    truth = {"alpha0": 4e-5, "gamma": 5, "initial_infected": 20}
    given = {"power": ["beta"], "exponential": ["reach"], "gravity": ["beta", "gravity"]}[kernel]
    stated = model.simulate(truth | dict.fromkeys(given, 2.0), 20, seed=1)
    assert stated.sum() > 100 and (model.simulate(truth, 20, seed=1) == stated).all()
