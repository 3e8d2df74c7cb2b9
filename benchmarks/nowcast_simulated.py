"""Nowcasts of simulated epidemics, under ways of reporting that the models do not assume.

    python benchmarks/nowcast_simulated.py [--runs 20] [--model ensemble] [SCENARIO…]

Each run is a new epidemic, nowcast once. Its last 10 days or 2 weeks are scored.
"""

import argparse

import numpy as np
import pandas as pd

import epibase
from epibase.scores import wis

START = pd.Timestamp("2024-01-06")


def epidemic(rng, periods, size, step, regions=1):
    """[period, region]: waves of random length and phase, with noise."""
    weeks = np.arange(periods)[:, None] * step / 7
    phase = rng.uniform(0, 7) + rng.normal(0, 0.4, regions)
    log_mean = np.sin(2 * np.pi * weeks / rng.uniform(16, 30) + phase)
    log_mean += rng.normal(0, 1, regions) * (regions > 1) + rng.normal(0, 0.05, log_mean.shape)
    return rng.poisson(size * np.exp(log_mean))


def daily(rng, size, closed=(), every=1):
    """Case by case: log-normal delays whose median wanders, and reports held over closed days."""
    days = 130 + rng.integers(7)
    cases = rng.binomial(epidemic(rng, days, size, 1)[:, 0], np.resize([0.6, 0.5, *[1] * 5], days))
    date = np.repeat(np.arange(days), cases)
    median = 4 * np.exp(np.cumsum(rng.normal(0, 0.02, days)))
    report = date + np.minimum(rng.lognormal(np.log(median[date]), 0.7), 25).astype(int)
    weekday = (START.weekday() + report) % 7
    held = np.isin(weekday, closed) | ((weekday >= 5) & (rng.random(len(date)) < 0.5))
    report = np.where(held, report + 7 - weekday, report)
    editions = np.arange(days - 1, 30, -every)
    known = np.zeros((days, days + 40))
    np.add.at(known, (date, report), 1)
    totals = known.cumsum(axis=1)[:, editions]
    totals[np.arange(days)[:, None] > editions] = np.nan
    return table(totals[..., None], editions, 1), cases[:, None], {}


def stated(rng):
    """One edition, and the true distribution of delays."""
    cases = epidemic(rng, 100, 100, 1)
    weights = np.diff(1 - np.exp(-((np.arange(21) / 6) ** 1.5)))
    shares = np.r_[np.ones(80), (weights.cumsum() / weights.sum())[::-1]].clip(max=1)
    rows = pd.DataFrame({"date": pd.date_range(START, periods=100), "region": "r0"})
    return rows.assign(cases=rng.binomial(cases[:, 0], shares)), cases, {"delay": weights}


def weekly(rng, regions, late, falls=0.0, rates=False):
    """Editions four days after each week. Batches of reports come late, or are taken back."""
    weeks, in_batches = 45, late < 0.2
    cases = epidemic(rng, weeks, 200, 7, regions)
    totals, left = np.full((weeks, weeks, regions), np.nan), cases
    tardy = np.clip(late * rng.lognormal(0, 0.6, regions), 0, 0.8)
    wrong = rng.binomial(cases, 0.15) * (rng.random(cases.shape) < falls)
    for delay in range(weeks):
        # The beta distribution of the share that stays unreported. Nothing comes after six weeks.
        staying, leaving = 6 * (delay < 6) + 1e-9, 6 if in_batches else 6 / tardy - 6
        if in_batches and delay == 0:
            staying, leaving = 0.6 * tardy / late, 0.6 / late
        left = rng.binomial(left, rng.beta(staying, leaving, cases.shape))
        wrong = wrong * (rng.random(cases.shape) < (1 if delay == 0 else 0.4 * (delay < 6)))
        week = np.arange(weeks - delay)
        totals[week, week + delay] = (cases - left + wrong)[week]
    editions = np.array([week for week in range(15, weeks) if week == 44 or rng.random() > 0.1])
    unit = 0.0137 if rates else 1
    rows = table(totals[:, editions] * unit, editions + 4 / 7, 7)
    return rows, cases * unit, {}


def table(totals, editions, step):
    date, edition, region = np.nonzero(np.isfinite(totals))
    return pd.DataFrame(
        {
            "date": START + pd.to_timedelta(date * step, "D"),
            "as_of": START + pd.to_timedelta(np.round(editions[edition] * step), "D"),
            "region": [f"r{i}" for i in region],
            "cases": totals[date, edition, region],
        }
    )


SCENARIOS = {
    "daily": lambda rng: daily(rng, 300),
    "few-cases": lambda rng: daily(rng, 4),
    "closed-weekends": lambda rng: daily(rng, 100, closed=(5, 6)),
    "weekly-editions-of-days": lambda rng: daily(rng, 100, every=7),
    "weekly": lambda rng: weekly(rng, 1, 0.45),
    "hub": lambda rng: weekly(rng, 12, 0.06, falls=0.1),
    "rates": lambda rng: weekly(rng, 12, 0.3, rates=True),
    "stated-delay": stated,
}


def run(scenario, seed, model):
    rows, truth, settings = SCENARIOS[scenario](np.random.default_rng(seed))
    data = epibase.read(rows, cumulative=False, kind="rate" if scenario == "rates" else "count")
    made = epibase.nowcast(data, model=model, draws=400, seed=seed, **settings)
    dates = np.sort(rows["date"].unique())
    final = (
        pd.DataFrame(truth[: len(dates)], dates)
        .add_prefix("r")
        .tail(2 if made.window == 7 else 10)
        .unstack()
    )
    error = (made.reported.unstack().reindex(final.index) - final).abs().mean()
    for name, quantiles in {**made.members, made.model: made.to_frame()}.items():
        wide = quantiles.pivot(index=["region", "date"], columns="quantile", values="value")
        wide = wide.reindex(final.index)
        yield {
            "scenario": scenario,
            "model": name,
            "wis": wis(final, wide, epibase.QUANTILES).wis.mean(),
            "uncorrected": error,
            "in 50%": 100 * final.between(wide[0.25], wide[0.75]).mean(),
            "in 95%": 100 * final.between(wide[0.025], wide[0.975]).mean(),
            "warned": 100 * bool(made.warnings),
        }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--model", default="ensemble")
    given = parser.parse_args()
    seeds = range(given.seed, given.seed + given.runs)
    rows = [r for name in given.scenarios for seed in seeds for r in run(name, seed, given.model)]
    means = pd.DataFrame(rows).groupby(["scenario", "model"], sort=False).mean()
    means.insert(0, "relative WIS", means.pop("wis") / means.pop("uncorrected"))
    print(means.round(3).to_string())
