"""The files and report pages of forecasts and backtests."""

from __future__ import annotations

import re
from collections.abc import Iterable

import pandas as pd

from epibase import Backtest, Forecast
from epibase._backtest import LEAST_TASKS, baseline_of, shown_models, uncounted
from epibase._core import number, some_of
from epibase._data import COUNT, weekly_label
from epibase._plotting import MOST_PANELS
from epiweave._report.folder import OutFolder
from epiweave._report.hybrid import add_details
from epiweave._report.page import Page
from epiweave._report.small_fans import small_fans

FORECAST_FILES = ("forecasts.csv", "daily.csv", "explanation.csv", "repairs.csv", "failures.csv")
BACKTEST_FILES = (*FORECAST_FILES, "scores.csv", "submission_scores.csv")

_MOST_NOTES = 20
_MOST_LEADING = 15
_MOST_PLOTTED, _MOST_SMALL_FANS = 12, 300
_EXPLANATION = {
    "region": "Region",
    "target_date": "Week ending",
    "p_trend_change": "P(trend change)",
    "p_tighten": "P(tighten)",
    "p_keep": "P(keep)",
    "p_relax": "P(relax)",
    "urgency": "Urgency",
    "tfv_sir": "tf-v-SIR",
    "slow": "SLOW",
    "simlr": "SIMLR",
}
_LEADERBOARD = {
    "relative_wis": "Relative WIS",
    "low": "from",
    "high": "to",
    "relative_log_wis": "On logs",
    "mae": "MAE",
    "mape": "MAPE %",
    "wis": "WIS",
    "coverage_50": "In 50%",
    "coverage_95": "In 95%",
    "forecasts": "Forecasts",
    "tasks": "Tasks %",
}


def refusals(forecast: Forecast) -> list[str]:
    """One line for each reason that a forecast was not made."""
    failures = forecast.failures.drop_duplicates(["model", "reason"])
    return [f"No {row.model} forecast: {row.reason}" for row in failures.itertuples()]


def write_tables(folder: OutFolder, forecast: Forecast) -> None:
    """Write forecasts.csv, and the other tables that the forecast has."""
    folder.write_csv("forecasts.csv", forecast.table)
    optional = {
        "daily.csv": forecast.details.get("daily"),
        "explanation.csv": forecast.details.get("explanation"),
        "repairs.csv": forecast.repairs,
        "failures.csv": forecast.failures,
    }
    for name, table in optional.items():
        if table is not None and len(table):
            folder.write_csv(name, table)


def _shortened(lines: list[str], where: str) -> list[str]:
    if len(lines) <= _MOST_NOTES:
        return lines
    return [*lines[:_MOST_NOTES], f"… and {len(lines) - _MOST_NOTES} more{where}."]


def _latest_of_each(notes: Iterable[str]) -> list[str]:
    """Of notes that differ only in their dates and numbers, the last."""
    return list({re.sub(r"\d+", "", note): note for note in notes}.values())


def _panel_caveat(regions: int) -> str:
    return (
        f" These are the {MOST_PANELS} largest of {regions} regions."
        if regions > MOST_PANELS
        else ""
    )


def forecast_answer(forecast: Forecast) -> str:
    """The first model's forecast for the largest region, in words."""
    summary = forecast.summary()
    summary = summary[summary["origin"] == summary["origin"].max()]
    summary = summary[summary["model"] == summary["model"].iloc[0]]
    region = summary.groupby("region")["point"].sum().idxmax()
    rows = summary[summary["region"] == region]

    def week(row: pd.Series) -> str:
        counted = forecast.kind == COUNT
        show = "{:,.0f}".format if counted else number
        point, low, high = (show(row[name]) for name in ("point", "2.5%", "97.5%"))
        interval = f" (95% interval {low} to {high})"
        amount = f"{point} new cases" if counted else f"a {forecast.kind} of {point}"
        text = f"{amount} in the week to {row['target_date']:%Y-%m-%d}"
        return text + interval if pd.notna(row["2.5%"]) else text

    weeks = ", and ".join(dict.fromkeys([week(rows.iloc[0]), week(rows.iloc[-1])]))
    place = "" if region == "all" else f" for {region}"
    others = summary["region"].nunique() - 1
    more = f" The other {others} regions follow." if others > 1 else ""
    return f"The model {rows['model'].iloc[0]} forecasts{place} {weeks}.{more}"


