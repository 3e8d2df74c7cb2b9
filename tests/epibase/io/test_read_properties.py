"""Seeded property tests: any saved form gives back what was written, and no bytes crash."""

import contextlib
import csv
import datetime
import io

import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import epibase
from epibase import InputError

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=120,
    suppress_health_check=list(HealthCheck),
)
DAYS = st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1))
DATE_FORMS = ["%Y-%m-%d", "%Y%m%d", "%d %b %Y", "%B %d, %Y", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y"]
NAMES = ["NA", "01", "None", "Côte d'Or", "Korea, South", 'The "Hub"', "a;b", "#1", "1e3", "São"]
SAMPLE = b'date,region,cases,rain\n2020-01-13,A,1,0.5\n2020-01-14,A,"1,200",\n2020-01-13,B,7,2\n'


def file_with(factory, content):
    path = factory.getbasetemp() / "property.csv"
    path.write_bytes(content)
    return path


@seeded
@given(
    start=DAYS,
    cells=st.dictionaries(
        st.tuples(st.sampled_from(NAMES), st.integers(0, 40)),
        st.tuples(st.integers(-50, 3 * 10**7), st.integers(-(10**6), 10**6)),
        min_size=1,
        max_size=12,
    ),
    date_form=st.sampled_from(DATE_FORMS),
    separator=st.sampled_from(",;\t"),
    marks=st.sampled_from([(".", ""), (",", ""), (".", ","), (",", "."), (",", " "), (".", "'")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Weekly bulletin\n\n", "# exported, by date\n"]),
)
def test_what_was_written_is_read_or_the_flag_is_named(
    tmp_path_factory, start, cells, date_form, separator, marks, encoding, title
):
    spell = str.maketrans({".": marks[0], ",": marks[1]})
    text, truth = io.StringIO(), {}
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["Region", "Date", "New cases", "rain"])
    for (name, offset), (count, rain) in cells.items():
        day = start + datetime.timedelta(offset)
        numbers = (f"{count:,}".translate(spell), f"{rain / 100:,.2f}".translate(spell))
        writer.writerow([name, day.strftime(date_form), *numbers])
        truth[name, pd.Timestamp(day)] = [count, rain / 100]
    path = file_with(tmp_path_factory, (title + text.getvalue()).encode(encoding))
    try:
        data = epibase.read(path)
    except InputError as error:
        assert "--date-order" in str(error) or "--decimal" in str(error)
        order = "mdy" if date_form.startswith("%m") else "dmy"
        data = epibase.read(path, date_order=order, decimal=marks[0])
    assert data.to_frame().set_index(["region", "date"]).T.to_dict("list") == truth


@settings(seeded, max_examples=40)
@given(day=DAYS)
def test_weeks_match_the_standard_library(day):
    def read_week(year, week, system):
        frame = pd.DataFrame({"year": [year], "week": [week], "cases": [1]})
        return epibase.read(frame, weeks=system).origin.date()

    year, week, _ = day.isocalendar()
    assert read_week(year, week, "iso") == datetime.date.fromisocalendar(year, week, 7)
    # An MMWR week belongs to the year of its Wednesday, and is numbered by it.
    wednesday = day + datetime.timedelta((2 - day.weekday()) % 7)
    number = (wednesday.timetuple().tm_yday + 6) // 7
    assert read_week(wednesday.year, number, "mmwr") == wednesday + datetime.timedelta(3)


@seeded
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, len(SAMPLE)),
            st.integers(0, 12),
            st.binary(max_size=3) | st.sampled_from([b",", b"\n", b'"', b";", b"9" * 30, b"week"]),
        ),
        max_size=4,
    ),
    reader=st.sampled_from([epibase.read] * 3 + [epibase.read_regions, epibase.read_distances]),
)
def test_damage_is_read_or_refused_but_never_crashes(tmp_path_factory, edits, reader):
    content = SAMPLE if reader is epibase.read else b"region,x,y,pop\nx,0,1,2\ny,1,0,3\npop,2,3,0\n"
    for start, length, inserted in edits:
        content = content[:start] + inserted + content[start + length :]
    with contextlib.suppress(InputError):
        result = reader(file_with(tmp_path_factory, content))
        assert len(getattr(result, "regions", result)) > 0


@settings(seeded, max_examples=30)
@given(
    totals=st.lists(st.integers(0, 10**6) | st.none(), min_size=2, max_size=30),
    cut=st.integers(1, 29),
)
def test_later_rows_never_change_earlier_values(totals, cut):
    totals = [0, *totals]
    dates = pd.date_range("2020-01-01", periods=len(totals))
    frame = pd.DataFrame({"date": dates, "cumulative_cases": totals, "rain": totals})
    early = epibase.read(frame.head(cut)).to_frame()
    pd.testing.assert_frame_equal(early, epibase.read(frame).to_frame().head(len(early)))
