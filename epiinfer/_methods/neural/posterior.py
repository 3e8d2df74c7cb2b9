"""An amortised neural posterior, trained on the simulator with the sbi library."""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import (
    MAX_DRAWS,
    PathLike,
    Progress,
    Stored,
    check_range,
    child_rng,
    child_seed,
    require,
    run_tasks,
)
from epiinfer._checks.held_out import NEAR, calibration_check, scores_among
from epiinfer._checks.verdict import Check, judged
from epiinfer._fit.fit import Fit
from epiinfer._methods.method import BuiltIn, Work
from epiinfer._methods.neural import network as _network
from epiinfer._methods.neural.rounds import Proposal, reweigh
from epiinfer._methods.simulations import (
    STRANGE,
    closest,
    distances,
    out_of_distribution,
    simulate_in_batches,
)
from epiinfer._problem.problem import SIMULATE, Problem, kind_of
from epiinfer._problem.space import Space

_KEPT_SIMULATIONS = 5_000
_STOP_ABOVE = 3.0
_USUAL_ROUNDS, _LEAST_A_ROUND = 4, 2_500
# Draws of the network from which a round's answer is resampled.
_CANDIDATES = 20_000
_LEAST_EFFECTIVE = 200
# The shares of a round's simulations, closest to the data, that its network learns from.
_KEPT_AT_FIRST, _KEPT_LATER = 0.05, 0.12
# Simulating is far cheaper than training, so rounds simulate so many times `simulations`.
_SIMULATED_FOR_ONE = 5
# Below this log prior density, parameters may overflow the simulator.
_ABSURD = -300
_FEWEST_SIMULATIONS = 200
# The share of the simulations that a network never sees, on which it is checked.
_HELD_OUT, _FEWEST_HELD_OUT, _MOST_HELD_OUT = 0.05, 100, 2_000
# Each of their truths is ranked among so many draws.
_RANKED = 300