def write_forecast(folder: OutFolder, forecast: Forecast, data_notes: Iterable[str] = ()) -> Page:
    """Write a forecast's tables, and return its page."""
    write_tables(folder, forecast)
    origin = forecast.table["origin"].max()
    page = Page(f"Forecast from {origin:%Y-%m-%d}", forecast_answer(forecast))
    page.notes(_shortened(refusals(forecast), " in failures.csv"), warning=True)
    add_forecast(page, forecast)
    if forecast.notes:
        page.section("What the models assumed")
        page.notes(forecast.notes)
    page.data(data_notes, forecast.repairs)
    return page


def add_fans(page: Page, forecast: Forecast) -> None:
    """Add the fan charts. Of many regions, the largest gets the plot and each a small chart."""
    caption = "The weeks as reported, and the forecast."
    if forecast.table["model"].nunique() > 1:
        caption += " The bands are the first model's."
    sizes = forecast.table.groupby("region", sort=False)["value"].median()
    if len(sizes) <= _MOST_PLOTTED:
        page.figure(forecast.plot(), caption)
        return
    page.figure(forecast.plot(sizes.idxmax()), caption)
    shown = sizes.index[sizes.index.isin(sizes.nlargest(_MOST_SMALL_FANS).index)]
    which = "each region" if len(shown) == len(sizes) else f"the {len(shown)} largest regions"
    page.small_fans(small_fans(forecast, list(shown)), f"The same for {which}, on its own scale:")


def add_forecast(page: Page, forecast: Forecast) -> None:
    """Add the fan charts, the numbers, and each model's account of itself."""
    add_fans(page, forecast)
    summary = forecast.summary().drop(columns="origin")
    if forecast.kind == COUNT:
        summary = summary.round(dict.fromkeys(summary.select_dtypes("float"), 0))
    page.table(summary.rename(columns={"target_date": "week ending"}), weekly_label(forecast.kind))
    if (explanation := forecast.details.get("explanation")) is not None:
        from simlr_pgm._front import MOST_EXPLAINED, plot_explanation

        page.section("Why SIMLR says so")
        page.text(
            "SIMLR mixes two experts. tf-v-SIR follows the trend; SLOW repeats the last week. SLOW "
            "gets the probability that the trend changes, which depends on changes of policy two "
            "to four weeks earlier. Urgency runs from −1 (relax) to 1 (tighten)."
        )
        caption = "The experts and their mixture, and the probabilities behind it."
        if explanation["region"].nunique() > MOST_EXPLAINED:
            caption += " The table has all regions."
        page.figure(plot_explanation(forecast), caption)
        table = explanation[list(_EXPLANATION)].rename(columns=_EXPLANATION)
        numbers = table.select_dtypes("float").round(3)
        page.table(table.assign(**numbers), "The explanation, week by week")
    if (members := forecast.details.get("members")) is not None:
        page.section("Inside the ensemble")
        weights = members.groupby("member", sort=False)["weight"].first()
        shares = ", ".join(f"{name} {weight:.0%}" for name, weight in weights.items())
        page.text(f"The weights, learned from earlier origins: {shares}.")
        medians = members.pivot_table("median", ["region", "horizon"], "member", sort=False)
        medians = medians.round(0) if forecast.kind == COUNT else medians
        page.table(medians.rename_axis(columns=None), "Each member's median")
    if (nowcast := forecast.details.get("nowcast")) is not None:
        page.section("Expected revisions")
        page.text("The forecast starts from what the latest weeks are expected to come to.")
        recent = nowcast[nowcast["date"] > nowcast["date"].max() - pd.Timedelta(weeks=2)]
        recent = recent.drop_duplicates(["region", "date"])[
            ["region", "date", "reported", "expected"]
        ]
        page.table(recent.rename(columns={"date": "week ending"}), "The last two weeks")
    add_details(page, forecast)


def backtest_answer(result: Backtest) -> str:
    """Which model did best, and how well its intervals covered."""
    board, baseline = result.leaderboard().query("ranked"), baseline_of(result)
    name, best = board.index[0], board.iloc[0]
    origins = result.scores["origin"].nunique()
    if len(board) == 1:
        skill = f"{name} has a mean WIS of {number(best['wis'])}"
    elif name == baseline:
        skill = f"no model beats {baseline} on WIS"
    else:
        interval = f" (90% interval {best['low']:.2f} to {best['high']:.2f})"
        skill = f"{name} does best, with {best['relative_wis']:.2f} times the WIS of {baseline}"
        if pd.notna(best["low"]):
            skill += interval
    mape = f" Its MAPE is {best['mape']:.1f}%." if pd.notna(best["mape"]) else ""
    covered = (
        (
            f" Its 50% and 95% intervals held the truth {best['coverage_50']:.0f}% and "
            f"{best['coverage_95']:.0f}% of the time."
        )
        if pd.notna(best["coverage_95"])
        else ""
    )
    first = result.scores["model"].iloc[0]
    ours = ""
    if len(board) > 2 and first != name and first in board.index:
        place, ratio = board.index.get_loc(first) + 1, board["relative_wis"][first]
        ours = f" {first} is number {place} of {len(board)}, with {ratio:.2f}."
    return f"Over {origins} origin{'s' if origins > 1 else ''}, {skill}.{mape}{covered}{ours}"


