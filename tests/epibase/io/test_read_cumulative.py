"""Telling running totals from new counts, on simulated series whose kind is known."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import InputError


def read(counts, header="cases", step="D", **keywords):
    dates = pd.date_range("2020-03-01", periods=len(counts), freq=step)
    return epibase.read(pd.DataFrame({"date": dates, header: counts}), **keywords)


def new_counts(data):
    return data.to_frame()["cases"].tolist()


def wave(seed, days=90, height=300):
    mean = height * np.exp(-(((np.arange(days) - days / 2) / (days / 5)) ** 2))
    return np.random.default_rng(seed).poisson(mean + 1)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("days", "height"), [(40, 300), (90, 4), (200, 1e6)])
def test_a_wave_is_read_alike_in_both_forms(seed, days, height):
    counts = wave(seed, days, height)
    totals = read(counts.cumsum())
    assert new_counts(totals) == new_counts(read(counts)) == counts.tolist()
    assert any("read as cumulative" in note for note in totals.notes)


def test_a_correction_does_not_hide_running_totals():
    counts = wave(0)
    counts[60] = -0.1 * counts[:60].sum()
    assert new_counts(read(counts.cumsum())) == counts.tolist()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("days", "growth"), [(5, 0.1), (12, 0.2), (21, 0.3), (30, 0.25)])
def test_a_growing_epidemic_is_not_differenced(seed, days, growth):
    counts = np.random.default_rng(seed).poisson(20 * np.exp(growth * np.arange(days)))
    assert new_counts(read(counts)) == counts.tolist()


@pytest.mark.parametrize(
    "counts",
    [
        [2, 3, 5, 6, 6, 8, 11, 12, 15, 19, 20, 24, 29, 31, 38],
        [0] * 60,
        [100] * 60,
        list(range(10, 900, 10)),
        (100 * 1.03 ** np.arange(120)).astype(int),
    ],
)
def test_short_or_smooth_series_stay_as_labelled(counts):
    assert new_counts(read(counts)) == list(counts)


def test_a_doubtful_series_needs_the_flag():
    totals = 5000 + np.random.default_rng(0).poisson(100, 14).cumsum()
    with pytest.raises(InputError, match="--cumulative or --no-cumulative"):
        read(totals)
    assert new_counts(read(totals, cumulative=False)) == totals.tolist()
    assert new_counts(read(totals, cumulative=True))[1:] == np.diff(totals).tolist()


def test_a_header_that_says_so_is_believed():
    totals = wave(0).cumsum()
    assert new_counts(read(totals, "new_cases")) == totals.tolist()
    assert new_counts(read([2, 5, 6], "Total cases")) == [2, 3, 1]
    assert new_counts(read(wave(0), "Total cases")) == wave(0).tolist()


def test_deaths_follow_the_cases():
    deaths = np.zeros(90)
    deaths[[40, 70]] = 1
    dates = pd.date_range("2020-03-01", periods=90)
    frame = pd.DataFrame({"date": dates, "cases": wave(0).cumsum(), "deaths": deaths.cumsum()})
    assert epibase.read(frame).to_frame()["deaths"].tolist() == deaths.tolist()
