"""How the improved setting was chosen: one value at a time, on 26 of the US states.

    python benchmarks/hybrid_tuning.py

The loss is the mean absolute error of log(weekly cases + 1), 1 to 5 weeks ahead of 52 weekly
origins from 2020-05-30, averaged over both modes and over pooled and single-state fits. A value
changes only for a gain of 0.5%. Error models are then compared by WIS on the same scale. No
national series is read.
"""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
from hybrid_states import half_of_the_states

from epibase import QUANTILES, scores
from hybrid import Anchor, Hybrid
from hybrid._projection.intervals import ErrorModel, past_errors
from hybrid._seiar.disease import constants

WEEKS, HORIZON = 52, 5
WORTHWHILE = 0.005
START = Hybrid(anchor=Anchor(18, 0.5, 0.8, 0.5, 50), lag=14, window=364, shrink=True)
CHOICES = {
    "shrink": (False, True),
    "lag": (7, 14, 21),
    "window": (126, 182, 364),
    "settle": (0, 0.25, 0.5, 0.75, 1),
    "half_life": (8, 12, 18, 27),
    "momentum": (0, 0.4, 0.8, 1.2),
    "peers": (0, 0.25, 0.5, 0.75),
    "few_cases": (0, 50, 200),
}
DATA = half_of_the_states(tuning=True).until("2021-05-29")


@cache
def fitted(model):
    training, inversions, _ = model._pose(DATA)
    fit = training.fit(constants(model.disease), inversions, 0)
    return (
        training,
        inversions,
        fit,
        [training.learn(inversions, 0, 7 * n) for n in range(WEEKS, 0, -8)],
    )


def errors(model, conditional):
    """Shape (states, origins, weeks). The anchor plays no part in learning, so fits are reused."""
    training, inversions, fit, earlier = fitted(replace(model, anchor=None))
    training = replace(training, anchor=model.anchor)
    if model.anchor:
        fit = replace(fit, log_r=training._recent_log_r(model.anchor, inversions))
    return np.array(
        [past_errors(training, fit, earlier, r, HORIZON, conditional) for r in training.targets]
    )


@cache
def loss(model):
    ways = itertools.product((True, False), repeat=2)
    return np.mean([np.nanmean(np.abs(errors(replace(model, pool=p), c))) for p, c in ways])


def with_value(model, name, value):
    if hasattr(model, name):
        return replace(model, **{name: value})
    return replace(model, anchor=replace(model.anchor, **{name: value}))


def interval_loss(error_model, made, window):
    """WIS of each origin's errors under a scale from the errors that were known by then."""
    large, unknown = np.full(HORIZON, 1e6), np.add.outer(np.arange(WEEKS), np.arange(HORIZON) + 1)
    truth, quantiles = [], []
    for state, origin in itertools.product(made, range(8, WEEKS - HORIZON)):
        known = np.where(unknown <= origin, state, np.nan)[max(origin - window, 0) : origin]
        values = error_model.apply(large, error_model.scale(known, large), QUANTILES)
        quantiles.append(np.log1p(values.T) - np.log1p(1e6))
        truth.append(state[origin])
    return np.mean(scores.wis(np.concatenate(truth), np.concatenate(quantiles), QUANTILES)[0])


def main():
    best = START
    for name, values in CHOICES.items():
        losses = {value: loss(with_value(best, name, value)) for value in values}
        if min(losses.values()) < (1 - WORTHWHILE) * loss(best):
            best = with_value(best, name, min(losses, key=losses.get))
        print(name, {value: f"{found:.4f}" for value, found in losses.items()}, flush=True)
    print(f"Chosen: {loss(best):.4f}", best.anchor, f"lag={best.lag}, window={best.window}")
    for name, value in (("predictors", ()), ("anchor", None)):
        print(f"With {name}={value}: {loss(with_value(best, name, value)):.4f}", flush=True)
    made = errors(best, conditional=False)
    grid = [ErrorModel(*v) for v in itertools.product((2, 6, 18), (0.85, 1.0, 1.15), (3, 5))]
    losses = {one: interval_loss(one, made, best.calibration) for one in grid}
    for one in sorted(losses, key=losses.get)[:5]:
        print(f"{losses[one]:.4f}", one)


if __name__ == "__main__":
    main()
