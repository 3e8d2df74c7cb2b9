"""Joining sources whose regions have different names. All values here are made up."""

import pandas as pd
import pytest

import epibase
from epibase import InputError

FILES = {
    "confirmed": "Province/State,Country/Region,Lat,Long,1/22/20,1/23/20\n"
    ",US,0,0,10,30\n,Georgia,0,0,1,2\nAlberta,Canada,0,0,1,4\nGrand Princess,Canada,0,0,0,2\n"
    ',France,0,0,5,5\nReunion,France,0,0,1,1\n,"Korea, South",0,0,3,4\n,Sweden,0,0,1,1\n',
    "lookup": "UID,iso2,iso3,FIPS,Admin2,Province_State,Country_Region,Population\n"
    "1,US,USA,,,,US,3000\n2,US,USA,13,,Georgia,US,100\n3,US,USA,13001,Appling,Georgia,US,7\n"
    "4,GE,GEO,,,,Georgia,40\n5,CA,CAN,,,Alberta,Canada,44\n6,CA,CAN,,,Grand Princess,Canada,\n"
    "7,NA,NAM,,,,Namibia,25\n8,SE,SWE,,,,Sweden,90\n",
    "nyt": "date,state,fips,cases,deaths\n2020-01-22,Georgia,13,6,0\n2020-01-23,Georgia,13,15,1\n"
    "2020-01-23,District of Columbia,11,2,0\n",
    "oxcgrt": "CountryName,CountryCode,RegionName,Date,C1M_School closing,C1M_Flag,ConfirmedCases\n"
    "United States,USA,,20200123,1,1,999\nUnited States,USA,Georgia,20200123,2,1,999\n"
    "United States,USA,Washington DC,20200123,3,1,999\nCanada,CAN,Alberta,20200123,0,,999\n"
    "South Korea,KOR,,20200123,2,0,999\n",
    "vintages": "as_of,location,date,value\n2020-01-25,13,2020-01-25,7\n"
    "2020-02-01,13,2020-01-25,9\n2020-02-01,13,2020-02-01,4\n",
}


@pytest.fixture
def read(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text)

    def read_named(*sources, **keywords):
        paths = (tmp_path / f"{x}.csv" if isinstance(x, str) else x for x in sources)
        return epibase.read(*paths, **keywords)

    return read_named


def own(*regions, **values):
    columns = {"date": "2020-01-23", **(values or {"cases": 8})}
    return pd.DataFrame({**columns, "region": regions} if regions else [columns])


def last(data, column):
    return data.daily(column).iloc[-1].dropna().to_dict()


def test_publishers_join_across_their_spellings(read):
    data = read("oxcgrt", "nyt", "confirmed", "lookup")
    assert last(data, "C1") == {
        "US": 1, "Georgia (US)": 2, "District of Columbia": 3, "Alberta": 0, "Korea, South": 2
    }  # fmt: skip
    assert last(data, "cases").items() >= {"US": 20, "Canada": 5, "France": 0}.items()
    assert {data.resolve(x) for x in ("usa", "United States", "US")} == {"US"}
    assert {data.resolve(x) for x in ("11", "Washington DC", "dc")} == {"District of Columbia"}
    assert set(data.children("US")) == {"Georgia (US)", "District of Columbia"}
    assert data.children("Canada") == ("Alberta", "Grand Princess")
    assert data.children("France") == ()
    assert data.population("Grand Princess") is None
    with pytest.raises(InputError, match="Did you mean 'Alberta'"):
        data.resolve("Albreta")


def test_the_two_georgias_never_merge(read):
    both = read("confirmed", "nyt", "lookup")
    assert last(both, "cases").items() >= {"Georgia (US)": 9, "Georgia (country)": 1}.items()
    assert (both.population("Georgia (US)"), both.population("Georgia (country)")) == (100, 40)
    with pytest.raises(InputError, match=r"Georgia \(country\).*Georgia \(US\)"):
        both.resolve("Georgia")
    country = read("confirmed", "oxcgrt")
    assert "Georgia" in country.targets
    assert "Georgia" not in country.having("C1")


def test_a_users_georgia_is_of_the_kind_of_its_neighbours(read):
    assert read(own("Georgia", "Ohio"), "lookup").population("Georgia") == 100
    assert read(own("Georgia", "Sweden"), "lookup").population("Georgia") == 40
    assert read(own("Georgia (US)"), "lookup").population("Georgia (US)") == 100
    with pytest.raises(InputError, match="could mean"):
        read(own("Georgia"), "confirmed", "nyt")


