"""Every method's distance from the exact posterior against its time, on the easy task.

    OMP_NUM_THREADS=1 python benchmarks/ilm_methods.py [--outbreaks 4] [--plot FILE]

Times are processor seconds, and medians over the outbreaks, so they leave out compiling.
"""

import argparse
import time

from epibase._plotting import png
from ilm_bayes import Abc, Classifier, Neural, Nuts, Pmcmc, Svi, calibrate, task

parser = argparse.ArgumentParser()
parser.add_argument("--outbreaks", type=int, default=4)
parser.add_argument("--plot", default="methods.png")
parser.add_argument("--checkpoint")
flags = parser.parse_args()

# Fits time themselves by the wall clock, which would count their threads and the machine's load.
time.perf_counter = time.process_time
easy = task("easy")
given = easy.model, easy.priors
methods = {
    "pmcmc": Pmcmc(*given, warmup=100, draws=150, thin=6),
    "nuts": Nuts(*given),
    "laplace": Nuts(*given, laplace=True),
    "svi": Svi(*given),
    "abc": Abc(*given),
    "classifier": Classifier(*given, simulations=10_000),
    "neural, trained once": Neural(*given, simulations=24_000),
    "neural in rounds": Neural(*given, simulations=24_000, rounds=4),
}
study = calibrate(
    methods,
    task=easy,
    outbreaks=flags.outbreaks,
    budgets=(0.1, 0.3, 1),
    seed=1,
    checkpoint=flags.checkpoint,
)
widths = study.summary()[["shift", "width"]].groupby("method", sort=False)
table = study.cost().assign(
    worst_shift=widths["shift"].max(), narrowest=widths["width"].min(), widest=widths["width"].max()
)
print(table.round(2).to_string(), study.failures.to_string(), sep="\n")
print(study.table.query("method == 'nuts'").groupby("outbreak")["c2st"].first().round(2).tolist())
with open(flags.plot, "wb") as file:
    file.write(png(study.plot("cost")))
