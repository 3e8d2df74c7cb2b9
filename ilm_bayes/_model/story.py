"""The ILM as a NumPyro program: how the reported cases came about, from top to bottom.

This module imports JAX: import it where it is used.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from epibase._core import Prior
from ilm_bayes._model.densities import Counts, Scaled
from ilm_bayes._model.layout import Layout, Observations, lay
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.path import Course, early_growth, infection_path
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.parameters import effects_of
from ilm_bayes._structure.part import Array, Values
from ilm_bayes._structure.structure import Structure

# See `luck_scale`. Where transmission changes, R may be so high that more luck would explode.
_FEW_IF_STEADY, _FEW_IF_CHANGING = 0.3, 1.0


@dataclass(frozen=True, eq=False)
class Story:
    """A NumPyro model, to be called with the observations."""

    structure: Structure
    priors: Priors
    layout: Layout

    @classmethod
    def of(cls, structure: Structure, priors: Priors, layout: Layout) -> Story:
        """The story in which the free parameters have their corners rounded, unless it is exact."""
        frame = replace(structure.frame, rounded=() if layout.exact else priors.free)
        return cls(replace(structure, frame=frame), priors, layout)

    def __call__(self, data: Observations, observe: bool = True, lean: bool = False) -> None:
        """Run the model. A `lean` run leaves out terms that no parameter changes."""
        structure, regions = self.structure, len(self.structure.frame.regions)

        # The parameters, and the variates of the parts, such as the steps of a random walk.
        values = parameter_sites(self.priors)
        for name, latent in structure.latents.items():
            values[name] = _standard(name, latent.shape, latent.degrees_of_freedom)
        p = structure.lift(values)

        # Who infects whom, how long after their own infection, and how strongly at each step.
        course = self.course(p)
        level = structure.level(p, course.contact)
        if self.layout.exact:
            self._observe_infections(data, course, level)
            return

        # The epidemic grows from its first infections, with the luck of small numbers.
        size = self._early_size(data, p, course) if self.layout.quiet else p["initial_infected"]
        luck = _standard("luck", (self.layout.blocks, regions))
        infections = numpyro.deterministic(
            "infections", infection_path(*self.path_arguments(data, course, size, level, luck))
        )
        numpyro.deterministic(
            "reproduction", structure.reproduction(p, course.contact, level, infections)
        )

        # Regions differ in how they report.
        effects = {s: _standard(effects_of(s), (regions,)) for s in self.layout.scatters}
        for name, regional in structure.regional(p, effects).items():
            p[name] = numpyro.deterministic(f"{name}_region", regional[0])[None]

        # A share of the infections is reported, after a delay, with noise.
        due = _totals(structure.due_reports(p, infections), data.spans, self.layout.longest_span)
        mean, excess = structure.report_noise(p, due, data.spans)
        if lean:
            rows = slice(self.layout.unreported, None)
            mean, excess = mean[rows], jnp.broadcast_to(excess, mean.shape)[rows]
            data = data._replace(counts=data.counts[rows], spans=data.spans[rows])
        with numpyro.plate("step", len(mean), dim=-2), numpyro.plate("region", regions):
            reports = Counts(mean, excess, normalised=not lean).mask(data.spans > 0)
            numpyro.sample("reports", reports, obs=data.counts if observe else None)

    def course(self, p: Values) -> Course:
        """What drives every step of the epidemic."""
        structure = self.structure
        return Course(
            jnp.asarray(structure.frame.regions.population, float),
            structure.contact(p),
            structure.generation._infectiousness(p, structure.frame, self.layout.window),
            structure.import_hazard(p)[0, 0],
            self.layout.block / self._offspring_excess(p),
            _FEW_IF_STEADY if structure.stops else _FEW_IF_CHANGING,
            structure.arriving(p),
        )

    def _offspring_excess(self, p: Values) -> Array:
        """Variance over mean of a person's offspring: a geometric period adds to Poisson's 1."""
        return (
            2 - 1 / jnp.maximum(p["gamma"][0, 0], 1.0) if self.structure.geometric_period else 1.0
        )

    def first_infections(self, data: Observations, course: Course, size: Array) -> Array:
        """Those of step 0, by region."""
        size = jnp.reshape(size if self.layout.quiet else jnp.maximum(size, 1.0), ())
        return jnp.minimum(size * data.shares, course.population)

    def path_arguments(
        self, data: Observations, course: Course, size: Array, level: Array, luck: Array
    ) -> tuple[Any, ...]:
        """The arguments of `infection_path`."""
        first, noisy = self.first_infections(data, course, size), data.block_of_step.sum(axis=1)
        return course, first, level, data.block_of_step @ luck, noisy

    def _early_size(self, data: Observations, p: Values, course: Course) -> Array:
        """Early luck makes a branching process a gamma multiple of its mean (Kesten and Stigum).

        The multiple's variance adds up each quiet step's births, discounted by the growth since.
        """
        growth = numpyro.deterministic("early_growth", early_growth(course))
        lag = np.arange(1, self.layout.window + 1)
        offspring = course.infectiousness[:, 0] * jnp.exp(-growth * lag)
        generation = offspring @ lag / offspring.sum()
        quiet = 1 - data.block_of_step.sum(axis=1)
        discounted = quiet @ jnp.exp(-jnp.maximum(growth, 0) * np.arange(1, len(quiet) + 1))
        rate = generation / (self._offspring_excess(p) * discounted)
        shape = jnp.maximum(p["initial_infected"][0, 0], 1.0) * rate
        return numpyro.sample("early_size", dist.Gamma(shape, rate, validate_args=False))

    def _observe_infections(self, data: Observations, course: Course, level: Array) -> None:
        """The exact chain binomial: each step's infections, given those before it."""
        age = np.arange(len(level))[:, None] - np.arange(len(level) + 1)
        within = (age >= 0) & (age < self.layout.window)
        history = course.infectiousness[age.clip(0, self.layout.window - 1), 0] * within
        sources = data.counts if course.arriving is None else data.counts + course.arriving
        hazard = level * (history @ sources @ course.contact.T) + course.imported
        hazard = jnp.maximum(hazard, jnp.finfo(hazard.dtype).tiny ** 0.9)
        susceptible = (course.population - jnp.cumsum(data.counts, axis=0))[:-1]
        logits = hazard + jnp.log(-jnp.expm1(-hazard))
        chain = dist.BinomialLogits(logits, susceptible, validate_args=False)
        numpyro.sample("reports", chain, obs=data.counts[1:])


