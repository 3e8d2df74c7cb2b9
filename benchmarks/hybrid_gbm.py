"""The published study's 45 boosting fits, here and in R's gbm (Debian: r-cran-gbm).

    python benchmarks/hybrid_gbm.py

Both sides get the same rows and settings, and only the fits are timed, on one core and on two.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from epiweave._studies.hybrid.published import PUBLISHED
from epiweave._studies.hybrid.studies import read_us
from epiweave._studies.hybrid.tables import origin_of
from hybrid import Boosting, Hybrid
from hybrid._regression.boosting import regress
from hybrid._regression.learning import _rows

R_SCRIPT = """
suppressMessages(library(gbm))
files <- sort(list.files(pattern = "^rows"))
tables <- lapply(files, read.csv, header = FALSE)
fit <- function(rows) {
  set.seed(1)
  gbm.fit(rows[-1], rows[[1]], distribution = "gaussian", n.trees = 1000, shrinkage = 0.01,
          interaction.depth = 30, bag.fraction = 0.9, n.minobsinnode = 10, keep.data = FALSE,
          verbose = FALSE)$fit
}
one <- system.time(fits <- suppressWarnings(lapply(tables, fit)))[["elapsed"]]
two <- system.time(suppressWarnings(parallel::mclapply(tables, fit, mc.cores = 2)))[["elapsed"]]
for (i in seq_along(files)) write(fits[[i]], sub("rows", "fit", files[i]), 1)
cat(one, two)
"""


def training_sets():
    data = read_us(Path(os.environ.get("EPIWEAVE_DATA", ".")), PUBLISHED)
    for predictors in PUBLISHED.means:
        model = Hybrid.faithful("published", predictors)
        for length in PUBLISHED.lengths:
            training, inversions, _ = model._pose(data.until(origin_of(length)))
            (us,) = training.targets
            rows = _rows(training.settings, training.series[us], inversions[us], 0)
            yield rows.x, rows.y


def ours(sets, cores):
    start = time.perf_counter()
    with ThreadPoolExecutor(cores) as pool:
        fits = list(pool.map(lambda rows: regress(Boosting(), *rows, (), 0), sets))
    return time.perf_counter() - start, fits


def in_r(sets):
    with tempfile.TemporaryDirectory() as folder:
        for i, (x, y) in enumerate(sets):
            np.savetxt(f"{folder}/rows{i:02}", np.c_[y, x], delimiter=",")
        Path(folder, "gbm.R").write_text(R_SCRIPT)
        times = subprocess.check_output(["Rscript", "gbm.R"], cwd=folder, text=True).split()
        return *map(float, times), [np.loadtxt(f"{folder}/fit{i:02}") for i in range(len(sets))]


def main():
    if not shutil.which("Rscript"):
        sys.exit("This needs R and its gbm package: apt-get install r-cran-gbm")
    sets = list(training_sets())
    ours(sets[:1], 1)
    (one, fits), (two, _) = ours(sets, 1), ours(sets, 2)
    r_one, r_two, r_fits = in_r(sets)
    agreement = [
        np.corrcoef(fit.predict(x), theirs)[0, 1]
        for fit, (x, _), theirs in zip(fits, sets, r_fits, strict=True)
    ]
    print(f"{len(sets)} fits on one core: {one:.1f} s, gbm {r_one:.1f} s, ratio {r_one / one:.1f}")
    print(f"On two cores: {two:.1f} s, gbm in mclapply {r_two:.1f} s, ratio {r_two / two:.1f}")
    print(f"Two cores against gbm as the paper runs it, one fit at a time: {r_one / two:.1f}")
    print(f"Correlation of fitted log β: least {min(agreement):.4f}, mean {np.mean(agreement):.4f}")


if __name__ == "__main__":
    main()
