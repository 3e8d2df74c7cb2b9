"""A week is how counts are reported, not how a disease spreads. All outbreaks are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epibase
from epibase._core import as_prior
from ilm_bayes import ILM, Classifier, ILMFit, ILMForecaster, Nuts, Priors, Regions, parts, rt
from ilm_bayes._front import timing_notes
from ilm_bayes._model.weeks import RescaledPrior

TOWN = Regions(("A",), [10**9], [[0]])
FLU, EBOLA = "Gamma(mean=3, sd=1.5)", "Gamma(mean=15.3, sd=9.3)"


def lags(mean, deviation):
    """A gamma's probabilities of 0, 1, 2, … days, to the nearest day."""
    law = stats.gamma((mean / deviation) ** 2, scale=deviation**2 / mean)
    return np.diff(law.cdf(np.arange(-0.5, 90)))


def renewal(r, generation, first, rng):
    """Daily reports of an epidemic with these values of R, after a mean delay of 4 days."""
    weights = lags(generation, generation / 2)[1:]
    infections = [first] * len(weights)
    for value in [r[0]] * 4 * generation + list(r):
        infections.append(value * weights @ infections[: -len(weights) - 1 : -1] / weights.sum())
    due = np.convolve(infections, lags(4, 2))[len(infections) - len(r) : len(infections)]
    dates = pd.date_range("2023-10-01", periods=len(r))
    return pd.DataFrame({"date": dates, "cases": rng.poisson(due)})


def by_week(daily):
    weeks = daily.groupby(np.arange(len(daily)) // 7).agg({"date": "last", "cases": "sum"})
    return epibase.read(weeks, cumulative=False)


@pytest.fixture(scope="module")
def weekly():
    return by_week(renewal(np.full(84, 1.15), 3, 10, np.random.default_rng(0)))


def median_r(result):
    return result.draws.isel(region=0).median(["chain", "draw"]).to_series()


@pytest.mark.parametrize(
    "generation",
    [3, *(pytest.param(days, marks=pytest.mark.slow) for days in (2, 7, 15))],
)
def test_r_is_the_same_from_daily_and_from_weekly_counts(generation):
    rng = np.random.default_rng(generation)
    high, low = 1 + rng.uniform(0.06, 0.09) * min(generation, 6), rng.uniform(0.75, 0.9)
    truth = np.interp(np.arange(168), [70, 98], [high, low])
    # A slow epidemic needs more cases for its counts to tell R as closely.
    daily = renewal(truth, generation, 10 * generation, rng)
    interval = f"Gamma(mean={generation}, sd={generation / 2})"
    model = ILM(TOWN, transmission="walk", generation_interval=interval, delay="Gamma(4, 1)")
    method = Nuts(model, laplace=True, draws=100)
    of_days, of_weeks = (
        median_r(method.fit(data).reproduction())
        for data in (epibase.read(daily, cumulative=False), by_week(daily))
    )
    # In the first two generations R also depends on how the model starts its outbreak.
    first = max(14, 2 * generation)
    for steady, r in ((daily["date"][first:63], high), (daily["date"][105:154], low)):
        dates = of_weeks.index.intersection(steady)
        assert len(dates) >= 4
        np.testing.assert_allclose(of_weeks[dates], of_days[dates], atol=0.05)
        assert of_weeks[dates].mean() == pytest.approx(r, abs=0.03)


def test_rt_of_weekly_growth_is_that_of_euler_and_lotka_and_says_what_it_used():
    daily = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=84)})
    daily["cases"] = np.random.default_rng(0).poisson(40 * np.exp(0.04 * np.arange(84)))
    result = rt(by_week(daily), generation_interval="Gamma(4, 1.54)", draws=50)
    assert median_r(result)[14:70].mean() == pytest.approx((1 + 0.04 / 1.54) ** 4, abs=0.015)
    assert "mean of 2.6 days" in result.notes[-4] and "a step is a day" in result.notes[-1]


