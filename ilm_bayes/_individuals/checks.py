"""Whether fresh epidemics among the individuals look like the one that was seen."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from epiinfer._seam import Check, Statistic
from ilm_bayes._checks.fresh import cases_shown, judge_statistics, times_of_shares
from ilm_bayes._individuals.data import Individuals

_FEWEST = 100
_OF_THE_CURVE = (
    "The disease may have a latent period (--latent-period), early cases may have come from "
    "outside (--sparks), or transmission may have changed: fit a shorter stretch "
    "(--start, --end)."
)
_OF_THE_PATTERN = "The kernel has the wrong shape. Try another --kernel, or add a group to it."


def individual_checks(
    data: Individuals, curves: np.ndarray, patterns: np.ndarray, relations: Sequence[str]
) -> list[Check]:
    """The first row of `curves` and of `patterns` is the data's, and the others have taken off."""
    if len(curves) <= _FEWEST:
        text = (
            f"Only {len(curves) - 1} fresh epidemics from this fit take off, so the observed "
            f"outbreak is very unlikely under it. {_OF_THE_CURVE}"
        )
        return [Check("fresh_totals", False, text)]
    new, whole = curves[:, 1:, None].astype(float), ["The outbreak"]
    early, middle, late = times_of_shares(new)

    def when(x: float) -> str:
        return data._when(data.start + 1 + int(x))

    def steps(x: float) -> str:
        return f"{x:.1f}"

    def times(x: float) -> str:
        return f"{np.exp(x):.2f}"

    statistics = {
        "totals": [Statistic(np.log1p(new.sum(axis=1)), 0.05, "has {} infections", cases_shown)],
        "timing": [
            Statistic(early, 0.5, "has a tenth of its infections by {}", when),
            Statistic(middle, 0.5, "has half of its infections by {}", when),
        ],
        "shape": [
            Statistic(
                middle - early, 0.5, "takes {} steps from 10% to 50% of its infections", steps
            ),
            Statistic(
                late - middle, 0.5, "takes {} steps from 50% to 90% of its infections", steps
            ),
        ],
    }
    rows = [judge_statistics(name, x, whole, _OF_THE_CURVE) for name, x in statistics.items()]
    pattern = Statistic(
        patterns[:, : len(relations)], 0.05, "makes infection {} times as likely", times
    )
    places = [f"An infectious contact of the kind '{name}'" for name in relations]
    return [*rows, judge_statistics("pattern", [pattern], places, _OF_THE_PATTERN)]
