"""The same simulated cases give the same nowcast in any layout, whenever the file was cut."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import InputError
from epibase._nowcast import revisions

MONDAY, DAY = pd.Timestamp("2024-01-01"), pd.Timedelta(days=1)
QUANTILES = ["2.5%", "median", "97.5%"]


def simulated(days, seed=0, a_day=10, soonest=0):
    """Cases with all their reports, which take up to 9 days more than `soonest`."""
    rng = np.random.default_rng(seed)
    onset = pd.date_range(MONDAY, periods=days).repeat(a_day)
    delay = pd.to_timedelta(soonest + rng.binomial(9, 0.33, len(onset)), "D")
    return pd.DataFrame({"date": onset, "report_date": onset + delay})


def cut(cases):
    return cases[cases["report_date"] <= cases["date"].max()].reset_index(drop=True)


def layouts(cases, today, step):
    """By name, a table of the cases that are known today, and its keywords."""
    known = cases[cases["report_date"] <= today]
    begins = MONDAY + (known["date"] - MONDAY) // (step * DAY) * step * DAY
    name = "date" if step == 1 else "week_start"
    rows = pd.DataFrame({name: begins, "report_date": known["report_date"]})
    delay = (rows["report_date"] - rows[name]).dt.days
    dates = pd.date_range(MONDAY, today, freq=step * DAY, name=name)
    zeros = pd.crosstab(rows[name], delay).reindex(dates, columns=range(delay.max() + 1))
    zeros = zeros.fillna(0).astype(int)
    blanks = zeros.where(np.add.outer((dates - today).days, zeros.columns) <= 0)
    totals = pd.crosstab(rows[name], rows["report_date"])
    totals = totals.reindex(dates, columns=pd.date_range(MONDAY, today)).fillna(0).cumsum(axis=1)
    editions = totals.rename_axis(columns="as_of").stack().rename("cases").reset_index()
    editions = editions[editions["as_of"] >= editions[name]]
    listed = {"line_list": True}
    return {
        "line list": (rows, listed),
        "list with delays": (rows[[name]].assign(report_delay=delay), listed),
        "long": (rows.value_counts().rename("count").reset_index(), {}),
        "wide with blanks": (blanks.add_prefix("d").reset_index(), {}),
        "wide with zeros": (zeros.add_prefix("d").reset_index(), {}),
        "wide with totals": (zeros.cumsum(axis=1).add_prefix("d").reset_index(), {}),
        "editions": (editions, {"cumulative": False}),
    }


def last_week(data, model="chain-ladder", **settings):
    """The last date of the nowcast, and the quantiles of the seven days up to it."""
    draws = 4000 if model == "chain-ladder" else 1000
    row = epibase.nowcast(data, model=model, window=7, draws=draws, **settings).summary().iloc[0]
    return row["date"], row[QUANTILES].to_numpy(float)


def told(data):
    return " ".join(data.warnings)


@pytest.mark.parametrize("weekday", range(7))
@pytest.mark.parametrize("step", [1, 7])
def test_all_layouts_agree_and_are_near_the_truth(step, weekday):
    today = MONDAY + ((35 if step == 1 else 91) + weekday) * DAY
    a_day = [30, 8, 100][weekday % 3]
    cases = simulated(105, seed=weekday, a_day=a_day)
    ended = today if step == 1 or weekday == 6 else today - (weekday + 1) * DAY
    first = {}
    for layout, (table, keywords) in layouts(cases, today, step).items():
        data = epibase.read(table, **keywords)
        assert ("under way" in told(data)) == (ended < today), layout
        assert ("padding" in told(data)) == layout.endswith(("zeros", "totals")), layout
        # The Bayesian model sees the same triangle, and is slower.
        both = weekday == 2 and layout in ("line list", "long", "wide with zeros", "editions")
        for model in ["chain-ladder", "bayes"][: 1 + both]:
            date, found = last_week(data, model)
            assert date == ended, layout
            same = first.setdefault(model, found)
            np.testing.assert_allclose(found, same, rtol=0.06, err_msg=layout)
            assert found[0] <= 7 * a_day <= found[2], layout
            assert found[1] == pytest.approx(7 * a_day, rel=0.15), layout
        # Forecasts, fits and R(t) start from this.
        shared = revisions(data)
        assert shared.dates[-1] <= ended, layout
        weeks = np.median(shared.final[:, -7 // step :].sum(axis=1))
        assert weeks == pytest.approx(7 * a_day, rel=0.15), layout


@pytest.mark.parametrize("layout", ["line list", "long", "wide with zeros", "editions"])
def test_a_forecast_does_not_take_a_week_under_way_for_a_fall(layout):
    table, keywords = layouts(simulated(98), MONDAY + 93 * DAY, 7)[layout]
    made = epibase.Slow().fit(epibase.read(table, **keywords)).forecast(1).table
    assert made["origin"].max() == MONDAY + 90 * DAY
    assert made.query("quantile == 0.5")["value"].item() == pytest.approx(70, rel=0.1)


@pytest.mark.parametrize("step", [1, 7])
def test_the_layouts_of_a_rare_disease_agree_too(step):
    tables = layouts(simulated(98, a_day=2), MONDAY + 94 * DAY, step).values()
    first, *others = (last_week(epibase.read(table, **keywords)) for table, keywords in tables)
    for date, found in others:
        assert date == first[0]
        np.testing.assert_allclose(found, first[1], atol=2)


def test_delays_beside_weekly_dates_still_count_in_weeks_if_they_end_together_so():
    for seed in range(10):
        cells = np.random.default_rng(seed).poisson(20 * 0.7 ** np.arange(12), (20, 12))
        weeks = pd.date_range(MONDAY + 6 * DAY, periods=20, freq="7D", name="date")
        whole = pd.DataFrame(cells, weeks).add_prefix("d")
        for table in (whole, whole.where(np.indices(cells.shape).sum(axis=0) < 20)):
            assert "steps of 7 days" in told(epibase.read(table.reset_index()))


def test_delays_may_stand_in_the_order_of_their_text():
    table, _ = layouts(simulated(98), MONDAY + 93 * DAY, 7)["wide with zeros"]
    assert sorted(table) != list(table)
    found, expected = (last_week(epibase.read(x))[1] for x in (table[sorted(table)], table))
    np.testing.assert_array_equal(found, expected)


def test_a_triangle_that_was_followed_to_its_end_is_neither_padded_nor_extended():
    table = simulated(42).value_counts().unstack(fill_value=0).stack().rename("count").reset_index()
    data = epibase.read(table.query("0 <= (report_date - date).dt.days <= 9", engine="python"))
    date, found = last_week(data)
    assert "padding" not in told(data)
    assert (date, *found[:2]) == (MONDAY + 41 * DAY, 70, 70)


@pytest.mark.parametrize("model", ["chain-ladder", "bayes"])
@pytest.mark.parametrize("a_day", [10, 2000])
def test_dates_that_await_their_first_report_are_nowcast(model, a_day):
    today = MONDAY + 41 * DAY
    cases = simulated(42, a_day=a_day, soonest=2).query("report_date <= @today")
    date, found = last_week(epibase.read(cases.value_counts().reset_index()), model)
    assert cases["date"].max() < date == today
    assert found[0] < 7 * a_day < found[2] < 14 * a_day


def test_editions_that_end_two_days_early_keep_their_last_date(editions):
    data = epibase.read(editions(np.tile([60, 30, 10], (30, 1)), offset=2))
    assert last_week(data)[0] == data.origin == MONDAY + 29 * DAY


@pytest.mark.parametrize(
    ("column", "day", "warning"),
    [
        ("report_date", "2024-02-23", "one report, on line 202, lies 12 days after all others"),
        ("report_date", "2024-02-13", "one report, on line 202, lies 2 days after all others"),
        ("report_date", "2025-01-24", "one report, on line 202, lies 348 days after all others"),
        ("date", "2024-03-21", "line 202, whose date 2024-03-21 lies after the last report"),
    ],
)
def test_one_mistyped_date_does_not_move_the_present(tmp_path, column, day, warning):
    cases = cut(simulated(42))
    sound = epibase.read(cases, line_list=True)
    cases.loc[200, column] = pd.Timestamp(day)
    cases.to_csv(tmp_path / "list.csv", index=False)
    data = epibase.read(tmp_path / "list.csv", line_list=True)
    assert warning in told(data) and "line" not in told(sound)
    assert data.origin == sound.origin
    np.testing.assert_allclose(last_week(data)[1], last_week(sound)[1], rtol=0.07)
    assert last_week(data, "bayes")[1][1] == pytest.approx(70, rel=0.15)


@pytest.mark.parametrize("column", ["date", "report_date"])
def test_nor_does_it_in_a_triangle(column):
    table = cut(simulated(42)).value_counts().reset_index()
    table.loc[100, column] += 366 * DAY
    data = epibase.read(table)
    assert "left out" in told(data)
    assert last_week(data)[0] == MONDAY + 41 * DAY


@pytest.mark.parametrize("model", ["chain-ladder", "bayes"])
@pytest.mark.parametrize(("days", "early"), [(42, 40), (14, 8)])
def test_one_case_long_before_all_others_does_not_set_the_delay(model, days, early):
    cases = cut(simulated(days))
    cases.loc[len(cases)] = [MONDAY - early * DAY, MONDAY + 7 * DAY]
    found = last_week(epibase.read(cases, line_list=True), model)[1]
    assert found[0] < 70 < found[2] < 200 and found[1] == pytest.approx(70, rel=0.25)


@pytest.mark.parametrize("layout", ["line list", "long"])
def test_numbered_weeks_with_days_of_report_are_read_like_dated_ones(layout):
    table, keywords = layouts(simulated(98), MONDAY + 93 * DAY, 7)[layout]
    numbered = table.assign(week=table["week_start"].dt.strftime("%G-W%V"))
    numbered = numbered.drop(columns="week_start")
    date, found = last_week(epibase.read(numbered, weeks="iso", **keywords))
    assert date == MONDAY + 90 * DAY
    np.testing.assert_array_equal(found, last_week(epibase.read(table, **keywords))[1])


def test_a_new_case_long_after_all_others_is_kept_with_a_warning():
    cases, late = cut(simulated(42)), MONDAY + 60 * DAY
    cases.loc[len(cases)] = [late, late + DAY]
    for table in (cases, cases[["date"]]):
        data = epibase.read(table, line_list=True)
        assert "after all others" in told(data) and "sets the present" in told(data)
        assert data.daily()["all"].sum() == len(cases)


def test_the_last_reports_of_an_outbreak_that_dies_out_are_no_strays():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        onset = MONDAY + pd.to_timedelta(rng.gamma(4, [2, 5][seed % 2], 500).astype(int), "D")
        delay = pd.to_timedelta(rng.lognormal(1, 0.8, 500).astype(int), "D")
        cases = pd.DataFrame({"date": onset, "report_date": onset + delay})
        assert "after all others" not in told(epibase.read(cases, line_list=True))


def test_editions_that_only_add_zeros_are_doubted_and_the_remedy_works():
    table, keywords = layouts(cut(simulated(42)), MONDAY + 53 * DAY, 1)["editions"]
    data = epibase.read(table, **keywords)
    (doubt,) = epibase.nowcast(data, model="chain-ladder").warnings
    assert "--origin 2024-02-11" in doubt or "origin=" in doubt
    assert last_week(data, origin="2024-02-11")[1][1] == pytest.approx(70, rel=0.15)


def test_any_column_can_be_named_for_the_delays_or_the_dates_of_report():
    cases = cut(simulated(42))
    wait = (cases["report_date"] - cases["date"]).dt.days
    expected = last_week(epibase.read(cases, line_list=True))[1]
    entered, waited = cases.set_axis(["date", "entered"], axis=1), cases[["date"]].assign(wait=wait)
    for table, columns, listed in (
        (entered, {"as_of": "entered"}, True),
        (waited, {"delay": "wait"}, True),
        (waited.value_counts().reset_index(), {"delay": "wait"}, False),
        (entered.value_counts().reset_index(), {"as_of": "entered"}, False),
    ):
        data = epibase.read(table, line_list=listed, columns=columns)
        np.testing.assert_allclose(last_week(data)[1], expected, rtol=0.04)
        assert "changed nothing" not in told(data)
    with pytest.raises(InputError, match=r"as_of\W+entered") as refusal:
        epibase.nowcast(epibase.read(entered, line_list=True))
    assert "line-list" not in str(refusal.value) and "line_list" not in str(refusal.value)


def test_a_longest_delay_that_misses_many_cases_gets_a_warning():
    data = epibase.read(cut(simulated(42, a_day=300)), line_list=True)
    (doubt,) = epibase.nowcast(data, model="chain-ladder", max_delay=2).warnings
    # Binomial(9, 0.33) exceeds 2 with the probability 0.615.
    assert any(f"{n}% of the cases came after more than 2 days" in doubt for n in (60, 61, 62))
    assert not epibase.nowcast(data, model="chain-ladder", max_delay=6).warnings
