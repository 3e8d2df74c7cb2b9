"""How long a triangle's delays are, and whether it is long enough to learn them from."""

from __future__ import annotations

import itertools
import math

import numpy as np

from epibase._core.dates import DAY
from epibase._core.delays import StatedDelay
from epibase._core.errors import InputError
from epibase._data.data import EpiData
from epibase._data.editions import NO_REPORT_DATES
from epibase._nowcast.backlog import without_backlog
from epibase._nowcast.editions import NoTriangle, edition_rows, has_editions, laid_out, totals_after
from epibase._nowcast.outliers import without_outliers
from epibase._nowcast.triangle import GRACE, Triangle

# By the days of a period: the longest delay that is looked for.
_REACH = {1: 60, 7: 12}
_FEWEST_EDITIONS = 4
# The share of all revision that may come after the longest delay, unless that is stated.
_NEGLIGIBLE = 0.005
# Cases that come far later than all others are ignored, up to this share of the late ones.
_STRAGGLERS = 0.02
# Reports are still coming if the last quarter of the delays seen brings this share of a total.
_STILL_COMING = 0.03
# A stated longest delay is too short if this share of the cases came later, among so many dates.
_MUCH_LATER, _DATES_COMPARED = 0.1, 120
_STATE_IT = "state the delay, as in --delay 'Gamma(2, 0.5)'."
_REMEDY = f"Give more editions or a later --origin, or {_STATE_IT}"


