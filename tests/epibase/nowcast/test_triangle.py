"""Every kind of input gives the triangle that it was made from."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epibase
from epibase import InputError
from epibase._nowcast.editions import totals_after
from epibase._nowcast.extent import triangle_of

CELLS = np.random.default_rng(0).poisson(np.outer(np.full(30, 60), [0.4, 0.3, 0.2, 0.1]))
LAST = "2024-01-30"


def upper_left(cells):
    date, delay = np.indices(cells.shape)
    return np.where(date + delay < len(cells), cells.cumsum(axis=1), np.nan)


def test_a_triangle_editions_and_a_line_list_agree(additions, editions):
    rows = additions(CELLS)
    cases = rows.loc[rows.index.repeat(rows["cases"])].drop(columns="cases")
    for data in (
        epibase.read(rows),
        epibase.read(editions(CELLS)),
        epibase.read(cases, line_list=True),
    ):
        triangle = triangle_of(data.until(LAST))
        np.testing.assert_array_equal(triangle.totals[..., 0], upper_left(CELLS))


def test_editions_of_running_totals_are_differenced_within_each_edition(editions):
    rows = editions(CELLS).sort_values("date")
    rows["cumulative_cases"] = rows.groupby("as_of")["cases"].cumsum()
    data = epibase.read(rows.drop(columns="cases"))
    np.testing.assert_array_equal(triangle_of(data).totals[1:, :, 0], upper_left(CELLS)[1:])
    np.testing.assert_array_equal(totals_after(data, 1)["A"][-29:-1], CELLS[1:-1, :2].sum(axis=1))


def test_a_weekly_edition_that_is_a_day_late_is_still_that_weeks(editions):
    rows = editions(CELLS, step=7, offset=4)
    late = rows["as_of"].isin(rows["as_of"].unique()[[10, 20]])
    rows.loc[late, "as_of"] += pd.Timedelta(days=1)
    triangle = triangle_of(epibase.read(rows))
    assert triangle.delay_days.tolist() == [4, 11, 18, 25]
    np.testing.assert_array_equal(triangle.totals[..., 0], upper_left(CELLS))


def test_a_missing_edition_and_one_that_adds_nothing_are_alike(editions):
    rows, day = editions(CELLS), pd.Timestamp("2024-01-20")
    without = rows[rows["as_of"] != day]
    before = rows[rows["as_of"] == day - pd.Timedelta(days=1)]
    idle = pd.concat(
        [without, before.assign(as_of=day), before[:1].assign(date=day, as_of=day, cases=0)]
    )
    missing, idle = (triangle_of(epibase.read(x)).totals[..., 0] for x in (without, idle))
    assert np.isnan([missing[19, 0], missing[18, 1], missing[17, 2]]).all()
    assert missing[16, 3] == CELLS[16].sum(), "the next edition gives the final total"
    np.testing.assert_array_equal(idle, missing)


def test_a_triangle_that_leaves_out_its_zeros_gets_them_back(additions):
    cells = np.random.default_rng(1).poisson(np.outer(np.full(30, 3), [0.2, 0.3, 0.3, 0.2]))
    rows = additions(cells).query("cases > 0")
    for flags in ({}, {"absent": "zero"}):
        data = epibase.read(rows, cumulative=False, **flags).until(LAST)
        np.testing.assert_array_equal(triangle_of(data).totals[1:, :, 0], upper_left(cells)[1:])


def test_with_absent_zero_a_date_does_not_betray_a_later_report(additions):
    cells = CELLS.copy()
    cells[-2], cells[-1, 0] = 0, 0
    data = epibase.read(additions(cells).query("cases > 0"), absent="zero").until(LAST)
    assert data.daily()["A"][-2:].tolist() == [0, 0]


def test_long_delays_in_a_young_outbreak_are_not_taken_for_a_backlog(additions):
    rng, shares = np.random.default_rng(0), np.diff(stats.gamma(7, scale=1.3).cdf(np.arange(22)))
    for _ in range(12):
        cells = rng.poisson(np.outer(40 * np.exp(0.1 * np.arange(30)), shares))
        assert not triangle_of(epibase.read(additions(cells)).until(LAST)).after_backlog


def test_a_stated_longest_delay_cuts_the_triangle(additions):
    triangle = triangle_of(epibase.read(additions(CELLS)).until(LAST), 2)
    np.testing.assert_array_equal(triangle.totals[..., 0], upper_left(CELLS[:, :3]))


@pytest.mark.parametrize(
    ("keep", "settings", "message"),
    [
        ("as_of >= '2024-01-28'", {}, "too short.* editions in 3 days.*--delay"),
        ("date >= '2024-01-23'", {"max_delay": 20}, "too short: --max-delay is 20.* 7 days"),
        ("date >= '2024-01-27'", {}, "too short.*still coming in.*--max-delay 3"),
    ],
)
def test_too_short_a_triangle_is_refused_with_a_remedy(editions, keep, settings, message):
    data = epibase.read(editions(CELLS).query(keep), cumulative=False)
    with pytest.raises(InputError, match=message):
        epibase.nowcast(data, **settings)


def test_the_remedies_for_a_short_triangle_work(editions):
    data = epibase.read(editions(CELLS).query("date >= '2024-01-27'"), cumulative=False)
    for remedy in ({"max_delay": 3}, {"delay": [0.4, 0.3, 0.2, 0.1]}):
        last = epibase.nowcast(data, **remedy).summary().iloc[0]
        assert last["reported"] < last["2.5%"] < CELLS[-1].sum() < last["97.5%"]
