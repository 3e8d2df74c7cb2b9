"""Days without a report, weekly peaks and imported cases. All tables are simulated."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpyro import handlers

import epibase
from epibase import InputError
from ilm_bayes import ILM, Nuts, Priors, Regions, rt

TOWN = ILM(Regions(("A",), [10**8], [[0]]), transmission="walk")
DATES = pd.date_range("2024-03-04", periods=84)
WEEKDAY = DATES.day_of_week.to_numpy()


def growing(first=40, seed=0):
    return np.random.default_rng(seed).poisson(first * np.exp(0.03 * np.arange(84))).astype(float)


def read(cases, **columns):
    table = pd.DataFrame({"date": DATES[: len(cases)], "cases": cases, **columns})
    return epibase.read(table, cumulative=False)


def held_back(cases, closed, blank=0.0):
    """The cases of the closed days come with the next report."""
    reports = np.full(len(cases), blank)
    reports[~closed] = np.diff(np.r_[0, cases.cumsum()[~closed]])
    return reports


def by_date(outbreak):
    frame = pd.DataFrame({"count": outbreak.counts[:, 0], "span": outbreak.spans[:, 0]})
    return frame.set_axis(outbreak.dates).reindex(DATES)


@pytest.mark.parametrize(
    ("closed", "blank", "first"),
    [
        (WEEKDAY >= 5, 0.0, 40),
        (WEEKDAY >= 5, np.nan, 40),  # rows left out
        (WEEKDAY >= 5, 0.0, 2),
        (WEEKDAY == 4, 0.0, 40),
        (~np.isin(WEEKDAY, (0, 3)), 0.0, 40),  # twice a week
        (WEEKDAY != 6, 0.0, 40),
        ((WEEKDAY >= 5) & (np.arange(84) > 42), 0.0, 40),
        ((WEEKDAY >= 5) | np.isin(np.arange(84), (25, 28)), 0.0, 40),  # Easter
        (np.isin(np.arange(84), (50, 51, 52)), 0.0, 40),  # one holiday
    ],
)
def test_a_report_after_closed_days_covers_them(closed, blank, first):
    cases = growing(first)
    seen = by_date(outbreak := TOWN.observe(read(held_back(cases, closed, blank))))
    assert (seen["span"][closed].fillna(0) == 0).all() and "taken to hold" in str(outbreak.notes)
    for t in np.flatnonzero(seen["span"] > 0):
        assert seen["count"].iloc[t] == cases[t + 1 - int(seen["span"].iloc[t]) : t + 1].sum()
    assert seen["count"].sum() == cases[: np.flatnonzero(~closed)[-1] + 1].sum()


def test_closed_days_whose_cases_never_come_are_unknown():
    cases = growing()
    seen = by_date(TOWN.observe(read(np.where(WEEKDAY >= 5, 0, cases))))
    np.testing.assert_array_equal(seen["count"], np.where(WEEKDAY >= 5, np.nan, cases))


def test_a_table_that_is_padded_with_zeros_ends_with_its_last_report():
    outbreak = TOWN.observe(read(np.where(np.arange(84) < 70, growing(), 0)))
    assert by_date(outbreak)["count"][70:].isna().all()
    assert "not yet reported" in str(outbreak.notes)


@pytest.mark.parametrize("level", [0.2, 1, 4, 30])
def test_zeros_by_chance_and_an_outbreak_that_ends_stay_as_they_are(level):
    for seed in range(20):
        means = level * np.exp(-0.25 * (np.arange(84) - 50).clip(min=0))
        cases = np.random.default_rng(seed).poisson(means)
        seen = by_date(replace(TOWN, start=DATES[0], transmission="stop").observe(read(cases)))
        np.testing.assert_array_equal(seen["count"], cases)


def test_a_weekly_peak_is_no_backlog_but_a_dump_still_is():
    cases = (growing(200) * np.array([2.8, 1, 1, 1, 1, 0.1, 0.1])[WEEKDAY]).round()
    assert TOWN.observe(read(cases)).repairs.empty
    cases[42] *= 5
    assert by_date(TOWN.observe(read(cases)))["count"].iloc[42] < cases[42] / 5


def test_the_peak_of_a_sharp_wave_in_weekly_data_is_no_backlog():
    def repairs(cases):
        dates = pd.date_range("2024-01-06", periods=len(cases), freq="7D")
        table = pd.DataFrame({"date": dates, "cases": cases})
        return TOWN.observe(epibase.read(table, cumulative=False)).repairs

    assert repairs([5, 20, 80, 320, 1280, 3500, 1100, 300, 70, 20]).empty
    assert not repairs([300, 320, 310, 290, 330, 3500, 300, 280, 310, 300]).empty


@pytest.mark.slow
def test_weekend_zeros_do_not_bend_r():
    cases = np.random.default_rng(0).poisson(40 * np.exp(0.04 * np.arange(42))).astype(float)
    data = read(held_back(cases, WEEKDAY[:42] >= 5))
    result = rt(data, generation_interval="Gamma(2.6, 0.4)", draws=100)
    draws = result.draws.isel(region=0)
    median = draws.median(["chain", "draw"])[draws["informed"].to_numpy()]
    np.testing.assert_allclose(median[5:], (1 + 0.04 / 0.4) ** 2.6, atol=0.07)


def test_columns_that_a_fit_does_not_use_are_named():
    assert "Not used: deaths." in str(TOWN.observe(read(growing(), deaths=growing(2))).notes)
    assert "Not used" not in str(TOWN.observe(read(growing())).notes)


def imported_outbreak(r=0.4, seed=0):
    """Travellers come in a wave. Every case is reported on the day of its infection."""
    rng, weights = np.random.default_rng(seed), np.array([0.2, 0.5, 0.3])
    imported = rng.poisson(20 + 150 * np.exp(-(((np.arange(56) - 25) / 5) ** 2)))
    cases = [30, 30, 30]
    for arriving in imported:
        cases.append(arriving + rng.poisson(r * weights @ cases[:-4:-1]))
    return read(np.array(cases[3:]), imported=imported)


IMPORTS = replace(TOWN, generation_interval=[0, 0.2, 0.5, 0.3], delay=0)


def test_imported_cases_infect_others_but_were_not_infected_here():
    data = imported_outbreak()
    fit = Nuts(IMPORTS, laplace=True, draws=50).fit(data)
    median = fit.reproduction().draws.median(["chain", "draw"]).sel(date=DATES[5:50], region="all")
    np.testing.assert_allclose(median, 0.4, atol=0.06)
    local = (data.daily() - data.daily("imported")).sum().sum()
    for conditional in (True, False):
        assert fit.check(conditional=conditional)["median"].item() == pytest.approx(local, rel=0.1)
    # With 20 imports a day, 20 R / (1 − R) are infected here, and the walk's R drifts up.
    assert 20 * 0.4 / 0.6 < fit.forecast(1).summary()["point"].item() / 7 < 20 * 0.6 / 0.4


def test_the_density_and_the_simulator_agree_on_what_imported_cases_cause():
    given = {"alpha0": 0.4e-8, "p_report": 0.25, "initial_infected": 1, "t_stop": 45}
    priors = Priors.paper(**given | {"residual": "Beta(5, 5)"})
    model = replace(IMPORTS, transmission="stop")._prepare(priors, imported_outbreak())[0]
    program = handlers.substitute(
        model.numpyro_model(imported_outbreak(), priors),
        substitute_fn=lambda site: (
            {"residual": 0.5, "luck": np.zeros(site["fn"].shape())}.get(site["name"])
            if site["type"] == "sample"
            else None
        ),
    )
    path = handlers.trace(program).get_trace()["infections"]["value"]
    simulated = model.simulate(given | {"residual": 0.5}, len(path), count=400, output="infections")
    np.testing.assert_allclose(simulated.mean(axis=0)[5:], path[5:], rtol=0.05)


def test_a_table_of_imported_cases_alone_is_refused():
    with pytest.raises(InputError, match=r"are imported.*R is near 0"):
        TOWN.observe(read(growing(), imported=growing()))
