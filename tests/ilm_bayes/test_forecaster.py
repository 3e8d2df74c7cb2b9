import numpy as np
import pandas as pd
import pytest

import epibase
import epiweave as ew
from ilm_bayes import ILMForecaster

DATES = pd.date_range(end="2021-06-05", periods=20, freq="7D")
QUICK = ILMForecaster(steps=12, draws=200)


def weekly(cases):
    table = pd.DataFrame({"date": DATES, "region": "X", "cases": np.round(cases)})
    return epibase.read(table, cumulative=False)


def medians(fitted):
    return fitted.forecast().summary()["point"].to_numpy()


def test_a_level_holds_a_fall_goes_on_and_a_rise_slows(tmp_path):
    weeks = np.arange(20)
    np.testing.assert_allclose(medians(QUICK.fit(weekly(np.full(20, 900)))), 900, rtol=0.15)
    falling = medians(QUICK.fit(weekly(500 * 0.8 ** (weeks - 19))))
    assert falling[0] == pytest.approx(400, rel=0.1) and falling[3] < 300
    fitted = QUICK.fit(weekly(5_000 * 1.3 ** (weeks - 19)))
    rising = medians(fitted)
    assert 5_500 < rising[0] < 7_000 and rising[0] < rising[3] < 5_000 * 1.3**4
    fitted.save(tmp_path / "fitted.epw")
    np.testing.assert_array_equal(medians(ew.load(tmp_path / "fitted.epw")), rising)


def test_it_sees_nothing_after_the_origin():
    honest = np.full(20, 900.0)
    first, second = (
        ew.backtest(QUICK, weekly(cases), DATES[15], DATES[15]).forecasts.table
        for cases in (honest, np.where(np.arange(20) > 15, 7, honest))
    )
    pd.testing.assert_frame_equal(first, second, check_exact=True)


def test_no_recent_case_is_refused():
    with pytest.raises(epibase.InputError, match="no case"):
        QUICK.fit(weekly(np.where(np.arange(20) < 3, 50, 0)))
