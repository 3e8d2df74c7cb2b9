"""No column of any kind of file is chosen or dropped in silence. All tables are made up."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import InputError

pytestmark = pytest.mark.filterwarnings("ignore:.*says otherwise")

TIMES = [1, 3, np.nan, 2, np.nan, 5]
FARMS = pd.DataFrame({"id": list("abcdef"), "x": [0.0, 4, 1, 3, 9, 2], "y": 1.5, "infected": TIMES})
WEEKS = pd.date_range("2024-01-06", periods=4, freq="7D")
COVID, FLU = [90, 82, 76, 80], [10, 31, 22, 17]
DISEASES = pd.DataFrame({"date": WEEKS, "COVID-19 cases": COVID, "Influenza cases": FLU})
STACKED = DISEASES.melt("date", var_name="metric")
PAIRS = {"from": ["A", "B"], "to": ["B", "A"]}
TOWNS = {"region": ["A", "B"], "population": [50, 70]}


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def warnings_of(read):
    return " ".join(read.attrs["warnings"] if isinstance(read, pd.DataFrame) else read.warnings)


def values_of(read, role):
    if not isinstance(read, pd.DataFrame):
        return read.to_frame()[role].tolist()
    return read[role].tolist() if role in read else [read.iloc[0, 1], read.iloc[1, 0]]


RIVALS = [
    (epibase.read, DISEASES.assign(region="A"), "cases", COVID, FLU),
    (epibase.read, STACKED, "cases", COVID, FLU),
    (
        epibase.read,
        pd.DataFrame({"date": WEEKS, "cases": FLU, "positives": COVID}),
        "cases",
        FLU,
        COVID,
    ),
    (epibase.read_regions, pd.DataFrame(TOWNS | {"pop": [5, 7]}), "population", [50, 70], [5, 7]),
    (
        epibase.read_regions,
        pd.DataFrame({"X": [1, 2], "x": [8, 6], "y": 0, "easting": [3, 4]} | TOWNS),
        "x",
        [8, 6],
        [3, 4],
    ),
    (
        epibase.read_flows,
        pd.DataFrame(PAIRS | {"flow_2019": [1, 2], "flow": [3, 4]}),
        "flow",
        [3, 4],
        [1, 2],
    ),
    (
        epibase.read_distances,
        pd.DataFrame(PAIRS | {"dist_road": [1, 2], "distance": [3, 4]}),
        "distance",
        [3, 4],
        [1, 2],
    ),
    (
        epibase.read_contacts,
        pd.DataFrame(PAIRS | {"flow": [1, 2], "weight": [3, 4]}),
        "weight",
        [3, 4],
        [1, 2],
    ),
    (
        epibase.read_individuals,
        FARMS.assign(X=range(6)),
        "x",
        list(FARMS["x"]),
        list(range(6)),
    ),
]


@pytest.mark.parametrize(("read", "frame", "role", "taken", "other"), RIVALS)
def test_a_choice_is_told_and_its_remedy_takes_the_other(read, frame, role, taken, other):
    first = read(frame)
    assert values_of(first, role) == taken
    offer = re.search(r"--column ('[^']+'|\S+)", warnings_of(first))[1]
    name, header = shlex.split(offer)[0].split("=")
    second = read(frame, columns={name: header})
    assert values_of(second, role) == other and "--column" not in warnings_of(second)


@pytest.mark.parametrize(
    ("read", "frame"),
    [
        (epibase.read, pd.DataFrame({"date": WEEKS, "cases": FLU, "note": 1})),
        (epibase.read_regions, pd.DataFrame(TOWNS | {"note": 1})),
        (epibase.read_flows, pd.DataFrame(PAIRS | {"flow": 2, "note": 1})),
        (epibase.read_distances, pd.DataFrame(PAIRS | {"distance": 2, "note": 1})),
        (epibase.read_contacts, pd.DataFrame(PAIRS | {"weight": 2, "note": 1})),
    ],
)
def test_an_entry_that_changes_nothing_is_told(read, frame):
    assert not warnings_of(read(frame))
    for entry in (
        {"latitude": "north"},
        {"longitude": "note"} if read != epibase.read_regions else {"cases": "note"},
    ):
        assert "changed nothing" in warnings_of(read(frame, columns=entry))


def test_a_line_list_tells_of_an_entry_that_it_has_no_use_for():
    rows = pd.DataFrame({"date": WEEKS, "years": [30, 41, 8, 66]})
    assert "changed nothing" in warnings_of(
        epibase.read(rows, line_list=True, columns={"age": "years"})
    )


@pytest.mark.parametrize(
    "keywords",
    [
        {"where": {"metric": "Influenza cases"}},
        {"columns": {"cases": "Influenza cases"}},
        {"where": {"metric": "Influenza cases"}, "columns": {"cases": "value"}},
    ],
)
def test_one_of_several_diseases_can_be_picked(keywords):
    data = epibase.read(STACKED, **keywords)
    assert data.columns == ("cases",) and values_of(data, "cases") == FLU


def test_a_disease_that_is_picked_needs_no_word_for_cases():
    bare = STACKED.assign(metric=STACKED["metric"].str.removesuffix(" cases"))
    assert values_of(epibase.read(bare, where={"metric": "Influenza"}), "cases") == FLU


def test_diseases_that_are_counted_together_are_named():
    rows = pd.DataFrame({"date": WEEKS, "pathogen": ["RSV", "RSV", "hMPV", "RSV"]})
    assert "--where pathogen=RSV" in warnings_of(epibase.read(rows, line_list=True))
    assert not warnings_of(epibase.read(DISEASES.iloc[:, :2].assign(tests=900, pathogen="SARS")))


def test_an_entry_reaches_a_history():
    history = pd.DataFrame({"date": WEEKS, "visits": COVID, "rain": 0.5})
    data = epibase.read(DISEASES.iloc[:, :2], history=history, columns={"cases": "visits"})
    assert not warnings_of(data) and values_of(data, "cases") == COVID


def test_ties_and_double_roles_are_refused():
    with pytest.raises(InputError, match=r"more than one column for flow.*flow=visitors"):
        epibase.read_flows(pd.DataFrame(PAIRS | {"visitors": [1, 2], "commuters": [3, 4]}))
    with pytest.raises(InputError, match="both x and y"):
        epibase.read_individuals(FARMS, columns={"x": "x", "y": "x"})
    with pytest.raises(InputError, match="more than one column for cases"):
        epibase.read(DISEASES, columns={"cases": list(DISEASES.columns[1:])})


def test_row_numbers_are_no_values():
    numbered = FARMS.copy()
    numbered.insert(0, "X", [1, 2, 4, 7, 8, 9])
    for keywords in ({}, {"columns": {"x": "x"}}):
        found = epibase.read_individuals(numbered, **keywords)
        pd.testing.assert_frame_equal(found, epibase.read_individuals(FARMS))
    on_earth = numbered.rename(columns={"x": "lon", "y": "lat"})
    assert list(epibase.read_individuals(on_earth)) == ["latitude", "longitude", "infected"]
    assert epibase.read(table("X,date,cases 1,2024-01-01,5 2,2024-01-02,3")).columns == ("cases",)
    assert values_of(epibase.read_flows(table("X,from,to,n 1,A,B,7")), "flow") == [7]
    square = epibase.read_individuals(table("X,Y,infected 1,5,1 2,5,3"))
    assert values_of(square, "x") == [1, 2] and not warnings_of(square)


def test_the_chosen_pair_of_coordinates_wins():
    both = FARMS.assign(lat=50.0, lon=FARMS["x"] / 10)
    assert "x" not in epibase.read_individuals(both, columns={"latitude": "lat"})
    assert "latitude" not in epibase.read_regions(both.assign(pop=9), columns={"x": "x"})


@pytest.mark.parametrize(("no", "yes"), [(0, 1), (False, True), ("N", "Y")])
@pytest.mark.parametrize("never", [np.nan, 0, 9])
def test_yes_or_no_is_not_a_time(no, yes, never):
    flagged = FARMS.assign(
        infected=np.where(FARMS["infected"].isna(), no, yes),
        infection_time=FARMS["infected"].fillna(never),
    )
    found = epibase.read_individuals(flagged)
    pd.testing.assert_frame_equal(found, epibase.read_individuals(FARMS))
    assert "'infection_time' is read as infected" in warnings_of(found)
    unknown = flagged.rename(columns={"infection_time": "day"})
    with pytest.raises(InputError, match=r"only whether.*--column infected="):
        epibase.read_individuals(unknown)
    named = epibase.read_individuals(unknown, columns={"infected": "day"})
    pd.testing.assert_frame_equal(named, found)
    with pytest.raises(InputError, match="says that b was infected"):
        epibase.read_individuals(flagged.replace({"infection_time": {3: np.nan}}))


@pytest.mark.parametrize("never", [0, -1, 999])
def test_a_code_for_never_is_suspected(never):
    found = epibase.read_individuals(FARMS.fillna(never))
    assert re.search(f"nobody is uninfected.* {never} may mean never", warnings_of(found))


@pytest.mark.parametrize("times", [[0, 1, 2, 2, 3, 5], [-2, -1, 0, 0, 1, 4], [0, 0, 2, None, 3, 4]])
def test_sound_times_raise_no_alarm(times):
    assert not warnings_of(epibase.read_individuals(FARMS.assign(infected=times)))
