"""The ensemble on real weekly series of other diseases, from R's surveillance package.

    python benchmarks/other_diseases.py [SERIES…]

Needs Rscript and that package (Debian's r-cran-surveillance). Most counts are the Robert Koch
Institute's. Weeks are dated consecutively, so a year that lacks its 53rd shifts the later ones.
"""

import io
import subprocess
import sys

import pandas as pd

import epiweave as ew

# Each series: its data set, an R expression for a week-by-region matrix, and its first Sunday.
SERIES = {
    "influenza": ("influMen", "influMen$observed[, 1, drop = FALSE]", "2001-01-07"),
    "hepatitis-a": ("hepatitisA", "cbind(hepatitisA$observed)", "2001-01-07"),
    "salmonella": ("salmAllOnset", "observed(salmAllOnset)", "2000-01-09"),
    "campylobacter": ("campyDE", "cbind(campyDE$case)", "2002-01-06"),
    "measles": ("measlesDE", "cbind(rowSums(observed(measlesDE)))", "2005-01-09"),
    "influenza-regions": (
        "fluBYBW",
        "t(rowsum(t(observed(fluBYBW)), substr(colnames(fluBYBW), 1, 2)))",
        "2001-01-07",
    ),
}
ORIGINS = 100


def series(name: str) -> ew.EpiData:
    data_set, matrix, first = SERIES[name]
    script = f"library(surveillance); data({data_set}); write.csv({matrix}, row.names = FALSE)"
    text = subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout
    wide = pd.read_csv(io.BytesIO(text)).add_prefix("region ").rename_axis(columns="region")
    wide.index = pd.date_range(first, periods=len(wide), freq="7D", name="date")
    return ew.read(wide.stack().rename("cases").reset_index(), cumulative=False)


if __name__ == "__main__":
    for name in sys.argv[1:] or SERIES:
        data = series(name)
        origins = data.weekly().index[-ORIGINS - 4 : -4]
        models = [ew.Ensemble(), ew.model("adaptive"), ew.DampedTrend(), ew.Slow()]
        board = ew.backtest(models, data, origins[0], origins[-1]).leaderboard()
        print(f"{name}, {origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}")
        print(board.round(3).to_string(), flush=True)
