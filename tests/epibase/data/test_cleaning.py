import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import cleaning
from epibase._data import from_table

NAN = np.nan


def cleaned(values, *steps):
    dates = pd.date_range("2021-01-01", periods=len(values))
    table = pd.DataFrame({"date": dates, "region": "A", "cases": values})
    data = from_table(table).clean(steps)
    return data.daily()["A"].loc[dates].to_numpy(), data.repairs


def test_the_papers_steps_share_a_correction_with_the_next_day_and_record_it():
    values, repairs = cleaned([4, -3, 10, 5], *cleaning.SIMLR)
    assert values.tolist() == [4, 5, 5, 5]
    assert repairs["step"].tolist() == ["NegativeToMissing", "ShareWithNext", "ShareWithNext"]
    assert repairs.iloc[0][["date", "before"]].tolist() == [pd.Timestamp("2021-01-02"), -3]


def test_an_outlier_is_capped_at_four_deviations_of_the_ten_days_before():
    values, _ = cleaned([8, 12] * 5 + [100, 11], cleaning.ClipOutliers())
    assert values[-2:].tolist() == [10 + 4 * 2, 11]


def test_weekend_zeros_share_mondays_report():
    values, _ = cleaned([30] * 7 + [0, 0, 90, 30], cleaning.SpreadBatches())
    assert values.tolist() == [30] * 11


def test_zeros_amid_small_counts_are_real():
    series = [1, 2, 1, 0, 0, 3, 0]
    assert cleaned(series, *cleaning.ROBUST)[0].tolist() == series


def test_a_report_still_to_come_takes_the_last_weeks_level():
    assert cleaned([30] * 7 + [0], *cleaning.ROBUST)[0][-1] == 30


def test_a_dump_is_capped_but_fast_growth_is_not():
    assert cleaned([20] * 9 + [1000], cleaning.CapDumps())[0][-1] == 20
    growth = np.round(5 * 1.6 ** np.arange(14))
    assert cleaned(growth, *cleaning.ROBUST)[1].empty


def test_a_gap_is_filled_on_a_line():
    assert cleaned([10, NAN, NAN, 40], cleaning.FillGaps())[0].tolist() == [10, 20, 30, 40]


def test_a_first_running_total_is_dropped():
    assert np.isnan(cleaned([5000, 10, 12, 9], cleaning.DropBacklog())[0][0])


@pytest.mark.parametrize("dates", [None, {"A": ["2021-01-05"]}])
def test_a_spike_is_scattered_over_the_past_in_proportion(dates):
    series = [40, 20, 20, 20, 520, 20, 20, 20]
    values, _ = cleaned(series, cleaning.RedistributeSpikes(dates))
    assert values.tolist() == [240, 120, 120, 120, 20, 20, 20, 20]


def test_any_function_is_a_step():
    def halve(counts):
        return counts.values / 2

    values, repairs = cleaned([2, 0], halve)
    assert values.tolist() == [1, 0]
    assert repairs["step"].tolist() == ["halve"]


def test_wuhans_spike_is_found_and_its_cases_are_kept(data_folder):
    data = epibase.read(data_folder / "hubei" / "hubei_cases.csv")
    wuhan = data.clean([cleaning.RedistributeSpikes()]).daily()["Wuhan"]
    assert wuhan.sum() == 50_006
    assert wuhan["2020-02-12"] < 2500
