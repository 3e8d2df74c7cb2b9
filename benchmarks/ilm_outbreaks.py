"""The ILM on real outbreaks: convergence, time, R and fresh epidemics.

    python benchmarks/ilm_outbreaks.py lombardy|sierra_leone|hubei TRANSMISSION [SEED …]

Times are processor seconds and include compiling, so each seed starts afresh. EPIWEAVE_DATA names
the data folder.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

import epiweave as ew

FOLDER = Path(os.environ.get("EPIWEAVE_DATA", "."))
# The serial interval in West Africa, by the WHO Ebola Response Team (2014).
EBOLA = "Gamma(mean=15.3, sd=9.3)"
OUTBREAKS = {
    "lombardy": ("outbreaks/lombardy/cases.csv", "outbreaks/lombardy/regions.csv", "2020-01-20"),
    "sierra_leone": (
        "outbreaks/sierra_leone/cases.csv",
        "outbreaks/sierra_leone/regions.csv",
        None,
    ),
    "hubei": ("hubei/hubei_cases.csv", "hubei/hubei_cities.csv", "2019-12-01"),
}


def load(name, transmission):
    cases, regions, start = OUTBREAKS[name]
    interval = EBOLA if name == "sierra_leone" else None
    model = ew.ILM(
        FOLDER / regions, start=start, transmission=transmission, generation_interval=interval
    )
    return model, ew.read(FOLDER / cases)


def report(name, transmission, seed):
    model, data = load(name, transmission)
    began = time.process_time()
    fit = ew.Nuts(model).fit(data, seed=seed)
    seconds, checks = time.process_time() - began, fit.verdict().to_frame()
    table, totals = fit.summary(), fit.check(conditional=False)
    whole = fit.reproduction().draws.sel(region="all")
    r = whole.median(["chain", "draw"]).to_series()[whole["informed"].to_numpy()]
    below = r.loc[r.idxmax() :] < 1
    largest = totals.index == totals["observed"].idxmax()
    ratios = [totals["median"][x].sum() / totals["observed"][x].sum() for x in (largest, ~largest)]
    print(
        f"{name} {transmission} seed {seed}: {seconds:.0f} s, {fit.gradients:,} gradients, "
        f"R-hat {table['r_hat'].max():.3f}, ESS {table['ess_bulk'].min():.0f}, "
        f"{fit.sample_stats['diverging'].sum()} divergent; R peaks at {r.max():.1f} and is below 1 "
        f"from {below.idxmax():%Y-%m-%d}; mean delay "
        f"{fit.outbreak.step * (1 / fit.estimate['p_delay'] - 1):.1f} days; fresh over observed "
        f"{ratios[0]:.2f} in the largest region and {ratios[1]:.2f} in the rest; "
        f"failed checks: {', '.join(checks.loc[~checks['ok'], 'check']) or 'none'}",
        flush=True,
    )


if __name__ == "__main__":
    name, transmission, *seeds = sys.argv[1:]
    if len(seeds) > 1:
        for seed in seeds:
            subprocess.run([sys.executable, __file__, name, transmission, seed], check=True)
    else:
        report(name, transmission, int(seeds[0]) if seeds else 0)
