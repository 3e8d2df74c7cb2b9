"""One gross error in a past edition leaves the nowcast as it would be without it."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase._nowcast import revisions
from epibase._nowcast.extent import triangle_of

QUANTILES = ["2.5%", "median", "97.5%"]


def simulated(editions, step, regions, periods=20):
    """Editions of about 400 cases a period, of which 70% come at once."""
    rng = np.random.default_rng(0)
    shares = rng.dirichlet([42, 12, 6], (periods, regions)).swapaxes(1, 2)
    return editions(rng.poisson(400 * shares), step)


def spoilt(rows, factor, whole_edition=False):
    """Region A's first report of a recent date, or all of that edition, times a factor."""
    day = np.sort(rows["date"].unique())[-3]
    wrong = (rows["region"] == "A") & (rows["as_of"] == day)
    wrong &= whole_edition | (rows["date"] == day)
    return rows.assign(cases=rows["cases"].mask(wrong, rows["cases"] * factor))


def last_values(rows, kind="count", model="chain-ladder"):
    data = epibase.read(
        rows.assign(cases=rows["cases"] / (1 if kind == "count" else 4e4)), kind=kind
    )
    made = epibase.nowcast(data, model=model)
    return made.summary().groupby("region")[QUANTILES].first(), made.notes


@pytest.mark.parametrize("kind", ["count", "share"])
@pytest.mark.parametrize(("step", "regions"), [(7, 1), (7, 3), (1, 2)])
@pytest.mark.parametrize(
    ("factor", "whole_edition"), [(0, False), (0, True), (10, False), (10, True)]
)
def test_the_ladder_is_not_moved(editions, kind, step, regions, factor, whole_edition):
    rows = simulated(editions, step, regions)
    sound, quiet = last_values(rows, kind)
    found, notes = last_values(spoilt(rows, factor, whole_edition), kind)
    np.testing.assert_allclose(found, sound, rtol=0.08)
    assert "threefold" in " ".join(notes) and "threefold" not in " ".join(quiet)


@pytest.mark.parametrize("factor", [0, 10])
def test_the_bayesian_model_is_not_moved(editions, factor):
    rows = simulated(editions, 7, 1)
    sound, found = (last_values(x, model="bayes")[0] for x in (rows, spoilt(rows, factor)))
    np.testing.assert_allclose(found, sound, rtol=0.08)


def test_what_forecasts_and_fits_start_from_is_not_moved(editions):
    rows = simulated(editions, 7, 3)
    sound, found = (revisions(epibase.read(x)) for x in (rows, spoilt(rows, 0)))
    for name in ("final", "completeness"):
        bounds = [np.quantile(getattr(x, name), [0.025, 0.975], axis=0) for x in (found, sound)]
        np.testing.assert_allclose(*bounds, rtol=0.08)
    assert "2024-04-29 in A changed more than threefold" in found.note


@pytest.mark.parametrize(("kind", "truth"), [("count", 400), ("share", 0.01)])
def test_zeros_that_are_a_habit_do_not_explode_a_value_that_has_come(editions, kind, truth):
    rows = simulated(editions, 7, 3)
    days = np.sort(rows["date"].unique())[[4, 8, 11, 14, 17]]
    rows.loc[rows.eval("region == 'A' and as_of == date") & rows["date"].isin(days), "cases"] = 0
    found, notes = last_values(rows, kind)
    assert (found["2.5%"] < truth).all() and found["97.5%"].between(truth, 3 * truth).all()
    assert "threefold" not in " ".join(notes)


def test_thin_sundays_are_no_errors(editions):
    cells = np.tile([80, 15, 5], (20, 1))
    cells[pd.date_range("2024-01-01", periods=20).day_of_week == 6] = [5, 90, 5]
    assert not triangle_of(epibase.read(editions(cells))).outliers


def test_a_share_in_the_covid_hub_stays_near_its_reports(data_folder):
    data = epibase.read(data_folder / "covid_hub", target="wk inc covid prop ed visits")
    made = epibase.nowcast(data, origin="2025-09-13", model="chain-ladder")
    last = made.summary().groupby("region")[QUANTILES].first()
    assert last.loc["Michigan"].between(0.006, 0.012).all()
    assert last["97.5%"].max() < 0.03
