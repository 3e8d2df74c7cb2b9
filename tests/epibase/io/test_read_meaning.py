"""What a number means: its period, its kind, and rows that repeat or are absent. All made up."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import InputError


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, rows, name="table.csv", **keywords):
        lines = [header, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / name).write_text("\n".join(lines) + "\n", "utf-8")
        return epibase.read(tmp_path / name, **keywords)

    return write_and_read


def days(first, count, step="D"):
    return [f"{day:%Y-%m-%d}" for day in pd.date_range(first, periods=count, freq=step)]


def later(day, by):
    return f"{pd.Timestamp(day) + pd.Timedelta(days=by):%Y-%m-%d}"


def cases(data, region=None):
    table = data.to_frame().dropna(subset=["cases"])
    table = table[table["region"] == region] if region else table
    return dict(zip(table["date"].dt.strftime("%Y-%m-%d"), table["cases"], strict=True))


def warns(data, text):
    return any(text in warning for warning in data.warnings)


MONTHS = (310, 58, 620, 90)


@pytest.mark.parametrize(
    ("header", "dates"),
    [
        ("date", days("2024-01-01", 4, "MS")),
        ("date", days("2024-01-31", 4, "ME")),
        ("date", [f"2024-0{m}-15" for m in (1, 2, 3, 4)]),
        ("Time", ["2024-01", "2024-02", "2024-03", "2024-04"]),
        ("period", ["2024M01", "2024M02", "2024M03", "2024M04"]),
        ("month", ["Jan-24", "Feb-24", "Mar-24", "Apr-24"]),
        ("month", ["202401", "202402", "202403", "202404"]),
        ("date", ["January 2024", "February 2024", "March 2024", "April 2024"]),
        ("year,month", [f"2024,{m}" for m in (1, 2, 3, 4)]),
        ("Jahr,Monat", [f"2024,{m}" for m in ("Januar", "Februar", "März", "April")]),
        ("from,to", [f"2024-0{m}-01,2024-0{m + 1}-01" for m in (1, 2, 3, 4)]),
    ],
)
def test_a_month_is_spread_over_its_days(read, header, dates):
    data = read(f"{header},cases", zip(dates, MONTHS, strict=True))
    daily = data.daily()["all"].dropna()
    assert list(daily) == [10] * 31 + [2] * 29 + [20] * 31 + [3] * 30
    assert daily.index[0] == pd.Timestamp("2024-01-01") and data.warnings
    assert data.until("2024-04-29").daily()["all"].last_valid_index() == pd.Timestamp("2024-03-31")
    pd.testing.assert_frame_equal(epibase.read(data.to_frame()).daily(), data.daily())


def test_other_periods(read):
    def per_day(*table, **keywords):
        return set(read(*table, **keywords).daily().stack().dropna())

    assert per_day("year,cases", [(2023, 365), (2024, 366)]) == {1}
    assert per_day("date,cases", [("2024-Q1", 91), ("2024-Q2", 91), ("2024-Q3", 92)]) == {1}
    assert per_day("date,cases", [("2024-01", 31), ("2024-03", 31)]) == {1}
    assert per_day("date,cases", [(day, 14) for day in days("2024-01-06", 5, "14D")]) == {1}
    assert per_day("week,cases", [(f"2024-W0{week}", 7) for week in (1, 3, 5, 7)]) == {1}
    assert per_day("year,Jan,Feb", [(2023, 31, 28), (2024, 31, 29)]) == {1}
    assert per_day("region,2024-01,2024-02", [("A", 31, 29)]) == {1}
    rolling = [(day, 7) for day in days("2024-01-01", 30)]
    assert per_day("date,7T_Faelle", rolling, columns={"cases": "7T_Faelle"}) == {1}
    assert per_day("date,mean_7_day", rolling, columns={"cases": "mean_7_day"}) == {7}


def test_regions_may_differ_in_their_periods(read):
    weeks = [("North", later(end, -6), end, 7) for end in days("2024-01-06", 9, "7D")]
    ends = pd.date_range("2024-01-31", periods=4, freq="ME")
    months = [("South", f"{end:%Y-%m}-01", f"{end:%Y-%m-%d}", end.day) for end in ends]
    both = [*weeks, *months, ("North", "2024-01-01", "2024-01-31", 31)]
    for data in (
        read("country,calendar_start_date,calendar_end_date,cases", both),
        read("country,date,cases", [(row[0], *row[2:]) for row in weeks + months]),
    ):
        assert set(data.daily().stack().dropna()) == {1}
        assert data.daily().sum().to_dict() == {"North": 63, "South": 121}


def test_days_that_name_their_week_stay_days(read):
    rows = [(day, "2024-01-01", "2024-01-07", 5) for day in days("2024-01-01", 7)]
    data = read("date,week_start,week_end,cases", rows)
    assert cases(data) == dict.fromkeys(days("2024-01-01", 7), 5)


@pytest.mark.parametrize(
    ("header", "first", "number", "keywords", "end"),
    [
        ("week_start,x", "2024-10-06", 0, {}, "2024-10-12"),
        ("date,SE", "2024-10-06", 202441, {}, "2024-10-12"),
        ("date,SE", "2024-10-06", 202440, {}, "2024-10-06"),
        ("date,epiweek", "2024-10-07", 41, {}, "2024-10-13"),
        ("date,week", "2026-01-04", 1, {"weeks": "mmwr"}, "2026-01-10"),
        ("date,week", "2026-01-04", 1, {"weeks": "iso"}, "2026-01-04"),
        ("date,x", "2024-10-06", 0, {}, "2024-10-06"),
        ("date,x", "2024-10-06", 0, {"dated": "start"}, "2024-10-12"),
        ("week_start,x", "2024-10-06", 0, {"dated": "end"}, "2024-10-06"),
    ],
)
def test_a_week_is_dated_by_its_last_day(read, header, first, number, keywords, end):
    rows = [(day, number + i, 9) for i, day in enumerate(days(first, 5, "7D"))]
    assert list(cases(read(f"{header},cases", rows, **keywords))) == days(end, 5, "7D")


def test_a_week_that_the_year_lacks(read):
    with pytest.raises(InputError, match=r"line 3.*2024 has no week 53"):
        read("year,week,cases", [(2024, 52, 1), (2024, 53, 1)], weeks="iso")
    rows = [(2014, 52, 1), (2014, 53, 1)]
    with pytest.raises(InputError, match=r"2014 has no week 53.*--weeks mmwr"):
        read("year,week,cases", rows, weeks="iso")
    assert list(cases(read("year,week,cases", rows, weeks="mmwr")))[-1] == "2015-01-03"


@pytest.mark.parametrize(
    ("header", "value", "name", "kind"),
    [
        ("rate_per_100k", 12, "a.csv", "rate"),
        ("% WEIGHTED ILI", 1.25, "a.csv", "percent"),
        ("positivityByWeek", 0.25, "a.csv", "share"),
        ("positive", "2.5%", "a.csv", "count"),
        ("value", "2.5%", "a.csv", "percent"),
        ("value", 1724.5, "a.csv", "rate"),
        ("value", 0.25, "a.csv", "share"),
        ("value", 0.25, "admission-rates.csv", "rate"),
        ("value", 12, "admission-rates.csv", "count"),
        ("cases_nowcast", 12.5, "a.csv", "count"),
    ],
)
def test_the_kind_of_a_value(read, header, value, name, kind):
    rows, columns = [(day, value) for day in days("2024-01-06", 5, "7D")], {"cases": header}
    assert read(f"date,{header}", rows, name, columns=columns).kind == kind
    assert read(f"date,{header}", rows, name, columns=columns, kind="rate").kind == "rate"


def test_later_values_do_not_change_the_kind(read):
    rows = list(zip(days("2024-01-06", 20, "7D"), [0.25] * 8 + [40, 3] * 6, strict=True))
    assert read("date,value", rows).kind == read("date,value", rows[:8]).kind


def test_counts_and_shares_are_not_joined():
    counts = pd.DataFrame({"date": days("2024-01-06", 3), "region": "A", "value": 5})
    with pytest.raises(InputError, match=r"1 holds counts, but .* 2 holds shares"):
        epibase.read(counts, counts.assign(region="B", value=0.25))


HUB = "date,location,location_name,value"


def test_a_hubs_values_may_be_deaths_or_running_totals(read):
    rows = [(day, "01", "Alabama", 10 * i) for i, day in enumerate(days("2020-10-04", 3), 1)]
    assert read(HUB, rows, "truth-Incident Deaths.csv").columns == ("deaths",)
    assert read(HUB, rows, "truth-Incident Deaths.csv", columns={"cases": "value"}).targets
    assert set(cases(read(HUB, rows, cumulative=True)).values()) == {10}
    assert set(cases(read(HUB, rows, "truth-Cumulative Cases.csv")).values()) == {10}
    chosen = read("date,cumPeople", [(r[0], r[3]) for r in rows], columns={"cases": "cumPeople"})
    assert set(cases(chosen).values()) == {10}


def test_corrections_do_not_hide_running_totals(read):
    new = np.random.default_rng(0).poisson(60, 30)
    new[[8, 15, 22]] = -7
    rows = list(zip(days("2014-09-01", 30), new.cumsum(), strict=True))
    with pytest.raises(InputError, match="--cumulative or --no-cumulative"):
        read("date,cases", rows)
    assert list(cases(read("date,cases", rows, cumulative=True)).values()) == list(new)


def test_headers_that_join_a_count_and_a_region(read):
    rows = [("2014-09-01", 1, 9, 7, 2, 1), ("2014-09-02", 2, 4, 3, 1, 0)]
    data = read("Date,Day,Cases_North,Cases_South,Deaths_North,Deaths_South", rows)
    assert data.daily().sum().to_dict() == {"North": 13, "South": 10}
    assert data.daily("deaths").sum().to_dict() == {"North": 3, "South": 1}
    assert read("date,dengue_cases,dengue_deaths", [row[:3] for row in rows]).targets == ("all",)


@pytest.mark.parametrize(
    ("header", "values"),
    [("date,confirm", [5]), ("dates,I", [5]), ("dates,local,imported", [3, 2])],
)
def test_the_tables_of_r_packages(read, header, values):
    assert cases(read(header, [("2020-03-01", *values)])) == {"2020-03-01": 5}


def test_absent_rows(read):
    rows = [("2022-06-05", "A", 1), ("2022-06-08", "A", 2), ("2022-06-07", "B", 1)]
    assert warns(read("date,region,cases", rows), "--absent zero")
    assert not read("date,region,cases", rows, absent="unknown").warnings
    filled = read("date,region,cases", [*rows, ("2022-06-06", "B", "")], absent="zero").daily()
    np.testing.assert_array_equal(filled.tail(4).T, [[1, 0, 0, 2], [0, np.nan, 1, 0]])
    totals = read("date,region,cumulative_cases", rows[:2], absent="zero")
    assert list(cases(totals).values()) == [1, 0, 0, 1]
    weeks = [(f"2024-W0{week}", 7) for week in (1, 2, 4)]
    assert list(cases(read("week,cases", weeks, absent="zero")).values()) == [7, 7, 0, 7]
    months = [(f"2024-0{month}", 7) for month in (1, 2, 4)]
    assert cases(read("month,cases", months, absent="zero"))["2024-03-31"] == 0


def test_a_flaw_beside_the_cases_costs_a_warning(read):
    rows = [(day, "A", 5, 1, 2.5, 900, "Confirmed") for day in days("2024-01-01", 12)]
    rows[1] = (rows[1][0], "A", "X", "<5", "#DIV/0!", 0, "Confirmed")
    rows += [("NA", "A", 3, 0, 0, 900, "Confirmed"), ("2024-01-01", "", 4, 0, 0, 900, "Confirmed")]
    data = read("date,region,cases,deaths,rain,population,note", rows)
    assert data.daily().sum().item() == 55 and data.population("A") == 900
    for flaw in ("'X'", "'<5'", "'#DIV/0!'", "holds 0", "no date, with 3", "no region"):
        assert warns(data, flaw)
    worded = read("Population,date,value", [("Confirmed cases", "2024-01-01", 5)])
    assert cases(worded) == {"2024-01-01": 5}


def test_an_unclear_covariate_is_left_out_until_its_mark_is_named():
    frame = pd.DataFrame({"date": days("2024-01-01", 2), "cases": 5, "tests": ["1,200", "900"]})
    assert epibase.read(frame).columns == ("cases",) and warns(epibase.read(frame), "--decimal")
    assert epibase.read(frame, decimal=".").daily("tests").sum().item() == 2100


@pytest.mark.parametrize(
    "keywords",
    [
        *({"date_order": "dmy"}, {"weeks": "iso"}, {"decimal": ","}, {"sheet": "A"}),
        *({"cumulative": False}, {"duplicates": "sum"}, {"wide": "deaths"}, {"region_name": "B"}),
        *({"dated": "start"}, {"target": "wk inc"}, {"population": 5}, {"encoding": "cp1251"}),
    ],
)
def test_a_keyword_that_changes_nothing_is_named(read, keywords):
    table = "date,region,new_cases,population", [(d, "Zürich", 5, 9) for d in days("2024-01-01", 3)]
    assert not read(*table).warnings
    (warning,) = read(*table, **keywords).warnings
    assert next(iter(keywords)).replace("_", "-") in warning


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"columns": {"cases": "nowcst"}}, "Did you mean 'nowcast'"),
        ({"where": {"aeg": "old"}}, "Did you mean 'age'"),
        ({"where": {"age": "olt"}}, "Did you mean 'old'"),
        ({"where": {"age": ["old", "yuong"]}}, "No row has 'yuong'"),
        ({"line_list": True}, "a row is not one case"),
    ],
)
def test_a_keyword_that_does_not_fit_is_refused(read, keywords, message):
    with pytest.raises(InputError, match=message):
        read("date,age,cases,nowcast", [("2024-01-01", "old", 5, 9)], **keywords)


REPORTS = days("2021-07-04", 4)
ADDED = [
    (day, delay, n) for i, day in enumerate(REPORTS) for delay, n in enumerate((10, 5, 1)[: 4 - i])
]
SO_FAR = {10: 10, 5: 15, 1: 16}
TRIANGLES = {
    "additions": ("reference_date,report_date,count", [(d, later(d, k), n) for d, k, n in ADDED]),
    "totals": ("date,report_date,confirm", [(d, later(d, k), SO_FAR[n]) for d, k, n in ADDED]),
    "delays": ("reference_date,delay,count", ADDED),
    "delays across": (
        "date,value_0d,value_1d,value_2d",
        [(day, *(10, 5, 1, "NA", "NA")[: 4 - i][:3]) for i, day in enumerate(REPORTS)],
    ),
    "dates across": (
        ",".join(["reference_date", *REPORTS]),
        [(day, *[""] * i, *(10, 15, 16, 16)[: 4 - i]) for i, day in enumerate(REPORTS)],
    ),
    "line list": (
        "onset_date,report_date",
        [(d, later(d, k)) for d, k, n in ADDED for _ in range(n)],
    ),
}


@pytest.mark.parametrize("layout", TRIANGLES)
def test_dates_of_report_are_editions(read, layout):
    data = read(*TRIANGLES[layout], line_list=layout == "line list")
    assert list(cases(data).values()) == [16, 16, 15, 10]
    assert list(cases(data.until("2021-07-05")).values()) == [15, 10]


@pytest.mark.parametrize("line_list", [False, True])
def test_a_week_of_report_is_not_known_before_it_ends(read, line_list):
    mondays = days("2024-01-01", 5, "7D")
    rows = [(day, later(day, delay), 1) for day in mondays for delay in (0, 7)]
    keywords = {"line_list": True} if line_list else {"cumulative": False}
    data = read("reference_date,report_date,count", rows, dated="start", **keywords)
    assert cases(data.until("2024-01-13")) == {"2024-01-07": 1}
    assert cases(data.until("2024-01-14")) == {"2024-01-07": 2, "2024-01-14": 1}


def test_a_triangle_that_fits_both_readings_is_asked_about(read):
    rows = [(day, later(day, k), n) for day in REPORTS for k, n in enumerate((8, 10, 8))]
    table = "reference_date,report_date,count", rows
    with pytest.raises(InputError, match=r"--cumulative.*--no-cumulative"):
        read(*table)
    assert set(cases(read(*table, cumulative=True)).values()) == {8}
    assert set(cases(read(*table, cumulative=False)).values()) == {26}


def test_a_line_list_keeps_every_dated_case(read, tmp_path):
    rows = [
        (1, "2024-05-01", "2024-05-02", "A", 31),
        (2, "2024-05-01", "", "", "adult"),
        (3, "2024-05-03", "2024-05-01", "A", 40),
        (4, "", "2024-05-04", "A", 7),
        (5, "2024-05-03", "2024-05-04", "A", 7),
    ]
    data = read("id,date_onset,date_report,district,age", rows, line_list=True)
    assert data.daily().tail(4).to_dict("list") == {"A": [1, 0, 2, 0], "unknown": [1, 0, 0, 0]}
    assert data.until("2024-05-03").daily().sum().to_dict() == {"A": 2, "unknown": 0}
    rain = pd.DataFrame({"date": days("2024-05-01", 2), "region": "A", "rain": [1.5, 2]})
    assert epibase.read(tmp_path / "table.csv", rain, line_list=True).columns == ("cases", "rain")


def test_korean_text_is_not_taken_for_damaged_utf_8(tmp_path):
    (tmp_path / "a.csv").write_bytes("region,population\n꼼들숯 졔숍,5\n".encode("cp949"))
    with pytest.raises(InputError, match=r"not UTF-8.*in cp949.*--encoding"):
        epibase.read_regions(tmp_path / "a.csv")
    assert list(epibase.read_regions(tmp_path / "a.csv", encoding="cp949").index) == ["꼼들숯 졔숍"]


@pytest.mark.parametrize("limit", ["MAX_LINES", "MAX_TABLE_CELLS"])
def test_a_file_over_a_limit_is_refused_before_its_rows_are_parsed(read, monkeypatch, limit):
    monkeypatch.setattr(epibase._core.limits, limit, 150)
    rows = [("2024-01-01", 1)] * 200
    rows[70] = ("2024-01-01", 1, "a cell too many")
    with pytest.raises(InputError, match="limit of 150 "):
        read("date,cases", rows)
