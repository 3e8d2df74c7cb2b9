"""`epiweave reproduce simlr`: the backtest of Vega et al., section 3."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd

import epibase
from epiweave._report.forecast import add_backtest, write_tables
from epiweave._report.page import Page
from epiweave._report.run import Run
from simlr_pgm import Simlr, TfvSir

PROVINCES = ("Alberta", "British Columbia", "Manitoba", "Ontario", "Quebec", "Saskatchewan")
FIRST, LAST = "2020-07-25", "2021-04-17"

# MAPE in % for the US at one to four weeks, of the forecasts that these teams published for the
# study's origins. The paper itself prints no table.
_PUBLISHED_US = {
    "simlr": (10.1, 17.4, 27.2, 39.9),
    "LNQ-ens1": (8.7, 16.9, 24.5, 36.5),
    "COVIDhub-ensemble": (11.6, 20.2, 28.3, 38.0),
    "COVIDhub-baseline": (13.3, 24.0, 33.8, 44.5),
}
_AUTHORS = Path("forecast_hub", "simlr_authors_forecasts.csv")


def simlr_study(run: Run, data_folder: Path) -> Page:
    """Backtest the paper's three models on the US and six provinces."""
    data = epibase.read(data_folder / "jhu", data_folder / "oxcgrt")
    run.inputs.update(data.sources)
    data = data.select("US", *PROVINCES, data.children(data.resolve("US"))).focus("US", *PROVINCES)
    models: list[epibase.Model] = [Simlr(), TfvSir(), epibase.Slow()]
    result = epibase.backtest(models, data, FIRST, LAST, seed=run.seed, **run.work)
    write_tables(run.folder, result.forecasts)
    run.folder.write_csv("scores.csv", result.scores)

    ours, published = _mape(result.scores), _published(data, data_folder / _AUTHORS)
    both = pd.concat({"published": published.stack(), "ours": ours.stack()}, axis="columns")
    both = both.reindex(ours.stack().index.union(both.index, sort=False))
    comparison = pd.DataFrame(
        {
            "case": [f"{region} {model}" for region, model, _ in both.index],
            "metric": [f"mape_{h}" if h == "mean" else f"mape_{h}_week" for *_, h in both.index],
            **{name: both[name].to_numpy() for name in both},
        }
    )
    run.folder.write_csv("comparison.csv", comparison)

    means, nation = ours["mean"].unstack(), data.targets[0]
    wins = int((means["simlr"] < means["slow"]).drop(nation).sum())
    page = Page(
        "SIMLR on the US and six Canadian provinces",
        f"Over 39 origins, SIMLR's mean MAPE for the US is {means.loc[nation, 'simlr']:.1f}%, "
        f"against {means.loc[nation, 'slow']:.1f}% for SLOW and "
        f"{published.loc[(nation, 'simlr'), 'mean']:.1f}% for the authors' forecasts. "
        f"It beats SLOW in {wins} of the six provinces.",
    )
    table = ours.join(published.add_prefix("published "), how="left").round(1)
    page.table(table, "MAPE in % by weeks ahead, beside that of the authors' forecasts")
    page.table(published.loc[nation].round(1), "MAPE in % of the published US forecasts")
    page.text(
        "The hub's teams saw only the data of the day, while this backtest sees revised data. The "
        "authors' program pooled regions, flagged holidays and cleaned with later data; this one "
        "follows their text. Their US forecasts start one origin later."
    )
    run.show(table)
    add_backtest(page, result)
    page.section("What the models assumed")
    page.notes(result.forecasts.notes)
    page.data(data.notes, result.forecasts.repairs)
    return page


def _mape(scores: pd.DataFrame) -> pd.DataFrame:
    table = scores.pivot_table("ape", ["region", "model"], "horizon", sort=False)
    table = table.reindex(scores["region"].unique(), level="region").rename(columns=str)
    return table.assign(mean=table.mean(axis="columns")).rename_axis(columns=None)


def _published(data: epibase.EpiData, authors_file: Path) -> pd.DataFrame:
    """The US figures above and, where the authors' forecasts are at hand, all of theirs."""
    rows = {(data.targets[0], name): [*row, np.mean(row)] for name, row in _PUBLISHED_US.items()}
    index = pd.MultiIndex.from_tuples(rows, names=["region", "model"])
    table = pd.DataFrame(list(rows.values()), index, ["1", "2", "3", "4", "mean"])
    if not authors_file.exists():
        return table
    theirs = epibase.read_forecasts(authors_file).table
    theirs = theirs[theirs["origin"].between(FIRST, LAST)]
    theirs = theirs.assign(
        region=theirs["region"].map({name: data.resolve(name) for name in set(theirs["region"])}),
        model=theirs["model"].str.removeprefix("authors-"),
    )
    scored = _mape(epibase.scores.score(epibase.Forecast(theirs), data))
    return pd.concat([scored, table.drop(scored.index, errors="ignore")])