def test_a_users_table_wins_and_keeps_its_names(read):
    data = read("confirmed", own("alberta", "USA"), "oxcgrt", "lookup")
    assert data.daily()["alberta"].dropna().tolist() == [8]
    assert last(data, "C1")["USA"] == 1
    assert data.population("alberta") == 44
    assert any("from your table, not JHU" in note for note in data.notes)
    assert any("'Alberta'" in note for note in read(own("Albrta"), "oxcgrt").notes)


def test_codes_join_only_when_they_are_codes(read):
    assert read(own("NA", "SE"), "lookup").regions["population"].to_dict() == {"NA": 25, "SE": 90}
    assert read(own("NW", "SE"), "lookup").population("SE") is None
    assert last(read(own("13", "11"), "oxcgrt"), "C1").items() >= {"13": 2, "11": 3}.items()
    assert read(own("13", "99"), "lookup").population("13") is None


def test_a_table_without_regions(read):
    assert last(read(own(), own("Oslo", rain=2.5)), "cases") == {"Oslo": 8}
    assert last(read(own(rain=2.5), own("Oslo")), "rain") == {"Oslo": 2.5}
    with pytest.raises(InputError, match=r"no region column.*--region-name"):
        read(own(), "oxcgrt")
    assert (
        read(own(), "oxcgrt", region_name="Alberta").focus("Alberta").having("C1")[0] == "Alberta"
    )


def test_files_of_one_series_continue_each_other_or_conflict(read):
    later = own("A").assign(date="2020-01-24", cases=3)
    assert read(later, own("A")).to_frame()["cases"].tolist() == [8, 3]
    with pytest.raises(InputError, match="A has cases 8 in DataFrame 1 but 9 in DataFrame 2"):
        read(own("A"), own("A", cases=9))
    with pytest.raises(InputError, match="cumulative_cases"):
        read(later, own("A", cumulative_cases=9))


def test_populations(read):
    sizes = pd.DataFrame({"region": ["A", "unused"], "population": [5, 6]})
    data = read(own("A", "B"), sizes, population=70)
    assert data.regions["population"].to_dict() == {"A": 5, "B": 70}
    growing = pd.DataFrame({"date": ["2021-01-02", "2021-01-01"], "cases": 1, "pop": [20, 10]})
    assert read(growing).population("all") == 10


def test_vintages_are_states_as_known_at_the_time(read):
    data = read("vintages", "oxcgrt", "lookup")
    assert data.population("Georgia") == 100
    assert data.until("2020-01-25").to_frame()["cases"].dropna().tolist() == [7]
    assert data.to_frame()["cases"].dropna().tolist() == [9, 4]


def test_the_quick_and_the_careful_parser_agree(read, tmp_path, monkeypatch):
    notes = FILES["oxcgrt"].replace("999", '"a note, on\ntwo lines"')
    (tmp_path / "careful.csv").write_text("A title\n" + notes)
    (tmp_path / "quick.csv").write_text(notes)
    expected = read("careful").to_frame()
    monkeypatch.setattr("epibase._io.cells.quick._BLOCK", 100)
    monkeypatch.setattr("epibase._io.cells.sheet.Sheet.chunks", None)
    pd.testing.assert_frame_equal(read("quick").to_frame(), expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [(",3,1,", ",high,1,", "line 4.*'high'"), (",0,,999", ',0,,"999', "never closed")],
)
def test_damage_in_a_publishers_file_is_named(read, tmp_path, old, new, message):
    (tmp_path / "damaged.csv").write_text(FILES["oxcgrt"].replace(old, new))
    with pytest.raises(InputError, match=message):
        read("damaged")


def test_oxcgrt_totals_win_over_one_level_of_government(read):
    columns = {"CountryName": "Canada", "RegionName": "Alberta", "Date": 20200123}
    levels = pd.DataFrame({**columns, "Jurisdiction": ["STATE_WIDE", "STATE_TOTAL"], "C1": [1, 2]})
    assert last(read(levels), "C1") == {"Alberta": 2}
    assert last(read(levels.head(1)), "C1") == {"Alberta": 1}
