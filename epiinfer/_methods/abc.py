"""Approximate Bayesian computation by the sbi library's sequential Monte Carlo."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import (
    MAX_SIMULATIONS,
    check_range,
    child_rng,
    child_seed,
    require,
)
from epiinfer._checks.held_out import NEAR, calibration_check, scores_among
from epiinfer._checks.verdict import Check, judged
from epiinfer._fit.fit import Fit
from epiinfer._methods.method import BuiltIn, Work
from epiinfer._methods.simulations import (
    STRANGE,
    closest,
    distances,
    out_of_distribution,
    simulate_in_batches,
)
from epiinfer._methods.torch_seed import seeded
from epiinfer._problem.problem import SIMULATE, Problem
from epiinfer._problem.space import Space

# The shares of the simulations that teach the summaries, and that give the first population.
_PILOT_SHARE, _FIRST_SHARE = 0.25, 0.1
# The summaries are learned from this share of the pilot, which is closest to the data.
_NEAR_SHARE, _FEWEST_NEAR = 0.2, 400
# Each generation's tolerance is this quantile of the last one's distances.
_TOLERANCE_QUANTILE = 0.5
_LEAST_EFFECTIVE = 100


@dataclass(frozen=True, eq=False)
class Abc(BuiltIn):
    """ABC-SMC (Beaumont et al. 2009) from the sbi library, fed by the batched simulator.

    The summaries are regressions of the parameters on features of the data (Fearnhead and Prangle
    2012). At the end, the particles are corrected for the distance that remains (Beaumont et al.
    2002). It needs the extra `neural`.

    Attributes:
        model: Any model with a simulator.
        priors: Those of an ILM, by default `Priors()`. Other models hold their own.
        simulations: The most data sets to simulate; by default 60,000.
        draws: Particles in each generation, and draws of the result; by default 1,000.
    """

    name: ClassVar[str] = "abc"
    _needs = SIMULATE
    _effort: ClassVar[dict[str, int]] = {"simulations": 4_000}

    _: KW_ONLY
    simulations: int = 60_000
    draws: int = 1_000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_range("draws", self.draws, 50, 20_000, whole=True)
        check_range("simulations", self.simulations, 2_000, MAX_SIMULATIONS, whole=True)
        if self.simulations < 4 * self.draws:
            raise InputError(
                f"{self.simulations:,} simulations are too few for {self.draws:,} particles. Ask "
                f"for {4 * self.draws:,} or more, or for fewer draws."
            )

    def _run(self, problem: Problem, seed: int, work: Work) -> Fit:
        require("sbi", "neural")
        if not problem.free:
            raise InputError("abc needs a parameter with a prior. Free one, or use nuts.")
        rng, space, observed = child_rng(seed, "abc"), problem.space(), problem.observed_features()
        count = int(_PILOT_SHARE * self.simulations)
        positions = _from_prior(problem, space, count, rng)
        parameters = pd.DataFrame(space.backward(positions))
        pilot = simulate_in_batches(problem, parameters, seed, "abc", work)
        near = closest(
            distances(problem, positions, pilot, observed),
            max(int(_NEAR_SHARE * count), _FEWEST_NEAR),
        )
        summarise = _learn_summaries(pilot[near], positions[near], observed)
        budget = self.simulations - count
        simulated: list[tuple[np.ndarray, np.ndarray]] = []

        def simulate(positions: np.ndarray) -> np.ndarray:
            own = child_seed(seed, "generation", len(simulated))
            features = problem.features(space.backward(positions), own)
            simulated.append((positions, features))
            if progress := work.get("progress"):
                progress("ABC-SMC", sum(len(x) for x, _ in simulated), budget)
            return summarise(features)

        first = max(int(_FIRST_SHARE * self.simulations), 2 * self.draws)
        particles, weights, gaps = _run_smc(
            problem, space, simulate, self.draws, first, budget, seed
        )
        tried, features = (np.concatenate(x) for x in zip(*simulated, strict=True))
        features = features[_rows_of(particles, tried)]
        # Systematic resampling repeats fewer particles than independent draws would.
        spokes = (np.arange(self.draws) + rng.random()) / self.draws
        chosen = rng.permutation(weights.cumsum().searchsorted(spokes).clip(max=self.draws - 1))
        draws = space.backward((particles - gaps @ _slopes(particles, weights, gaps))[chosen])
        effective, strange = 1 / (weights @ weights), out_of_distribution(pilot[:5_000], observed)
        checks = (
            judged(
                "particles",
                effective >= _LEAST_EFFECTIVE,
                f"The {self.draws:,} particles have an effective sample size of {effective:,.0f}.",
                "Ask for more draws and more simulations.",
            ),
            judged(
                "like_simulations",
                strange <= STRANGE,
                f"The data lie {strange:.1f} times as far from the nearest simulation as "
                "simulations lie from each other.",
                f"No simulation resembles them. Check {problem.to_review}.",
            ),
            _held_out_check(space, particles, weights, gaps, features, rng),
        )
        sites = {name: values[None] for name, values in draws.items()}
        return problem.fit(self.name, sites, simulations=count + len(tried), _own_checks=checks)


def _from_prior(problem: Problem, space: Space, count: int, rng: np.random.Generator) -> np.ndarray:
    if space.is_normal:
        return rng.normal(size=(count, len(space.names)))
    return space.forward(problem.sample_prior(count, int(rng.integers(2**31))))


def _rows_of(particles: np.ndarray, tried: np.ndarray) -> list[int]:
    """Where each particle stands among all the positions that were simulated."""
    row_of = {position.tobytes(): row for row, position in enumerate(tried)}
    return [row_of[position.tobytes()] for position in particles]


def _learn_summaries(
    features: np.ndarray, scores: np.ndarray, observed: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    """Estimates of the parameters from features, in units of their own errors."""
    from sklearn.linear_model import RidgeCV
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regression = make_pipeline(StandardScaler(), RidgeCV(np.geomspace(0.1, 1e3, 9)))
    regression.fit(features.astype(float), scores)
    scaler, ridge = regression
    slopes = np.atleast_2d(ridge.coef_).T / scaler.scale_[:, None]
    errors = scores - features @ slopes
    whitening = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(errors.T)))).T
    return lambda x: np.asarray((x - observed) @ slopes @ whitening)


def _run_smc(
    problem: Problem,
    space: Space,
    simulate: Callable[[np.ndarray], np.ndarray],
    particles: int,
    first: int,
    budget: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The last whole generation: its positions, weights, and summaries less the data's."""
    from sbi.inference import SMCABC

    with seeded(seed) as torch:

        def simulator(scores: Any) -> Any:
            return torch.tensor(simulate(scores.numpy().astype(float)), dtype=torch.float32)

        smc = SMCABC(
            simulator,
            _torch_prior(problem, space, seed),
            simulation_batch_size=budget,
            show_progress_bars=False,
        )
        _, history = smc(
            torch.zeros(1, len(space.names)),
            num_particles=particles,
            num_initial_pop=first,
            num_simulations=budget,
            epsilon_decay=_TOLERANCE_QUANTILE,
            distance_based_decay=True,
            use_last_pop_samples=False,
            return_summary=True,
        )
    found, log_weights, summaries = (
        history[name][-1].numpy().astype(float) for name in ("particles", "weights", "xs")
    )
    return found, np.exp(log_weights) / np.exp(log_weights).sum(), summaries


