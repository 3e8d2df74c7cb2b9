"""From the members' draws to one `Nowcast`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase._core.errors import some_of
from epibase._core.remedies import all_for_python
from epibase._forecast.scale import Scale
from epibase._nowcast.extent import can_learn
from epibase._nowcast.past_errors import ladder_draws
from epibase._nowcast.plan import BAYES, LADDER, Plan
from epibase._nowcast.result import Nowcast, quantile_table
from epibase._nowcast.triangle import Triangle

if TYPE_CHECKING:
    import xarray as xr

    from epibase._nowcast.bayes.posterior import Posterior

# A nowcast has at least so many days, even if most are final; and so many more are kept to plot.
_DAYS_GIVEN, _DAYS_BEFORE = 35, 28
# With a smaller share of its count in, a date's nowcast is mostly a forecast.
_HARDLY_IN = 0.1
# A nowcast of so many times the largest count so far is in doubt.
_IMPLAUSIBLE = 5
# By the days of a period: the latest final dates, whose delays are shown beside the estimate.
_EARLIER = {1: 28, 7: 8}


def assemble(
    plan: Plan, posterior: Posterior | None, draws: int, chains: int, rng: np.random.Generator
) -> Nowcast:
    """Draw the final counts of each member, sum them over the window, and combine them."""
    triangle, finals, labelled = plan.triangle, {}, None
    if plan.bayes is not None and posterior is not None:
        outlooks = {name: plan.bayes.outlook(posterior, name, rng) for name in plan.targets}
        finals[BAYES] = np.stack([outlook.final for outlook in outlooks.values()], axis=-1)
        by_delay = np.stack([outlook.by_delay for outlook in outlooks.values()], axis=-1)
        labelled = _by_chain(plan.bayes.labelled(posterior, outlooks), chains)
    if plan.ladder:
        wanted = [triangle.regions.index(name) for name in plan.targets]
        ladder = ladder_draws(triangle, draws, rng)
        finals[LADDER] = ladder.final[..., wanted].clip(max=Scale.of(plan.data).bound)
        if labelled is None:
            by_delay = ladder.by_delay[None][..., wanted]
    members = {name: _window_sums(plan, final) for name, final in finals.items()}
    combined = _mean_of_quantiles(list(members.values()))
    delay = _delay_table(triangle.only(plan.targets), by_delay)
    shown = combined.sizes["date"] + _DAYS_BEFORE // triangle.step
    periods = plan.window // triangle.step
    reported = so_far(plan, shown + periods - 1).rolling(periods).sum().iloc[periods - 1 :]
    origin = plan.data.origin
    return Nowcast(
        plan.model,
        origin,
        plan.window,
        int(triangle.delay_days[-1]),
        plan.data.kind,
        combined,
        reported,
        delay,
        {name: quantile_table(name, origin, values) for name, values in members.items()},
        labelled,
        all_for_python([*plan.notes, *_assumptions(plan, delay)]),
        all_for_python([*plan.warnings, *_doubts(plan, posterior, members)]),
    )


def so_far(plan: Plan, periods: int) -> pd.DataFrame:
    """The targets' values in the last so many periods up to the origin; 0 if none is in yet."""
    triangle = plan.triangle.only(plan.targets)
    end = triangle.dates[triangle.dates <= plan.data.origin][-1]
    dates = pd.date_range(end=end, periods=periods, freq=f"{triangle.step}D", unit="ns")
    laid = pd.DataFrame(triangle.reported, triangle.dates, plan.targets)
    laid.iloc[-triangle.open_dates :] = laid.iloc[-triangle.open_dates :].fillna(0)
    known = plan.data._series["cases"].reindex(index=dates, columns=plan.targets)
    return known.fillna(laid).rename_axis(index="date", columns="region")


