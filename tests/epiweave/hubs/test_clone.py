"""A hub's folder among the files. The hub and its teams are simulated."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiweave as ew
from epibase import QUANTILES

ORIGINS = pd.date_range("2024-11-02", periods=3, freq="7D")


def add_team(hub, name, spread, origins=ORIGINS, target="wk inc flu hosp"):
    shape = np.tile(np.exp(spread * stats.norm.ppf(QUANTILES)), (4, 1))
    values = {"US": 500 * shape, "Alabama": 300 * shape, "Montana": 200 * shape}
    made = ew.Forecast.concat(ew.Forecast.from_quantiles(name, day, values) for day in origins)
    ew.write_hubverse(made, hub / "model-output" / f"T-{name}", team="T", target=target)


def test_a_clone_gives_one_target_with_populations_and_the_edition_that_teams_had(hub):
    data = ew.read(hub)
    assert data.columns == ("cases",) and data.kind == "count" and not data.warnings
    assert data.population("Montana") == 4e6 and data.children("US") == ("Alabama", "Montana")
    assert data.until("2024-11-02").weekly().iloc[-1].notna().all()
    assert ew.read(hub, edition_lag=0).until("2024-11-02").weekly().iloc[-1].isna().all()
    assert ew.read(hub, target="wk inc flu prop ed visits").kind == "share"


def test_a_hub_without_the_standard_file_has_one_for_each_target(hub):
    series = pd.read_parquet(file := hub / "target-data" / "time-series.parquet")
    file.unlink()
    series = series[series["as_of"] == series["as_of"].max()]
    for name, (_, rows) in zip(
        ("hospital-admissions", "ed-visits-prop"), series.groupby("target"), strict=True
    ):
        rows[["target_end_date", "location", "observation"]].to_csv(
            file.with_name(f"target-{name}.csv"), index=False
        )
    file.with_name("forecast-scores.csv").write_text("model,wis\nA,1\n")
    assert ew.read(hub).weekly().min(axis=None) > 100
    assert ew.read(hub, target="wk inc flu prop ed visits").weekly().max(axis=None) < 1


def test_a_target_that_the_data_lack_is_refused(hub):
    series = pd.read_parquet(file := hub / "target-data" / "time-series.parquet")
    series[series["target"] == "wk inc flu hosp"].to_parquet(file)
    with pytest.raises(ew.InputError, match="has no target 'wk inc flu prop ed visits'"):
        ew.read(hub, target="wk inc flu prop ed visits")


def test_a_backtest_needs_only_the_folder(run_cli, validate, hub, tmp_path):
    add_team(hub, "baseline", 0.6)
    add_team(hub, "sharp", 0.07)
    add_team(hub, "rare", 0.05, ORIGINS[:1])
    add_team(hub, "other", 0.05, target="wk inc rsv hosp")
    out = tmp_path / "out"
    status, said, errors = run_cli(
        "backtest", hub, "--model", "slow", "--team", "Lab", "--out", out
    )
    assert (status, errors) == (0, "")
    scores = pd.read_csv(out / "scores.csv")
    assert set(scores["model"]) == {"slow", "T-baseline", "T-sharp", "T-rare"}
    states = scores[scores["region"] != "US"].groupby("model")["wis"].mean()
    ratio = states["T-sharp"] / states["T-baseline"]
    assert (
        f"Over 3 origins, T-sharp does best, with {ratio:.2f} times the WIS of T-baseline" in said
    )
    assert "Not ranked" in (page := (out / "report.html").read_text()) and "without US" in page
    assert json.loads((out / "run.json").read_text())["settings"]["edition_lag"] == 5
    files = sorted((out / "hubverse").iterdir())
    assert len(files) == 3 and validate(files[0], hub / "hub-config/tasks.json")["pmf"] == 12


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ([], "say --edition-lag 4"),
        (["--edition-lag", "4"], ""),
        (["--edition-lag", "4", "--history", "HISTORY"], "--history changed nothing"),
    ],
)
def test_flags_that_are_needed_or_idle_get_a_warning(run_cli, hub, tmp_path, flags, warning):
    dates = pd.date_range("2020-01-04", periods=9, freq="7D")
    pd.DataFrame({"date": dates, "region": "A", "ili": 0.5}).to_csv(tmp_path / "h.csv", index=False)
    flags = [tmp_path / "h.csv" if flag == "HISTORY" else flag for flag in flags]
    series = (hub / "target-data" / "time-series.parquet", "--target", "wk inc flu hosp")
    usual = ("--origin", "2024-11-02", "--model", "slow", "--region", "US", "--out", tmp_path / "o")
    status, _, errors = run_cli("forecast", *series, *usual, *flags)
    assert status == 0 and warning in errors and bool(errors) == bool(warning)
