"""Fetching, from a server on loopback that holds made-up files in the publishers' layouts."""

import email.utils
import gzip
import http.server
import io
import os
import socket
import threading
import zipfile
from types import SimpleNamespace

import pytest

import epibase
from epibase import InputError
from epibase._io.fetch import data_folder

NYT = b"date,state,fips,cases,deaths\n2020-01-22,Ohio,39,1,0\n"
GLOBAL = "Province/State,Country/Region,Lat,Long,1/22/20,1/23/20\n,US,0,0,1,{}\n"
COUNTIES = "UID,Admin2,Province_State,Country_Region,1/22/20,1/23/20\n1,Lake,Ohio,US,0,2\n"
POLICY = (
    "CountryName,CountryCode,RegionName,Date,C1M_School.closing\nUnited States,USA,{},20200123,3\n"
)
MOBILITY = (
    "country_region_code,country_region,sub_region_1,sub_region_2,metro_area,date,"
    "parks_percent_change_from_baseline\n"
    "US,United States,,,,{0},-4\nUS,United States,Ohio,Lake County,,{0},9\n"
)
HUBEI = (
    "报道时间,省份,城市,新增确诊\n2020年1月11日,湖北,武汉市,41\n2020年1月25日,湖北,武汉市,5\n"
    "2020年1月25日,湖北,武汉市,2\n不详,广东,深圳市,很多\n2020年4月1日,湖北,境外输入-英国,1\n"
)


JSON = b'{"message": "API rate limit exceeded"}'


def zipped(text):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        archive.writestr("2020_US_Region_Mobility_Report.csv", text)
    return packed.getvalue()


def published():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for day in ("2020-01-23", "2021-01-01"):
            archive.writestr(f"{day[:4]}_US_Region_Mobility_Report.csv", MOBILITY.format(day))
    series = "/jhu/time_series_covid19_{}.csv".format
    texts = {
        "/jhu/UID_ISO_FIPS_LookUp_Table.csv": "UID,iso2,iso3,Admin2,Province_State,"
        "Country_Region,Population\n840,US,USA,,,US,300\n",
        series("confirmed_global"): GLOBAL.format(9),
        series("deaths_global"): GLOBAL.format(2),
        series("recovered_global"): GLOBAL.format(4),
        series("confirmed_US"): COUNTIES,
        series("deaths_US"): COUNTIES,
        "/oxcgrt/OxCGRT_compact_national_v1.csv": POLICY.format(""),
        "/oxcgrt/OxCGRT_compact_subnational_v1.csv": POLICY.format("Ohio"),
        "/owid/vaccinations.csv": "location,iso_code,date,total_vaccinations,people_vaccinated\n"
        "United States,USA,2020-01-23,7,6\nWorld,OWID_WRL,2020-01-23,8,7\n",
    }
    return {name: text.encode() for name, text in texts.items()} | {
        "/google/Region_Mobility_Report_CSVs.zip": packed.getvalue(),
        "/nyt/us-states.csv": NYT,
        "/hubei/data.csv": HUBEI.encode("gb18030"),
    }


