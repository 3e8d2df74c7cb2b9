import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hybrid
from epibase import InputError
from hybrid._seiar.compartments import State, reported, simulate, threshold
from hybrid._seiar.disease import constants
from hybrid._seiar.inverse import invert_series
from hybrid._seiar.series import RegionSeries

C = constants(hybrid.Disease())
N = 1e7
START = State(N - 6000, 2000.0, 1000.0, 3000.0, 0.0, 0.0, 0.0, 0.0)
OUTSET = hybrid.Outset("X", "2021-01-01", N, 1000, 3000)


def _run(beta, rates, c=C):
    return simulate(START, beta, np.tile(rates, (len(beta), 1)), c, N)


def test_small_steps_approach_the_papers_differential_equations():
    beta, mu, eta, gamma = 0.25, 0.002, 0.01, 0.04

    def slope(_, y):
        s, e, i, a, _r, _d, v1, v2 = y
        force = beta * (i + 0.63 * e + 0.47 * a) / N
        return [
            -force * s - eta * s,
            force * (s + 0.315 * v1 + 0.052 * v2) - e / 5,
            0.24 * e / 5 - (mu + 1 / 13.4) * i,
            0.76 * e / 5 - a / 8,
            i / 13.4 + a / 8,
            mu * i,
            eta * s - gamma * v1 - 0.315 * force * v1,
            gamma * v1 - 0.052 * force * v2,
        ]

    h = 0.01
    slow = constants(hybrid.Disease(delta=h / 5, r_i=0.001, r_a=h / 8))
    slow = type(slow)(**vars(slow) | {"r_i": h / 13.4})
    ours = np.array(_run(np.full(6000, h * beta), h * np.array([mu, eta, gamma]), slow))
    exact = solve_ivp(slope, (0, 60), list(START), rtol=1e-9, atol=1e-6).y[:, -1]
    np.testing.assert_allclose(ours[:, -1], exact, rtol=3e-3)
    np.testing.assert_allclose(ours.sum(axis=0), N)


@pytest.mark.parametrize("rates", [(0.001, 0, 0), (0.001, 0.004, 0.05)])
def test_a_known_beta_is_recovered(rates):
    beta = 0.2 + 0.1 * np.sin(np.arange(200) / 15)
    cases = reported(_run(beta, rates), C)
    inputs = RegionSeries(cases, np.tile(rates, (201, 1)), np.empty((201, 0)), N, N, "", OUTSET)
    np.testing.assert_allclose(invert_series(inputs, C).beta, beta, rtol=1e-9)


def test_beta_is_that_of_the_first_papers_recursion(example):
    disease = hybrid.Hybrid.faithful("pre-vaccination").disease
    table = hybrid.invert(example.focus("Aldmoor"), disease, cleaning=()).table
    size, e = 4.2e6, table["cases"].to_numpy() * 14 / 0.3
    i, a, gone, beta = table["I"][0], table["A"][0], 0.0, []
    for k in range(len(e) - 1):
        s, pressure, mu = size - e[k] - i - a - gone, 0.1 * e[k] + 0.5 * a + i, table["mu"][k]
        gone += (i + a) / 14 + mu * i
        i, a = i + 0.3 * e[k] / 14 - (mu + 1 / 14) * i, a + 0.7 * e[k] / 14 - a / 14
        beta.append(-size * (size - e[k + 1] - i - a - gone - s) / (s * pressure))
    np.testing.assert_allclose(table["beta"][:-1], beta, atol=1e-9)


def test_r_is_the_spectral_radius_of_the_next_generation_matrix():
    state, mu, beta = START._replace(S=4e6, V1=2e6, V2=3e6), 0.003, 0.3
    share = (4e6 + 0.315 * 2e6 + 0.052 * 3e6) / N
    new = np.zeros((3, 3))
    new[0] = beta * share * np.array([0.63, 1, 0.47])
    moves = [[0.2, 0, 0], [-0.24 * 0.2, mu + 1 / 13.4, 0], [-0.76 * 0.2, 0, 1 / 8]]
    radius = np.abs(np.linalg.eigvals(new @ np.linalg.inv(moves))).max()
    assert beta / threshold(state, mu, C, N) == pytest.approx(radius)


def test_steady_cases_give_r_of_one(series):
    table = hybrid.invert(series([500] * 60)).table
    np.testing.assert_allclose(table["reproduction"][:-1], 1, rtol=1e-5)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 10**6) | st.just(0), min_size=14, max_size=60),
    st.sampled_from([1e3, 1e6, 1e9]),
    st.floats(0, 0.03),
)
def test_the_forward_run_returns_any_series(series, cases, size, pace):
    once = (size * pace * np.arange(len(cases))).clip(max=size)
    doses = {"people_vaccinated": once, "people_fully_vaccinated": once / 2}
    table = hybrid.invert(series(cases, population=size, **doses), cleaning=()).table
    np.testing.assert_allclose(table["forward"], table["cases"], rtol=1e-6, atol=1e-5)


def test_zero_counts_and_negative_beta_are_reported(series):
    result = hybrid.invert(series([700] * 20 + [0] * 20), cleaning=())
    row = result.summary().loc["X"]
    assert row["days_floored"] == 14
    # A mean of k hundred falls by more than δ = 1/5 in a day when k is 4, 3, 2 or 1.
    assert (result.table["beta"] < -1e-9).sum() == 4
    assert "half a case" in str(result.notes) and "β ≤ 0" in str(result.notes)


def test_rates_follow_the_papers_formulas(series):
    days = np.arange(40)
    doses = {"people_vaccinated": 1000.0 * days, "people_fully_vaccinated": 400.0 * days}
    data = series([100] * 40, deaths=2, active=500, population=1e6, **doses)
    last = hybrid.invert(data).table.iloc[-1]
    assert last["mu"] == pytest.approx(2 / 500)
    assert last["eta"] == pytest.approx(1000 / (1e6 - 39 * 100 - 38 * 1000))
    assert last["gamma"] == pytest.approx(400 / (38 * 600))


def test_active_cases_are_estimated_when_not_given(series):
    result = hybrid.invert(series([100] * 200, deaths=2))
    assert result.table["mu"].iloc[-1] == pytest.approx(2 / (100 * 13.4), rel=1e-3)
    assert "are estimated for X" in str(result.notes)


@pytest.mark.parametrize(
    "values", [{"p": 1}, {"delta": 5}, {"theta_e": -1}, {"r_i": hybrid.Uniform(0, 0.1)}, {"p": "x"}]
)
def test_impossible_constants_are_refused(values):
    with pytest.raises(InputError, match=next(iter(values))):
        hybrid.Disease(**values)
