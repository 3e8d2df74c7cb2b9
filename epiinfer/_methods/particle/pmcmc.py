"""The exact posterior of small outbreaks, by particle marginal Metropolis–Hastings."""

from __future__ import annotations

import itertools
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from epibase import InputError
from epibase._core import MAX_DRAWS, check_range, child_rng
from epiinfer._checks.verdict import judged
from epiinfer._fit.fit import Fit
from epiinfer._methods.method import BuiltIn, Work, check_storage
from epiinfer._methods.particle.chains import ParticleChains
from epiinfer._problem.particles import ParticleTarget
from epiinfer._problem.problem import FILTER, Problem

# Deviations of the log likelihood. About 1 costs least for an effective draw (Doucet et al. 2015),
# and beyond 2 a chain sticks wherever its estimate was once lucky.
_AIMED_NOISE, _HIGH_NOISE, _MOST_NOISE = 1.0, 1.7, 2.5
_FEWEST_PARTICLES, _MOST_PARTICLES = 50, 200_000
# Unless told otherwise, a filter runs at most so many particles times cells of data.
_MOST_WORK = 1_000_000
# The noise is measured at so many draws of the pilot, with so many filters at each.
_PROBES, _REPEATS = 6, 8
_PILOT_WARMUP, _PILOT_DRAWS = 100, 300
_MOST_UNKNOWNS = 60
_INSTEAD = "Use --method nuts, whose approximation is best for large outbreaks"


@dataclass(frozen=True, eq=False)
class Pmcmc(BuiltIn):
    """Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein 2010).

    A particle filter on the exact stochastic model gives the likelihood, so this is the reference
    for outbreaks of up to a few hundred cases. A short run of `Nuts` shapes the proposals, which
    changes the speed and not the posterior.

    Attributes:
        model: Any model with a particle filter, such as an `ILM`.
        priors: Those of an ILM, by default `Priors()`. Other models hold their own.
        particles: Of each filter. By default as many as bring the standard deviation of its log
            likelihood to about 1. Data are refused if that is over 2.5.
        chains: Chains, whose filters run in parallel threads; by default 4.
        warmup: Steps of each chain that are thrown away; by default 200.
        draws: Kept steps of each chain; by default 250.
        thin: Steps taken for each one that is kept; by default 10.
    """

    name: ClassVar[str] = "pmcmc"
    _needs = FILTER
    _effort: ClassVar[dict[str, int]] = {"warmup": 50, "draws": 25}

    _: KW_ONLY
    particles: int | None = None
    chains: int = 4
    warmup: int = 200
    draws: int = 250
    thin: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.particles is not None:
            check_range("particles", self.particles, 2, _MOST_PARTICLES, whole=True)
        check_range("chains", self.chains, 1, 64, whole=True)
        check_range("warmup", self.warmup, 0, MAX_DRAWS, whole=True)
        check_range("draws", self.draws, 1, MAX_DRAWS, whole=True)
        check_range("thin", self.thin, 1, 1_000, whole=True)

    def _run(self, problem: Problem, seed: int, work: Work) -> Fit:
        check_storage(self.chains * self.draws, problem)
        rng, target = child_rng(seed, "pmcmc"), problem.particle_target()
        if target.size > _MOST_UNKNOWNS:
            raise InputError(
                f"This model has {target.size} unknowns, and pmcmc can sample at most "
                f"{_MOST_UNKNOWNS}. {_INSTEAD}, or {problem.to_shrink}."
            )
        guess, gradients = _pilot(problem, target, rng)
        particles, noise = self._particles(problem, target, guess, rng)
        taken, steps = itertools.count(1), self.warmup + self.draws * self.thin

        def report() -> None:
            if progress := work.get("progress"):
                progress("Sampling", next(taken), steps)

        chains = ParticleChains(target, guess, self.chains, particles, rng, report)
        if self.warmup:
            visited = chains.draw(self.warmup, 1)["positions"][:, self.warmup // 2 :]
            chains.aim_at(np.vstack([guess, *visited]))
        trace = chains.draw(self.draws, self.thin)
        sites = target.sites(*(np.concatenate(trace.pop(x)) for x in ("positions", "paths")))
        sites = {n: x.reshape(self.chains, self.draws, *x.shape[1:]) for n, x in sites.items()}
        check = judged(
            "likelihood_noise",
            noise <= _HIGH_NOISE,
            f"With {particles:,} particles the log-likelihood estimate has a standard deviation "
            f"of {noise:.1f}, and {trace['acceptance_rate'].mean():.0%} of the proposals were "
            "accepted.",
            f"Above {_HIGH_NOISE} the chains stick. Ask for more (--set particles=…).",
        )
        return problem.fit(
            self.name,
            sites,
            simulations=chains.filters * particles,
            gradients=gradients,
            sample_stats=trace | {"log_likelihood_sd": np.full(trace["lp"].shape, noise)},
            _own_checks=(check,),
        )

    def _particles(
        self, problem: Problem, target: ParticleTarget, guess: np.ndarray, rng: np.random.Generator
    ) -> tuple[int, float]:
        """How many particles to run, and the noise that they leave."""
        most = self.particles or max(_MOST_WORK // problem.cells, _FEWEST_PARTICLES)
        particles = self.particles or _FEWEST_PARTICLES
        probes = np.repeat(rng.choice(guess, _PROBES), _REPEATS, axis=0)
        while (noise := _noise(target, probes, particles, rng)) > _AIMED_NOISE and particles < most:
            particles = min(int(particles * np.clip((noise / _AIMED_NOISE) ** 2, 1.4, 4)), most)
        if noise > _MOST_NOISE:
            found = (
                f"has a standard deviation of {noise:.1f}, and it must be under {_MOST_NOISE}"
                if np.isfinite(noise)
                else "cannot be estimated, as no particle matches the data"
            )
            raise InputError(
                f"With {particles:,} particles, pmcmc's log likelihood of these data {found}: it "
                f"is too noisy. {_INSTEAD}, or ask for more particles (--set particles=…), or "
                f"{problem.to_shrink}."
            )
        return particles, noise


def _noise(
    target: ParticleTarget, probes: np.ndarray, particles: int, rng: np.random.Generator
) -> float:
    """The typical standard deviation of the log likelihood; infinite where filters die out."""
    found = target.log_likelihood(probes, particles, int(rng.integers(2**31)))[0]
    by_probe = found.reshape(_PROBES, _REPEATS)
    return float(np.median([x.std(ddof=1) if np.isfinite(x).all() else np.inf for x in by_probe]))


def _pilot(
    problem: Problem, target: ParticleTarget, rng: np.random.Generator
) -> tuple[np.ndarray, int]:
    """Positions from the approximate posterior, and the gradients that they took."""
    from epiinfer._methods.gradient.chains import short_run
    from epiinfer._methods.gradient.posterior import posterior_of

    with posterior_of(problem) as posterior:
        sites = posterior.describe(short_run(posterior, rng, _PILOT_WARMUP, _PILOT_DRAWS))
    return target.positions({n: np.concatenate(x) for n, x in sites.items()}), posterior.gradients
