import numpy as np
import pandas as pd
import pytest

import epiweave as ew

ORIGIN = "2021-08-07"
MODELS = {name: ew.model(name) for name in ("slow", "tfv-sir", "simlr", "simlr-bayes", "hybrid")}
MODELS |= {
    "adaptive": ew.model("adaptive"),
    "boosted": ew.Boosted(),
    "damped-trend": ew.DampedTrend(),
    "ensemble": ew.Ensemble(origins=3),
}


def tables():
    """The example, and a copy in which everything after the origin is different."""
    table = ew.example().to_frame()
    # A correction on the origin itself tempts the cleaning to look at the next day.
    table.loc[table["date"] == ORIGIN, "cases"] *= -1
    other, later = table.copy(), table["date"] > ORIGIN
    changed = ["cases", "deaths", "C2", "C3", "C6", "M5"]
    other.loc[later, changed] = np.random.default_rng(0).integers(0, 4, (later.sum(), 6)) * 1000.0
    other = other[~later | (other["date"].dt.day_of_week == 2)]
    newcomer = other[(other["date"] > ORIGIN) & (other["region"] == "Dunmere")]
    return table, pd.concat([other, newcomer.assign(region="Abbeyfield")])


@pytest.mark.parametrize("name", MODELS)
def test_data_after_the_origin_change_nothing(name):
    first, second = (
        MODELS[name].fit(ew.read(table).focus("Corvale").until(ORIGIN), seed=1).forecast()
        for table in tables()
    )
    pd.testing.assert_frame_equal(first.table, second.table, check_exact=True)
    assert len(first.table) == 4 * 24


def test_later_editions_change_nothing():
    weekly = ew.example().weekly().stack().rename("cases").dropna().reset_index()
    editions = [
        weekly[weekly["date"] <= day].assign(as_of=day) for day in weekly["date"].unique()[26:34]
    ]
    honest = pd.concat(editions)
    revised = honest.assign(cases=honest["cases"].mask(honest["as_of"] > ORIGIN, 5.0))
    first, second = (
        ew.backtest(ew.Ensemble(origins=6), ew.read(table), ORIGIN, ORIGIN)
        for table in (honest, revised)
    )
    pd.testing.assert_frame_equal(first.forecasts.table, second.forecasts.table, check_exact=True)
    assert (second.scores["observed"] == 5).all()
