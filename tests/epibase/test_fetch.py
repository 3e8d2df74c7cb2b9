"""Fetching, from a server on loopback that holds made-up files in the publishers' layouts."""

import http.server
import io
import socket
import threading
import zipfile

import pytest

import epibase
from epibase import InputError
from epibase._fetch import data_folder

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
    def do_GET(self):
        self.server.asked.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        body = b"<html>Sign in</html>" if fault == "page" else published()[self.path]
        self.send_response(fault if isinstance(fault, int) else 200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:20] if fault == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def _direct_and_quick(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("pooch.core.time.sleep", lambda _: None)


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


def test_nothing_is_downloaded_twice(server, tmp_path):
    for _ in range(2):
        epibase.fetch("nyt", "hubei", folder=tmp_path, mirror=server.address)
    assert server.asked == ["/nyt/us-states.csv", "/hubei/data.csv"]


def test_a_failed_download_is_tried_again(server, tmp_path):
    server.faults += [503, "cut"]
    epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert [path.read_bytes() for path in (tmp_path / "nyt").iterdir()] == [NYT]


@pytest.mark.parametrize(
    ("fault", "message"), [("cut", "connection broke"), (404, "answered 404"), ("page", "web page")]
)
def test_a_failure_leaves_no_file(server, tmp_path, fault, message):
    server.faults += [fault] * 3
    with pytest.raises(InputError, match=message):
        epibase.fetch("nyt", folder=tmp_path, mirror=server.address)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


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
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="--data"):
        epibase.fetch("nyt", folder=tmp_path / "file", mirror=server.address)
    assert not server.asked


def test_the_data_folder(monkeypatch, tmp_path):
    monkeypatch.setenv("EPIWEAVE_DATA", str(tmp_path))
    assert (data_folder(None), data_folder(tmp_path / "x")) == (tmp_path, tmp_path / "x")
    monkeypatch.delenv("EPIWEAVE_DATA")
    assert "epiweave" in data_folder(None).parts
