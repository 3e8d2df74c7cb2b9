"""A hub's other target as a history and as a leading signal. All series are simulated."""

import json

import numpy as np
import pandas as pd
import pytest

import epiweave as ew
from epibase._baselines import Seasons
from epibase._baselines.seasons import model as seasons
from epibase.scores import score
from epiweave._ensemble import hindcast
from epiweave._ensemble.leading import jumps_in_ratio

COUNTS, SHARES = "wk inc flu hosp", "wk inc flu prop ed visits"
WEEKS = pd.date_range("2022-01-01", "2024-12-28", freq="7D", name="target_end_date")
PLACES = pd.Index(["01", "02", "04", "05", "06", "08", "09", "10", "12", "13"], name="location")
ORIGIN, LAG = pd.Timestamp("2024-11-23"), pd.Timedelta(days=4)


def time_series(related=True):
    """Admissions since 2024 that follow the share of visits by a week, or else another walk."""
    rng = np.random.default_rng(0)
    shape = (len(WEEKS) + 1, len(PLACES))
    one, other = (rng.normal(0, 0.1, shape).cumsum(axis=0) for _ in range(2))
    wide = {
        COUNTS: pd.DataFrame(np.round(3000 * np.exp(one[:-1])), WEEKS, PLACES)["2024-03":],
        SHARES: pd.DataFrame(0.002 * np.exp((one if related else other)[1:]), WEEKS, PLACES),
    }
    final = pd.concat({k: x.stack() for k, x in wide.items()}, names=["target"])
    final = final.rename("observation").reset_index()
    editions = (final[final[WEEKS.name] <= day].assign(as_of=day + LAG) for day in WEEKS[-12:])
    return pd.concat(editions, ignore_index=True)


def forecast(data, *members, origins=8):
    hindcast._REMEMBERED.clear()
    seasons._REMEMBERED.clear()
    return ew.Ensemble(members, origins=origins).fit(data.until(ORIGIN)).forecast()


def test_it_is_a_history_unasked_and_a_flag_turns_it_off(run_cli, hub, tmp_path):
    time_series().to_parquet(file := hub / "target-data" / "time-series.parquet")
    small = Seasons(networks=1, steps=5)
    for data in (ew.read(hub), ew.read(file, target=COUNTS)):
        assert f"{SHARES!r} serves as a history" in " ".join(data.notes) and not data.warnings
        assert len(small.fit(data).forecast().summary()) == 4 * len(PLACES)
    with pytest.raises(ew.InputError, match="Give one with --history"):
        small.fit(ew.read(hub, other_targets=False))

    for flags, count in (([], 1), (["--no-other-targets"], 0)):
        _, said, errors = run_cli(
            "forecast", hub, "--model", "slow", *flags, "--out", tmp_path / "o"
        )
        settings = json.loads((tmp_path / "o" / "run.json").read_text())["settings"]
        assert len(settings["history"]) == said.count("serves as a history") == count
        assert not errors


def test_a_hub_with_a_file_for_each_target_has_it_too(hub):
    (hub / "target-data" / "time-series.parquet").unlink()
    for name, (_, rows) in zip(("hosp", "ed-prop"), time_series().groupby("target"), strict=True):
        rows.drop(columns="target").to_csv(hub / "target-data" / f"{name}.csv", index=False)
    assert "10 regions, from 2022-01-01" in " ".join(ew.read(hub).notes)
    assert "10 regions, from 2024-03-02" in " ".join(ew.read(hub, target=SHARES).notes)


def test_old_weeks_that_a_later_edition_fills_in_are_learned_from():
    table = time_series()
    first = table[(table["as_of"] == table["as_of"].min()) & (table[WEEKS.name] > "2024-09")]
    table = pd.concat([first.assign(as_of=first["as_of"] - LAG), table])
    data = ew.read(table, target=COUNTS)
    assert len(Seasons(networks=1, steps=5).fit(data).forecast().summary()) == 4 * len(PLACES)


def test_a_flaw_in_it_is_a_warning_and_no_refusal():
    table = time_series()
    table.loc[table["target"] == SHARES, "observation"] *= -1
    assert f"{SHARES!r} cannot serve as a history" in ew.read(table, target=COUNTS).warnings[-1]


@pytest.mark.parametrize("target", [COUNTS, SHARES])
def test_no_later_edition_of_any_target_changes_a_forecast(hub, target):
    def made(table):
        table.to_parquet(hub / "target-data" / "time-series.parquet")
        members = (Seasons(networks=1, steps=10), ew.DampedTrend())
        return forecast(ew.read(hub, target=target), *members, origins=5)

    def restated(table, rows):
        factors = np.random.default_rng(1).integers(1, 4, len(table))
        return table.assign(observation=table["observation"] * np.where(rows, factors, 1))

    honest = time_series()
    first, later = made(honest), honest["as_of"] > ORIGIN + LAG
    newcomer = honest[later & (honest["location"] == "01")].assign(location="56")
    second = made(pd.concat([restated(honest, later), newcomer]))
    pd.testing.assert_frame_equal(second.table, first.table, check_exact=True)
    pd.testing.assert_frame_equal(second.details["last_week"], first.details["last_week"])
    # The same change to an edition of the other target that was known does show.
    known = ~later & (honest["target"] != target)
    assert not made(restated(honest, known)).table.equals(first.table)


def test_a_target_that_was_first_published_after_the_origin_is_not_used():
    table = time_series()
    table = table[(table["target"] == COUNTS) | (table["as_of"] > ORIGIN + LAG)]
    members = (Seasons(networks=1, steps=10), ew.DampedTrend())
    with_it, without = (
        forecast(ew.read(table, target=COUNTS, edition_lag=4, other_targets=x), *members, origins=5)
        for x in (True, False)
    )
    pd.testing.assert_frame_equal(with_it.table, without.table, check_exact=True)


def test_a_failed_report_of_zero_is_not_followed():
    weekly = pd.DataFrame(100.0, WEEKS, ["sound", "failed"])
    signal = weekly / 1e4
    signal.iloc[-1] = [0.012, 0]
    sound, failed = jumps_in_ratio(weekly, [signal])
    np.testing.assert_allclose(sound, np.log(1.2), rtol=0.05)
    assert np.isnan(failed).all()


def test_its_latest_weeks_are_followed_only_if_they_lead():
    def first_week(related, other_targets):
        table = time_series(related)
        data = ew.read(table, target=COUNTS, edition_lag=4, other_targets=other_targets)
        made = forecast(data, ew.Slow(), origins=6)
        scores = score(made, data)
        return scores["log_wis"][scores["horizon"] == 1].mean(), " ".join(made.notes)

    (led, notes), (alone, _) = first_week(True, True), first_week(True, False)
    assert led < 0.75 * alone and "The latest weeks of" in notes
    assert first_week(False, True)[0] == alone
