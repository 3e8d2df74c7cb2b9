"""The same simulated cases give the same totals, however they are written."""

import numpy as np
import pandas as pd
import pytest

import epibase


def simulated_cases(seed):
    """One row a case, from a Monday that begins a month to a Sunday that ends one."""
    rng = np.random.default_rng(seed)
    spans = [
        ("2024-01-01", "2024-06-30"),
        ("2021-11-01", "2022-07-31"),
        ("2019-07-01", "2020-05-31"),
    ]
    days = pd.date_range(*spans[seed % len(spans)], name="date", unit="ns")
    regions = ["North", "South", "West"][: rng.integers(1, 4)]
    wave = 1 + 0.8 * np.sin(np.arange(len(days)) / rng.uniform(8, 30))
    counts = rng.poisson(np.outer(wave, rng.uniform(0.3, 12, len(regions))))
    counts[[0, -1]] += 1  # Tables that leave out zeros cannot say where they begin and end.
    daily = pd.DataFrame(counts, days, pd.Index(regions, name="region"))
    long = daily.stack()
    cases = long.index.repeat(long).to_frame(index=False)
    cases["age"] = rng.choice(["0-14", "15-59", "60+"], len(cases))
    cases["report_date"] = cases["date"] + pd.to_timedelta(rng.geometric(0.6, len(cases)) - 1, "D")
    return daily, cases


def long(frame, name="cases"):
    return frame.stack().rename(name).reset_index()


def counted(cases, *keys):
    return cases.groupby(["date", "region", *keys]).size().rename("cases").reset_index()


def spellings(daily, cases):
    """Each way of writing the cases: the table, its keywords, and the periods that it keeps."""
    weeks, months = daily.resample("W").sum(), daily.resample("ME").sum()
    weekly, monthly, strata = long(weeks), long(months), counted(cases, "age")
    mondays, firsts = weekly["date"] - pd.Timedelta(days=6), monthly["date"].dt.strftime("%Y-%m-01")
    added = counted(cases, "report_date")
    so_far = added.assign(cases=added.groupby(["date", "region"])["cases"].cumsum())
    zero = {"absent": "zero"}
    return {
        "days": (long(daily), {}, "D"),
        "days without zeros": (counted(cases), zero, "D"),
        "running totals": (long(daily.cumsum(), "cumulative_cases"), {}, "D"),
        "unlabelled running totals": (long(daily.cumsum()), {}, "D"),
        "weeks": (weekly, {}, "W"),
        "week starts": (weekly.assign(date=mondays), {"dated": "start"}, "W"),
        "week numbers": (weekly.assign(date=weekly["date"].dt.strftime("%G-W%V")), {}, "W"),
        "weekly totals": (long(weeks.cumsum(), "cumulative_cases"), {}, "W"),
        "month starts": (monthly.assign(date=firsts), {}, "ME"),
        "month names": (monthly.assign(date=monthly["date"].dt.strftime("%b %Y")), {}, "ME"),
        "periods": (monthly.rename(columns={"date": "end"}).assign(start=firsts), {}, "ME"),
        "monthly totals": (long(months.cumsum(), "cumulative_cases"), {}, "ME"),
        "strata": (strata, {"duplicates": "sum", **zero}, "D"),
        "strata and total": (
            pd.concat([strata, long(daily).assign(age="all")]),
            {"where": {"age": "all"}},
            "D",
        ),
        "line list": (cases.drop(columns="report_date"), {"line_list": True}, "D"),
        "line list with reports": (cases, {"line_list": True}, "D"),
        "triangle of additions": (added, {"cumulative": False, **zero}, "D"),
        "triangle of totals": (so_far, zero, "D"),
    }


@pytest.mark.parametrize("seed", range(9))
def test_every_spelling_gives_the_same_totals(tmp_path, seed):
    daily, cases = simulated_cases(seed)
    for name, (table, keywords, period) in spellings(daily, cases).items():
        table.sample(frac=1, random_state=seed).to_csv(tmp_path / "table.csv", index=False)
        read = epibase.read(tmp_path / "table.csv", **keywords).daily()[daily.columns]
        np.testing.assert_allclose(read.sum(), daily.sum(), err_msg=name)
        assert read.reindex(daily.index).notna().all(axis=None), name
        by_period = read.reindex(daily.index).resample(period).sum(min_count=1)
        np.testing.assert_allclose(by_period, daily.resample(period).sum(), err_msg=name)
