"""A file as people save it reads like a clean one, or is refused with the flag that settles it."""

import bz2
import gzip
import hashlib
import zipfile

import openpyxl
import pandas as pd
import pytest

import epibase
from epibase import InputError
from epibase._core import limits as _limits

CLEAN = (
    "date,region,cases,temperature\n"
    "2020-03-13,Zürich,1234,-1.5\n"
    "2020-03-14,Zürich,987,2.25\n"
    "2020-03-13,NA,5,0\n"
    "2020-03-14,NA,3,\n"
)
ROWS = [
    ["2020-03-13", "NA", 5, 0],
    ["2020-03-14", "NA", 3, "unknown"],
    ["2020-03-13", "Zürich", 1234, -1.5],
    ["2020-03-14", "Zürich", 987, 2.25],
]


def rows_of(data):
    table = data.to_frame().sort_values(["region", "date"])
    table = table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))
    return table.astype(object).where(table.notna(), "unknown").to_numpy().tolist()


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="table.csv", **keywords):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return epibase.read(tmp_path / name, **keywords)

    return write_and_read


SEMICOLONS = CLEAN.replace(",", ";")
VARIANTS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared separator": "sep=;\n" + SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234", '"1,234"'),
    "spaced thousands": CLEAN.replace("1234", "1\u202f234").replace("-1.5", "−1.5"),
    "titles": "Cases by region, 2020\nRegion,all\n\n" + CLEAN,
    "empty rows and columns": CLEAN.replace("\n", ",,\n,,,,,\n"),
    "units and totals": CLEAN.replace("ure\n", "ure\n,,people,°C\n") + "Total,,2229,\nSource: us\n",
    "padding": CLEAN.replace(",", " , "),
    "synonyms": CLEAN.replace("date,region,cases", "Report Date,PROVINCE,New cases (n)"),
    "pasted twice": CLEAN + CLEAN,
    "spellings of a region": CLEAN.replace("14,NA", "14,na"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_saved_forms_read_alike(read, variant):
    assert rows_of(read(VARIANTS[variant])) == ROWS


@pytest.mark.parametrize("encoding", ["gb18030", "big5"])
def test_chinese_code_pages(read, encoding):
    text = "日期,城市,新增死亡\n2020年1月24日,天門市,7\n"
    text = text.replace("門", "门") if encoding == "gb18030" else text
    data = read(text.encode(encoding))
    assert rows_of(data) == [["2020-01-24", text.split(",")[-2], 7]]


def test_unclear_code_page_needs_its_name(read):
    content = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.raises(InputError, match=r"'Москва' in cp1251.*--encoding"):
        read(content)
    assert "Москва" in read(content, encoding="cp1251").targets


def test_typed_containers(tmp_path):
    frame = pd.DataFrame(ROWS, columns=["date", "region", "cases", "temperature"])
    frame["temperature"] = pd.to_numeric(frame["temperature"], errors="coerce")
    frame["date"] = pd.to_datetime(frame["date"])
    frame.to_excel(tmp_path / "a.xlsx", startrow=2, startcol=1, index=False)
    frame.set_index("date").to_parquet(tmp_path / "a.parquet")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("inner/a.csv", CLEAN)
        archive.writestr("README.md", "About, the data")
    zoned = frame.assign(date=frame["date"].dt.tz_localize("Asia/Tokyo")).convert_dtypes()
    for source in (*tmp_path.iterdir(), frame, frame.set_index(["region", "date"]), zoned):
        assert rows_of(epibase.read(source)) == ROWS


def test_workbook_with_two_tables_needs_a_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this workbook"])
    for title, count in (("Old", 1), ("New", 2)):
        page = book.create_sheet(title)
        page.append(["date", "cases"])
        page.append(["2020-01-01", count])
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(InputError, match=r"'Old', 'New'.*--sheet"):
        epibase.read(tmp_path / "a.xlsx")
    assert rows_of(epibase.read(tmp_path / "a.xlsx", sheet="new")) == [["2020-01-01", "all", 2]]


@pytest.mark.parametrize(
    ("written", "day"),
    [
        *((text, "2020-03-14") for text in ("14/03/2020", "3/14/2020", "14.03.2020", "2020/3/14")),
        *((text, "2020-03-14") for text in ("14Mar2020", "14-Mar-20", "14 März 2020", "20200314")),
        *((text, "2020-03-14") for text in ("43904", "43904.75", "1584144000", "2020-W11-6")),
        ('"Saturday, March 14th, 2020"', "2020-03-14"),
        ("2020-03-14T23:30:00-08:00", "2020-03-14"),
        ("3/14/2020 11:59 PM", "2020-03-14"),
        ("2020-W11", "2020-03-15"),
        ("2020-W53", "2021-01-03"),
    ],
)
def test_date_spellings(read, written, day):
    assert rows_of(read(f"date,cases\n{written},1\n"))[0][0] == day


def test_day_and_month_are_never_guessed(read):
    text = "date,cases\n01/03/2020,5\n02/03/2020,4\n"
    with pytest.raises(InputError, match=r"line 2.*2020-03-01.*2020-01-03.*--date-order"):
        read(text)
    assert rows_of(read(text, date_order="mdy"))[1][0] == "2020-02-03"
    assert rows_of(read(text + "13/03/2020,1\n"))[1][0] == "2020-03-02"
    with pytest.raises(InputError, match="same way"):
        read(text + "13/03/2020,1\n03/14/2020,1\n")


def test_week_numbers(read):
    text = "year,week,cases\n2014,52,9\n2015,1,7\n"
    with pytest.raises(InputError, match="--weeks"):
        read(text)
    # CDC's calendar gives 2014 a 53rd week, which ends on 3 January 2015; ISO's does not.
    assert [row[0] for row in rows_of(read(text, weeks="mmwr"))] == ["2014-12-27", "2015-01-10"]
    assert [row[0] for row in rows_of(read(text, weeks="iso"))] == ["2014-12-28", "2015-01-04"]
    assert rows_of(read("epiweek,cases\n201453,1\n"))[0][0] == "2015-01-03"


def test_weekly_dates_stay_on_their_weekday(read):
    data = read("week,cases\n2020-03-04,70\n2020-03-11,14\n2020-03-18,21\n")
    assert data.step("all") == 7
    assert data.weekly()["all"].to_dict() == {
        pd.Timestamp(f"2020-03-{day}"): count for day, count in ((4, 70), (11, 14), (18, 21))
    }


def test_a_point_that_may_mark_thousands(read):
    text = "date,cases\n2020-01-01,1.234\n2020-01-02,987\n"
    with pytest.raises(InputError, match=r"line 2.*'1\.234'.*--decimal"):
        read(text)
    assert rows_of(read(text, decimal=","))[0][2] == 1234
    assert rows_of(read(text, decimal="."))[0][2] == 1.234


@pytest.mark.parametrize(
    "text",
    [
        "region,2020-03-13,2020-03-14\n01,5,3\nB,2,8\n",
        ",3/13/2020,3/14/2020\n01,5,3\nB,2,8\nTotal,7,11\n",
        "date,01,B\n2020-03-14,3,8\n2020-03-13,5,2\n",
        "date,region,variable,value\n2020-03-13,01,cases,5\n2020-03-14,01,cases,3\n"
        "2020-03-13,B,cases,2\n2020-03-14,B,cases,8\n",
        "date,ward,count\n2020-03-13,01,5\n2020-03-14,01,3\n2020-03-13,B,2\n2020-03-14,B,8\n",
    ],
)
def test_layouts(read, text):
    keywords = {"columns": {"region": "ward"}} if "ward" in text else {}
    assert read(text, **keywords).daily().dropna().to_dict("list") == {"01": [5, 3], "B": [2, 8]}


def test_covariates_alone_are_not_taken_for_regions(read):
    data = read("date,temperature,tests\n2020-01-01,5,80\n2020-01-02,3,70\n")
    assert data.columns == ("temperature", "tests")


def test_dataframes_without_headers_to_go_by():
    dates = pd.date_range("2020-01-01", periods=2)
    for source in (pd.Series([5, 3], dates), pd.DataFrame([[5, 3]], ["all"], dates)):
        assert rows_of(epibase.read(source)) == [["2020-01-01", "all", 5], ["2020-01-02", "all", 3]]


def test_each_region_uses_the_form_of_counts_that_it_has(read):
    text = "date,region,dengue_cases,rate\n2020-01-01,A,5,0.1\n"
    assert rows_of(read(text)) == [["2020-01-01", "A", 5, 0.1]]
    text = "date,region,cases,cum_cases\n2020-01-01,A,5,90\n2020-01-01,B,,8\n2020-01-02,B,,9\n"
    assert read(text).to_frame()["cases"].tolist() == [5, 8, 1]


def test_numbered_locations_are_not_taken_for_states(read):
    assert read("date,location,value\n2020-01-01,1,5\n2020-01-01,2,5\n").targets == ("1", "2")
    assert read("date,location,value\n2020-01-01,01,5\n").targets == ("Alabama",)


def test_what_a_wide_table_holds(read):
    text = "region,2020-03-13,2020-03-14\nA,5,8\n"
    assert read(text, "deaths.csv").columns == ("deaths",)
    assert rows_of(read(text, wide="cumulative_cases"))[1] == ["2020-03-14", "A", 3]


def test_column_mapping(read):
    text = "when,cases,lab\n2020-01-01,1,30\n"
    assert rows_of(read(text, columns={"cases": "LAB"})) == [["2020-01-01", "all", 30]]
    assert rows_of(read(text, columns={"lab": "cases"})) == [["2020-01-01", "all", 30]]
    with pytest.raises(InputError, match=r"cases=labs.*when, lab"):
        read("when,lab\n2020-01-01,30\n", columns={"cases": "labs"})


def test_duplicates(read):
    text = CLEAN + "2020-03-14,NA,10,\n"
    with pytest.raises(InputError, match="2020-03-14, NA has cases 3 on line 5 and 10 on line 6"):
        read(text)
    assert rows_of(read(text, duplicates="sum"))[1][2] == 13
    assert rows_of(read(text, duplicates="last"))[1][2] == 10


def test_counties_of_the_same_name_stay_apart(read):
    data = read("date,county,state,cases\n2020-01-01,Lake,Ohio,1\n2020-01-01,Lake,Utah,2\n")
    assert data.targets == ("Lake (Ohio)", "Lake (Utah)")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows"),
        ("2020-01-01,5\n2020-01-02,6\n", "header"),
        ("day,cases\n1,5\n", "line 2.*'1'.*no date"),
        ("region,cases\nA,5\n", "no date column.*--column date="),
        (CLEAN.replace("987", "<5"), "line 3, column 'cases' holds '<5'"),
        (CLEAN.replace("1234", "1,234"), "line 2 has 5 cells"),
        (CLEAN.replace("03-14", "02-30", 1), "line 3.*2020-02-30"),
        (CLEAN.replace("14,NA", "14,"), "line 5.*name the region"),
        (CLEAN.replace("987", '"987'), "quote.*line 2"),
        (CLEAN.replace("2020-03-14", "1720-03-14", 1), "limits"),
        ("date,cases,cases\n2020-01-01,1,2\n", "more than one column for cases"),
        ("date,cases,population\n2020-01-01,1,0\n", "positive population"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"PAR1 cut short", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" * 9, "not text"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_FILE_BYTES", CLEAN),
        ("MAX_UNPACKED_BYTES", gzip.compress(CLEAN.encode())),
        ("MAX_LINES", CLEAN),
        ("MAX_TABLE_CELLS", CLEAN),
    ],
)
def test_limits(read, monkeypatch, limit, content):
    monkeypatch.setattr(_limits, limit, 4)
    with pytest.raises(InputError, match="limit of 4 "):
        read(content)


def test_a_small_archive_of_a_huge_file_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"date,cases\n" + b"\n" * 2**26)
    with pytest.raises(InputError, match="unpacks to more than"):
        epibase.read(tmp_path / "a.zip")


def test_a_folder_skips_what_is_not_data(tmp_path):
    (tmp_path / "cases.csv").write_bytes(CLEAN.encode())
    (tmp_path / "README.txt").write_text("Cases, by date.\nAsk us.\n")
    (tmp_path / "run.json").write_text("{}")
    (tmp_path / "scores.csv").write_text("model,region,origin,wis\nslow,NA,2020-03-14,2\n")
    data = epibase.read(tmp_path, tmp_path / "cases.csv")
    assert rows_of(data) == ROWS
    assert data.sources == {str(tmp_path / "cases.csv"): hashlib.sha256(CLEAN.encode()).hexdigest()}
    assert sum(note.startswith("Skipped") for note in data.notes) == 3
    assert str(tmp_path.parent) not in "".join(data.notes)
    with pytest.raises(InputError, match=r"Did you mean 'cases\.csv'"):
        epibase.read(tmp_path / "case.csv")