def _torch_prior(problem: Problem, space: Space, seed: int) -> Any:
    import torch

    size, rng = len(space.names), child_rng(seed, "prior")
    if space.is_normal:
        return torch.distributions.MultivariateNormal(torch.zeros(size), torch.eye(size))

    class InSpace(torch.distributions.Distribution):
        support = torch.distributions.constraints.real_vector

        def sample(self, sample_shape: Any = ()) -> Any:
            positions = _from_prior(problem, space, int(np.prod(sample_shape)), rng)
            return torch.tensor(positions, dtype=torch.float32).reshape(*sample_shape, size)

        def log_prob(self, value: Any) -> Any:
            found = space.log_prior(value.reshape(-1, size).numpy().astype(float))
            return torch.tensor(found, dtype=torch.float32).reshape(value.shape[:-1])

    return InSpace(event_shape=(size,), validate_args=False)


def _slopes(particles: np.ndarray, weights: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """How the particles would move if their simulations matched the data's summaries exactly."""
    root = np.sqrt(weights)[:, None]
    design = np.column_stack([np.ones(len(gaps)), gaps])
    return np.asarray(np.linalg.lstsq(root * design, root * particles)[0][1:])


def _held_out_check(
    space: Space,
    particles: np.ndarray,
    weights: np.ndarray,
    gaps: np.ndarray,
    features: np.ndarray,
    rng: np.random.Generator,
) -> Check:
    """Answer for the particles nearest to the data from all the others."""
    order = np.argsort((gaps**2).sum(axis=1))
    near, rest = np.split(order, [min(NEAR, len(order) // 3)])
    adjusted = particles - gaps @ _slopes(particles[rest], weights[rest], gaps[rest])
    answer = rng.choice(adjusted[rest], 1_000, p=weights[rest] / weights[rest].sum())
    scores = scores_among(answer[:, None], adjusted[near])
    return calibration_check(space.labels, scores, features[near], weights[near])