@pytest.mark.parametrize(
    ("settings", "priors", "step", "generation"),
    [
        ({}, {}, 1, 4.5),
        ({"transmission": "walk"}, {}, 1, 6.5),
        ({"generation_interval": FLU}, {}, 1, 3.0),
        ({"generation_interval": "0, 0.2, 0.4, 0.3, 0.1 days"}, {}, 1, 2.3),
        ({"generation_interval": EBOLA}, {}, 7, 15.7),
        ({"generation_interval": "Gamma(mean=15, sd=15)"}, {}, 1, 14.9),
        # What is given in steps counts in weeks, but for the paper's stop.
        ({"generation_interval": [0, 0.2, 0.4, 0.3, 0.1]}, {}, 7, 16.1),
        ({"transmission": "walk"}, {"gamma": 3}, 7, 14.0),
        ({"transmission": "walk", "latent_period": 1}, {}, 7, 14.0),
        ({}, {"gamma": 3}, 1, 2.0),
        ({"step": 7}, {"gamma": 3}, 7, 14.0),
    ],
)
def test_the_step_and_the_interval_that_weekly_data_get(weekly, settings, priors, step, generation):
    fit = known_fit(ILM(TOWN, **settings), Priors(**priors), weekly)
    assert fit.outbreak.step == step
    assert f"mean of {generation} days" in fit.reproduction().notes[0]
    assert "step" not in fit.verdict().to_frame()["check"].tolist()


def known_fit(model, priors, data):
    """A fit whose draws are the medians of its priors."""
    complete = model._prepare(priors, data)[1]
    draws = {name: np.full(20, complete[name].quantile(0.5)) for name in complete.free}
    return ILMFit.from_draws("known", model, priors, data, draws)


@pytest.mark.parametrize(("transmission", "days"), [("walk", 5.0), ("stop", 2.3)])
def test_the_default_delay_is_as_long_in_weekly_steps(weekly, transmission, days):
    for interval in (FLU, EBOLA):
        model = ILM(TOWN, transmission=transmission, generation_interval=interval)
        said = timing_notes(known_fit(model, Priors(), weekly))[1]
        assert float(said.split("mean of ")[1].split()[0]) == pytest.approx(days, abs=0.15)


def test_weekly_steps_that_were_asked_for_fail_a_check_if_generations_are_short(weekly):
    fit = known_fit(ILM(TOWN, step=7, generation_interval=FLU), Priors(), weekly)
    check = fit.verdict().to_frame().set_index("check").loc["step"]
    assert not check["ok"] and "mean of 7.0 days" in check["message"]


def test_what_was_given_in_weeks_keeps_that_meaning_in_daily_steps(weekly, tmp_path):
    given = Priors(p_delay=0.5, wait_1="Uniform(4, 6)", import_rate=14, alpha0=2e-9)
    model = ILM(TOWN, transmission="steps", generation_interval=FLU, imports=True)
    model.save(tmp_path / "model.epw")
    settled, priors, outbreak = ILM.load(tmp_path / "model.epw")._prepare(given, weekly)
    assert (1 - priors.p_delay) / priors.p_delay == pytest.approx(7)
    assert (priors["wait_1"].bounds, priors["import_rate"], priors.alpha0) == ((28, 42), 2, 2e-9)
    assert "p_delay, wait_1, import_rate was read in weeks" in outbreak.notes[-1]
    # Neither the fit's own model and priors nor its outbreak are converted a second time.
    for again in ((model, given, outbreak), (model, priors, weekly), (settled, priors, outbreak)):
        assert again[0]._prepare(*again[1:])[1] == priors
    assert replace(model, step=1)._prepare(given, weekly)[1].p_delay == 0.5

    walk = replace(model, transmission=parts.Walk(every=2), delay=[0, 0.5, 0.5])
    fit = known_fit(walk, Priors(), weekly)
    assert fit.model.transmission.every == 14 and "mean of 10.5 days" in timing_notes(fit)[1]


def test_a_fits_own_priors_keep_their_daily_steps(weekly):
    model = ILM(TOWN, transmission="walk")
    priors = model._prepare(Priors(), weekly)[1]
    assert model._prepare(priors, weekly)[2].step == 1 and priors.gamma == 12


