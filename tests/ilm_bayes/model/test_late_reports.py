"""Counts that are still coming in, on a simulated epidemic of steady growth."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epibase
from ilm_bayes import ILM, Priors, Regions, rt

DAYS, GROWTH = 63, 0.04
DELAYS = np.array([0.1, 0.15, 0.2, 0.2, 0.15, 0.1, 0.06, 0.04])
MODEL = ILM(Regions(("all",), [10**7], [[0]]))


@pytest.fixture(scope="module")
def data():
    means = 60 * np.exp(GROWTH * np.arange(DAYS))[:, None] * DELAYS
    counts = np.random.default_rng(0).poisson(means).ravel()
    day, delay = (np.repeat(x.ravel(), counts) for x in np.indices(means.shape))
    first, known = pd.Timestamp("2021-03-01"), day + delay < DAYS
    cases = {"date": day[known], "report_date": (day + delay)[known]}
    table = pd.DataFrame({name: first + pd.to_timedelta(x, "D") for name, x in cases.items()})
    return epibase.read(table, line_list=True)


def test_the_model_expects_the_share_that_is_in(data):
    model, priors, outbreak = MODEL._prepare(Priors(), data)
    expected = np.cumsum(DELAYS)[::-1]
    np.testing.assert_allclose(outbreak._completeness[-8:, 0], expected, rtol=0.15)
    assert "completeness" in priors.free and "still to come" in outbreak.notes[-1]
    values = {"alpha0": 2e-8, "beta": 1, "gamma": 6, "initial_infected": 500}
    late, whole = (m.simulate(values, outbreak.steps + 2, count=20).sum(0) for m in (model, MODEL))
    # The days after the data are forecast as they will end up.
    np.testing.assert_allclose((late / whole)[-10:, 0], [*expected, 1, 1], rtol=0.2)
    assert replace(MODEL, nowcast=False).observe(data)._late is None


@pytest.mark.slow
def test_r_stays_true_to_the_last_day_where_raw_counts_fall_below_one(data):
    truth = np.exp(GROWTH * 5)
    corrected, raw = (
        rt(data, generation_interval=5, delay=1, nowcast=flag, draws=100) for flag in (True, False)
    )
    latest = [x.draws[..., -7:, 0].median(["chain", "draw"]) for x in (corrected, raw)]
    np.testing.assert_allclose(latest[0], truth, rtol=0.12)
    assert latest[1][-1] < 1
    assert "still to come" in " ".join(corrected.notes) and "as_of" in " ".join(raw.notes)
