"""A hybrid study's results, laid out beside the published ones."""

from __future__ import annotations

import numpy as np
import pandas as pd

from epibase._core import DAY
from epiweave._studies.hybrid.published import Paper
from hybrid import Evaluation
from hybrid._front import BASELINES

START = pd.Timestamp("2020-04-04")
_UNPUBLISHED = (np.nan, np.nan)


def origin_of(length: int) -> pd.Timestamp:
    """The last of so many days of training."""
    return START + (length - 1) * DAY


def all_scores(paper: Paper, faithful: Evaluation, *others: Evaluation) -> pd.DataFrame:
    """A row for each model and window. The baselines are those of the faithful setting."""
    rest = [one.scores[~one.scores["model"].isin(BASELINES)] for one in others]
    scores = pd.concat([faithful.scores, *rest], ignore_index=True)
    scores.insert(4, "days", (scores["origin"] - START).dt.days + 1)
    printed = {
        (name, days): errors
        for name, windows in paper.windows.items()
        for days, errors in zip(paper.lengths, windows, strict=True)
    }
    keys = zip(scores["model"], scores["days"], strict=True)
    scores[["published_mae", "published_mape"]] = [printed.get(key, _UNPUBLISHED) for key in keys]
    return scores


def _published_mean(paper: Paper, model: str) -> tuple[float, float]:
    return paper.means.get(model.removeprefix("improved, "), _UNPUBLISHED)


def means(paper: Paper, scores: pd.DataFrame) -> pd.DataFrame:
    """The papers' table of mean errors, with the baselines and the errors in β."""
    ours = scores.groupby(["model", "mode"], sort=False).mean(numeric_only=True)
    mae, mape = np.transpose([_published_mean(paper, model) for model, _ in ours.index])
    return pd.DataFrame(
        {
            "MAPE (%)": ours["mape"],
            "published MAPE (%)": mape,
            "MAE": ours["mae"],
            "published MAE": mae,
            "β MAPE (%)": ours["beta_mape"],
            "β MAE": ours["beta_mae"],
        }
    )


def by_window(scores: pd.DataFrame, metric: str) -> pd.DataFrame:
    """The papers' table of each window's error."""
    columns = {}
    for model, rows in scores.set_index("days").groupby("model", sort=False):
        if model not in ("improved, policy", "improved, mobility"):
            columns[model] = rows[metric]
            columns[f"{model}, published"] = rows[f"published_{metric}"]
    return pd.DataFrame(columns).dropna(axis="columns", how="all")


def influence(paper: Paper, faithful: Evaluation) -> pd.DataFrame:
    """Influence and rank in each featured window."""
    tables, fits = [], faithful.influence
    for name, days in paper.featured.items():
        rows = fits[(fits["model"] == name) & (fits["origin"] == origin_of(days))]
        printed = rows["predictor"].map(dict(paper.influence.get(name, {}))).astype(float)
        leading = rows["predictor"].map({paper.leading[name]: 1.0})
        tables.append(
            rows[["model", "predictor", "label", "influence"]].assign(
                published_influence=printed,
                rank=np.arange(len(rows)) + 1,
                published_rank=printed.rank(ascending=False).fillna(leading),
                days=days,
            )
        )
    return pd.concat(tables, ignore_index=True)


def comparison(paper: Paper, scores: pd.DataFrame, ranked: pd.DataFrame) -> pd.DataFrame:
    """`case, metric, published, ours`: the means, then each window, then influence."""
    rows = []
    for model, own in scores.groupby("model", sort=False):
        mae, mape = _published_mean(paper, str(model))
        printed = {"mape": mape, "mae": mae, "beta_mape": np.nan, "beta_mae": np.nan}
        rows += [(model, metric, value, own[metric].mean()) for metric, value in printed.items()]
    for row in scores.to_dict("records"):
        case = f"{row['model']}, {row['days']} days"
        rows += [
            (case, metric, row[f"published_{metric}"], row[metric]) for metric in ("mape", "mae")
        ]
    for row in ranked.to_dict("records"):
        case = f"{row['model']}, {row['days']} days, {row['predictor']}"
        rows += [(case, key, row[f"published_{key}"], row[key]) for key in ("influence", "rank")]
    return pd.DataFrame(rows, columns=["case", "metric", "published", "ours"]).dropna(subset="ours")
