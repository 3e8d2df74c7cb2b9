import numpy as np
import pandas as pd
import pytest

import epibase


@pytest.fixture(scope="session")
def example():
    return epibase.example()


@pytest.fixture(scope="session")
def series():
    """Makes data of one region, or more with `region=[…]`, from columns of values."""

    def make(cases, *, freq="D", region="X", **columns):
        dates = pd.date_range("2021-01-02", periods=len(cases), freq=freq)
        table = pd.DataFrame({"date": dates, "region": region, "cases": cases, **columns})
        return epibase.read(table, cumulative=False)

    return make


@pytest.fixture(scope="session")
def steered():
    """Simulated cases in which `lever` = 1 lowers β by 40%, and `noise` does nothing."""
    rng = np.random.default_rng(0)
    days = 420
    lever = (np.arange(days) // 35 % 2).astype(float)
    e, i, a, cases = 4e4, 2.5e4, 4.8e4, []
    for level in lever:
        new = 0.168 * 0.6**level * (i + 0.63 * e + 0.47 * a)
        e, i, a = e + new - e / 5, i + 0.24 * e / 5 - i / 13.4, a + 0.76 * e / 5 - a / 8
        cases.append(rng.poisson(0.24 * e / 5))
    dates = pd.date_range("2021-01-01", periods=days)
    columns = {"cases": cases, "lever": lever, "noise": rng.normal(size=days)}
    return epibase.read(pd.DataFrame({"date": dates, "region": "X", **columns}))