@pytest.mark.parametrize("start", [None, "2023-09-20"])
def test_parts_that_were_written_for_weeks_change_on_the_same_dates(weekly, start):
    courses = [
        parts.Transmission(lambda week: np.where(week >= 6, 0.5, 1.0)),
        parts.Covariates(values={"closed": np.arange(14) >= 6}),
    ]
    for course in courses:
        changed = []
        for interval in (EBOLA, FLU):
            model = ILM(TOWN, start=start, transmission=course, generation_interval=interval)
            settled, _, outbreak = model._prepare(Priors(), weekly)
            structure = settled._structure(outbreak.steps)
            level = structure.level({"effect_closed": np.full((1, 1), -1.0)}, None)
            changed.append(outbreak.dates[1:][level[:, 0] < 1][0])
        assert changed[0] - changed[1] == pd.Timedelta(days=6)


def test_the_classifiers_ranges_are_in_weeks_too(weekly):
    method = Classifier(ILM(TOWN), rounds=1, simulations=400, ranges={"t_stop": (9, 12)})
    first = method.fit(weekly).rounds.query("axis == 't_stop'")
    assert (first["low"].min(), first["high"].max()) == pytest.approx((63, 84))


@pytest.mark.parametrize(("base", "of_odds"), [("Beta(4, 2)", True), ("Gamma(3, 2)", False)])
def test_a_rescaled_prior_is_that_of_its_rescaled_draws(base, of_odds):
    base = as_prior("x", base)
    prior, x = RescaledPrior(base, 1 / 7, of_odds), base.sample(4000, np.random.default_rng(0))
    assert stats.kstest(x / (7 - 6 * x) if of_odds else x / 7, prior.cdf).pvalue > 0.01
    at = prior.quantile(np.array([0.1, 0.5, 0.9]))
    slope = (prior.cdf(at + 1e-6) - prior.cdf(at - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(prior.log_density(at)), slope, rtol=1e-5)
    np.testing.assert_allclose(np.exp(prior.to_numpyro().log_prob(at)), slope, rtol=1e-4)


def test_weekly_data_are_predicted_by_the_week(weekly):
    model = ILM(TOWN, transmission="walk", generation_interval=FLU)
    fit = Nuts(model, Priors(p_delay="Beta(20, 10)"), laplace=True, draws=50).fit(weekly)
    observed = weekly.weekly()["all"].dropna()
    median = fit.predictive(2).query("quantile == 0.5").set_index("date")["value"]
    np.testing.assert_allclose(median[observed.index], observed, rtol=0.15)
    assert median.index[-1] - observed.index[-1] == pd.Timedelta(days=14)
    np.testing.assert_allclose(median[-2:], fit.forecast(2).summary()["point"], rtol=0.01)
    dots = fit.plot().axes[0].lines[-1].get_ydata()
    np.testing.assert_allclose(dots[-len(observed) :], observed, rtol=1e-5)


@pytest.mark.slow
def test_the_forecaster_runs_weekly_data_in_days(weekly):
    fitted = ILMForecaster(generation_interval=FLU, draws=100).fit(weekly)
    assert "mean of 3.0 days" in str(fitted.forecast().notes)
    (fit,) = fitted._fits
    assert median_r(fit.reproduction())[-56:-14].mean() == pytest.approx(1.15, abs=0.03)


def test_forty_years_of_weeks_are_too_many_and_thirty_are_not():
    def observe(weeks):
        dates = pd.date_range("1980-01-05", periods=weeks, freq="7D")
        data = epibase.read(pd.DataFrame({"date": dates, "cases": 20 + np.arange(weeks) % 3}))
        return ILM(TOWN).observe(data)

    assert observe(1_560).steps == 7 * 1_562
    with pytest.raises(epibase.InputError, match="14,000"):
        observe(2_080)


@pytest.mark.parametrize("family", ["Gamma", "LogNormal"])
def test_an_interval_by_its_mean_and_deviation(family):
    prior = as_prior("x", f"{family}(mean=6.5, sd=4)")
    assert (prior._scipy.mean(), prior._scipy.std()) == pytest.approx((6.5, 4))
    for wrong in (f"{family}(mean=6.5)", f"{family}(mean=-1, sd=4)", "Weibull(mean=6.5, sd=4)"):
        with pytest.raises(epibase.InputError, match=r"as in 'Gamma\(mean=6.5, sd=4\)'"):
            parts.Interval(wrong)
