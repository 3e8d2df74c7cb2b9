import numpy as np
import pandas as pd
import pytest

from epibase import InputError, example
from epibase._data import from_table


def table(dates, **columns):
    return pd.DataFrame({"date": pd.to_datetime(dates), "region": "A", **columns})


def days(count, step=1, start="2021-01-03"):
    return pd.date_range(start, periods=count, freq=f"{step}D")


def test_a_gap_in_running_totals_is_carried_to_the_next_report():
    data = from_table(table(days(5).delete([2, 3]), cumulative_cases=[5, 7, 16]))
    assert data.to_frame()["cases"].tolist() == [5, 2, 9]
    assert data.daily()["A"].dropna().tolist() == [5, 2, 3, 3, 3]


def test_a_gap_in_new_counts_is_unknown():
    data = from_table(table(days(14).delete(9), cases=1))
    assert data.weekly()["A"].tolist()[-2:] == pytest.approx([7, np.nan], nan_ok=True)


def test_weekly_totals_keep_their_dates_and_values():
    dates = days(3, 7, "2021-01-06")
    data = from_table(table(dates, cases=[10, 22, 31]))
    assert data.step("A") == 7
    assert data.weekly()["A"].to_dict() == dict(zip(dates, [10, 22, 31], strict=True))


@pytest.mark.parametrize("weeks", [1, 2, 4])
def test_a_switch_to_weekly_reports_keeps_the_weekly_total(weeks):
    dates = days(21).append(days(weeks, 7, "2021-01-30"))
    data = from_table(table(dates, cases=[100] * 21 + [700] * weeks))
    assert data.weekly()["A"].dropna().tolist() == [700] * (3 + weeks)


def editions():
    rows = [
        ("2021-01-09", "2021-01-02", 10),
        ("2021-01-09", "2021-01-09", 15),
        ("2021-01-16", "2021-01-09", 20),
        ("2021-01-16", "2021-01-16", 30),
    ]
    frame = pd.DataFrame(rows, columns=["as_of", "date", "cases"])
    return from_table(frame.assign(region="A"))


def test_an_origin_sees_the_edition_of_its_day_and_the_truth_is_the_latest():
    assert editions().until("2021-01-09").weekly()["A"].tolist() == [10, 15]
    assert editions().weekly()["A"].tolist() == [10, 20, 30]


def test_before_the_first_edition_nothing_was_known():
    with pytest.raises(InputError, match="no case counts up to 2021-01-02"):
        editions().until("2021-01-02").weekly()


def test_focus_keeps_the_other_regions_and_select_drops_them():
    data = example()
    assert data.focus("corvale").targets == ("Corvale",)
    assert len(data.focus("Corvale").having("cases")) == 4
    assert data.select("Corvale").having("cases") == ("Corvale",)


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda data: data.focus("Corval"), "Did you mean 'Corvale'"),
        (lambda data: data.daily("death"), "Did you mean 'deaths'"),
        (lambda data: data.until("01/02/2021"), "YYYY-MM-DD"),
        (lambda data: data.until("2019-01-01"), "2021-01-03 to 2022-01-01"),
    ],
)
def test_a_slip_gets_its_remedy(act, message):
    with pytest.raises(InputError, match=message):
        act(example())
