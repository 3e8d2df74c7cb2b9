"""`epiweave nowcast`, on a simulated line list."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiweave as ew


@pytest.fixture
def line_list(tmp_path):
    rng = np.random.default_rng(0)
    onset = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(40, size=1500), "D")
    report = onset + pd.to_timedelta(rng.binomial(6, 0.4, 1500), "D")
    table = pd.DataFrame({"onset_date": onset, "report_date": report})
    table.to_csv(tmp_path / "cases.csv", index=False)
    return tmp_path / "cases.csv"


def test_the_command_and_python_give_the_same_files(run_cli, line_list, tmp_path):
    flags = ["--origin", "2024-02-05", "--window", 7, "--max-delay", 5, "--draws", 200, "--seed", 3]
    flags += ["--prior", "pace_scale=HalfNormal(0.1)", "--delay", "1,3,3,2,1"]
    status, said, _ = run_cli("nowcast", line_list, "--line-list", *flags, "--out", tmp_path / "a")
    assert status == 0
    made = ew.nowcast(
        ew.read(line_list, line_list=True),
        origin="2024-02-05",
        window=7,
        max_delay=5,
        draws=200,
        seed=3,
        priors={"pace_scale": "HalfNormal(0.1)"},
        delay=[1, 3, 3, 2, 1],
    )
    ew.write(made, tmp_path / "b")
    for name in ("nowcasts.csv", "delay.csv"):
        assert (tmp_path / "a" / name).read_text() == (tmp_path / "b" / name).read_text()
    known = pd.read_csv(line_list).query(
        "onset_date >= '2024-01-30' and report_date <= '2024-02-05'"
    )
    assert f"7 days to 2024-02-05, {len(known)} cases are reported so far" in said
    assert (tmp_path / "a/report.html").read_text("utf-8").count("data:image/png") == 2
    assert json.loads((tmp_path / "a/run.json").read_text())["settings"]["max_delay"] == 5


def test_a_backtest_writes_its_nowcasts_scores_and_refusals(run_cli, line_list, tmp_path):
    flags = ["--first", "2024-01-05", "--last", "2024-01-14", "--model", "chain-ladder"]
    status, said, warned = run_cli("nowcast", line_list, "--line-list", *flags, "--out", tmp_path)
    assert status == 0 and "times that of the uncorrected" in said
    assert "No nowcast on 2024-01-05" in warned
    made, refused = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("nowcasts", "failures"))
    assert (made["date"] <= made["origin"]).all()
    assert made["origin"].nunique() + len(refused) == 10
    assert set(pd.read_csv(tmp_path / "scores.csv")["model"]) == {"chain-ladder", "uncorrected"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "--delay 'Gamma(2, 0.5)'"),
        (["--delay", "1,x"], "--delay is '1,x'"),
        (["--prior", "pace_scale"], "--prior is 'pace_scale'"),
    ],
)
def test_bad_input_ends_with_one_message(run_cli, cases_file, tmp_path, flags, message):
    status, _, error = run_cli("nowcast", cases_file, *flags, "--out", tmp_path / "out")
    assert status == 2 and message in error


def test_stored_nowcasts_can_be_summarised_and_drawn():
    stored = Path(__file__).parents[1] / "stored/format-2"
    nowcaster, one, many = (
        ew.load(stored / f"{name}.epw") for name in ("nowcaster", "nowcast", "nowcast-backtest")
    )
    assert (nowcaster.window, nowcaster.priors["pace_scale"].family) == (7, "HalfNormal")
    last = one.summary().iloc[0]
    assert last["reported"] < last["median"] == one.draws[:, -1].median()
    assert many.summary()["relative_wis"].iloc[0] < 0.5
    assert one.plot("delay").axes[0].has_data() and many.plot().axes[0].has_data()
