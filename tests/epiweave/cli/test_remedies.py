"""Each message's remedy is taken from the message itself and followed. All tables are made up."""

import io
import re
import shlex

import pandas as pd
import pytest

WEEKS = pd.date_range("2024-01-06", periods=6, freq="7D").strftime("%Y-%m-%d")
SLOW = ["--model", "slow", "--horizon", "1"]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(header, *rows, dates=WEEKS):
        lines = [header, *(row.format(date) for date in dates for row in rows)]
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
        return "a.csv"

    return write


def offered(message, pattern):
    """The flags that the message spells out."""
    found = re.findall(rf"{pattern}(?: '[^']+'| (?!\()[^\s,;]*[^\s,;.])?", message)
    assert found, message
    return [word for flag in found for word in shlex.split(flag)]


def forecast_of(run_cli, *arguments):
    status, _, errors = run_cli("forecast", *arguments, *SLOW, "--quiet")
    assert status == 0, errors
    made = pd.read_csv("out/forecasts.csv")
    return made[made["quantile"].isna()], errors


@pytest.mark.parametrize(
    ("header", "rows", "flag", "total"),
    [
        ("date,region,age,cases", ["{},A,00+,31", "{},A,0-14,10", "{},A,15+,20"], "--where", 31),
        ("date,region,age,cases", ["{},A,0-14,10", "{},A,15+,20", "{},A,0-99,30"], "--where", 30),
        ("date,region,age,cases", ["{},A,0-14,10", "{},A,15+,20"], "--duplicates", 30),
        (
            "date,region,Age group,sex,cases",
            [
                f"{{}},A,{age},{sex},{n * m}"
                for age, n in (("young", 1), ("old", 2), ("All ages", 3))
                for sex, m in (("f", 4), ("m", 6), ("Both sexes", 10))
            ],
            "--where",
            30,
        ),
        ("date,region,source,cases", ["{},A,lab,30", "{},A,clinic,28"], "--where", 30),
        ("date,region,edition,cases", ["{},A,2024-03-01,9", "{},A,2024-04-01,30"], "--column", 30),
        ("date,target,value", ["{},wk inc hosp,30", "{},wk inc prop,0.25"], "--target", 30),
        ("id,date,district", [], "--line-list", 2),
        ("date,sex", ["{},f", "{},f"], "--line-list", 2),
        ("date,cases", ["{},1", "{},1"], "--line-list", 2),
    ],
)
def test_repeated_rows(run_cli, table, tmp_path, header, rows, flag, total):
    file = table(header, *rows)
    if not rows:
        patients = [f"{i},{date},A" for i, date in enumerate(WEEKS.repeat(2))]
        (tmp_path / file).write_text("\n".join([header, *patients]))
    status, _, message = run_cli("read", file)
    assert status == 2
    status, out, errors = run_cli("read", file, *offered(message, flag))
    assert status == 0, errors
    assert list(pd.read_csv(io.StringIO(out))["cases"]) == [total] * len(WEEKS)


@pytest.mark.parametrize(
    ("header", "rows", "reason"),
    [
        ("date,region,age,cases", ["{},A,all,30", "{},A,old,20"], "count cases twice"),
        ("date,region,age,value", ["{},A,young,30.5", "{},A,old,20.5"], "cannot be added up"),
    ],
)
def test_a_sum_that_would_be_wrong_is_refused(run_cli, table, header, rows, reason):
    status, _, message = run_cli("read", table(header, *rows), "--duplicates", "sum")
    assert status == 2 and reason in message and "--duplicates sum" not in message
    made, _ = forecast_of(run_cli, "a.csv", *offered(message, "--where"))
    assert made["value"].item() == pytest.approx(float(rows[0].split(",")[-1]))


def test_warnings_are_printed_even_quietly_and_their_flags_work(run_cli, table):
    file = table("date,cases", "{},1", dates=pd.date_range("2024-01-01", periods=9, freq="5D").date)
    made, warning = forecast_of(run_cli, file)
    assert made["value"].item() > 3
    assert forecast_of(run_cli, file, *offered(warning, "--absent"))[0]["value"].item() <= 3
    origins = ["--first", "2024-01-15", "--last", "2024-01-15"]
    assert "--absent zero" in run_cli("backtest", file, *origins, *SLOW)[2]
    assert "--absent zero" in run_cli("scenario", file, "--pace", "2")[2]


def test_weeks_that_no_hub_takes(run_cli, table):
    sundays = pd.date_range("2024-10-06", periods=10, freq="7D").date
    hub = [table("date,cases", "{},70", dates=sundays), "--hubverse", "csv", "--team", "Lab"]
    status, _, message = run_cli("forecast", *hub, "--target", "t", *SLOW)
    assert status == 2
    made, warnings = forecast_of(run_cli, *hub, "--target", "t", *offered(message, "--dated"))
    assert made["target_date"].item() == "2024-12-21" and "--target" not in warnings
    assert "--team changed nothing" in forecast_of(run_cli, "a.csv", "--team", "Lab")[1]


@pytest.mark.parametrize(
    ("header", "rows"),
    [("date,region,cases", ["{},A,70", "{},B,<5"]), ("date,A,B", ["{},70,9", "2024-03-02,70,<5"])],
)
def test_a_flaw_in_another_region_costs_a_warning(run_cli, table, header, rows):
    assert run_cli("forecast", table(header, *rows), *SLOW)[0] == 2
    made, warning = forecast_of(run_cli, "a.csv", "--region", "A")
    assert made["value"].item() == pytest.approx(70) and "'<5'" in warning


def test_a_column_of_cases_with_an_unknown_header(run_cli, table):
    status, _, message = run_cli("forecast", table("date,region,ill", "{},A,70"), *SLOW)
    assert status == 2 and "only ill" in message and "--column cases=HEADER" in message
    made, _ = forecast_of(run_cli, "a.csv", "--column", "cases=ill")
    assert made["value"].item() == pytest.approx(70)


def test_a_report_of_shares_speaks_of_shares(run_cli, table, tmp_path):
    forecast_of(run_cli, table("date,value", "{},0.065"))
    assert "a share of 0.065 in the week" in (tmp_path / "out" / "report.html").read_text("utf-8")