def triangle_of(
    data: EpiData, max_delay: int | None = None, delay: StatedDelay | None = None
) -> Triangle:
    """The triangle of the data's cases, or `NoTriangle` with the reason and a remedy.

    Args:
        data: Already cut at its origin. Its newest edition may be later than that.
        max_delay: The days after which a total counts as final. By default, where revisions end.
        delay: If it is stated, any number of editions will do, or none.
    """
    if delay is None and not has_editions(data):
        raise _undated(data)
    rows, step = edition_rows(data)
    reach = _REACH[step] if max_delay is None else max(max_delay // step, 1)
    if delay is not None and max_delay is None:
        reach = max(reach, math.ceil(delay.days(step)[-1] / step))
    whole = laid_out(data, rows, step, reach + GRACE[step])
    if delay is None:
        _check_editions(whole, data)
    sound = without_outliers(whole)
    if max_delay is not None:
        longest = _stated_end(whole, max_delay, learned=delay is None)
    else:
        last = _end_of_revisions(sound, reach) or _end_of_revisions(whole, reach)
        longest = _found_end(whole, last, delay, data)
    return without_backlog(sound.up_to(longest), _FEWEST_EDITIONS)


def _undated(data: EpiData) -> NoTriangle:
    """The refusal of data without editions. The reader of a line list knows what may mend it."""
    remedy = (
        "Give editions with an `as_of` column, a reporting triangle, or a line list with dates of "
        "report (--line-list). --column as_of=HEADER names the column of those dates."
    )
    remedy = next((f"In {note}" for note in data.notes if NO_REPORT_DATES in note), remedy)
    return NoTriangle(f"The data do not say when each count was known. {remedy} Or {_STATE_IT}")


def _found_end(whole: Triangle, longest: int, delay: StatedDelay | None, data: EpiData) -> int:
    """The last delay of revisions, or that of the stated delay if it is later."""
    if delay is not None:
        complete = delay.completeness(whole.step, whole.delay_days) >= 1 - _NEGLIGIBLE
        longest = max(longest, int(np.argmax(complete)), 1)
    elif not longest:
        raise NoTriangle(
            f"No edition up to {data.origin:%Y-%m-%d} changes a recent value of an earlier one, "
            "so no delay distribution can be estimated. If the counts are still incomplete, "
            f"{_STATE_IT}"
        )
    return longest


def can_learn(triangle: Triangle) -> bool:
    """Whether the editions alone show the whole delay."""
    return len(triangle.editions) >= _FEWEST_EDITIONS and triangle.followed >= triangle.longest


def still_filling(triangle: Triangle) -> bool:
    """Whether even the oldest dates are getting reports, so that the rest cannot be known."""
    seen = triangle.followed
    late = triangle.revision_by_delay[seen - seen // 4 :].sum()
    return bool(seen + 2 >= len(triangle.dates) and late > _STILL_COMING)


def check_delays_end(triangle: Triangle) -> None:
    """Refuse a triangle that is `still_filling`."""
    if still_filling(triangle):
        days = triangle.delay_days[triangle.followed]
        raise NoTriangle(
            f"The reporting triangle is too short: no date has been followed for more than {days} "
            "days, and reports are still coming in by then. Say "
            f"--max-delay {days} for the totals as they will stand after so long. {_REMEDY}"
        )


def cut_short(data: EpiData, max_delay: int) -> list[str]:
    """A warning if much of a count comes after the stated longest delay."""
    if not has_editions(data):
        return []
    then, now = totals_after(data, max_delay), data._series["cases"]
    recent = then.dropna(how="all").loc[: data.origin - max_delay * DAY].tail(_DATES_COMPARED)
    # The older dates have had the most time to show what comes later.
    then = recent.head((len(recent) + 1) // 2)
    final = now.reindex_like(then).where(then.notna()).sum().sum()
    if not final > 0 or (later := 1 - then.sum().sum() / final) < _MUCH_LATER:
        return []
    return [
        f"On earlier dates, {later:.0%} of the cases came after more than {max_delay} days. The "
        f"nowcast is of the counts as they will stand after {max_delay} days, which are not "
        "final. For the final ones, raise --max-delay or leave it out."
    ]


def _check_editions(whole: Triangle, data: EpiData) -> None:
    if (count := len(whole.editions)) < _FEWEST_EDITIONS:
        period = ("day" if whole.step == 1 else "week") + "s" * (count != 1)
        raise NoTriangle(
            f"The reporting triangle is too short: up to {data.origin:%Y-%m-%d} it has editions in "
            f"{count} {period}, and a delay can be learned from {_FEWEST_EDITIONS} or more. "
            f"{_REMEDY}"
        )


def _end_of_revisions(whole: Triangle, reach: int) -> int:
    """The last delay with a revision; if they go on and on, that after which few are left."""
    # A change after a gap between editions may have come at the gap's first delay.
    changed = np.abs(whole.changes[:, 1:]) > 0
    delays = whole.latest_delay[:, :-1][changed] + 1
    if (last := int(delays.max(initial=0))) <= reach:
        cases = np.abs(whole.changes[:, 1:][changed])
        return _before_stragglers(whole, delays, cases) if whole.counts else last
    so_far = whole.revision_by_delay[: reach + 1].cumsum()
    return int(np.argmax(so_far >= (1 - _NEGLIGIBLE) * so_far[-1]))


def _before_stragglers(whole: Triangle, delays: np.ndarray, cases: np.ndarray) -> int:
    """The last of these delays, but for a few cases such as an index case that was found late.

    They took over twice as long as any other, or longer than other cases have been followed.
    """
    followed = np.nansum(whole.reported[:, None] * np.isfinite(whole.changes), axis=(0, 2))
    seen = np.unique(delays)
    for delay, following in itertools.pairwise(seen):
        later = cases[delays > delay].sum()
        apart = following > 2 * delay + 1 or followed[following] <= later
        if apart and later <= _STRAGGLERS * cases.sum():
            return int(delay)
    return int(seen.max(initial=0))


def _stated_end(whole: Triangle, max_delay: int, *, learned: bool) -> int:
    longest, seen = (max_delay - whole.offset) // whole.step, whole.followed
    if longest < 1:
        raise InputError(
            f"--max-delay is {max_delay}, but the first revision comes after "
            f"{whole.delay_days[1]} days. Give at least that."
        )
    if learned and seen < longest:
        raise NoTriangle(
            f"The reporting triangle is too short: --max-delay is {max_delay}, but no date has "
            f"been followed for more than {whole.delay_days[seen]} days. Lower --max-delay. "
            f"{_REMEDY}"
        )
    return longest
