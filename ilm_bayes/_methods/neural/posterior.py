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
from ilm_bayes._checks.verdict import Check, judged
from ilm_bayes._individuals.data import Individuals
from ilm_bayes._methods.coordinates import Coordinates
from ilm_bayes._methods.features import closest, observed_features, simulate_in_batches, strangeness
from ilm_bayes._methods.method import BuiltIn, Data, Fit, fit_type
from ilm_bayes._methods.neural import network as _network
from ilm_bayes._methods.neural.rounds import Proposal, reweigh
from ilm_bayes._model.model import ILM

_KEPT_SIMULATIONS = 5_000
_WARN_ABOVE, _STOP_ABOVE = 1.5, 3.0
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


@dataclass(frozen=True, eq=False)
class Neural(BuiltIn):
    """Neural posterior estimation: a mixture density network from curves to parameters.

    `fit` works in rounds on one data set: each round simulates around the answer of the last, and
    so sharpens it. `train` simulates from the whole prior, and gives a `NeuralPosterior` that
    answers for any data of the same shape in a fraction of a second.

    Attributes:
        model: An `ILM` or an `IndividualILM`.
        priors: By default `Priors()`.
        simulations: Epidemics to train on; by default 40,000. In rounds, five times as many are
            simulated in all, and only those closest to the data are trained on.
        epochs: The most passes over them, by default 40; training also stops when it no longer
            improves.
        draws: Posterior draws; by default 1,000.
        rounds: By default 4 in `fit`, while `calibrate` trains once for all its outbreaks.
    """

    name: ClassVar[str] = "neural"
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

    def fit(self, data: Data, *, seed: int = 0, **work: Any) -> Fit:
        """Train for these data and draw from their posterior.

        Args:
            data: An `EpiData` or an `Outbreak`; for an `IndividualILM`, the `Individuals`.
            seed: The same seed gives the same result.
            **work: `executor`, `progress` and `checkpoint`, as for `train`.

        Returns:
            An `ILMFit`, or for an `IndividualILM` an `IndividualFit`.
        """
        began, outbreak = time.perf_counter(), self.model._observe_for(self.priors, data)
        rounds = self.rounds or min(_USUAL_ROUNDS, max(self.simulations // _LEAST_A_ROUND, 1))
        rounds = min(rounds, self.simulations // _FEWEST_SIMULATIONS)
        if rounds > 1:
            fit = self._in_rounds(outbreak, rounds, seed, work)
        else:
            fit = self.train(outbreak, seed=seed, **work).fit(outbreak, seed=seed)
        count = self.simulations * (_SIMULATED_FOR_ONE if rounds > 1 else 1)
        return replace(fit, seconds=time.perf_counter() - began, simulations=count)

    def _in_rounds(self, data: Data, rounds: int, seed: int, work: Mapping[str, Any]) -> Fit:
        """Each network learns the posterior under its round's proposal, and is then reweighed."""
        require("sbi", "neural")
        model, priors, outbreak = self._prepare(data)
        coordinates = Coordinates(model, priors, priors.free, 0.6 * outbreak.steps)
        observed, rng = observed_features(model, outbreak), child_rng(seed, "rounds")
        count = _SIMULATED_FOR_ONE * self.simulations // rounds
        answer = coordinates.forward(priors.sample(count, seed=seed))
        for number in range(rounds):
            own, proposal = child_seed(seed, "round", number), Proposal.around(answer)
            whitened = proposal.sample(count, rng) if number else proposal.whiten(answer)
            whitened = whitened[coordinates.log_prior(proposal.position(whitened)) > _ABSURD]
            parameters = pd.DataFrame(coordinates.backward(proposal.position(whitened)))
            features = simulate_in_batches(model, outbreak, parameters, own, "neural", work)
            if not number:
                _extrapolating(strangeness(features[:_KEPT_SIMULATIONS], observed))
            # A choice by the curves alone leaves the posterior as it is, and keeps the network from
            # answering with epidemics that are nothing like the data.
            share = _KEPT_LATER if number else _KEPT_AT_FIRST
            near = closest(model, features, observed, max(int(share * count), _FEWEST_SIMULATIONS))
            notes = _extrapolating(
                strangeness(features[near][:_KEPT_SIMULATIONS], observed), may_refuse=False
            )
            weights, scales, trained = _learn(
                whitened[near], features[near], self.epochs, own, work
            )
            found = _network.draw(
                _network.rebuild(weights, scales), scales, observed, _CANDIDATES, own
            )
            positions = proposal.position(found)
            log_prior = coordinates.log_prior(positions)
            log_weights = (
                log_prior - proposal.log_density(found) if number else np.zeros(len(found))
            )
            log_weights[~(log_prior > _ABSURD)] = -np.inf
            answer, effective = reweigh(positions, log_weights, max(_CANDIDATES, self.draws), rng)
        check = judged(
            "reweighting",
            effective >= _LEAST_EFFECTIVE,
            "After importance weighting, the last round's draws have an effective sample size of "
            f"{effective:,.0f}.",
            "That is too small for intervals. Ask for more simulations, or fewer rounds.",
        )
        draws = {name: x[None] for name, x in coordinates.backward(answer[: self.draws]).items()}
        checks = (trained, check, *_network.width_check(priors._scores(draws)))
        return fit_type(model)(
            self.name, model, priors, outbreak, draws, seed=seed, notes=notes, _own_checks=checks
        )

    def train(
        self,
        like: Data,
        *,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> NeuralPosterior:
        """Train one network on simulations from the whole prior, to use on many data sets.

        Args:
            like: Data with the steps, first region and gaps of those; its counts are not used.
            seed: The same seed gives the same result.
            executor: Where the simulations run.
            progress: Called with a label, the work done and the work in all.
            checkpoint: A folder from which an interrupted run resumes.

        Returns:
            The trained network.
        """
        require("sbi", "neural")
        began = time.perf_counter()
        model, priors, outbreak = self._prepare(like)
        pattern = (
            outbreak
            if isinstance(outbreak, Individuals)
            else replace(outbreak, counts=outbreak.counts * 0)
        )
        parameters = priors.sample(self.simulations, seed=seed)
        work: dict[str, Any] = {
            "executor": executor,
            "progress": progress,
            "checkpoint": checkpoint,
        }
        features = simulate_in_batches(model, pattern, parameters, seed, "neural", work)
        coordinates = Coordinates(model, priors, priors.free, 0.6 * outbreak.steps)
        positions = coordinates.forward(parameters)
        weights, scales, trained = _learn(positions, features, self.epochs, seed, work)
        seconds = time.perf_counter() - began
        kept = features[:_KEPT_SIMULATIONS].copy()
        return NeuralPosterior(
            self, coordinates, pattern, weights, scales, kept, seconds, _own_checks=(trained,)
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
    _coordinates: Coordinates
    _pattern: Any
    _weights: Mapping[str, np.ndarray]
    _scales: Mapping[str, np.ndarray]
    _simulated: np.ndarray
    seconds: float
    _own_checks: tuple[tuple[str, bool, str], ...] = field(default=(), kw_only=True)

    @cached_property
    def _network(self) -> Any:
        return _network.rebuild(self._weights, self._scales)

    def fit(self, data: Data, *, seed: int = 0, **work: Any) -> Fit:
        """Draw from the posterior. Data unlike the simulations get a warning, or are refused.

        Draws are made in unbounded coordinates, so none is rejected and sampling cannot hang.

        Args:
            data: Of the shape that the network was trained for.
            seed: The same seed gives the same result.
            **work: Unused; it is there so that all methods take the same arguments.

        Returns:
            An `ILMFit`, or for an `IndividualILM` an `IndividualFit`.
        """
        require("sbi", "neural")
        began = time.perf_counter()
        model, outbreak = self._like_its_own(data)
        observed = observed_features(model, outbreak)
        notes = _extrapolating(strangeness(self._simulated, observed))
        positions = _network.draw(self._network, self._scales, observed, self.method.draws, seed)
        draws, priors = self._coordinates.backward(positions), self._coordinates.priors
        return fit_type(model)(
            method=self.name,
            model=model,
            priors=priors,
            outbreak=outbreak,
            draws={name: values[None] for name, values in draws.items()},
            seed=seed,
            seconds=time.perf_counter() - began,
            notes=notes,
            _own_checks=(*self._own_checks, *_network.width_check(priors._scores(draws))),
        )

    def _like_its_own(self, data: Any) -> tuple[Any, Any]:
        """The model and the data, if those have the shape that the network was trained for."""
        pattern = self._pattern
        if isinstance(pattern, Individuals):
            model, _, people = self.method._prepare(data)
            first, own = (np.where(x._times[0] <= x.start, x._times, 0) for x in (people, pattern))
            if (people.start, people.end) != (pattern.start, pattern.end) or (first != own).any():
                raise InputError(
                    "The network was trained for other steps or other first cases. Train "
                    "one for these."
                )
            return model, people
        assert isinstance(self.method.model, ILM)
        outbreak = replace(self.method.model, step=pattern.step).observe(data)
        if outbreak.origin != pattern.origin or not np.array_equal(outbreak.spans, pattern.spans):
            raise InputError(
                f"The network was trained for {pattern.steps} steps from {pattern.origin}, and "
                f"these data have {outbreak.steps} from {outbreak.origin}, or other gaps. Train "
                "one for them."
            )
        if not _same(outbreak._imported, pattern._imported):
            raise InputError("The network was trained for other imported cases. Train a new one.")
        outbreak = replace(outbreak, _in_weeks=pattern._in_weeks)
        return replace(self._coordinates.model, start=outbreak.start), outbreak

    def __getstate__(self) -> dict[str, Any]:
        # Workers rebuild the torch module from the weights.
        return {name: value for name, value in vars(self).items() if name != "_network"}

    def __repr__(self) -> str:
        return f"NeuralPosterior({self.method.simulations:,} simulations; {self.seconds:.0f} s)"


def _same(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    if one is None or other is None:
        return one is other
    return np.array_equal(one, other, equal_nan=True)


def _learn(
    positions: np.ndarray, features: np.ndarray, epochs: int, seed: int, work: Mapping[str, Any]
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray], Check]:
    """A network's weights, the scales of what it learned from, and the check of its training."""
    scales = _network.scales_of(positions, features)
    task = (
        _network.standard(positions, scales["positions"]),
        _network.standard(features, scales["features"]),
        epochs,
        seed,
    )
    here = {**work, "executor": None}
    weights, losses = run_tasks(
        _network.train_network, [task], label="Training the network", **here
    )[0]
    return weights, scales, _network.training_check(losses, positions.shape[1])


def _extrapolating(strange: float, *, may_refuse: bool = True) -> tuple[str, ...]:
    """A warning if the data are unlike the simulations, and a refusal if they are far from all."""
    complaint = (
        f"The curves are unlike the simulations ({strange:.1f} times as far from the nearest as "
        "simulations are from each other)"
    )
    if may_refuse and not strange <= _STOP_ABOVE:
        raise InputError(
            f"{complaint}, so the network's answer would mean nothing. Check the start date, widen "
            "the priors, or use nuts."
        )
    advice = "so the network is extrapolating. Check the model, or use nuts."
    return (f"{complaint}, {advice}",) if strange > _WARN_ABOVE else ()
