"""Local and imported cases read alike in every layout. All counts are simulated."""

import numpy as np
import pandas as pd
import pytest

import epibase
from epibase import InputError

DATES = pd.date_range("2023-05-01", periods=42)
LOCAL, IMPORTED = np.random.default_rng(1).poisson([[9], [2]], (2, len(DATES))) + np.array(
    [[1], [0]]
)
ALL = LOCAL + IMPORTED


def wide(**columns):
    return pd.DataFrame({"date": DATES, **columns})


def long(header, local, imported, value="cases"):
    rows = [wide(**{header: x, value: n}) for x, n in ((local, LOCAL), (imported, IMPORTED))]
    return pd.concat(rows).query(f"{value} > 0")


def patients(header, local, imported):
    rows = long(header, local, imported).reset_index(drop=True)
    return rows.loc[rows.index.repeat(rows["cases"])].drop(columns="cases")


LAYOUTS = {
    "EpiEstim's": (wide(local=LOCAL, imported=IMPORTED), {}),
    "with others": (wide(n_local=LOCAL, imported_cases=IMPORTED, deaths=0, rain=1.5), {}),
    "beside cases": (wide(cases=ALL, imported=IMPORTED), {}),
    "all three": (wide(cases=ALL, local=LOCAL, imported=IMPORTED), {}),
    "with their total": (wide(local=LOCAL, imported=IMPORTED, total=ALL), {}),
    "of a disease": (wide(dengue_local=LOCAL, dengue_imported=IMPORTED), {}),
    "beside a disease": (wide(malaria_cases=ALL, imported_malaria_cases=IMPORTED), {}),
    "dates across": (
        pd.DataFrame([LOCAL, IMPORTED], columns=DATES.strftime("%Y-%m-%d"))
        .assign(origin=["local", "imported"], region="all")
        .iloc[:, np.r_[-2 : len(DATES)]],
        {},
    ),
    "the rest": (wide(cases=ALL, local_cases=LOCAL), {}),
    "said to be local": (wide(cases=LOCAL, imported=IMPORTED), {"columns": {"local": "cases"}}),
    "own headers": (wide(a=LOCAL, b=IMPORTED), {"columns": {"local": "a", "imported": "b"}}),
    "running totals": (
        wide(local=LOCAL.cumsum(), imported=IMPORTED.cumsum()),
        {"cumulative": True},
    ),
    "totals unsaid": (wide(cumulative_cases=ALL.cumsum(), imported=IMPORTED.cumsum()), {}),
    "totals of one": (wide(cumulative_cases=ALL.cumsum(), imported=IMPORTED), {}),
    "long": (long("origin", "Locally acquired", "Overseas acquired"), {}),
    "long by type": (long("type", "local", "imported", "value"), {}),
    "long by location": (long("location", "local", "imported"), {}),
    "long by 0 and 1": (long("imported", 0, 1), {}),
    "long with totals": (
        pd.concat([long("source", "local", "imported"), wide(source="Total", cases=ALL)]),
        {},
    ),
    "line list": (patients("import_status", "Import-related", "Imported"), {"line_list": True}),
    "line list, yes or no": (
        patients("abroad", False, True),
        {"line_list": True, "columns": {"imported": "abroad"}},
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_all_cases_and_their_imported_part(layout):
    table, keywords = LAYOUTS[layout]
    data = epibase.read(table, **keywords)
    assert data.targets == ("all",) and any(
        "import" in note or "'b'" in note for note in data.notes
    )
    for name, truth in (("cases", ALL), ("imported", IMPORTED)):
        assert data.daily(name)["all"][DATES].tolist() == list(truth)
        assert data.weekly(name)["all"].tolist() == list(truth.reshape(-1, 7).sum(axis=1))


def test_cases_that_are_fewer_than_the_imported_cannot_include_them():
    data = epibase.read(wide(cases=IMPORTED, imported=LOCAL))
    assert data.daily()["all"][DATES].tolist() == list(ALL)
    assert "exceeds 'cases'" in data.warnings[0]
    assert "a part of 'cases'" in epibase.read(wide(cases=ALL, imported=IMPORTED)).warnings[0]
    with pytest.raises(InputError, match="cumulative_imported"):
        epibase.read(wide(cases=ALL, imported=IMPORTED.cumsum()))


def test_weeks_are_spread_cut_and_stored_like_the_cases(tmp_path):
    weeks = pd.DataFrame({"week_start": DATES[::7], "local": [70, 7] * 3, "imported": [14, 0] * 3})
    epibase.read(weeks).until(DATES[20]).save(tmp_path / "data.epw")
    daily = epibase.EpiData.load(tmp_path / "data.epw").daily("imported")["all"]
    assert daily[DATES[0] :].tolist() == [2] * 7 + [0] * 7 + [2] * 7


def test_an_origin_sees_only_the_imported_cases_that_were_reported_by_then():
    rows = patients("origin", "local", "imported").rename(columns={"date": "onset_date"})
    late = pd.to_timedelta(np.where(rows["origin"] == "imported", 3, 0), unit="D")
    data = epibase.read(rows.assign(report_date=rows["onset_date"] + late), line_list=True)
    known = data.until(DATES[20]).daily("imported")["all"][DATES[0] :]
    assert known.tolist() == [*IMPORTED[:18], 0, 0, 0]


def test_an_edition_that_lacks_an_origin_does_not_set_it_to_zero():
    rows = {"date": DATES[0], "as_of": DATES[[0, 0, 1]], "origin": ["local", "imported", "local"]}
    with pytest.raises(InputError, match="lacks one of them on 2023-05-01"):
        epibase.read(pd.DataFrame(rows | {"cases": [5, 2, 6]}))


def test_a_named_column_that_says_neither_is_refused():
    with pytest.raises(InputError, match="'Peru'"):
        epibase.read(patients("from", "", "Peru"), line_list=True, columns={"imported": "from"})
