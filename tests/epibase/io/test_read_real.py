"""The publishers' real files, checked against plain pandas and against each other."""

import pandas as pd
import pytest

import epibase
from epibase import InputError
from epibase._io import hubei as _hubei


@pytest.fixture(scope="module")
def joined(data_folder):
    return epibase.read(*(data_folder / name for name in ("jhu", "oxcgrt", "nyt", "owid")))


@pytest.fixture
def optional(data_folder):
    def find(name):
        if not (data_folder / name).exists():
            pytest.skip(f"needs {name}, which `epiweave fetch` does not download")
        return data_folder / name

    return find


def test_jhu_counts_equal_the_files(data_folder, joined):
    raw = pd.read_csv(data_folder / "jhu" / "time_series_covid19_confirmed_global.csv")
    totals = raw.groupby("Country/Region")[list(raw.columns[4:])].sum()
    cases = joined.daily().loc["2020-01-22":]
    for country in ("US", "Canada", "China", "Korea, South"):
        assert cases[country].dropna().cumsum().tolist() == totals.loc[country].tolist()


def test_regions_meet_across_publishers(joined):
    assert set(joined.having("C1")) >= {"US", "Alberta", "District of Columbia", "Georgia (US)"}
    assert "US" in joined.having("people_vaccinated")
    assert joined.population("Alberta") == 4_413_146
    assert joined.population("Georgia (US)") == 10_617_423
    assert joined.population("Diamond Princess") is None
    assert joined.population("Greenland") == 56_772
    assert joined.resolve("NA") == "Namibia"
    states = joined.weekly(end="2020-11-28").iloc[-1]
    assert states[list(joined.children("US"))].sum() == pytest.approx(states["US"], rel=0.03)


def test_nyt_is_noticed_under_a_users_headers(data_folder):
    raw = pd.read_csv(data_folder / "nyt" / "us-states.csv")
    ohio = raw.loc[raw["state"] == "Ohio", ["date", "cases"]]
    for rows in (ohio, ohio.head(60), ohio.iloc[200:230]):
        assert epibase.read(rows).to_frame()["cases"].sum() == rows["cases"].iloc[-1]


def test_oxcgrt_editions(optional):
    wide = epibase.read(optional("formats/c2m_workplace_closing.csv"))
    long = epibase.read(optional("formats/oxcgrt_2023_headers.csv"))
    assert wide.columns == ("C2",)
    alberta = long.daily("C2")["Alberta"].dropna()
    assert alberta.tolist() == wide.daily("C2").loc[alberta.index, "Alberta"].tolist()
    noted = epibase.read(optional("formats/oxcgrt_final_with_notes.csv"))
    assert noted.columns == long.columns
    raw = pd.read_csv(optional("formats/oxcgrt_final_with_notes.csv"))
    wales = raw.loc[raw["RegionName"] == "Wales", "C2M_Workplace closing"]
    assert noted.daily("C2")["Wales"].dropna().tolist() == wales.tolist()
    with pytest.raises(InputError, match="obsolete"):
        epibase.read(optional("formats/oxcgrt_obsolete_2020.csv"))


def test_jhu_counties_sum_to_states(optional):
    paths = [optional(f"formats/time_series_covid19_{x}_US.csv") for x in ("confirmed", "deaths")]
    data, raw = epibase.read(*paths), pd.read_csv(paths[0])
    assert data.population("Delaware") == 973_764
    assert data.population("Diamond Princess") is None
    total = raw[raw["Province_State"] == "Massachusetts"].iloc[:, -1].sum()
    assert data.daily()["Massachusetts"].sum() == total


def test_google_and_owid_editions(optional):
    names = ("2020_CA_Region_Mobility_Report", "2020_NA_Region_Mobility_Report", "owid-covid-data")
    canada, namibia, owid = (optional(f"formats/{name}.csv") for name in names)
    mobility = epibase.read(canada, namibia)
    assert mobility.daily("M5").loc["2020-03-24", mobility.resolve("NA")] == -14
    assert len(mobility.children("Canada")) == 13
    data = epibase.read(canada, owid)
    assert data.population("Canada") == 37_742_157
    assert set(data.having("M1")) == {"Canada"} < set(data.targets)


