"""`adaptive` on simulated series whose law is known."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase._baselines import Adaptive
from epibase._baselines.regression import huber, log_size


def as_data(cases):
    dates = pd.date_range("2020-01-04", periods=len(cases), freq="7D", name="date")
    wide = pd.DataFrame(cases, dates).add_prefix("r").rename_axis(columns="region")
    return epibase.read(wide.stack().rename("cases").reset_index(), cumulative=False)


def test_the_regressions_find_known_coefficients_despite_outliers():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(5000), rng.normal(size=5000)]
    errors = rng.laplace(size=5000) * np.exp(x @ [-1, 0.5])
    y = x @ [2, -3] + errors + 50 * (rng.random(5000) < 0.02)
    weight, start = np.ones(5000), np.zeros(2)
    np.testing.assert_allclose(huber(x, y, weight, start, start), [2, -3], atol=0.04)
    np.testing.assert_allclose(huber(x, y, weight, start + 1, start + 1e9), [1, 1], atol=1e-3)
    np.testing.assert_allclose(log_size(x, errors, weight, start - 0.5, start), [-1, 0.5], atol=0.1)


def test_a_year_of_data_overrules_the_priors_momentum():
    """Independent noise around a level: the best forecast undoes the last week's change."""
    cases = np.round(2000 * np.exp(np.random.default_rng(0).normal(0, 0.2, (56, 20))))
    data, weeks = as_data(cases), pd.date_range("2020-01-04", periods=56, freq="7D")
    models = {
        "data": Adaptive(),
        "prior": Adaptive(prior_weight=1e9),
        "covid": epibase.DampedTrend(),
    }
    summary = epibase.backtest(models, data, weeks[48], weeks[51]).summary()
    best = np.abs(cases[49:] - 2000).mean()
    assert summary["mae"]["data"] < 1.2 * best < summary["mae"][["prior", "covid"]].min()
    assert summary["coverage_95"]["data"] > 90


def test_it_foresees_the_turn_of_an_sir_wave():
    rng, weeks, cases = np.random.default_rng(0), 46, []
    susceptible, infected = np.ones(30), 10 ** rng.uniform(-9, -4, 30)
    for _ in range(weeks):
        infected = susceptible * -np.expm1(-1.5 * infected)
        susceptible = susceptible - infected
        cases.append(rng.poisson(5e4 * infected))
    cases = np.array(cases)
    last = cases.argmax(axis=0).argmax()
    peak = cases[:, last].argmax()
    fitted = Adaptive().fit(as_data(cases[:peak]).focus(f"r{last}"))
    assert cases[peak - 1, last] > 1.1 * cases[peak - 2, last]
    assert fitted.forecast(4).summary()["point"].iloc[-1] < cases[peak - 1, last]
    assert (
        fitted.to_frame().query("predictor == 'depleted' and horizon == 4")["coefficient"].item()
        < 0
    )


@pytest.mark.parametrize("model", [Adaptive(), epibase.DampedTrend()])
def test_eight_weeks_after_an_epidemic_has_died_out_stay_near_zero(model):
    wave = 300 * np.exp(-0.5 * ((np.arange(50) - 18) / 6) ** 2)
    rng = np.random.default_rng(0)
    cases = rng.poisson(wave[:, None] * rng.gamma(4, 0.25, (50, 8)))
    last = model.fit(as_data(cases)).forecast(8).summary().query("horizon == 8")
    assert last["point"].max() < 2 and last["97.5%"].max() < 300
