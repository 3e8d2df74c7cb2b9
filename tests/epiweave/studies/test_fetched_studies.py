"""`fetch`, then `reproduce`, with the real data rewritten in the publishers' layouts."""

import http.server
import re
import shutil
import threading
import zipfile
from functools import partial

import pandas as pd
import pytest

import epibase

pytestmark = pytest.mark.slow


def text_table(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def publish_oxcgrt(data, site):
    table = text_table(data / "oxcgrt/OxCGRT_latest.csv")
    table.columns = [
        re.sub(r"^(C[1-7]|H[68])_", r"\1M_", name).replace("C8_", "C8EV_").replace(" ", ".")
        for name in table
    ]
    national = table["RegionName"] == ""
    table[national].to_csv(site / "oxcgrt/OxCGRT_compact_national_v1.csv", index=False)
    table = table.assign(CityName="", CityCode="")
    table.to_csv(site / "oxcgrt/OxCGRT_compact_subnational_v1.csv", index=False)


def publish_google(data, site):
    canada = data / "formats/2020_CA_Region_Mobility_Report.csv"
    table = text_table(data / "google/mobility_national.csv").assign(country_region_code="US")
    table = table.reindex(columns=text_table(canada).columns)
    with zipfile.ZipFile(site / "google/Region_Mobility_Report_CSVs.zip", "w") as archive:
        archive.write(canada, canada.name)
        for year, rows in table.groupby(table["date"].str[:4]):
            archive.writestr(f"{year}_US_Region_Mobility_Report.csv", rows.to_csv(index=False))


def publish(data, site):
    for source in ("jhu", "oxcgrt", "google", "owid"):
        (site / source).mkdir()
    for path in (*data.glob("jhu/*"), *data.glob("formats/time_series_*_US.csv")):
        shutil.copyfile(path, site / "jhu" / path.name)
    publish_oxcgrt(data, site)
    publish_google(data, site)
    us = text_table(data / "owid/United States.csv").assign(iso_code="USA")
    world = us.assign(location="World", iso_code="OWID_WRL")
    pd.concat([us, world]).to_csv(site / "owid/vaccinations.csv", index=False)


@pytest.fixture(scope="module")
def fetched(data_folder, tmp_path_factory):
    site = tmp_path_factory.mktemp("site")
    publish(data_folder, site)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with (
        http.server.HTTPServer(("127.0.0.1", 0), handler) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, daemon=True).start()
        folder = epibase.fetch(
            *(path.name for path in site.iterdir()),
            folder=tmp_path_factory.mktemp("fetched"),
            mirror=f"http://127.0.0.1:{server.server_port}",
        )
        server.shutdown()
    return folder


@pytest.mark.parametrize(
    ("study", "case", "metric", "most"),
    [("simlr", "US simlr", "mape_mean", 27), ("hybrid-vaccine", "both", "mape", 18.5)],
)
def test_a_study_runs_on_what_was_fetched(run_cli, fetched, tmp_path, study, case, metric, most):
    status, _, errors = run_cli("reproduce", study, "--data", fetched, "--out", tmp_path / "out")
    assert status == 0, errors
    table = pd.read_csv(tmp_path / "out/comparison.csv", index_col=["case", "metric"])
    assert table["ours"][case, metric] < most
