"""The reading flags reach every file of a command. All tables are made up or simulated."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import ilm_bayes
from epibase import InputError
from epiweave._cli.reading import Reading

FLOWS = ["from=geoid_o", "to=geoid_d", "flow=value"]


@pytest.fixture
def towns(tmp_path):
    texts = {
        "cases": "date,Kreis,value\n2024-03-04,A,2\n2024-03-04,B,5\n",
        "regions": "NAME_2,heads,x,y\nA,900,0,0\nB,700,3,4\n",
        "flows": "geoid_o,geoid_d,mode,visitors,value\nA,B,car,1,40\nA,B,rail,2,7\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.csv").write_text(text)

    def read(*more):
        column = ["region=Kreis", "region=NAME_2", "population=heads", *FLOWS, *more]
        cases, regions, flows = (tmp_path / f"{name}.csv" for name in texts)
        reading = Reading(column=column, where=["mode=rail"])
        return reading.read_with_places([cases], None, regions, None, flows)

    return read


def test_each_entry_finds_its_file(towns, capsys):
    data, regions, _, flows = towns()
    assert data.to_frame()["cases"].tolist() == [2, 5]
    assert regions["population"].to_dict() == {"A": 900, "B": 700}
    assert flows.to_numpy().tolist() == [["A", "B", 7]]
    assert not capsys.readouterr().err


def test_an_entry_that_no_file_takes_is_told(towns, capsys):
    towns("distance=visitors")
    assert "distance=visitors changed nothing" in capsys.readouterr().err
    with pytest.raises(InputError, match="Did you mean 'visitors'"):
        towns("deaths=visitor")


def test_python_hears_of_the_tables_that_a_model_reads_itself():
    table = pd.DataFrame({"region": ["A", "B"], "population": 90, "pop": 9, "x": [0, 3], "y": 0})
    with pytest.warns(UserWarning, match="and not 'pop'"):
        ilm_bayes.ILM(table)
    with pytest.warns(UserWarning, match="population=popp changed nothing"):
        ilm_bayes.Regions.read(table.drop(columns="pop"), columns={"population": "popp"})


def test_any_category_and_a_network_under_its_own_headers(run_cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = np.divmod(np.arange(64), 8)
    stock = np.resize(["$", "$x^$ ewes", "cattle/sheep"], 64)
    farms = pd.DataFrame({"x": x, "y": y, "stock": stock, "infected": [1, 2] + [None] * 62})
    model = ilm_bayes.IndividualILM(ilm_bayes.Individuals.read(farms, end=6))
    outbreak = model.outbreak({"alpha": 0.2, "beta": 3})
    outbreak.table.replace(np.inf, np.nan).to_csv("farms.csv")
    pd.DataFrame({"seller": [1, 2], "buyer": [9, 30], "head": 4}).to_csv("sales.csv")
    columns = ["--column=from=seller", "--column=to=buyer", "--column=weight=head"]
    flags = ["--susceptibility", "stock", "--network", "sales.csv", "--method", "laplace"]
    status, out, errors = run_cli("fit-individuals", "farms.csv", *flags, *columns)
    assert status == 0 and "changed nothing" not in errors, errors
    assert "susceptibility_stock_cattle/sheep" in out and "alpha_network" in out
    with xr.open_datatree("out/posterior.nc", engine="h5netcdf") as tree:
        assert sum("stock" in name for name in tree["posterior"].data_vars) == 2
    record = json.loads((tmp_path / "out/run.json").read_text())
    assert len(record["inputs"]) == 2 and record["settings"]["network"] == "sales.csv"
    # A sampler's report has this plot, which ArviZ labels.
    fit = ilm_bayes.IndividualFit.load("out/fit.epw")
    fit.plot("trace").savefig("trace.png")
