"""Peak memory and time to read a simulated report in Google's layout, beside plain pandas.

    python benchmarks/read_memory.py [--megabytes 1000]

As in Google's report, about one row in six is a country or a first-level region; the others are
counties. Each reader runs in its own process, and both must find the same sum. Linux or macOS.
"""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

KINDS = "retail_and_recreation grocery_and_pharmacy parks transit_stations workplaces residential"
VALUES = [f"{kind}_percent_change_from_baseline" for kind in KINDS.split()]
PLACE = "country_region_code,country_region,sub_region_1,sub_region_2,metro_area,place_id"
DAYS = pd.date_range("2020-02-15", "2022-10-15").strftime("%Y-%m-%d")


def simulate(folder: Path, megabytes: int) -> None:
    """Write the report, and a few case counts for it to be joined with."""
    values = np.random.default_rng(0).integers(-80, 80, (len(DAYS) + 50, len(VALUES)))
    tails = [",".join(map(str, row)) for row in values]
    with (folder / "report.csv").open("w") as file:
        file.write(f"{PLACE},date,{','.join(VALUES)}\n")
        number = 0
        while file.tell() < megabytes * 10**6:
            country, state, county = number // 90, number % 90 // 6, number % 6
            names = [f"State {country} {state}" * bool(state), f"County {number}" * bool(county)]
            start = f"XX,Country {country},{','.join(names)},,ChIJ{number:023d}"
            rows = zip(DAYS, tails[number % 50 :], strict=False)
            file.writelines(f"{start},{day},{tail}\n" for day, tail in rows)
            number += 1
    cases = pd.DataFrame({"date": DAYS, "region": "Country 0", "new_cases": 10})
    cases.to_csv(folder / "cases.csv", index=False)


def read_with(reader: str, folder: Path) -> float:
    """The sum of the first country's mobility in parks."""
    if reader == "pandas":
        table = pd.read_csv(folder / "report.csv", low_memory=False)
        table = table[table["sub_region_1"].isna() & table["sub_region_2"].isna()]
        return table.loc[table["country_region"] == "Country 0", VALUES[2]].sum()
    import epibase

    data = epibase.read(folder if reader == "epibase, with cases" else folder / "report.csv")
    return data.daily("M3")["Country 0"].sum()


def measure(reader: str, folder: Path) -> None:
    start = time.process_time()
    total = float(read_with(reader, folder))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (10**6 if sys.platform == "darwin" else 10**6 / 1024)
    print(json.dumps({"MB": megabytes, "CPU s": time.process_time() - start, "sum": total}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(arguments.measure[0], Path(arguments.measure[1]))
        return
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        simulate(Path(folder), arguments.megabytes)
        for reader in ("pandas", "epibase, with cases", "epibase, alone"):
            command = [sys.executable, __file__, "--measure", reader, folder]
            results[reader] = json.loads(subprocess.check_output(command))
    table = pd.DataFrame(results).T
    if table.pop("sum").nunique() != 1:
        sys.exit(f"The readers disagree: {results}")
    ratios = (table / table.loc["pandas"]).add_suffix(" / pandas")
    print(f"A simulated report of {arguments.megabytes:,} MB")
    print(table.join(ratios).round(2).to_string())


if __name__ == "__main__":
    main()
