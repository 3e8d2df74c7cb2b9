"""Several targets in one submission, their units, and the week before. The hub is simulated."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiweave as ew
from epibase import QUANTILES

COUNTS, SHARES = "wk inc flu hosp", "wk inc flu prop ed visits"
QUICK = ("--model", "slow", "--team", "Lab")


def change_tasks(hub, change):
    tasks = json.loads((file := hub / "hub-config/tasks.json").read_text())
    change(tasks["rounds"][0]["model_tasks"])
    file.write_text(json.dumps(tasks))


def change_series(hub, change):
    file = hub / "target-data" / "time-series.parquet"
    change(pd.read_parquet(file)).to_parquet(file)


def sample_shares_too(entries):
    sample = entries[1]["output_type"]["sample"]
    entries[2]["output_type"]["sample"] = sample | {"value": {"type": "double"}}


def submission(folder):
    (path,) = (folder / "hubverse").iterdir()
    table = pd.read_csv(path, dtype=str) if path.suffix == ".csv" else pd.read_parquet(path)
    return path, table


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_one_run_or_two_make_the_same_file_of_both_targets(run_cli, validate, hub, tmp_path, kind):
    change_tasks(hub, sample_shares_too)
    usual, once, twice = (hub, *QUICK, "--hubverse", kind), tmp_path / "once", tmp_path / "twice"
    status, _, errors = run_cli(
        "forecast", *usual, "--target", COUNTS, "--target", SHARES, "--out", once
    )
    assert (status, errors) == (0, "")
    path, table = submission(once)
    # Three places, in the origin's week and four more; the categories lack the first.
    counts = {"quantile": 2 * 15, "sample": 2 * 15, "pmf": 12}
    assert validate(path, hub / "hub-config/tasks.json") == counts
    shares = pd.read_csv(once / "target-wk-inc-flu-prop-ed-visits" / "forecasts.csv")
    assert shares["value"].max() < 1 < pd.read_csv(once / "forecasts.csv")["value"].min()

    for target in (COUNTS, SHARES):
        _, said, errors = run_cli("forecast", *usual, "--target", target, "--out", twice)
    assert f"rows of {COUNTS!r} are kept" in said and not errors
    pd.testing.assert_frame_equal(submission(twice)[1], table)


def test_a_second_run_says_which_rows_it_drops(run_cli, hub, tmp_path):
    for flags in ([], ["--region", "US"]):
        _, _, errors = run_cli("forecast", hub, *QUICK, *flags, "--quiet", "--out", tmp_path / "o")
    assert "for the location 01, 30, which this forecast lacks" in errors
    assert set(submission(tmp_path / "o")[1]["location"]) == {"US"}


def test_python_adds_a_target_to_the_file_too(validate, hub, tmp_path):
    for target in (COUNTS, SHARES, COUNTS):
        made = ew.Slow().fit(ew.read(hub, target=target)).forecast()
        (path,) = ew.write_hubverse(made, tmp_path, team="Lab", target=target, hub=hub)
    assert validate(path, hub / "hub-config/tasks.json")["quantile"] == 2 * 15
    path.write_text("something,else\n1,2\n")
    with pytest.warns(UserWarning, match="none of its rows kept"):
        ew.write_hubverse(made, tmp_path, team="Lab", target=COUNTS, hub=hub)


def test_a_target_that_is_a_week_late_joins_the_same_round(run_cli, validate, hub, tmp_path):
    change_series(hub, lambda t: t[(t["target"] == COUNTS) | (t["target_end_date"] < "2024-12-28")])
    run_cli(
        "forecast", hub, *QUICK, "--target", SHARES, "--target", COUNTS, "--out", tmp_path / "o"
    )
    path, table = submission(tmp_path / "o")
    assert path.name.startswith("2025-01-04")
    assert validate(path, hub / "hub-config/tasks.json")["quantile"] == 2 * 15
    unreported = table.query("target == @SHARES and horizon == '-1' and location == '01'")
    assert unreported["value"].nunique() > 15


def test_repeating_the_flag_drops_no_target_elsewhere(run_cli, hub, cases_file, tmp_path):
    both = ("--target", COUNTS, "--target", "wk inc rsv hosp")
    assert "Give --target once" in run_cli("read", hub, *both)[2]
    flags = (*QUICK, "--hubverse", "csv", "--out", tmp_path / "out")
    status, _, errors = run_cli("forecast", cases_file, *both, *flags)
    assert status == 2 and "are the same" in errors


@pytest.mark.parametrize("with_hub", [True, False])
@pytest.mark.parametrize(("data", "target"), [(COUNTS, SHARES), (SHARES, COUNTS)])
def test_a_forecast_in_another_unit_is_refused(hub, tmp_path, data, target, with_hub):
    # The COVID-19 hub's task file has no upper bound that would catch it.
    change_tasks(hub, lambda entries: entries[2]["output_type"]["quantile"]["value"].pop("maximum"))
    made = ew.Slow().fit(ew.read(hub, target=data)).forecast()
    where = {"team": "Lab", "target": target, "hub": hub if with_hub else None}
    for forecast in (made, replace(made, observed=None)):
        with pytest.raises(ew.InputError, match=f"The target '{target}' takes"):
            ew.write_hubverse(forecast, tmp_path / "out", **where)
    assert not (tmp_path / "out").exists()


def test_percentages_under_a_proportions_name_are_refused_before_the_work(run_cli, hub, tmp_path):
    change_series(hub, lambda t: t.assign(observation=100 * t["observation"]))
    status, _, errors = run_cli(
        "forecast", hub, *QUICK, "--target", SHARES, "--out", tmp_path / "o"
    )
    assert status == 2 and "takes proportions from 0 to 1" in errors
    assert not (tmp_path / "o").exists()


def first_reported_at_four_fifths(table):
    fresh = (table["as_of"] - table["target_end_date"]).dt.days < 7
    share = np.random.default_rng(0).normal(0.8, 0.02, len(table))
    scaled = table["observation"] * np.where(fresh, share, 1)
    return table.assign(observation=scaled.where(table["target"] != COUNTS, scaled.round()))


def test_horizon_minus_one_is_the_nowcast_of_the_last_week(run_cli, hub, tmp_path):
    change_series(hub, first_reported_at_four_fifths)
    run_cli("forecast", hub, *QUICK, "--origin", "2024-12-14", "--out", tmp_path / "out")
    rows = submission(tmp_path / "out")[1].query("location == '01' and output_type != 'pmf'")
    rows = rows.astype({"value": float, "horizon": int})
    assert set(rows.query("horizon == -1")["target_end_date"]) == {"2024-12-14"}
    by_kind = rows.pivot(index=["output_type", "output_type_id"], columns="horizon", values="value")
    reported = ew.read(hub).until("2024-12-14").weekly()["Alabama"].iloc[-1]
    found = by_kind[-1]["quantile"][["0.025", "0.5", "0.975"]]
    np.testing.assert_allclose(found, reported / np.array([0.84, 0.8, 0.76]), rtol=0.04)
    assert by_kind.loc["sample"].corr("spearman").loc[-1, 0] > 0


def test_without_editions_no_nowcast_is_made_up(run_cli, validate, hub, tmp_path):
    change_series(hub, lambda t: t[t["as_of"] == t["as_of"].max()].drop(columns="as_of"))
    _, said, _ = run_cli("forecast", hub, *QUICK, "--out", tmp_path / "out")
    assert validate(submission(tmp_path / "out")[0], hub / "hub-config/tasks.json")["sample"] == 12
    assert "lacks horizon -1" in said


def test_a_backtest_scores_the_paths_and_categories_that_it_writes(run_cli, hub, tmp_path):
    out, origins = tmp_path / "out", ("--first", "2024-11-16", "--last", "2024-11-16")
    both = ("--target", COUNTS, "--target", SHARES)
    assert run_cli("backtest", hub, *QUICK, *origins, *both, "--out", out)[0] == 0
    rows = submission(out)[1].query("location == '01' and target != @SHARES")
    rows = rows.astype({"value": float, "horizon": int})
    truth = ew.read(hub).weekly()["Alabama"]["2024-11-16":].to_numpy()[:5]
    found = pd.read_csv(out / "submission_scores.csv").query("region == 'Alabama'")
    found = found.fillna({"horizon": -9}).set_index(["score", "horizon"])["value"]

    samples = rows.query("output_type == 'sample' and horizon >= 0")
    paths = samples.pivot(index="output_type_id", columns="horizon", values="value").to_numpy()
    apart = np.mean([np.linalg.norm(a - b) for a in paths for b in paths])
    missed = np.linalg.norm(paths - truth[1:], axis=1).mean()
    assert found["energy", -9] == pytest.approx(missed - apart / 2)

    # For five million people, the first week is stable within 15 and large from 85.
    change = truth[1] - truth[0]
    happened = np.array([change <= -85, change <= -15, change < 15, change < 85, True])
    chances = rows.query("output_type == 'pmf' and horizon == 0")["value"].cumsum()
    assert found["rps", 1] == pytest.approx(((chances - happened) ** 2).sum())
    assert found["wis", 0] == 0


def test_paths_are_as_tied_as_the_model_learned_even_without_its_draws(hub, tmp_path):
    values = np.tile(stats.norm.ppf(QUANTILES, 3000, 300), (4, 1))
    made = ew.Forecast.from_quantiles("m", "2024-12-28", {"Alabama": values})
    learned = made.table[["model", "origin"]].head(1).assign(together=0.3, drift=0.01)
    made = replace(made, details={"dependence": learned})
    (path,) = ew.write_hubverse(made, tmp_path, team="Lab", target=COUNTS, hub=hub)
    samples = pd.read_csv(path).query("output_type == 'sample'")
    paths = samples.pivot(index="output_type_id", columns="horizon", values="value")
    assert paths.corr().loc[0, 3] > 0.9