def parameter_sites(priors: Priors) -> dict[str, Array]:
    """A site for each parameter. The prior of a hazard may depend on beta, so it comes last."""
    values: dict[str, Array] = {}
    for name in sorted(priors._names, key=lambda name: name == priors._at_reference):
        prior = priors[name]
        factor = priors._to_unit_distance(values) if name == priors._at_reference else 1.0
        if isinstance(prior, Prior):
            values[name] = numpyro.sample(name, Scaled(prior, factor))
        else:
            values[name] = numpyro.deterministic(name, jnp.asarray(prior * factor, float))
    return values


def _standard(name: str, shape: tuple[int, ...], degrees_of_freedom: float = np.inf) -> Array:
    variate = dist.Normal() if np.isinf(degrees_of_freedom) else dist.StudentT(degrees_of_freedom)
    return numpyro.sample(name, variate.expand(shape).to_event())


def _totals(due: Array, spans: Array, longest: int) -> Array:
    """Each report as the sum over the steps that it covers."""
    total = due
    for back in range(1, longest):
        total = total + jnp.where(spans > back, jnp.pad(due[:-back], ((back, 0), (0, 0))), 0.0)
    return total


def bind(structure: Structure, priors: Priors, outbreak: Outbreak) -> Callable[..., None]:
    """The story of this outbreak, as a model that needs no arguments."""
    layout, data = lay(structure, priors, outbreak)
    story = Story.of(structure, priors, layout)

    def ilm(observe: bool = True) -> None:
        """The individual-level model. With `observe=False` it draws new reports."""
        # JAX remembers the precision in which it first met an array, and the caller's may differ
        # from that of our own samplers.
        own_story, own_data = copy.deepcopy((story, data))
        own_story(own_data, observe)

    return ilm