def write_backtest(folder: OutFolder, result: Backtest, data_notes: Iterable[str] = ()) -> Page:
    """Write a backtest's tables, and return its page."""
    write_tables(folder, result.forecasts)
    folder.write_csv("scores.csv", result.scores)
    page = Page(
        f"Backtest: {some_of(result.scores['region'].unique(), 3)}", backtest_answer(result)
    )
    page.notes(_shortened(refusals(result.forecasts), " in failures.csv"), warning=True)
    page.notes(_shortened(list(result.forecasts.warnings), ""), warning=True)
    add_backtest(page, result)
    if result.forecasts.notes:
        page.section("What the models assumed, at one origin or more")
        page.notes(_shortened(_latest_of_each(result.forecasts.notes), ""))
    page.data(data_notes, result.forecasts.repairs)
    return page


def write_submission_scores(folder: OutFolder, page: Page, scores: pd.DataFrame) -> pd.DataFrame:
    """Write the scores of the nowcasts, paths and categories, and return their means."""
    folder.write_csv("submission_scores.csv", scores)
    groups = scores.groupby(["output_type", "score", "model"], sort=False)["value"]
    means = groups.agg(mean="mean", forecasts="size")
    page.section("The rest of the submissions")
    page.text(
        "The nowcast of the origin's own week has its WIS, each region's sample paths their energy "
        "score, and the categories of change their ranked probability score. Lower is better."
    )
    page.table(means.reset_index(), "Mean scores")
    return means


def add_leaderboard(page: Page, result: Backtest) -> None:
    """Add the ranking as a table."""
    board = result.leaderboard()
    table = board[list(_LEADERBOARD)].dropna(axis="columns", how="all").rename(columns=_LEADERBOARD)
    caption = f"Leaderboard: pairwise WIS relative to {baseline_of(result)}, with a 90% interval"
    if wholes := uncounted(result):
        caption += f"; without {some_of(wholes)}"
    ranked = table[board["ranked"]]
    page.table(ranked.head(_MOST_LEADING), caption)
    if len(ranked) > _MOST_LEADING:
        page.table(ranked, "All ranked models")
    if not board["ranked"].all():
        few = f"Not ranked, for having under {LEAST_TASKS}% of the tasks"
        page.table(table[~board["ranked"]], few)


def add_backtest(page: Page, result: Backtest) -> None:
    """Add the leaderboard, the forecasts against the truth, the errors and the calibration."""
    add_leaderboard(page, result)
    shown = shown_models(result)
    if result.scores["model"].nunique() > 1:
        page.figure(
            result.plot("leaderboard"),
            "WIS is the weighted interval score, on the same quantiles for all models. The "
            "intervals come from resampling runs of four origins, and need eight origins or more.",
        )
    page.section("Forecasts against the truth")
    if len(shown) < result.scores["model"].nunique():
        page.text(
            f"From here on, {len(shown)} models are shown: the first, the baseline and the best. "
            "scores.csv has all."
        )
    regions, last = result.scores["region"].nunique(), int(result.scores["horizon"].max())
    for horizon in sorted({1, last} if regions <= 12 else {last}):
        caption = (
            f"Forecasts for week {horizon} after each origin. The bands are the first model's."
        )
        page.figure(result.plot(horizon=horizon), caption + _panel_caveat(regions))
    page.section("Errors")
    page.figure(result.plot("horizon"), "Mean error by horizon.")
    page.figure(result.plot("time"), "Mean WIS by origin, over regions and horizons.")
    if regions > 1:
        by_region = result.summary(["region", "model"])["wis"].unstack(sort=False)[shown]
        page.table(by_region.rename_axis(columns=None), "Mean WIS by region")
    page.section("Calibration")
    page.figure(result.plot("coverage"), "Below the diagonal, intervals are too narrow.")
    page.figure(
        result.plot("pit"),
        "A U shape means intervals that are too narrow, a hump too wide, and a slope bias.",
    )
