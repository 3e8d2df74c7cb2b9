import importlib.util
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epibase
from epibase import InputError
from ilm_bayes import ILM, Classifier, Neural, Nuts, Priors, Regions

METHODS = {
    "classifier": lambda model: Classifier(model, rounds=1, simulations=400, draws=20),
    "nuts": lambda model: Nuts(model, chains=1, warmup=0, draws=20, thin=1, max_tree_depth=4),
    "neural": lambda model: Neural(model, simulations=400, epochs=2, draws=20),
}


@pytest.fixture(scope="module")
def table(outbreak):
    return outbreak.to_frame()


@pytest.fixture(scope="module")
def model(towns):
    return replace(towns, start="2020-01-01", origin="A")


def running(table):
    totals = table.groupby("region")["cases"].cumsum()
    return table.assign(cumulative_cases=totals).drop(columns="cases")


def hard(table, kind):
    day = (table["date"] - table["date"].min()).dt.days
    if kind == "gap":
        return table[~day.between(12, 31)]
    if kind == "fall":
        totals = running(table)
        totals.loc[day >= 25, "cumulative_cases"] *= 0.9
        return totals.round({"cumulative_cases": 0})
    if kind == "weekly later":
        return running(table)[(day <= 18) | (day % 7 == 4)]
    if kind == "dump":
        return table.assign(cases=table["cases"].mask(day == 15, 50 * table["cases"]))
    return table.assign(cases=table["cases"] * (3e7 // table["cases"].max()))


def assert_sane(fit):
    for values in (fit.predictive(3)["value"], fit.forecast(1).table.dropna()["value"]):
        quantiles = values.to_numpy().reshape(-1, 23)
        assert np.isfinite(quantiles).all() and quantiles.min() >= 0
        assert (np.diff(quantiles) >= 0).all()
    assert np.isfinite(fit.summary()["estimate"]).all() and fit.verdict().lines


def fit_or_refuse(name, model, data):
    if name == "neural" and not importlib.util.find_spec("sbi"):
        pytest.skip("needs the neural extra")
    try:
        assert_sane(METHODS[name](model).fit(data))
    except InputError as error:
        assert name == "neural" and "unlike the simulations" in str(error)


@pytest.mark.parametrize(
    "name", ["classifier", *(pytest.param(n, marks=pytest.mark.slow) for n in ("nuts", "neural"))]
)
@pytest.mark.parametrize("kind", ["gap", "fall", "weekly later", "dump", "huge", "one region"])
def test_hard_series_give_sane_results(model, table, name, kind):
    if kind == "huge":
        model = replace(model, regions=replace(model.regions, population=[1.4e9] * 3))
    if kind == "one region":
        model, table = (
            replace(model, regions=model.regions.select("A")),
            table.query("region == 'A'"),
        )
    fit_or_refuse(name, model, epibase.read(table if kind == "one region" else hard(table, kind)))


@pytest.mark.parametrize("name", ["classifier", "nuts"])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.assign(cases=0), "no case in A, B, C"),
        (lambda t: t.head(9), "3 steps"),
        (lambda t: t.iloc[60:69], "at least 5 dates"),
        (lambda t: t.assign(cases=t["cases"] * 1_000), r"A has .* among 50,000 people"),
        (lambda t: t.replace({"region": {"C": "D"}}), "lacks D"),
    ],
)
def test_impossible_series_are_refused(model, table, name, change, message):
    with pytest.raises(InputError, match=message):
        METHODS[name](model).fit(epibase.read(change(table)))


def test_two_regions_at_one_spot():
    places = pd.DataFrame({"region": ["P", "Q"], "x": 1.0, "y": 2.0, "population": 500})
    with pytest.raises(InputError, match=r"between P and Q is 0.*min_distance"):
        ILM(places)
    assert Regions.read(places, min_distance=2).distances[0, 1] == 2


def test_one_draw(model, outbreak):
    fit = Classifier(model, rounds=1, simulations=400, draws=1).fit(outbreak)
    assert_sane(fit)
    assert any("too few" in line for line in fit.verdict().problems)
    assert fit.plot("prior").axes


def test_totals_stay_totals_and_gaps_stay_unknown(model, table, outbreak):
    raw = replace(model, cleaning=())
    mixed = raw.observe(epibase.read(hard(table, "weekly later")))
    assert mixed.spans[18:26, 0].tolist() == [1, 0, 0, 0, 0, 0, 0, 7]
    np.testing.assert_array_equal(mixed.counts[25], outbreak.counts[19:26].sum(axis=0))
    assert np.isnan(raw.observe(epibase.read(hard(table, "gap"))).counts[12:32]).all()
    weeks = replace(raw, step=7, start="2020-01-06").observe(epibase.read(table))
    np.testing.assert_array_equal(weeks.counts, outbreak.counts[5:].reshape(5, 7, 3).sum(axis=1))
    assert weeks.dates[-1] == outbreak.dates[-1] and "before the start" in weeks.notes[-1]


def test_a_silent_region_and_a_backlog_are_noted(model, table):
    late = running(table).query("region != 'C' and date >= '2020-01-15'")
    seen = model.observe(epibase.read(late))
    assert np.isnan(seen.counts[:, 2]).all() and np.isnan(seen.counts[14, 0])
    assert "No case data for C" in str(seen.notes) and "backlog" in str(seen.notes)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    rates=st.tuples(*[st.floats(0, 1e3)] * 2, st.floats(0, 30), st.floats(1e-3, 1e6)),
    chances=st.tuples(*[st.floats(0, 1)] * 2),
    first=st.floats(0, 1e9),
)
def test_nobody_is_infected_or_reported_twice(towns, rates, chances, first):
    names = ("alpha0", "alpha1", "beta", "gamma", "p_delay", "p_report", "initial_infected")
    parameters = dict(zip(names, (*rates, *chances, first), strict=True))
    new, seen = (
        towns.simulate(parameters, 12, count=5, output=x) for x in ("infections", "reports")
    )
    assert seen.min() >= 0 and (seen.cumsum(axis=1) <= new.cumsum(axis=1)).all()
    assert new.min() >= 0 and (new.sum(axis=1) <= towns.regions.population).all()


def test_a_free_course_takes_sudden_first_reports_for_the_start_of_reporting(model, table):
    late = table.assign(
        cases=table["cases"].mask((table["region"] == "A") & (table["date"] < "2020-01-15"), 0)
    )
    walk = replace(model, transmission="walk", cleaning=())
    seen = walk.observe(epibase.read(late))
    assert np.isnan(seen.counts[:14, 0]).all() and "In A, a run of zeros" in str(seen.notes)
    assert not np.isnan(seen.counts[:, 1:]).any()
    assert not np.isnan(model.observe(epibase.read(late)).counts).any()


def test_an_outbreak_that_is_under_way_starts_in_all_regions(towns, table):
    data = epibase.read(table[table["date"] >= "2020-01-18"])
    model, priors, seen = replace(towns, transmission="walk")._prepare(Priors(), data)
    given = priors.sample(1).assign(initial_infected=1_000)
    first = model.simulate(given, 2, output="infections")[0, 0]
    week = np.nansum(seen.counts[14:21], axis=0)
    np.testing.assert_allclose(first, 1_000 * week / week.sum(), atol=3)
