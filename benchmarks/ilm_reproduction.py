"""R(t) on simulated outbreaks whose R falls and rises again: the ILM beside EpiEstim.

    python benchmarks/ilm_reproduction.py [OUTBREAKS]

Needs R's EpiEstim (Debian's r-cran-epiestim), and goes without it otherwise. The outbreaks come
from the exact simulator, with a course that is no random walk. All methods are told the generation
interval and the mean delay. EpiEstim has weekly windows, dated at their middle less that delay.
"""

import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

import epiweave as ew
from ilm_bayes import parts

DAYS, DELAY, SCORED = 112, 5, slice(21, 102)
X = np.array([0.0, 20, -35, 60])
TOWNS = ew.Regions(tuple("ABCD"), [4e6, 2e6, 3e6, 1e6], np.abs(X[:, None] - X))
GENERATION = parts.Interval("Gamma(2.64, 0.406)")
TRUE_DELAY = parts.Interval((DELAY / (1 + DELAY)) ** np.arange(40))
MODEL = ew.ILM(TOWNS, start="2021-01-01", generation_interval=GENERATION, cleaning=())
R_SCRIPT = """
x <- lapply(strsplit(readLines("stdin"), " "), as.numeric)
config <- EpiEstim::make_config(si_distr = x[[2]] / sum(x[[2]]))
r <- suppressWarnings(EpiEstim::estimate_R(x[[1]], "non_parametric_si", config = config))$R
write.csv(r[c("t_end", "Quantile.0.05(R)", "Median(R)", "Quantile.0.95(R)")], row.names = FALSE)
"""


def simulate(seed):
    """An outbreak that took off, and the true log R of all regions together."""
    rng = np.random.default_rng(seed)
    days = np.cumsum(rng.uniform([25, 7, 15, 7], [40, 20, 30, 20]))
    levels = np.log(rng.uniform([1.7, 0.55, 1.15], [2.4, 0.85, 1.5]))[[0, 1, 1, 2]]
    course = parts.Transmission(lambda day: np.exp(np.interp(day, days, levels)))
    model = replace(MODEL, transmission=course)
    given = {"alpha0": 0.95 / 4e6, "alpha1": 0.7 / 4e6, "beta": 1, "initial_infected": 60}
    given |= {"p_delay": 1 / (1 + DELAY), "p_report": 0.5, "dispersion": 1, "relative_noise": 0.1}
    infections = model.simulate(given, DAYS, seed=seed, output="infections")[0]
    contact = np.where(np.eye(4), 0.95, 0.7 / (TOWNS.distances + np.eye(4)))
    left = 1 - (infections.cumsum(axis=0) - infections) / TOWNS.population
    infectious = np.column_stack([np.convolve(x, GENERATION.given)[:DAYS] for x in infections.T])
    level = np.exp(np.interp(np.arange(DAYS), days, levels))
    truth = level * np.average(left @ contact, axis=1, weights=infectious + 1e-9)
    return model.outbreak(given, DAYS, seed=seed), np.log(truth)


def bands(result, dates):
    whole = result.draws.isel(region=0).quantile([0.05, 0.5, 0.95], ["chain", "draw"])
    return whole.reindex(date=dates).to_numpy()


def epiestim(outbreak):
    weights = np.r_[0, GENERATION.given[:2].sum(), GENERATION.given[2:]]
    text = "".join(" ".join(map(str, x)) + "\n" for x in (outbreak.counts.sum(axis=1), weights))
    done = subprocess.run(
        ["Rscript", "-e", R_SCRIPT], input=text, capture_output=True, text=True, check=True
    )
    rows = np.array([line.split(",") for line in done.stdout.splitlines()[1:]], float)
    return (
        pd.DataFrame(rows[:, 1:], rows[:, 0].astype(int) - 1 - 3 - DELAY)
        .reindex(range(DAYS))
        .to_numpy()
        .T
    )


def main(count=12):
    rows = []
    for seed in range(count):
        outbreak, truth = simulate(seed)
        fit = ew.Nuts(replace(MODEL, transmission="walk"), chains=2, draws=250, thin=1).fit(
            outbreak
        )
        total = outbreak.to_frame().groupby("date", as_index=False)["cases"].sum()
        found = {"fit, walk": bands(fit.reproduction(), outbreak.dates)}
        for method, delay in {"rt, true delay": TRUE_DELAY, "rt, default delay": None}.items():
            data = ew.read(total, cumulative=False)
            alone = ew.rt(data, generation_interval=GENERATION, delay=delay, draws=125)
            found[method] = bands(alone, outbreak.dates)
        if shutil.which("Rscript"):
            found["EpiEstim"] = epiestim(outbreak)
        for method, quantiles in found.items():
            low, median, high = np.log(quantiles[:, SCORED]) - truth[SCORED]
            rows.append((method, np.mean(median**2), np.mean((low <= 0) & (high >= 0))))
    table = pd.DataFrame(rows, columns=["method", "error", "coverage_90"]).groupby("method").mean()
    print(table.assign(error=np.sqrt(table["error"])).round(3))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
