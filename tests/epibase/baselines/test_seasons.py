"""`seasons` and its histories, on simulated winters that peak in mid-January."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import InputError
from epibase._baselines import Seasons
from epibase._baselines.seasons import model as seasons
from epibase._baselines.seasons import network
from epibase._baselines.seasons.examples import odd_years

WEEKS = pd.date_range("2009-08-01", "2020-06-01", freq="7D", name="date")
SMALL = Seasons(networks=2, steps=150)


def winters(regions, seed):
    rng = np.random.default_rng(seed)
    apart = ((WEEKS - pd.Timestamp("2010-01-15")).days.to_numpy() / 7 + 26) % 52.18 - 26
    level = 0.02 + np.exp(-np.abs(apart) / 3)
    noisy = level[:, None] * np.exp(rng.normal(0, 0.1, (len(WEEKS), regions)))
    return pd.DataFrame(noisy, WEEKS).add_prefix("r").rename_axis(columns="region")


HISTORY = winters(6, 0).stack().rename("ili").reset_index()
CASES = (900 * winters(3, 1)["2019-08":]).round().stack().rename("cases").reset_index()


def test_it_knows_from_a_history_when_a_first_season_will_turn():
    data = epibase.read(CASES, cumulative=False)
    models = [SMALL, epibase.DampedTrend()]
    result = epibase.backtest(models, data, "2020-01-04", "2020-01-18", history=HISTORY)
    assert result.leaderboard("damped-trend")["relative_wis"]["seasons"] < 0.35
    assert not result.forecasts.warnings


def test_neither_a_historys_future_nor_remembering_changes_a_forecast():
    def forecast(history):
        data = epibase.read(CASES, cumulative=False, history=history).until("2020-01-04")
        assert max(frame.index.max() for frame in data._histories.values()) <= data.origin
        return SMALL.fit(data).forecast().table

    first, later = forecast(HISTORY), HISTORY["date"] > "2020-01-04"
    seasons._REMEMBERED.clear()
    other = pd.concat(
        [HISTORY[~later], HISTORY[later].assign(ili=99, region=lambda t: t["region"] + "x")]
    )
    pd.testing.assert_frame_equal(forecast(other), first, check_exact=True)


def test_a_long_series_is_its_own_history():
    table = (900 * winters(3, 1)["2016-08":]).round().stack().rename("cases").reset_index()
    models = [SMALL, epibase.Slow()]
    result = epibase.backtest(models, epibase.read(table), "2020-01-11", "2020-01-18")
    assert result.leaderboard()["relative_wis"]["seasons"] < 0.35


def test_the_written_gradient_is_that_of_the_pinball_loss():
    rng, levels = np.random.default_rng(0), np.array(network._TRAINED_LEVELS)
    weights = [rng.normal(0, 0.3, w.shape) for w in network.initial(2, 3, rng)]
    x, outcomes = rng.normal(size=(2, 9, 3)), rng.normal(size=(2, 9, 8))
    outcomes[0, :4, 5:] = np.nan

    def loss(weights):
        miss = outcomes[..., None] - network.quantiles(weights, x, levels)
        pinball = np.nansum(np.maximum(levels * miss, (levels - 1) * miss), axis=-1)
        return (pinball * network._WEEK_WEIGHTS).mean()

    for i, gradient in enumerate(network.gradients(weights, x, outcomes)):
        step = rng.normal(0, 1e-8, gradient.shape)
        moved = [w + step if i == j else w for j, w in enumerate(weights)]
        assert loss(moved) - loss(weights) == pytest.approx((gradient * step).sum(), 1e-3, 0)


def test_a_lockdown_winter_and_a_summer_wave_are_left_out():
    weekly = winters(3, 0)
    assert not odd_years(weekly).any() and not odd_years(weekly[:"2018-11"]).any()
    weekly["2012-08":"2013-07"] = 0.01
    weekly["2015-08":"2016-07"] = np.roll(weekly["2015-08":"2016-07"], 26, axis=0)
    odd = odd_years(weekly)
    assert set(odd.index[odd & (odd.index.month == 1)].year) == {2013, 2016}


@pytest.mark.parametrize(
    ("history", "message"),
    [
        (HISTORY.assign(tests=1.5), "has the numbers ili, tests"),
        (HISTORY.assign(ili=np.log(HISTORY["ili"])), "not negative"),
        (HISTORY[HISTORY["date"].isin(WEEKS[::4])], "no series of days or weeks"),
        (HISTORY[HISTORY["date"] > "2019"], "Give a longer --history"),
        (HISTORY[HISTORY["date"] > "2020-03"], "Give a longer --history"),
        (HISTORY.drop(columns="ili"), "Give a history as the columns"),
        ((), "Give one with --history"),
    ],
)
def test_a_history_that_cannot_serve_is_refused(history, message):
    with pytest.raises(InputError, match=message):
        SMALL.fit(epibase.read(CASES, cumulative=False, history=history).until("2020-01-04"))
