"""Simulated triangles with known totals and delays."""

import numpy as np
import pandas as pd
import pytest

START = pd.Timestamp("2024-01-01")


def additions_of(cells, step=1, offset=0, regions=None):
    """The long table of cells [date, delay] or [date, delay, region], with all their reports."""
    cells = cells.reshape(*cells.shape[:2], -1)
    date, delay, region = np.indices(cells.shape).reshape(3, -1)
    dates = START + pd.to_timedelta(step * date, "D")
    return pd.DataFrame(
        {
            "date": dates,
            "report_date": dates + pd.to_timedelta(offset + step * delay, "D"),
            "region": np.array(regions or list("ABCDEFGHIJKL"))[region],
            "cases": cells.ravel(),
        }
    )


def editions_of(cells, step=1, offset=0):
    """Every edition in full, up to that of the last date."""
    rows = additions_of(cells, step, offset).rename(columns={"report_date": "as_of"})
    wide = rows.pivot(index=["region", "date"], columns="as_of", values="cases")
    wide = wide.loc[:, : rows["date"].max() + pd.Timedelta(days=offset)]
    totals = wide.cumsum(axis="columns").ffill(axis="columns")
    return totals.stack().dropna().rename("cases").reset_index()


@pytest.fixture(scope="session")
def additions():
    return additions_of


@pytest.fixture(scope="session")
def editions():
    return editions_of
