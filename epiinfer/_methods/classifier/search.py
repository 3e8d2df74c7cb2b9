"""The paper's method: a grid search in which a classifier says where the data belong."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import (
    MAX_DRAWS,
    check_choice,
    check_range,
    child_rng,
    child_seed,
    run_tasks,
)
from epiinfer._checks.held_out import NEAR, calibration_check, scores_among
from epiinfer._fit.fit import Fit
from epiinfer._methods.classifier.ensembles import check_classifier, class_probabilities
from epiinfer._methods.classifier.grid import Grid, first_grid, nearby_errors, simulate_batch
from epiinfer._methods.method import BuiltIn, Work
from epiinfer._methods.simulations import BATCH, STRANGE, closest, distances, out_of_distribution
from epiinfer._problem.problem import SIMULATE, Problem
from epiinfer._problem.space import Space

_HELD_OUT = 0.2
# The share of the draws' deviation that is normal noise.
_BLUR = 0.5
_MOST_HELD_OUT = 4_000
_MOST_A_ROUND = 2_000_000


@dataclass(frozen=True, eq=False)
class Classifier(BuiltIn):
    """Liu et al.'s round-by-round grid search, made automatic.

    Each round simulates over a grid, trains a classifier to name a simulation's cell, and
    asks it about the data. The next grid is centred on the answer, and shrinks or moves. The search
    stops after `rounds` rounds, or once two rounds in a row have left the grid as it was. The draws
    are a smoothed bootstrap of the held-out errors, not a posterior.

    Attributes:
        model: Any model with a simulator.
        priors: Those of an ILM, by default `Priors()`. Other models hold their own.
        classifier: One of `CLASSIFIERS`, or any scikit-learn classifier. By default LightGBM, and
            a random forest in the joint form.
        form: `"per-parameter"`, the default, trains one classifier an axis; `"joint"` is the
            paper's one class a grid point, over the seven parameters of its model.
        rounds: The most rounds; by default 6.
        levels: Cells along each axis; by default 3.
        simulations: Those of a round; by default 20,000. The joint form takes at least 8 a class.
        keep: The share of them, closest to the data, that the per-parameter form
            learns from; by default 0.2. A fifth of those are held out.
        ranges: The first grid's `(low, high)` by parameter. By default most of the prior, for an
            ILM cut to what the curves suggest. To fix a parameter, give it a constant prior.
        match_total: If true, the default, move an `ILM`'s estimate by up to four standard errors
            until its typical epidemic has the observed total. Otherwise it may put the outbreak's
            size down to chance in its first steps, and simulate far larger or smaller epidemics.
        draws: Bootstrap draws; by default 1,000.

    References:
        Liu Z, Deardon R, Fu Y, Ferdous T, Ware T, Cheng Q (2021). Estimating Parameters of
        Two-Level Individual-Level Models of the COVID-19 Epidemic Using Ensemble Learning
        Classifiers. *Frontiers in Physics* 8. doi:10.3389/fphy.2020.602722
    """

    name: ClassVar[str] = "classifier"
    _needs = SIMULATE
    _effort: ClassVar[dict[str, int]] = {"simulations": 500}

    _: KW_ONLY
    classifier: Any = None
    form: Literal["per-parameter", "joint"] = "per-parameter"
    rounds: int = 6
    levels: int = 3
    simulations: int = 20_000
    keep: float = 0.2
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    match_total: bool = True
    draws: int = 1_000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("form", self.form, ("per-parameter", "joint"))
        if self.classifier is not None:
            check_classifier(self.classifier)
        check_range("rounds", self.rounds, 1, 100, whole=True)
        check_range("levels", self.levels, 2, 9, whole=True)
        check_range("simulations", self.simulations, 200, _MOST_A_ROUND, whole=True)
        check_range("keep", self.keep, 0.001, 1)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        for name, ends in self.ranges.items():
            if np.shape(ends) != (2,) or not ends[0] < ends[1]:
                raise InputError(f"The range of {name} is {ends!r}; give (low, high).")

    def _run(self, problem: Problem, seed: int, work: Work) -> Fit:
        joint, progress = self.form == "joint", work.get("progress")
        space, grid = first_grid(problem, self.ranges, self.levels, joint, seed)
        observed, work = problem.observed_features(), {**work, "progress": None}
        count, tables, unchanged = self._count(grid), [], 0
        for number in range(1, self.rounds + 1):
            if progress:
                progress("Grid search", number - 1, self.rounds)
            rng = child_rng(seed, "round", number)
            truth, cells = grid.fill(count, rng, None if joint else space, self.ranges)
            batches = [
                (problem, space, truth[i : i + BATCH], child_seed(seed, number, i))
                for i in range(0, count, BATCH)
            ]
            features = np.concatenate(run_tasks(simulate_batch, batches, **work))
            distance = distances(problem, truth, features, observed)
            kept = closest(distance, count if joint else max(int(self.keep * count), 150))
            features, cells, truth = features[kept], cells[kept], truth[kept]
            held = min(int(_HELD_OUT * len(kept)), _MOST_HELD_OUT)
            queries = np.vstack([observed, features[-held:]])
            chances = self._classify(features[:-held], cells[:-held], queries, seed + number, work)
            estimates = (chances * grid.centres).sum(axis=2)
            errors = nearby_errors(grid, estimates[0], estimates[1:], truth[-held:])
            estimate = estimates[0] + errors.mean(axis=0)
            accuracy = (chances[1:].argmax(axis=2) == cells[-held:]).mean(axis=0)
            tables.append(_round_table(number, space, grid, estimate, chances[0], accuracy))
            following = grid.next(estimates[0] + errors, chances[0])
            grid, unchanged = following, unchanged + 1 if following.near(grid) else 0
            if unchanged == 2:
                break

        matching = 0
        if self.match_total:
            estimate, matching = problem.match_total(space, estimate, errors, seed)
        positions = estimate + _smoothed(errors - errors.mean(axis=0), self.draws, rng)
        # A held-out simulation's answer is that for the data, moved as its estimate is.
        near = closest(distance[kept][-held:], min(NEAR, max(held // 2, 30)))
        moved = truth[-held:][near] - (estimates[1:][near] - estimates[0])
        scores = scores_among((estimate + errors - errors.mean(axis=0))[:, None], moved)
        return problem.fit(
            self.name,
            {name: x[None] for name, x in space.draw(positions, seed).items()},
            simulations=count * len(tables) + matching,
            notes=_warnings(problem, space, out_of_distribution(features, observed), chances[0]),
            rounds=pd.concat(tables, ignore_index=True),
            point={name: float(x[0]) for name, x in space.backward(estimate[None]).items()},
            _own_checks=(calibration_check(space.labels, scores, features[-held:][near]),),
        )

    def _count(self, grid: Grid) -> int:
        if self.form != "joint":
            return self.simulations
        if (classes := self.levels ** len(grid.low)) > 20_000:
            raise InputError(f"The joint form would have {classes:,} classes. Use fewer levels.")
        return max(self.simulations, 8 * classes)

    def _classify(
        self,
        features: np.ndarray,
        cells: np.ndarray,
        queries: np.ndarray,
        seed: int,
        work: Work,
    ) -> np.ndarray:
        """Probabilities `[query, axis, level]`."""
        joint, axes = self.form == "joint", range(cells.shape[1])
        choice = self.classifier
        if choice is None:
            choice = "random-forest" if joint else "lightgbm"
        shape = (self.levels,) * len(axes)
        labels = [np.ravel_multi_index(tuple(cells.T), shape)] if joint else list(cells.T.copy())
        tasks = [(choice, features, y, queries, child_seed(seed, i)) for i, y in enumerate(labels)]
        found = run_tasks(class_probabilities, tasks, **work)
        # A level that no kept simulation has gets no column.
        classes = math.prod(shape) if joint else self.levels
        found = [np.pad(x, ((0, 0), (0, classes - x.shape[1]))) for x in found]
        if joint:
            table = found[0].reshape(-1, *shape)
            found = [table.sum(axis=tuple(1 + b for b in axes if b != a)) for a in axes]
        chances = np.stack(found, axis=1).astype(float)
        return chances / chances.sum(axis=2, keepdims=True)


def _smoothed(errors: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """A bootstrap of centred errors, blurred so that no two draws are equal, with their spread."""
    mixtures = rng.normal(size=(count, len(errors))) @ errors / math.sqrt(len(errors))
    return np.asarray(math.sqrt(1 - _BLUR**2) * rng.choice(errors, count) + _BLUR * mixtures)


def _round_table(
    number: int,
    space: Space,
    grid: Grid,
    estimate: np.ndarray,
    chances: np.ndarray,
    accuracy: np.ndarray,
) -> pd.DataFrame:
    """One row an axis and level. An axis that is a parameter is in its units."""
    rows = []
    for i, (name, label) in enumerate(zip(space.names, space.labels, strict=True)):
        points = np.append(np.linspace(grid.low[i], grid.high[i], grid.levels + 1), estimate[i])
        *edges, best = space.values(name, points) if name == label else points
        rows += [
            (number, label, level, edges[level], edges[level + 1], chance, best, accuracy[i])
            for level, chance in enumerate(chances[i])
        ]
    columns = ["round", "axis", "level", "low", "high", "probability", "estimate", "accuracy"]
    return pd.DataFrame(rows, columns=columns)


def _warnings(
    problem: Problem, space: Space, strange: float, chances: np.ndarray
) -> tuple[str, ...]:
    notes = []
    if strange > STRANGE:
        notes.append(
            f"The data lie outside all that was simulated ({strange:.1f} times as far "
            "from the nearest simulation as simulations are from each other), so the classifier "
            f"is extrapolating. Check {problem.to_review}."
        )
    edges = chances[:, [0, -1]].max(axis=1) > 0.85
    if moving := [label for label, edge in zip(space.labels, edges, strict=True) if edge]:
        notes.append(f"The grid was still moving along {', '.join(moving)}. Allow more rounds.")
    return tuple(notes)
