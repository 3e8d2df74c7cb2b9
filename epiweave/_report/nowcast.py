"""The files and report pages of nowcasts."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from epibase import Nowcast, NowcastBacktest
from epibase._core import number
from epibase._data import COUNT
from epibase._plotting import MOST_PANELS
from epiweave._report.folder import OutFolder
from epiweave._report.page import Page

FILES = ("nowcasts.csv", "delay.csv", "scores.csv", "failures.csv")

_MOST_WARNINGS = 8
_SCORES = {
    "relative_wis": "Relative WIS",
    "wis": "WIS",
    "mae": "MAE",
    "coverage_50": "In 50%",
    "coverage_95": "In 95%",
    "nowcasts": "Nowcasts",
}


def _largest(result: Nowcast) -> str:
    return result.reported.sum().idxmax()


def nowcast_answer(result: Nowcast) -> str:
    """The largest region's last week, or last value, in words."""
    region = _largest(result)
    draws, reported = result.draws.sel(region=region), result.reported[region]
    # A single day is mostly noise, so daily counts are told by the week.
    days = 7 if result.window == 1 and result.kind == COUNT else 1
    final = draws[:, -days:].sum("date").quantile([0.5, 0.025, 0.975]).to_numpy()
    show = "{:,.0f}".format if result.kind == COUNT else number
    so_far, middle, low, high = map(show, (reported.tail(days).sum(), *final))
    span, end = min(days, draws.sizes["date"]) * result.window, f"{reported.index[-1]:%Y-%m-%d}"
    period = end if span == 1 else f"the {span} days to {end}"
    place = "" if region == "all" else f" in {region}"
    known = f"{so_far} cases are" if result.kind == COUNT else f"a {result.kind} of {so_far} is"
    wait = "a day" if result.max_delay == 1 else f"{result.max_delay} days"
    others = result.draws.sizes["region"] - 1
    more = f" The other {others} regions follow." if others > 1 else ""
    return (
        f"For {period}{place}, {known} reported so far. With the reports that come within "
        f"{wait}, expect {middle} (95% interval {low} to {high}).{more}"
    )


def _delay_answer(result: Nowcast) -> str:
    region = _largest(result)
    shares = result.delay[result.delay["region"] == region].set_index("days")["completeness"]
    first = "on the day itself" if shares.index[0] == 0 else f"after {shares.index[0]} days"
    later = [
        f"{share:.0%} after {(shares >= share).idxmax()} days"
        for share in (0.5, 0.9)
        if shares.iloc[0] < share
    ]
    place = "" if region == "all" else f" in {region}"
    steps = "; ".join([f"{shares.iloc[0]:.0%} {first}", *later])
    return f"The share of a final value that is known{place}: {steps}."


def _of_the_largest(regions: int) -> str:
    return f" These are the {MOST_PANELS} largest regions." if regions > MOST_PANELS else ""


def _closing(page: Page, notes: Sequence[str], data_notes: Sequence[str]) -> Page:
    page.section("What was assumed")
    page.notes([*notes, *data_notes])
    return page


def write_nowcast(folder: OutFolder, result: Nowcast, data_notes: Sequence[str] = ()) -> Page:
    """Write nowcasts.csv and delay.csv, and return their page."""
    folder.write_csv("nowcasts.csv", result.to_frame())
    folder.write_csv("delay.csv", result.delay)
    page = Page(f"Nowcast on {result.origin:%Y-%m-%d}", nowcast_answer(result))
    page.notes(result.warnings, warning=True)
    caveat = _of_the_largest(result.draws.sizes["region"])
    caption = "The values as reported so far, and what they are expected to come to."
    page.figure(result.plot(), caption + caveat)
    summary = result.summary()
    changing = summary[summary["97.5%"] > summary["2.5%"]]
    if result.kind == COUNT:
        changing = changing.round(dict.fromkeys(changing.select_dtypes("float"), 0))
    if set(changing["region"]) == {"all"}:
        changing = changing.drop(columns="region")
    page.table(changing, "The dates that may still change")
    page.section("The delay")
    page.text(_delay_answer(result))
    caption = "The share of a final value that is known after so many days."
    if result.delay["earlier"].notna().any():
        caption += " Where the line leaves the dots, the pace of reporting has changed."
    page.figure(result.plot("delay"), caption + caveat)
    if len(result.members) > 1:
        page.section("Inside the ensemble")
        page.text("The nowcast is the mean of the quantiles of these two models.")
        table = pd.concat(result.members.values())
        table = table[table["date"] == table["date"].max()]
        wide = table.pivot(index=["region", "model"], columns="quantile", values="value")
        wide = wide[[0.5, 0.025, 0.975]].set_axis(["median", "2.5%", "97.5%"], axis="columns")
        page.table(wide.round(0), f"Each model's nowcast of {table['date'].max():%Y-%m-%d}")
    return _closing(page, result.notes, data_notes)


def backtest_answer(result: NowcastBacktest) -> str:
    """How much the nowcasts gained, and how well their intervals covered."""
    summary, origins = result.summary(), result.scores["origin"].nunique()
    ours = summary.iloc[0]
    skill = f"{ours['relative_wis']:.3f} times that of the uncorrected values"
    if pd.isna(ours["relative_wis"]):
        skill = "and the uncorrected values were all right"
    return (
        f"Over {origins} origin{'s' * (origins > 1)}, {summary.index[0]} has a mean WIS of "
        f"{number(ours['wis'])}, {skill}. Its 50% and 95% intervals held the final value "
        f"{ours['coverage_50']:.0f}% and {ours['coverage_95']:.0f}% of the time."
    )


def backtest_warnings(result: NowcastBacktest) -> list[str]:
    """The origins that were refused, and then the doubts."""
    refused = [f"No nowcast on {o:%Y-%m-%d}: {why}" for o, why in result.failures.to_numpy()]
    return [*refused, *result.warnings]


def write_nowcast_backtest(
    folder: OutFolder, result: NowcastBacktest, data_notes: Sequence[str] = ()
) -> Page:
    """Write nowcasts.csv, scores.csv and any failures, and return their page."""
    folder.write_csv("nowcasts.csv", result.nowcasts)
    folder.write_csv("scores.csv", result.scores)
    if len(result.failures):
        folder.write_csv("failures.csv", result.failures)
    page = Page("Backtest of nowcasts", backtest_answer(result))
    warnings = backtest_warnings(result)
    if len(warnings) <= _MOST_WARNINGS:
        page.notes(warnings, warning=True)
    else:
        page.notes([f"{len(warnings)} warnings are listed at the end."], warning=True)
    page.table(
        result.summary().rename(columns=_SCORES),
        "The weighted interval score (WIS) on 23 quantiles, over the dates that could still change",
    )
    regions = result.scores["region"].nunique()
    caption = "Each origin's last date: as it stood then, as nowcast then, and as it ended."
    page.figure(result.plot(), caption + _of_the_largest(regions))
    page.figure(result.plot("scores"), "The newest dates are on the left.")
    if regions > 1:
        by_region = result.summary("region").loc[result.scores["model"].iloc[0]]
        page.table(by_region.rename(columns=_SCORES), "By region")
    if len(warnings) > _MOST_WARNINGS:
        page.section("Warnings")
        page.notes(warnings)
    return _closing(page, [f"At the last origin: {note}" for note in result.notes], data_notes)