class Handler(http.server.BaseHTTPRequestHandler):
    """A fault is "cut", "gzip", another body, a status, or a status with its Retry-After."""

    def do_GET(self):
        self.server.asked.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        fault, pause = fault if isinstance(fault, tuple) else (fault, None)
        body = fault if isinstance(fault, bytes) else published()[self.path]
        self.send_response(fault if isinstance(fault, int) else 200)
        if fault == "gzip":
            body = gzip.compress(body)
            self.send_header("Content-Encoding", "gzip")
        if pause:
            self.send_header("Retry-After", pause)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:20] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _direct(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")


@pytest.fixture(autouse=True)
def pauses(monkeypatch):
    """The seconds that `fetch` would have slept."""
    asked = []
    monkeypatch.setattr("epibase._io.download.time", SimpleNamespace(sleep=asked.append))
    return asked


@pytest.fixture
def server():
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as running:
        running.asked, running.faults = [], []
        running.address = f"http://127.0.0.1:{running.server_port}"
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.shutdown()


def test_the_fetched_folder_reads_as_the_studies_need(server, tmp_path):
    seen = []
    folder = epibase.fetch(
        folder=tmp_path, mirror=server.address, progress=lambda *x: seen.append(x)
    )
    assert ("us-states.csv", len(NYT), len(NYT)) in seen
    data = epibase.read(*(folder / name for name in ("jhu", "oxcgrt", "google", "owid", "nyt")))
    day = data.to_frame().set_index(["region", "date"]).loc["US", "2020-01-23"]
    assert day.to_dict() == {
        "cases": 8, "deaths": 1, "recovered": 3, "people_vaccinated": 6, "C1": 3, "M3": -4,
        "population": 300,
    }  # fmt: skip
    assert data.daily("M3").loc["2021-01-01", "US"] == -4
    assert data.children("US") == ("Ohio",)
    hubei = epibase.read(folder / "hubei")
    assert hubei.daily()["Wuhan"].loc[["2020-01-10", "2020-01-24"]].tolist() == [41, 7]
    assert hubei.daily().sum().sum() == 48
    assert len(epibase.read_regions(folder / "hubei" / "hubei_cities.csv")) == 17


def test_nothing_is_downloaded_twice(server, tmp_path, caplog):
    for _ in range(2):
        epibase.fetch(folder=tmp_path, mirror=server.address)
    assert sorted(server.asked) == sorted(published())
    assert not caplog.text


def test_a_failed_download_is_tried_again(server, tmp_path):
    server.faults += [503, "cut"]
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert [path.read_bytes() for path in (tmp_path / "nyt").iterdir()] == [NYT]


@pytest.mark.parametrize(
    ("fault", "message", "tries"),
    [
        ("cut", "connection broke", 3),
        (503, "answered 503", 3),
        (404, "answered 404.*--mirror", 1),
        ((404, "5"), "answered 404", 1),
        (403, "answered 403", 1),
        (206, "answered 206", 1),
        ((429, "3600"), "Try again in 60 minutes", 1),
    ],
)
def test_a_failure_leaves_no_file(server, tmp_path, pauses, fault, message, tries):
    server.faults += [fault] * 3
    with pytest.raises(InputError, match=message):
        epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert (len(server.asked), len(pauses)) == (tries, tries - 1)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("fault", "seconds"), [((429, "17"), 17), ((403, "60"), 60), ((503, "soon"), 1)]
)
def test_the_pause_that_the_server_asks_for_is_kept(server, tmp_path, pauses, fault, seconds):
    server.faults.append(fault)
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert pauses == [seconds]


def test_the_pause_may_be_given_as_a_date(server, tmp_path, pauses, monkeypatch):
    now = 1_700_000_000
    monkeypatch.setattr("urllib3.util.retry.time", SimpleNamespace(time=lambda: now))
    server.faults.append((503, email.utils.formatdate(now + 100, usegmt=True)))
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert pauses == [100]


