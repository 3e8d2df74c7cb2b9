"""The chain ladder, as forecasts, fits and R(t) use it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase._nowcast import ladder, revisions
from epibase._nowcast.extent import triangle_of

SHARES = np.array([0.5, 0.25, 0.15, 0.1])


def test_with_equal_weights_it_is_the_classical_chain_ladder(editions, monkeypatch):
    monkeypatch.setitem(ladder._MEMORY, 7, np.inf)
    cells = np.random.default_rng(0).integers(10, 500, (12, 4))
    triangle = triangle_of(epibase.read(editions(cells, 7)))
    totals = cells.cumsum(axis=1)
    links = [totals[: 11 - d, d + 1].sum() / totals[: 11 - d, d].sum() for d in range(3)]
    found = ladder.project(triangle, np.array([11])).completeness[0, :3, 0]
    np.testing.assert_allclose(found, [1 / np.prod(links[d:]) for d in range(3)])


def test_steady_growth_is_recovered_to_the_last_day_through_weekday_effects(additions):
    rng, day = np.random.default_rng(0), np.arange(70)
    # Half of what falls due on a Saturday or a Sunday is reported on the Monday.
    cells = np.zeros((70, 16))
    for delay, share in enumerate(np.diff(1 - 0.7 ** np.arange(15))):
        weekday, due = (day + delay) % 7, 300 * np.exp(0.04 * day) * share
        cells[day, delay] += due / 2
        cells[day, delay + np.where(weekday > 4, 7 - weekday, 0)] += due / 2
    cells = rng.poisson(cells)
    data = epibase.read(additions(cells))
    for last in (64, 67, 69):
        found = revisions(data.until(pd.Timestamp("2024-01-01") + pd.Timedelta(days=last)))
        truth = cells[last - 6 : last + 1].sum(axis=1)
        assert found.reported[-1, 0] < 0.35 * truth[-1]
        np.testing.assert_allclose(np.median(found.final[:, -7:, 0], axis=0), truth, rtol=0.08)
        corrected = found.reported[-7:, 0] / found.completeness[:, -7:, 0].mean(axis=0)
        np.testing.assert_allclose(corrected, truth, rtol=0.12)


def test_intervals_cover_simulated_totals_and_their_sums(editions):
    inside = []
    for seed in range(25):
        rng = np.random.default_rng(seed)
        means = rng.lognormal(5, 0.7, 6) * rng.dirichlet(30 * SHARES, (30, 6)).swapaxes(1, 2)
        cells = rng.poisson(means)
        final = revisions(epibase.read(editions(cells, 7, 4)), seed=seed).final
        truth = cells[-3:].sum(axis=1)
        for drawn, value in ((final[:, -1], truth[-1]), (final.sum(axis=1), truth.sum(axis=0))):
            inside.append(np.abs((drawn < value).mean(axis=0) - 0.5))
    assert 0.4 < np.mean(np.array(inside) < 0.25) < 0.65
    assert 0.86 < np.mean(np.array(inside) < 0.45) < 0.98


def test_regions_keep_their_own_backfill_and_a_small_one_borrows(editions):
    cells = np.zeros((30, 2, 3), int)
    cells[...] = np.array([[900, 100], [1100, -100], [0, 0]]).T
    cells[-1, 0, 2] = 1
    found = revisions(epibase.read(editions(cells, 7, 4)))
    complete = np.median(found.completeness[:, -1], axis=0)
    np.testing.assert_allclose(complete, [0.9, 1.1, 1.0], atol=0.02)
    np.testing.assert_allclose(np.median(found.final[:, -1, :2], axis=0), 1000, rtol=0.02)


def test_rates_do_not_depend_on_their_unit_and_shares_keep_their_bound(editions):
    cells = np.random.default_rng(0).dirichlet(20 * SHARES, 25) * 0.99

    def final(unit, kind):
        return revisions(epibase.read(editions(cells * unit, 7), kind=kind)).final

    np.testing.assert_allclose(final(1000, "rate"), 1000 * final(1, "rate"), rtol=1e-5)
    assert final(1, "share").max() == 1 < final(1, "rate").max()


def test_an_edition_after_the_origin_is_measured_by_its_own_date(editions):
    cells = np.tile([600, 300, 100], (20, 1))
    data = epibase.read(editions(cells, 7, 4))
    found = revisions(replace(data, _cut=data.origin))
    assert found.dates[-1] == data.origin
    assert np.median(found.completeness[:, -1]) == pytest.approx(0.6, abs=0.01)
    assert "for 18 days" in found.note and "60%" in found.note


def test_a_pause_in_the_editions_forgets_nothing(editions):
    rows = editions(np.tile([600, 300, 100], (50, 1)), 7, 4)
    days = rows["as_of"].unique()
    found = revisions(epibase.read(rows[~rows["as_of"].isin(np.sort(days)[20:-1])]))
    np.testing.assert_allclose(np.median(found.final[..., 0], axis=0), 1000, rtol=0.01)


def test_with_nothing_to_learn_there_is_no_nowcast_and_no_error(editions):
    rows = editions(np.tile([600, 300, 100], (20, 1)), 7)
    unrevised = editions(np.tile([600, 0, 0], (20, 1)), 7)
    monthly = rows.assign(
        date=pd.Timestamp("2020-01-31")
        + rows["date"].rank(method="dense").map(lambda n: pd.offsets.MonthEnd(int(n)))
    )
    assert revisions(epibase.read(rows)) is not None
    assert revisions(epibase.example()) is None
    for table in (unrevised, rows[rows["as_of"] > "2024-04-25"], monthly):
        assert revisions(epibase.read(table, cumulative=False)) is None


def test_the_note_owns_up_to_a_triangle_that_shows_only_part_of_the_delay(editions):
    found = revisions(epibase.read(editions(np.full((9, 20), 50)), cumulative=False))
    assert "at least 8 days" in found.note
