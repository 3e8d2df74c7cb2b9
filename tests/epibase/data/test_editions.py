import pandas as pd
import pytest

import epibase

DAYS = pd.date_range("2024-01-01", periods=20)
# Each value tells the day of its edition.
EDITIONS = pd.concat(
    pd.DataFrame({"date": DAYS[:day], "as_of": DAYS[day - 1], "cases": day})
    for day in (10, 12, 15, 20)
)


@pytest.mark.parametrize(("lag", "edition"), [(0, 10), (1, 12), (3, 12), (4, 15)])
def test_an_origin_sees_the_last_edition_within_the_lag_but_no_later_date(lag, edition):
    seen = epibase.read(EDITIONS, edition_lag=lag).until("2024-01-11").to_frame()
    assert set(seen["cases"]) == {edition}
    assert seen["date"].max() == DAYS[min(edition, 11) - 1]


def test_a_backtest_takes_the_lag_and_says_if_it_is_idle():
    span = ("2024-01-11", "2024-01-11")
    result = epibase.backtest(epibase.Slow(), epibase.read(EDITIONS), *span, edition_lag=4)
    assert result.scores["point"].item() == 7 * 15 and not result.forecasts.warnings
    plain = epibase.read(EDITIONS.tail(20).drop(columns="as_of"))
    idle = epibase.backtest(epibase.Slow(), plain, *span, edition_lag=4).forecasts.warnings
    assert "--edition-lag changed nothing" in idle[0]