@dataclass(frozen=True, eq=False)
class Neural(BuiltIn):
    """Neural posterior estimation: a mixture density network from data to parameters.

    `fit` works in rounds on one data set: each round simulates around the answer of the last, and
    so sharpens it. `train` simulates from the whole prior, and gives a `NeuralPosterior` that
    answers for any data of the same shape in a fraction of a second.

    Attributes:
        model: Any model with a simulator.
        priors: Those of an ILM, by default `Priors()`. Other models hold their own.
        simulations: Data sets to train on; by default 40,000. In rounds, five times as many are
            simulated in all, and only those closest to the data are trained on.
        epochs: The most passes over them, by default 40; training also stops when it no longer
            improves.
        draws: Posterior draws; by default 1,000.
        rounds: By default 4 in `fit`, while `calibrate` trains once for all its data.
    """

    name: ClassVar[str] = "neural"
    _needs = SIMULATE
    _effort: ClassVar[dict[str, int]] = {"simulations": 1_000}

    _: KW_ONLY
    simulations: int = 40_000
    epochs: int = 40
    draws: int = 1_000
    rounds: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("simulations", self.simulations, _FEWEST_SIMULATIONS, 5_000_000, whole=True)
        check_range("epochs", self.epochs, 1, 10_000, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        if self.rounds is not None:
            check_range("rounds", self.rounds, 1, 100, whole=True)

    def fit(self, data: Any, *, seed: int = 0, **work: Any) -> Any:
        """Train for these data and draw from their posterior.

        Args:
            data: What the model takes, as for `Nuts.fit`.
            seed: The same seed gives the same result.
            **work: `executor`, `progress` and `checkpoint`, as for `train`.

        Returns:
            The model's kind of `Fit`.
        """
        return super().fit(data, seed=seed, **work)

    def _run(self, problem: Problem, seed: int, work: Work) -> Fit:
        require("sbi", "neural")
        rounds = self.rounds or min(_USUAL_ROUNDS, max(self.simulations // _LEAST_A_ROUND, 1))
        rounds = min(rounds, self.simulations // _FEWEST_SIMULATIONS)
        if rounds > 1:
            return self._in_rounds(problem, rounds, seed, work)
        return self._train(problem, seed, work)._answer(problem, seed, self.simulations)

    def _in_rounds(self, problem: Problem, rounds: int, seed: int, work: Work) -> Fit:
        """Each network learns the posterior under its round's proposal, and is then reweighed."""
        space, observed = problem.search_space(), problem.observed_features()
        count, rng = _SIMULATED_FOR_ONE * self.simulations // rounds, child_rng(seed, "rounds")
        answer = space.forward(problem.sample_prior(count, seed))
        for number in range(rounds):
            own, proposal = child_seed(seed, "round", number), Proposal.around(answer)
            whitened = proposal.sample(count, rng) if number else proposal.whiten(answer)
            whitened = whitened[space.log_prior(proposal.position(whitened)) > _ABSURD]
            parameters = pd.DataFrame(space.backward(proposal.position(whitened)))
            features = simulate_in_batches(problem, parameters, own, "neural", work)
            if not number:
                _extrapolating(problem, features, observed)
            # A choice by the simulated data alone leaves the posterior as it is, and keeps the
            # network from answering with simulations that are nothing like the observed.
            share = _KEPT_LATER if number else _KEPT_AT_FIRST
            distance = distances(problem, whitened, features, observed)
            near = closest(distance, max(int(share * count), _FEWEST_SIMULATIONS))
            notes = _extrapolating(problem, features[near], observed, may_refuse=False)
            near, held = _split(near) if number == rounds - 1 else (near, near[:0])
            weights, scales, trained = _learn(
                whitened[near], features[near], self.epochs, own, work
            )
            network = _network.rebuild(weights, scales)
            found = _network.draw(network, scales, observed, _CANDIDATES, own)[:, 0]
            positions = proposal.position(found)
            log_prior = space.log_prior(positions)
            log_weights = (
                log_prior - proposal.log_density(found) if number else np.zeros(len(found))
            )
            log_weights[~(log_prior > _ABSURD)] = -np.inf
            answer, effective = reweigh(positions, log_weights, max(_CANDIDATES, self.draws), rng)
        held = held[closest(distance[held], NEAR)]
        answers = proposal.position(_network.draw(network, scales, features[held], _RANKED, own))
        scores = scores_among(answers, proposal.position(whitened[held]))
        draws = {name: x[None] for name, x in space.backward(answer[: self.draws]).items()}
        checks = (
            trained,
            judged(
                "reweighting",
                effective >= _LEAST_EFFECTIVE,
                "After importance weighting, the last round's draws have an effective sample size "
                f"of {effective:,.0f}.",
                "That is too small for intervals. Ask for more simulations, or fewer rounds.",
            ),
            calibration_check(space.labels, scores, features[held]),
            *_network.width_check(problem.scores(draws)),
        )
        spent = self.simulations * _SIMULATED_FOR_ONE
        return problem.fit(self.name, draws, notes=notes, simulations=spent, _own_checks=checks)

    def train(
        self,
        like: Any,
        *,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> NeuralPosterior:
        """Train one network on simulations from the whole prior, to use on many data sets.

        Args:
            like: Data with the shape and the gaps of those; its values are not used.
            seed: The same seed gives the same result.
            executor: Where the simulations run.
            progress: Called with a label, the work done and the work in all.
            checkpoint: A folder from which an interrupted run resumes.

        Returns:
            The trained network.
        """
        require("sbi", "neural")
        work = Work(executor=executor, progress=progress, checkpoint=checkpoint)
        return self._train(self._problem_of(like), seed, work)

    def _train(self, problem: Problem, seed: int, work: Work) -> NeuralPosterior:
        began, pattern, space = time.perf_counter(), problem.pattern(), problem.search_space()
        parameters = problem.sample_prior(self.simulations, seed)
        features = simulate_in_batches(pattern, parameters, seed, "neural", work)
        positions, (seen, held) = space.forward(parameters), _split(np.arange(self.simulations))
        weights, scales, trained = _learn(positions[seen], features[seen], self.epochs, seed, work)
        return NeuralPosterior(
            self,
            space,
            pattern.data,
            weights,
            scales,
            features[:_KEPT_SIMULATIONS].copy(),
            time.perf_counter() - began,
            _own_checks=(trained,),
            _held_out=(positions[held], features[held]),
        )


@dataclass(frozen=True, eq=False, repr=False)
class NeuralPosterior(Stored):
    """A trained network. It is itself a method: its `fit` needs no more simulations.

    Attributes:
        method: The settings that it was trained with.
        seconds: Wall time of simulating and training.
    """

    name: ClassVar[str] = "neural"

    method: Neural
    _coordinates: Space
    _pattern: Any
    _weights: Mapping[str, np.ndarray]
    _scales: Mapping[str, np.ndarray]
    _simulated: np.ndarray
    seconds: float
    _own_checks: tuple[tuple[str, bool, str], ...] = field(default=(), kw_only=True)
    # The positions and the features of simulations that it never saw.
    _held_out: tuple[np.ndarray, ...] = field(default=(), kw_only=True)

    @cached_property
    def _network(self) -> Any:
        return _network.rebuild(self._weights, self._scales)

    def fit(self, data: Any, *, seed: int = 0, **work: Any) -> Any:
        """Draw from the posterior. Data unlike the simulations get a warning, or are refused.

        Draws are made in unbounded coordinates, so none is rejected and sampling cannot hang.

        Args:
            data: Of the shape that the network was trained for.
            seed: The same seed gives the same result.
            **work: Unused; it is there so that all methods take the same arguments.

        Returns:
            The model's kind of `Fit`.
        """
        require("sbi", "neural")
        began, method = time.perf_counter(), self.method
        pattern = kind_of(method.model)(*self._coordinates.problem_parts, self._pattern)
        fit = self._answer(pattern.like(method.model, method.priors, data), seed, 0)
        return replace(fit, seed=seed, seconds=time.perf_counter() - began)

    def _answer(self, problem: Problem, seed: int, simulations: int) -> Any:
        space, observed = self._coordinates, problem.observed_features()
        notes = _extrapolating(problem, self._simulated, observed)
        positions = _network.draw(self._network, self._scales, observed, self.method.draws, seed)
        draws = {name: values[None] for name, values in space.backward(positions[:, 0]).items()}
        checks = [*self._own_checks, *_network.width_check(problem.scores(draws))]
        if self._held_out:
            truths, features = self._held_out
            distance = distances(problem, truths, features, observed)
            near = closest(distance, min(NEAR, len(truths) // 2))
            answers = _network.draw(self._network, self._scales, features[near], _RANKED, seed)
            scores = scores_among(answers, truths[near])
            checks.append(calibration_check(space.labels, scores, features[near]))
        extras = {"notes": notes, "simulations": simulations, "_own_checks": tuple(checks)}
        return problem.fit(self.name, draws, **extras)

    def __getstate__(self) -> dict[str, Any]:
        # Workers rebuild the torch module from the weights.
        return {name: value for name, value in vars(self).items() if name != "_network"}

    def __repr__(self) -> str:
        return f"NeuralPosterior({self.method.simulations:,} simulations; {self.seconds:.0f} s)"


def _split(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those to learn from, and those to hold out."""
    held = int(
        np.clip(_HELD_OUT * len(rows), min(_FEWEST_HELD_OUT, len(rows) // 3), _MOST_HELD_OUT)
    )
    return rows[:-held], rows[-held:]


def _learn(
    positions: np.ndarray, features: np.ndarray, epochs: int, seed: int, work: Work
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], Check]:
    """A network's weights, the scales of what it learned from, and the check of its training."""
    scales = _network.scales_of(positions, features)
    task = (
        _network.standard(positions, scales["positions"]),
        _network.standard(features, scales["features"]),
        epochs,
        seed,
    )
    here: Work = {**work, "executor": None}
    weights, losses = run_tasks(
        _network.train_network, [task], label="Training the network", **here
    )[0]
    return weights, scales, _network.training_check(losses, positions.shape[1])


def _extrapolating(
    problem: Problem, features: np.ndarray, observed: np.ndarray, *, may_refuse: bool = True
) -> tuple[str, ...]:
    """A warning if the data are unlike the simulations, and a refusal if they are far from all."""
    strange = out_of_distribution(features[:_KEPT_SIMULATIONS], observed)
    complaint = (
        f"The data are unlike the simulations ({strange:.1f} times as far from the nearest as "
        "simulations are from each other)"
    )
    advice = f"Check {problem.to_review}, or use a method with a likelihood."
    if may_refuse and not strange <= _STOP_ABOVE:
        raise InputError(f"{complaint}, so the network's answer would mean nothing. {advice}")
    return (f"{complaint}, so the network is extrapolating. {advice}",) if strange > STRANGE else ()
