import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import epibase
from simlr_pgm import TfvSir
from simlr_pgm._trend import sir as _sir
from simlr_pgm._trend.autoregression import Autoregression

POPULATION = 1e6


def simulate(rates):
    """Equation 3, day by day: new cases and removals, starting from 1,000 infected."""
    s, i, rows = POPULATION - 1000, 1000.0, [(1000.0, 0.0)]
    for beta, gamma in np.repeat(rates, 7, axis=0):
        new, removed = beta * s * i / POPULATION, gamma * i
        s, i = s - new, i + new - removed
        rows.append((new, removed))
    return np.array(rows).T


def test_known_rates_are_recovered_through_the_public_model():
    rates = np.random.default_rng(0).uniform([0.1, 0.05], [0.25, 0.12], (10, 2))
    cases, removed = simulate(rates)
    dates = pd.date_range("2021-01-01", periods=len(cases))
    table = pd.DataFrame({"date": dates, "cases": cases, "recovered": removed})
    data = epibase.read(table, population=POPULATION, cumulative=False)
    fitted = TfvSir(recovered="reported", cleaning=()).fit(data)
    np.testing.assert_allclose(fitted.to_frame()[["beta", "gamma"]], rates, rtol=1e-9)


def test_rates_with_priors_minimise_equation_5():
    rng = np.random.default_rng(1)
    cases, sizes = rng.uniform(1, 4, 8), rng.uniform(10, 14, 8)
    s = 100 - np.cumsum(cases)

    def objective(x):
        new = x[0] * s[:-1] * sizes[:-1] / 100
        misfit = (s[1:] - (s[:-1] - new)) ** 2 + (np.diff(sizes) - new + x[1] * sizes[:-1]) ** 2
        return misfit.sum() + (x[0] - 0.5) ** 2 / (2 * 0.02**2) + (x[1] - 0.1) ** 2 / (2 * 0.03**2)

    found = _sir.weekly_rates(cases, sizes, 100, (0.5, 0.02), (0.1, 0.03))[0]
    np.testing.assert_allclose(found, minimize(objective, [0, 0]).x, atol=1e-5)


def test_those_who_do_not_die_recover_after_the_infectious_period():
    cases, deaths = np.zeros((2, 20))
    cases[0], deaths[5] = 100, 10
    assert _sir.infected(cases, deaths, 15).tolist() == [100] * 5 + [90] * 10 + [0] * 5


def test_running_forward_is_equation_3():
    rates = np.array([[0.3, 0.1], [0.2, 0.15]])
    weekly = _sir.run_weeks(1000, 1000, POPULATION, rates[None])[0]
    np.testing.assert_allclose(weekly, simulate(rates)[0][1:].reshape(2, 7).sum(axis=1))


def test_the_autoregression_recovers_its_coefficients_with_the_right_lags():
    rng, truth, values = np.random.default_rng(2), [0.05, 0.6, -0.3, 0.2], [0.1] * 3
    for _ in range(5000):
        values.append(np.dot(truth, [1, *values[:-4:-1]]) + rng.normal(0, 0.01))
    fitted = Autoregression.fit(np.array(values), np.ones(len(values), bool))
    np.testing.assert_allclose(fitted.coefficients, truth, atol=0.04)
    assert fitted.sigma == pytest.approx(0.01, rel=0.05)
    expected = np.dot(truth, [1, *values[:-4:-1]])
    assert fitted.paths(np.zeros((1, 1))).item() == pytest.approx(expected, abs=1e-3)
