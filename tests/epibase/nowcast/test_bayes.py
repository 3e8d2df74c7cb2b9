"""The Bayesian model against SciPy, JAX's derivatives, NUTS and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import epibase
from epibase import InputError, Nowcaster
from epibase._core import Prior, import_arviz
from epibase._nowcast.bayes.laplace import Laplace
from ilm_bayes.parts import Interval


@pytest.fixture(scope="module")
def gappy(editions):
    """Two regions by week, with a missing edition and totals that fall."""
    rng = np.random.default_rng(0)
    cells = rng.poisson(np.array([40, 20, 8, 3])[:, None] * [1, 3], (10, 4, 2))
    cells[[1, 4, 6], [2, 3, 1], [0, 1, 1]] = -4, -2, -9
    rows = editions(cells, 7)
    return epibase.read(rows[rows["as_of"] != "2024-02-05"], cumulative=False)


def test_the_cells_have_the_density_that_the_manual_states(gappy):
    import jax
    from numpyro import handlers

    def cells(sites):
        program = handlers.substitute(Nowcaster().numpyro_model(gappy), sites)
        trace = handlers.trace(program).get_trace()
        observed = {name: site for name, site in trace.items() if site.get("is_observed")}
        return {name: (x["value"], x["fn"].log_prob(x["value"])) for name, x in observed.items()}

    model = Nowcaster(model="bayes")._plan(gappy).bayes
    value = {n: x[0] for n, x in model.laplace(1, np.random.default_rng(0)).sites.items()}
    with jax.enable_x64(True):
        found = jax.jit(cells)(value)
    predictor, taken = (
        s.centre
        + sum(
            np.tensordot(value[e.name].reshape(*value[e.name].shape[:-2], -1), e.design(), (-1, 2))
            for e in s.effects
        )
        for s in model.streams
    )
    dispersion = [value["first_dispersion"]] + [
        value["early_dispersion"] ** (1 - w) * value["late_dispersion"] ** w
        for w in np.log([1, 2, 3]) / np.log(3)
    ]
    rises, falls = [], []
    for region, date in np.ndindex(2, 10):
        hazard = np.append(special.expit(predictor[region, date, 1:]), 1)
        chances = hazard * np.cumprod(np.append(1, 1 - hazard[:-1]))
        start, before = 0, 0
        for delay, total in enumerate(model.triangle.totals[date, :, region]):
            if np.isfinite(total):
                mean = np.exp(predictor[region, date, 0]) * chances[start : delay + 1].sum()
                rises.append((max(total - before, 0), mean, dispersion[start] ** -2))
                if before:
                    mean = before * np.exp(taken[region, date, start : delay + 1]).sum()
                    falls.append((max(before - total, 0), mean, value["fall_dispersion"] ** -2))
                start, before = delay + 1, total
    for name, rows in (("reports", rises), ("withdrawals", falls)):
        count, mean, size = np.array(rows).T
        expected = stats.nbinom.logpmf(count, size, size / (size + mean))
        np.testing.assert_allclose(found[name], [count, expected], rtol=1e-5, atol=1e-5)


def test_the_mode_that_is_found_is_that_of_the_numpyro_model(gappy):
    import jax
    from numpyro.infer.util import log_density

    model, sites = Nowcaster(model="bayes")._plan(gappy).bayes, {}
    for stream in model.streams:
        fit = Laplace(stream, model.priors)
        for _ in range(30):
            fit.expand()
            fit.newton_step()
        sites |= fit.values | fit.named(fit.shared, fit.own)
    with jax.enable_x64(True):
        slope = jax.jit(jax.grad(lambda x: log_density(model.program(), (), {}, x)[0]))(sites)
        for effect in (effect for stream in model.streams for effect in stream.effects):
            assert np.abs(slope[effect.name] * sites[effect.scale]).max() < 1e-3, effect.name


@pytest.fixture(scope="module")
def simulated(additions):
    """Daily, with few cases on Sundays, few reports on Saturdays, and a known dispersion."""
    rng, (date, delay) = np.random.default_rng(0), np.indices((84, 9))
    hazard = special.expit(special.logit(0.35) - 1.0 * ((date + delay) % 7 == 5))
    hazard[:, -1] = 1
    chances = hazard * np.cumprod(np.c_[np.ones(84), 1 - hazard[:, :-1]], axis=1)
    totals = 500 * np.exp(np.sin(date / 15) - 0.5 * (date % 7 == 6))
    cells = rng.negative_binomial(25, 25 / (25 + totals * chances))
    data = epibase.read(additions(cells)).until("2024-03-24")
    # What someone who knew the true means would expect of the cells.
    given = np.where(date + delay < 84, cells, totals * chances)
    return cells, Nowcaster(model="bayes").fit(data), given


def test_known_weekday_effects_delay_and_dispersion_are_recovered(simulated):
    made = simulated[1]
    mean = made._posterior.mean(["chain", "draw"])
    sunday, saturday = (np.eye(7)[day] - 1 / 7 for day in (6, 5))
    np.testing.assert_allclose(mean["weekday_effect"], -0.5 * sunday, atol=0.1)
    np.testing.assert_allclose(
        mean["report_weekday_effect"].mean("hazard_days"), -saturday, atol=0.12
    )
    assert np.abs(mean["event_weekday_effect"]).max() < 0.12
    for name in ("first", "early", "late"):
        assert mean[f"{name}_dispersion"] == pytest.approx(0.2, abs=0.05)
    usual = (6 * 0.35 + special.expit(special.logit(0.35) - 1)) / 7
    np.testing.assert_allclose(
        mean["completeness"][:4, 0], 1 - (1 - usual) ** np.arange(1, 5), atol=0.04
    )


def test_the_final_counts_fall_where_the_draws_say(simulated):
    cells, made, given = simulated
    final = made.draws[:, -8:, 0].to_numpy()
    errors = (cells[-8:].sum(axis=1) - final.mean(axis=0)) / final.std(axis=0)
    assert np.abs(errors).max() < 3
    assert 0.4 < errors.std() < 1.6
    assert final.sum(axis=1).mean() == pytest.approx(given[-8:].sum(), rel=0.05)


def test_arviz_takes_the_result(simulated):
    result = simulated[1].to_arviz()
    table = import_arviz().summary(result, var_names=["pace_scale", "final"], kind="stats")
    assert len(table) == 1 + 35
    assert float(table["mean"].iloc[-1]) == pytest.approx(
        float(simulated[1].draws[:, -1].mean()), rel=0.01
    )
    assert result.posterior["expected"].dims == ("chain", "draw", "open_date", "region")


def test_a_delay_that_shortens_is_not_taken_for_growth(additions):
    date, delay = np.indices((70, 13))
    hazard = np.where(delay == 12, 1, np.where(date + delay < 58, 0.15, 0.4))
    chances = hazard * np.cumprod(np.c_[np.ones(70), 1 - hazard[:, :-1]], axis=1)
    cells = np.random.default_rng(0).poisson(400 * chances)
    made = Nowcaster(model="bayes", window=7).fit(
        epibase.read(additions(cells)).until("2024-03-10")
    )
    assert made.summary()["median"][0] == pytest.approx(cells[-7:].sum(), rel=0.06)


def test_totals_that_are_corrected_downwards_are_expected_to_fall(editions):
    rng = np.random.default_rng(0)
    first = rng.poisson(1000, 25)
    cells = np.c_[first, -rng.binomial(first, 0.2), -rng.binomial(first, 0.05)]
    made = Nowcaster(model="bayes").fit(epibase.read(editions(cells, 7)))
    assert made.summary()["median"][0] == pytest.approx(0.75 * first[-1], rel=0.03)
    assert made.delay["completeness"][0] == pytest.approx(1 / 0.75, rel=0.04)


def test_a_small_region_learns_the_delay_from_a_large_one(editions):
    cells = np.random.default_rng(2).poisson(
        np.array([0.2, 0.5, 0.3])[:, None] * [800, 0.7], (12, 3, 2)
    )
    data = epibase.read(editions(cells, 7), cumulative=False)
    pooled, alone = (
        Nowcaster(model="bayes").fit(x).delay.iloc[0] for x in (data.focus("B"), data.select("B"))
    )
    assert pooled["low"] < 0.2 < pooled["high"]
    assert pooled["high"] - pooled["low"] < 0.8 * (alone["high"] - alone["low"])


@pytest.mark.parametrize("step", [1, 7])
def test_a_stated_delay_will_do_and_is_written_as_for_the_ilm(step):
    rng, days = np.random.default_rng(0), np.arange(84)
    cases = rng.poisson(200 * np.exp(0.02 * days))
    # Rounding a gamma's days at random is how the ILM shares them between whole days.
    known = np.array(
        [
            (np.floor(rng.gamma(2, 2, n) + rng.random(n)) <= 83 - t).sum()
            for t, n in enumerate(cases)
        ]
    )
    cases, known = (x.reshape(-1, step).sum(axis=1) for x in (cases, known))
    dates = pd.date_range(end="2024-03-23", periods=len(cases), freq=f"{step}D")
    data = epibase.read(pd.DataFrame({"date": dates, "cases": known}), cumulative=False)
    made = epibase.nowcast(data, delay="Gamma(2, 0.5)", window=7)
    last = made.summary().iloc[0]
    assert last["reported"] < 0.55 * last["median"]
    assert last["median"] == pytest.approx(cases[-7 // step :].sum(), rel=0.07)
    assert "relies on the one that you stated" in made.warnings[0]
    for same in (Interval("Gamma(2, 0.5)"), stats.gamma(2, scale=2)):
        pd.testing.assert_frame_equal(
            epibase.nowcast(data, delay=same, window=7).summary(), made.summary()
        )


def test_priors_are_obeyed_and_checked(gappy):
    priors = {"pace_scale": 0.01, "date_scale": "Uniform(0.4, 0.5)", "weekday_scale": 1}
    made = Nowcaster(priors=priors, draws=200).fit(gappy)
    assert "pace_scale" not in made._posterior
    assert 0.4 <= made._posterior["date_scale"].min() < made._posterior["date_scale"].max() <= 0.5
    assert "weekday_scale changed nothing" in made.warnings[0]
    with pytest.raises(InputError, match="Did you mean 'pace_scale'"):
        Nowcaster(priors={"pace": 1})
    with pytest.raises(InputError, match="positive"):
        Nowcaster(priors={"pace_scale": 0})


def test_draws_of_the_wrong_model_are_refused(gappy):
    model = Nowcaster(model="bayes")._plan(gappy).bayes
    sites = dict(model.laplace(4, np.random.default_rng(0)).sites)
    assert Nowcaster().from_draws(gappy, sites).draws.sizes["draw"] == 4
    with pytest.raises(InputError, match="draws of curve have the shape"):
        Nowcaster().from_draws(gappy, sites | {"curve": sites["curve"][:, 1:]})
    with pytest.raises(InputError, match="lack pace"):
        Nowcaster().from_draws(gappy, {k: v for k, v in sites.items() if k != "pace"})


@pytest.mark.slow
def test_the_approximation_agrees_with_nuts(editions):
    import jax
    from numpyro import handlers, infer
    from numpyro.infer.reparam import LocScaleReparam

    rng = np.random.default_rng(0)
    cells = rng.negative_binomial(
        20, 20 / (20 + np.outer(np.geomspace(8, 40, 12), [0.3, 0.4, 0.2, 0.1]))
    )
    data, nowcaster = (
        epibase.read(editions(cells, 7), cumulative=False),
        Nowcaster(model="bayes", draws=4000),
    )
    priors = nowcaster._plan(data).bayes.priors
    loose = {
        n[:-6]: LocScaleReparam(0)
        for n, p in priors.items()
        if n.endswith("_scale") and isinstance(p, Prior)
    }
    model = handlers.reparam(nowcaster.numpyro_model(data), loose)
    sampler = infer.NUTS(model, init_strategy=infer.init_to_median, max_tree_depth=6)
    chains = infer.MCMC(sampler, num_warmup=300, num_samples=1200, progress_bar=False)
    chains.run(jax.random.key(0))
    halves = {n: x.reshape(2, 600, *x.shape[1:]) for n, x in chains.get_samples().items()}
    exact, quick = nowcaster.from_draws(data, halves), nowcaster.fit(data)
    assert import_arviz().rhat(exact.to_arviz(), var_names=["expected"])["expected"].max() < 1.05
    levels = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(
        *(x.draws[:, -3:].quantile(levels, "draw") for x in (quick, exact)), rtol=0.12, atol=1
    )
    for name in ("curve_scale", "pace_scale", "early_dispersion"):
        np.testing.assert_allclose(
            quick._posterior[name].median(), exact._posterior[name].median(), rtol=0.4
        )
