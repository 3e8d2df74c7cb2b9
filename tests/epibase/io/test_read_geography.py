"""Tables of regions and of distances."""

import pytest

import epibase
from epibase import InputError

REGIONS = (
    "region,latitude,longitude,population,area\nNA,30.583,114.267,9180000,917.5\n01,-1.5,2,36,4\n"
)
SQUARE = ",A,B,C\nA,0,1.5,2\nB,1.5,0,3\nC,2,3,0\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "table.csv").write_text(text, encoding)
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize(
    "text",
    [
        REGIONS,
        REGIONS.replace(",", ";").replace(".", ",").replace("9180000", "9.180.000"),
        "Cities\n\n" + REGIONS.replace("region,latitude,longitude,population", "City,LAT,lng,Pop."),
        REGIONS + "Total,,,9180036,\n",
    ],
)
def test_regions(file, text):
    assert epibase.read_regions(file(text, "utf-16")).T.to_dict("list") == {
        "NA": [30.583, 114.267, 9180000, 917.5],
        "01": [-1.5, 2, 36, 4],
    }


def test_regions_on_a_plane_with_a_mapping(file):
    frame = epibase.read_regions(file("farm,x,y,herd\nA,0,2,30\n"), columns={"population": "herd"})
    assert frame.to_dict("index") == {"A": {"x": 0, "y": 2, "population": 30}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (REGIONS.replace("30.583,114.267", "114.267,30.583"), "line 2.*swapped"),
        (REGIONS.replace(",36,", ",,"), "line 3.*for 01.*positive"),
        (REGIONS.replace("longitude", "east"), "--column longitude="),
        (REGIONS.replace("01,", "NA,"), "conflicting rows for NA, lines 2 and 3"),
    ],
)
def test_region_refusals(file, text, message):
    with pytest.raises(InputError, match=message):
        epibase.read_regions(file(text))


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        SQUARE.replace(",", ";").replace(".", ","),
        "km,C,B,A\nA,2,1.5,0\nB,3,0,1.5\nC,0,3,2\n",
        "A,B,C,region,remark\n0,1.5,2,A,x\n1.5,0,3,B,\n2,3,0,C,\n",
        ",A,B,C\nA,,1.5,2\nB,,,3\nC,,,\n",
        "A,B,C\n0,1.5,2\n1.5,0,3\n2,3,0\n",
        "From,To,km\nA,B,1.5\nA,C,2\nC,B,3\n",
    ],
)
def test_distances(file, text):
    frame = epibase.read_distances(file(text))
    assert list(frame.index) == list(frame.columns) == ["A", "B", "C"]
    assert frame.to_numpy().tolist() == [[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SQUARE.replace("\nC", "\nD"), "'D', 'C'"),
        (SQUARE.replace("3", "-3"), "from B to C is negative"),
        (SQUARE.replace("3", ""), "from B to C is missing"),
        (SQUARE.replace("A,0", "A,4"), "from A to A is not 0"),
        ("from,to,km\nA,B,1\nA,B,2\n", "different distance from A to B"),
    ],
)
def test_distance_refusals(file, text, message):
    with pytest.raises(InputError, match=message):
        epibase.read_distances(file(text))
