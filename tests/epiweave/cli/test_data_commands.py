"""`epiweave read`, `epiweave fetch`, and the flags that every command shares."""

import functools
import http.server
import sys
import threading

import pytest

from epiweave._cli.app import main
from epiweave._cli.reading import Reading


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["epiweave", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_read_prints_new_counts_and_notes_apart(run, tmp_path):
    (tmp_path / "a.csv").write_text(
        "date,region,cumulative_cases,remark\n"
        "2020-01-01,=A,2,x\n2020-01-02,=A,1,\n2020-01-01,B,7,\n"
    )
    status, out, err = run("read", "a.csv", "--region", "=a")
    assert (status, out) == (0, "date,region,cases\n2020-01-01,'=A,2\n2020-01-02,'=A,-1\n")
    assert "'remark'" in err
    (tmp_path / "again.csv").write_text(out)
    assert run("read", "again.csv")[1] == out


def test_flags_settle_an_ambiguous_file(run, tmp_path):
    text = "день,больные\n01/03/2020,1.000\n02/03/2020,3.000\n02/03/2020,2.000\n"
    (tmp_path / "a.csv").write_text(text, "cp1251")
    flags = ["--column", "cases=больные", "--region-name", "Тула", "--cumulative"]
    for flag, value in (
        ("--encoding", "cp1251"),
        ("--date-order", "dmy"),
        ("--decimal", ","),
        ("--duplicates", "sum"),
    ):
        status, out, err = run("read", "a.csv", *flags)
        assert (status, out) == (2, "")
        assert flag in err and err.count("\n") == 1
        flags += [flag, value]
    assert run("read", "a.csv", *flags, "--population", "9e4")[1] == (
        "date,region,cases,population\n2020-03-01,Тула,1000,90000\n2020-03-02,Тула,4000,90000\n"
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--region", "Albrta"], "Did you mean 'Alberta'"),
        (["--column", "cases"], "NAME=HEADER"),
        (["--date-order", "day"], "Unknown date order"),
        (["--encoding", "klingon"], "Unknown encoding"),
        (["--population", "0"], "at least 1"),
        (["missing.csv"], "no file or folder"),
    ],
)
def test_bad_flags_end_with_one_message(run, tmp_path, flags, message):
    (tmp_path / "a.csv").write_text("date,region,cases\n2020-01-01,Alberta,2\n")
    status, _, err = run("read", "a.csv", *flags)
    assert status == 2 and message in err


def test_forecasts_among_the_files_are_set_apart(tmp_path):
    (tmp_path / "cases.csv").write_text("date,region,cases\n2020-08-01,ohio,2\n")
    (tmp_path / "2020-08-08-A-b.csv").write_text(
        "reference_date,horizon,location,output_type,output_type_id,value\n"
        "2020-08-08,0,39,quantile,0.5,3\n2020-08-08,-1,39,quantile,0.5,2\n"
    )
    data, forecasts = Reading().read_with_forecasts([tmp_path])
    assert data.targets == ("ohio",)
    assert forecasts.table[["model", "region", "origin", "horizon"]].to_numpy().tolist() == [
        ["A-b", "ohio", data.origin, 1]
    ]
    assert any("holds forecasts" in note for note in Reading().read([tmp_path]).notes)


def test_flags_reach_region_and_distance_files(tmp_path):
    (tmp_path / "regions.csv").write_text("region,x,y,herd\nA,0,0,1.500\n")
    (tmp_path / "distances.csv").write_text("from;to;km\nA;B;1.500\n")
    reading = Reading(column=["population=herd"], decimal=",")
    assert reading.read_regions(tmp_path / "regions.csv").loc["A", "population"] == 1500
    assert reading.read_distances(tmp_path / "distances.csv").loc["B", "A"] == 1500


def test_fetch_fills_the_data_folder_and_gives_credit(run, tmp_path, monkeypatch):
    (tmp_path / "mirror" / "nyt").mkdir(parents=True)
    (tmp_path / "mirror" / "nyt" / "us-states.csv").write_text(
        "date,state,cases\n2020-03-01,Ohio,1\n"
    )
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("EPIWEAVE_DATA", "data")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory="mirror")
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        status, out, _ = run("fetch", "nyt", "--mirror", f"http://127.0.0.1:{server.server_port}")
    assert status == 0 and "The New York Times" in out
    assert (
        tmp_path / "data" / "nyt" / "us-states.csv"
    ).read_text() == "date,state,cases\n2020-03-01,Ohio,1\n"