def _window_sums(plan: Plan, final: np.ndarray) -> xr.DataArray:
    import xarray as xr

    triangle, periods = plan.triangle, plan.window // plan.triangle.step
    # An edition that is later than the origin leaves dates in the triangle that are not wanted.
    final = final[:, : final.shape[1] - (triangle.dates > plan.data.origin).sum()]
    given = max(final.shape[1], _DAYS_GIVEN // triangle.step)
    known = so_far(plan, given + periods - 1)
    values = np.tile(known.to_numpy(), (len(final), 1, 1))
    values[:, len(known) - final.shape[1] :] = final
    sums = np.lib.stride_tricks.sliding_window_view(values, periods, axis=1).sum(axis=-1)
    axes = {"draw": range(len(final)), "date": known.index[-given:], "region": plan.targets}
    return xr.DataArray(sums, axes, list(axes)).dropna("date", how="all")


def _mean_of_quantiles(members: list[xr.DataArray]) -> xr.DataArray:
    """Draws with the members' mean quantiles, which rise and fall together as the first's do."""
    if len(members) == 1:
        return members[0]
    each = [np.sort(member.to_numpy(), axis=0) for member in members]
    ordered = np.mean(each, axis=0)
    ranks = members[0].to_numpy().argsort(axis=0, kind="stable").argsort(axis=0)
    if not any((member % 1 > 0).any() for member in members):
        # Towards the first member, since rounding halves would favour even counts.
        ordered = each[0] + np.trunc(ordered - each[0])
    return members[0].copy(data=np.take_along_axis(ordered, ranks, axis=0))


def _by_chain(samples: xr.Dataset, chains: int) -> xr.Dataset:
    import xarray as xr

    variables = {
        name: (("chain", "draw", *x.dims[1:]), x.to_numpy().reshape(chains, -1, *x.shape[1:]))
        for name, x in samples.items()
    }
    axes = {"chain": range(chains), "draw": range(samples.sizes["sample"] // chains)}
    return xr.Dataset(variables, {**axes, **samples.coords})


def _delay_table(triangle: Triangle, by_delay: np.ndarray) -> pd.DataFrame:
    """`by_delay` is [draw, delay, region]; a single draw is an estimate with no interval."""
    low, middle, high = np.quantile(by_delay, [0.05, 0.5, 0.95], axis=0)
    if len(by_delay) == 1:
        low = high = np.full_like(middle, np.nan)
    closed = triangle.totals[: -triangle.open_dates][-_EARLIER[triangle.step] :]
    both = np.isfinite(closed + closed[:, -1:])
    part, whole = (np.where(both, x, 0).sum(axis=0) for x in (closed, closed[:, -1:]))
    earlier = part / np.where((whole > 0) & can_learn(triangle), whole, np.nan)
    columns = {"completeness": middle, "low": low, "high": high, "earlier": earlier}
    index = pd.MultiIndex.from_product([triangle.regions, triangle.delay_days])
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
    return table.rename_axis(["region", "days"]).reset_index()


def _assumptions(plan: Plan, delay: pd.DataFrame) -> list[str]:
    triangle, notes = plan.triangle, []
    shares = delay.groupby("days")["completeness"].median().to_numpy()
    newest = triangle.dates[triangle.editions[-1]]
    first = newest - pd.Timedelta(days=triangle.step * (np.argmax(shares >= _HARDLY_IN) - 1))
    if first <= plan.data.origin:
        notes.append(
            f"From {first:%Y-%m-%d} on, less than a tenth of the cases has been reported, so the "
            "nowcast mostly extrapolates the earlier trend, and would miss a turning point."
        )
    if plan.bayes is not None and plan.bayes.withdrawals is not None:
        notes.append("Some totals have been corrected downwards, so a final count may be lower.")
    return notes


def _doubts(plan: Plan, posterior: Posterior | None, members: dict[str, xr.DataArray]) -> list[str]:
    triangle, doubts = plan.triangle, []
    if plan.assumed:
        doubts.append(
            "The editions are not enough to estimate the delay distribution, so the nowcast "
            "relies on the one that you stated."
        )
    if triangle.after_backlog:
        doubts.append(
            f"Reporting was not under way until {triangle.first_edition:%Y-%m-%d}, and cases then "
            "came as a backlog. The delay is learned from the editions since. If reporting is "
            "still speeding up, the nowcast is too high."
        )
    largest = np.nan_to_num(triangle.only(plan.targets).reported).max(axis=0) + triangle.counts
    latest = np.max([np.median(x[:, -1], axis=0) for x in members.values()], axis=0)
    rise = np.nan_to_num(latest * triangle.step / plan.window / largest.clip(1e-300)).max()
    if rise > _IMPLAUSIBLE:
        cause = (
            "The delay is probably too long: it must run from the date in the data to the report."
            if plan.assumed
            else "That rests on very few reports, or on a flood of late ones. Do not rely on it."
        )
        doubts.append(f"The last values come out at {rise:,.0f} times any so far. {cause}")
    if posterior is not None and not posterior.converged:
        doubts.append(
            "The fit of the Bayesian model did not converge. Do not rely on this nowcast."
        )
    if len(members) > 1:
        weeks = [x.to_numpy()[:, -7 // triangle.step :].sum(axis=1) for x in members.values()]
        low, high = np.quantile(weeks, [0.05, 0.95], axis=1)
        if apart := [r for r, x in zip(plan.targets, low.max(0) > high.min(0), strict=True) if x]:
            doubts.append(
                f"For the last week of {some_of(apart)}, the 90% intervals of the Bayesian model "
                "and the chain ladder do not overlap. Reporting may have changed, and the "
                "intervals may be too narrow."
            )
    return doubts
