from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from epibase import EpiData, Forecast, InputError, Slow, backtest, example
from epibase._core.store import Stored
from epibase._data import from_table

FITS = []


@dataclass(frozen=True)
class Noisy(Stored):
    """A user's own model, which notes the last date that it was shown."""

    def fit(self, data, *, seed=0):
        FITS.append(data.to_frame()["date"].max())
        return NoisyFit(data, seed)


@dataclass
class NoisyFit:
    data: EpiData
    seed: int

    def forecast(self, horizon=4):
        rng, last = np.random.default_rng(self.seed), self.data.weekly().iloc[-1]
        draws = {region: rng.poisson(last[region], (50, horizon)) for region in self.data.targets}
        return Forecast.from_draws("noisy", self.data.origin, draws)


@pytest.fixture
def data():
    FITS.clear()
    return example().focus("Corvale")


def test_a_users_model_sees_each_origin_and_nothing_later(data):
    result = backtest(Noisy(), data, "2021-05-01", "2021-05-20")
    assert list(pd.date_range("2021-05-01", periods=3, freq="7D")) == FITS
    row = result.scores.iloc[1]
    assert row["observed"] == data.daily()["Corvale"]["2021-05-09":"2021-05-15"].sum()
    assert (row["model"], row["horizon"]) == ("Noisy", 2)


def test_an_executor_changes_nothing(data):
    serial = backtest(Noisy(), data, "2021-05-01", "2021-05-29", seed=3)
    with ThreadPoolExecutor(2) as pool:
        parallel = backtest(Noisy(), data, "2021-05-01", "2021-05-29", seed=3, executor=pool)
    pd.testing.assert_frame_equal(serial.scores, parallel.scores)


def test_an_interrupted_backtest_resumes_with_the_same_result(data, tmp_path):
    def interrupt(label, done, total):
        if done == 2:
            raise KeyboardInterrupt

    span = (data, "2021-05-01", "2021-05-29")
    with pytest.raises(KeyboardInterrupt):
        backtest(Noisy(), *span, checkpoint=tmp_path, progress=interrupt)
    resumed = backtest(Noisy(), *span, checkpoint=tmp_path)
    assert len(FITS) == 5
    pd.testing.assert_frame_equal(resumed.scores, backtest(Noisy(), *span).scores)


def test_a_checkpoint_is_not_used_for_another_seed_or_other_data(data, tmp_path):
    for shown, seed in [(data, 0), (data, 1), (example(1).focus("Corvale"), 0)]:
        backtest(Noisy(), shown, "2021-05-01", "2021-05-01", seed=seed, checkpoint=tmp_path)
    assert len(FITS) == 3


def test_a_refused_origin_does_not_lose_the_others(data):
    result = backtest(Slow(), data, "2021-01-05", "2021-01-19")
    assert result.scores["origin"].nunique() == 2
    assert "Corvale has 3 days" in result.forecasts.failures["reason"].item()


def test_the_leaderboard_interval_holds_the_estimate_and_every_plot_draws(data):
    result = backtest([Noisy(), Slow()], data, "2021-04-03", "2021-07-31")
    row, mean = result.leaderboard().loc["Noisy"], result.summary()["wis"]
    assert row["relative_wis"] == pytest.approx(mean["Noisy"] / mean["slow"])
    assert row["low"] < row["relative_wis"] < row["high"]
    for kind in ("forecasts", "leaderboard", "horizon", "time", "coverage", "pit"):
        assert result.plot(kind)._repr_png_().startswith(b"\x89PNG")


def test_slow_repeats_the_last_week_and_is_calibrated_on_a_random_walk():
    rng, dates = np.random.default_rng(1), pd.date_range("2020-01-04", periods=40, freq="7D")
    cases = np.round(1e5 * np.exp(rng.normal(0, 0.1, (40, 150)).cumsum(axis=0)))
    wide = pd.DataFrame(cases, dates.rename("date")).rename_axis(columns="region")
    data = from_table(wide.stack().rename("cases").reset_index())
    result = backtest(Slow(), data, dates[30], dates[35])
    assert result.scores["point"].iloc[:4].tolist() == [cases[30, 0]] * 4
    assert result.summary().loc["slow", "coverage_50"] == pytest.approx(50, abs=6)
    assert result.summary().loc["slow", "coverage_90"] == pytest.approx(87, abs=6)


@pytest.mark.parametrize(
    ("first", "last", "message"),
    [("2021-06-01", "2021-05-01", "Swap"), ("2021-12-25", "2022-03-01", "after the last cases")],
)
def test_impossible_origins_are_refused(data, first, last, message):
    with pytest.raises(InputError, match=message):
        backtest(Slow(), data, first, last)