def test_worldometer_and_the_reshaped_mobility(optional):
    assert epibase.read(optional("worldometer")).daily("active").loc["2020-03-24", "USA"] == 63_456
    mobility = epibase.read(optional("tuning")).daily("M5")
    assert mobility.loc["2020-03-24", "United States"] == -45
    assert mobility.loc["2021-02-12", "Wyoming"] == -19


def test_raw_hubei_gives_the_tidy_totals(data_folder, optional):
    raw = optional("formats/thepaper_data_hubei.gb18030.csv")
    columns = {"date": "报道时间", "region": "城市", "cases": "新增确诊"}
    totals = epibase.read(raw, columns=columns, duplicates="sum").until("2020-04-01").daily().sum()
    tidy = epibase.read(data_folder / "hubei").daily().sum()
    names = _hubei.cities().set_index("name_zh")["region"]
    assert totals[names.index].rename(names).to_dict() == tidy.to_dict()
    assert (tidy["Wuhan"], tidy.sum()) == (50_006, 67_801)
    expected = pd.read_csv(data_folder / "hubei" / "hubei_cases.csv", parse_dates=["date"])
    assert _hubei.cumulative_cases(raw).to_dict("list") == expected.to_dict("list")


def test_our_hubei_cities_agree_with_the_data_folder(data_folder):
    given = epibase.read_regions(data_folder / "hubei" / "hubei_cities.csv")
    ours = epibase.read_regions(_hubei.cities())
    pd.testing.assert_frame_equal(ours, given[ours.columns], rtol=0, atol=1.5e-4)


def test_hub_vintages_and_forecasts(optional):
    folder = optional("forecast_hub")
    data = epibase.read(folder / "us_vintages.csv", folder / "us_forecasts.csv")
    assert data.until("2020-08-08").weekly().loc["2020-06-27", "US"] == 254_931
    table = epibase.read_forecasts(folder).table
    assert table["region"].nunique() == 57
    assert (table["origin"].nunique(), set(table["origin"].dt.day_name())) == (39, {"Saturday"})
    authors = epibase.read_forecasts(folder / "simlr_authors_forecasts.csv").table
    first = authors[(authors["region"] == "US") & (authors["origin"] == "2020-08-01")]
    assert first.groupby("model")["value"].first().round().to_dict() == {
        "authors-simlr": 449_290, "authors-slow": 442_296, "authors-tfv-sir": 450_080
    }  # fmt: skip


@pytest.mark.parametrize(
    ("name", "day"), [("germany_triangle", "2021-12-01"), ("hus_line_list", "2011-06-02")]
)
def test_late_reports_are_known_from_their_day(optional, name, day):
    path = optional(f"nowcast/{name}.csv")
    raw = pd.read_csv(path, parse_dates=["reference_date", "report_date"])
    data = epibase.read(path, line_list="count" not in raw)
    raw["count"] = raw.get("count", 1)
    for read, rows in ((data, raw), (data.until(day), raw[raw["report_date"] <= day])):
        expected = rows.groupby("reference_date")["count"].sum()
        assert read.daily()["all"][expected.index].tolist() == expected.tolist()
        assert read.daily()["all"].sum() == expected.sum()


def test_a_hubs_editions_of_one_target(optional):
    path = optional("flusight/target-data/time-series.parquet")
    raw = pd.read_parquet(path).astype({"as_of": str, "target_end_date": str})
    raw = raw[(raw["location"] == "06") & (raw["as_of"] <= "2025-01-11")].sort_values("as_of")
    then = raw.groupby("target_end_date")["observation"].last()
    data = epibase.read(path, target="wk inc flu hosp").until("2025-01-11")
    assert data.weekly()["California"].dropna().tolist() == then.dropna().tolist()
