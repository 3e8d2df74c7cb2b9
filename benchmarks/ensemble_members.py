"""What each member and each step adds to the ensemble, on the tuning countries."""

import numpy as np
import pandas as pd
from countries import groups

import epiweave as ew
from epibase import QUANTILES, scores
from epibase._baselines.growth import to_counts
from epibase._forecast import Scale
from epiweave._ensemble import combination, hindcast
from epiweave._ensemble.hindcast import WEEKS
from epiweave._ensemble.model import START_WEIGHTS

SCORED, MEMORY = 40, ew.Ensemble().origins
# The series are too short for `seasons`.
DEFAULT = [member for member in ew.Ensemble().members if member.name != "seasons"]
FORMER = [ew.Boosted(), ew.SimlrBayes(draws=600)]
MEMBERS = {member.name: member for member in (*DEFAULT, *FORMER)}


def combined(members: dict, truth: np.ndarray, wholes: dict, calibrate: bool) -> np.ndarray:
    """The ensemble's steps at each scored origin, with the truth that was known by then."""
    past, made = np.array(list(members.values())), []
    start = [START_WEIGHTS.get(name, 1) for name in members]
    for now in range(len(truth) - SCORED, len(truth)):
        known = truth[now - MEMORY : now].copy()
        for week in range(1, WEEKS):
            known[-week:, :, week] = np.nan
        weights = combination.learn_weights(past[:, now - MEMORY : now], known, start)
        joined = combination.middle(past[:, now - MEMORY : now + 1], weights)
        joined = combination.draw_on_parts(joined, wholes)
        stretch = combination.learn_stretch(joined[:-1], known)
        made.append(combination.stretched(joined[-1], stretch) if calibrate else joined[-1])
    return np.array(made)


def judged(made: np.ndarray, slow: np.ndarray, truth: np.ndarray, whole: int) -> dict[str, float]:
    """Scores relative to `slow`, for the countries and for their sum."""

    def ratio(scale, regions) -> float:
        ours, theirs = (
            np.nansum(scores.wis(scale(truth), scale(x), QUANTILES).wis, axis=(0, 2))[regions]
            for x in (made, slow)
        )
        return float(np.exp(np.log(ours / theirs).mean()))

    countries = np.arange(truth.shape[1]) != whole
    inside = (made[..., 1] <= truth) & (truth <= made[..., -2])
    return {
        "WIS": ratio(to_counts, countries),
        "WIS of logs": ratio(np.asarray, countries),
        "WIS of the sum": ratio(to_counts, ~countries),
        "in 95%": 100 * inside[~np.isnan(truth)].mean(),
    }


rows = {}
for group, data in groups().items():
    data = data.until("2021-05-22")
    weekly, count = data.weekly()[list(data.targets)], SCORED + MEMORY + WEEKS - 1
    past, truth, _ = hindcast.hindcasts(list(MEMBERS.values()), data, weekly, count, Scale())
    past, truth = past[:, : 1 - WEEKS], truth[: 1 - WEEKS]
    whole, past = data.targets.index("sum"), dict(zip(MEMBERS, past, strict=True))
    wholes = {whole: ([i for i in range(len(data.targets)) if i != whole], 1.0)}
    former = {member.name: past.pop(member.name) for member in FORMER}
    variants = {"ensemble": combined(past, truth, wholes, True)}
    for name, made in former.items():
        variants[f"with {name}"] = combined(past | {name: made}, truth, wholes, True)
    for name in past:
        variants[f"{name} alone"] = past[name][-SCORED:]
        others = {other: made for other, made in past.items() if other != name}
        variants[f"without {name}"] = combined(others, truth, wholes, True)
    variants["without recalibration"] = combined(past, truth, wholes, False)
    variants["without the sum of parts"] = combined(past, truth, {}, True)
    for name, made in variants.items():
        rows[name, group] = judged(made, variants["slow alone"], truth[-SCORED:], whole)
print(pd.DataFrame(rows).T.groupby(level=0, sort=False).mean().round(3))