@pytest.mark.parametrize(
    ("source", "body", "message"),
    [
        ("nyt", JSON, "JSON message.*rate limit"),
        ("nyt", b"\xef\xbb\xbf\n<html>\nSign in</html>", "web page.*sign in"),
        ("nyt", b"", "empty"),
        ("nyt", b"version https://git-lfs.github.com/spec/v1\nsize 1\n", "LFS pointer"),
        ("nyt", b"Too many requests\n", "single line.*Too many"),
        ("nyt", b"Error 1020\nAccess denied\n", "lacks the columns date, state, cases"),
        ("nyt", GLOBAL.format(1).encode(), "lacks the columns"),
        ("nyt", bytes(range(256)), "lacks the columns"),
        ("nyt", NYT + b"2020-01-23,Oh", "breaks off"),
        ("google", zipped(MOBILITY)[:-30], "broken zip"),
        ("google", zipped(MOBILITY * 999 + "end").replace(b"end", b"and"), "broken zip"),
        ("google", zipped(NYT), "no table has the columns"),
        ("hubei", JSON, "JSON message"),
        ("hubei", NYT, "did not send The Paper's list"),
        ("hubei", HUBEI.replace("武汉", "深圳").encode("gb18030"), "no city of Hubei"),
    ],
    ids=lambda value: "" if isinstance(value, bytes) else None,
)
def test_what_is_not_the_data_is_not_kept(server, tmp_path, source, body, message):
    server.faults.append(body)
    with pytest.raises(InputError, match=message):
        epibase.fetch(source, folder=tmp_path, mirror=server.address)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    epibase.fetch(source, folder=tmp_path, mirror=server.address)


@pytest.mark.parametrize(
    "body", [NYT.rstrip(), b"\xef\xbb\xbf" + NYT.replace(b"\n", b"\r\n"), b'"date"' + NYT[4:]]
)
def test_a_sound_table_is_kept_however_it_is_spelled(server, tmp_path, body):
    server.faults.append(body)
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert (tmp_path / "nyt" / "us-states.csv").read_bytes() == body


def test_a_compressed_answer_is_unpacked_and_held_to_the_limit(server, tmp_path, monkeypatch):
    server.faults += ["gzip"] * 2
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert (tmp_path / "nyt" / "us-states.csv").read_bytes() == NYT
    monkeypatch.setattr("epibase._core.limits.MAX_FILE_BYTES", len(NYT) - 1)
    with pytest.raises(InputError, match="more than the limit"):
        epibase.fetch("nyt", folder=tmp_path / "other", mirror=server.address)


def test_an_error_page_that_was_kept_earlier_is_replaced(server, tmp_path, caplog):
    (tmp_path / "nyt").mkdir()
    (tmp_path / "nyt" / "us-states.csv").write_bytes(JSON)
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert (tmp_path / "nyt" / "us-states.csv").read_bytes() == NYT
    assert "us-states.csv is a JSON message" in caplog.text


def test_a_table_of_the_users_own_is_questioned_but_never_replaced(server, tmp_path, caplog):
    own = tmp_path / "nyt" / "us-states.csv"
    own.parent.mkdir()
    own.write_bytes(NYT.replace(b",", b";"))
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert not server.asked and "delete it to fetch it again" in caplog.text
    own.unlink()
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert own.read_bytes() == NYT


@pytest.mark.parametrize(("umask", "mode"), [(0o022, 0o644), (0o007, 0o660)])
def test_files_get_the_permissions_of_any_new_file(server, tmp_path, umask, mode):
    before = os.umask(umask)
    try:
        epibase.fetch("nyt", "hubei", folder=tmp_path, mirror=server.address)
    finally:
        os.umask(before)
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.csv")} == {mode}


def test_offline(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match=r"offline.*put the file in"):
            epibase.fetch(
                "nyt", folder=tmp_path, mirror=f"http://127.0.0.1:{closed.getsockname()[1]}"
            )


def test_bad_requests_are_refused_before_any_download(server, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'oxcgrt'"):
        epibase.fetch("nyt", "oxgrt", folder=tmp_path, mirror=server.address)
    with pytest.raises(InputError, match="Check the address"):
        epibase.fetch("nyt", folder=tmp_path, mirror="http://127.0.0.1:port")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--data"):
        epibase.fetch("nyt", folder=tmp_path / "file", mirror=server.address)
    assert not server.asked


def test_the_data_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("EPIWEAVE_DATA", str(tmp_path))
    assert (data_folder(None), data_folder(tmp_path / "x")) == (tmp_path, tmp_path / "x")
    monkeypatch.delenv("EPIWEAVE_DATA")
    assert "epiweave" in data_folder(None).parts
