"""The coordinates in which the NumPyro model is sampled: a layer apart from the model.

A position is one vector: the parameters, the other shared variates, and then a row for each region.
`sites` turns it into the values of the model's sites, with the log Jacobian of that map. The model
alone says how probable those values are.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.nn import log_sigmoid, softplus
from numpyro import handlers
from numpyro.infer.util import log_density

from epiinfer._seam import TRACING, Geometry
from ilm_bayes._model.arrivals import moved_back
from ilm_bayes._model.layout import Observations
from ilm_bayes._model.outbreak import Outbreak, spread_evenly
from ilm_bayes._model.path import Course, infection_path, spectral_radius
from ilm_bayes._model.replay import kept_sites
from ilm_bayes._model.story import Story
from ilm_bayes._problems.gradient import guiding, starts, steering
from ilm_bayes._problems.gradient.bounds import constrained
from ilm_bayes._structure.parameters import effects_of
from ilm_bayes._structure.part import Array, Values
from ilm_bayes._structure.structure import logit_above
from ilm_bayes._structure.transmission import Walk

# Beyond so many multiplications for a path, arithmetic outweighs the cost of dispatch.
_MOST_FUSED_WORK = 10**6
# With so many cases, a region's own data count as much as the prior for the share that it reports.
_CASES_FOR_SHARE = 300
# Bounds on the widths over which a share's coordinate bends; see `_report_effects`.
_MOST_ERROR, _LEAST_FLOOR = 0.15, 0.001
# Guiding each region's total costs so many times as much as guiding their sum.
_MOST_GUIDED_REGIONS = 10
# One case tells the logit of its region's p_delay with about this variance.
_DELAY_VARIANCE = 4.0
# At this delay_spread, the coordinate of a region's effect is the effect itself.
_USUAL_SPREAD = 0.3
# For the first guess of the infections: the cases added to a block, and the least share of them
# that is taken to be in the data.
_FEW_CASES, _LEAST_SEEN = 0.5, 0.05


_NOISES = ("dispersion", "relative_noise")


class Inputs(NamedTuple):
    """The observations, and what the coordinates take from them."""

    data: Observations
    bounds: Array  # [parameter, 2]
    known: Array  # [step, region] whether a report covers it
    seen: Array  # [step, region] chance that an infection's report would be in the data
    cases: Array  # [step, region] a rough guess of the infections that will be reported
    typical: Array  # reports a step, where the typical case is
    heading: steering.Heading | None


@dataclass(frozen=True, eq=False)
class Reparameterisation(Geometry):
    """A one-to-one map from unbounded positions to the sites of a story."""

    story: Story

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters, which are the first coordinates."""
        return self.story.priors.free

    @property
    def steers(self) -> bool:
        """Whether the epidemic follows a walk, and is steered."""
        return isinstance(self.story.structure.transmission, Walk) and not self.story.layout.exact

    @property
    def adapts(self) -> bool:
        """Whether the latent coordinates count from a reference trajectory."""
        return self.steers

    @property
    def parameters(self) -> int:
        """So many first coordinates are parameters."""
        return len(self.free)

    @property
    def rival_axis(self) -> int | None:
        """A late stop and none at all are rival modes."""
        return self.free.index("t_stop") if "t_stop" in self.free else None

    def may_fuse(self, inputs: Inputs) -> bool:
        """Whether no part is a user's function, and the outbreak is small enough for it to pay."""
        structure, (steps, regions) = self.story.structure, inputs.data.counts.shape
        parts = [structure.transmission, structure.kernel, *structure.reporting]
        functions = [getattr(part, "function", None) for part in parts]
        functions += [getattr(x, "given", None) for x in (structure.generation, structure.delay)]
        return not any(map(callable, functions)) and bool(steps * regions**2 <= _MOST_FUSED_WORK)

    def candidates(self, inputs: Inputs, rng: np.random.Generator) -> np.ndarray:
        """Positions at which the search for the mode may begin."""
        return starts.candidates(self, inputs, rng)

    def recasts(self, name: str) -> bool:
        """Whether alpha0 or alpha1 may be replaced, which needs a prior on all positive numbers."""
        wanted = {"alpha0", name}
        return all(n in self.free and self.story.priors[n].bounds == (0, math.inf) for n in wanted)

    @cached_property
    def _shapes(self) -> tuple[dict[str, int], dict[str, int]]:
        """The sizes of the shared variates, and each region's rows of the regional ones."""
        layout, latents = self.story.layout, self.story.structure.latents
        shared = {"early_size": 1} if layout.quiet else {}
        shared |= {name: x.shape[0] for name, x in latents.items() if len(x.shape) == 1}
        regional = {name: x.shape[0] for name, x in latents.items() if len(x.shape) == 2}
        if not layout.exact:
            regional |= {"luck": layout.blocks} | dict.fromkeys(layout.scatters, 1)
        return shared, regional

    @property
    def size(self) -> int:
        """All coordinates."""
        regions = len(self.story.structure.frame.regions)
        return (
            len(self.free) + sum(self._shapes[0].values()) + regions * sum(self._shapes[1].values())
        )

    def inputs(self, data: Observations, outbreak: Outbreak) -> Inputs:
        """Gather what the coordinates need. It affects the sampler's speed, never the posterior."""
        structure, priors, layout = self.story.structure, self.story.priors, self.story.layout
        bounds = np.array([priors[name].bounds for name in self.free]).reshape(-1, 2)
        if (
            layout.exact
            and "t_stop" in self.free
            and priors.residual == 0
            and not structure.imports
        ):
            # No infection can follow the stop, so earlier values have no posterior mass.
            last, row = np.flatnonzero(data.counts.any(axis=1))[-1], self.free.index("t_stop")
            bounds[row, 0] = max(bounds[row, 0], last - 1.0)
        middle = priors._medians
        delay, _ = self._timing(middle)
        known = 1.0 * (spread_evenly(outbreak, 1.0 * (outbreak.spans > 0)) > 0)
        seen = moved_back(known, delay)
        # A first guess of the infections: each report, spread back over the steps before it.
        cases = moved_back(spread_evenly(outbreak, data.counts), delay) / seen.clip(_LEAST_SEEN)
        guess = cases + _FEW_CASES / layout.block / seen.clip(_LEAST_SEEN)
        typical = (data.counts**2).sum() / max((data.counts * data.spans).sum(), 1)
        heading = self._heading(middle, guess, 0 * guess + 0.5, known)
        return Inputs(data, bounds, known, seen, cases, typical, heading)

    def adapted(self, inputs: Inputs, sites: Mapping[str, np.ndarray]) -> Inputs:
        """The inputs that steer towards the epidemic of these sites, such as the mode's."""
        structure, new = self.story.structure, np.asarray(sites["infections"], float) + 1e-12
        values = {name: sites[name] for name in self.story.priors._names}
        contact = structure.contact(structure.lift(values))
        home = np.diag(contact) * new / (new @ contact.T + 1e-300)
        heading = self._heading(values, values["p_report"] * new, home, inputs.known)
        return inputs._replace(heading=heading and heading._replace(aim=sites["aim"]))

    def _timing(self, values: Values) -> tuple[np.ndarray, float]:
        """The delay's probabilities, and the mean generation time."""
        structure, p = self.story.structure, self.story.structure.lift(values)
        delay = np.ravel(structure.delay._probabilities(p, structure.frame))[
            : structure.frame.steps
        ]
        weights = np.ravel(
            structure.generation._infectiousness(p, structure.frame, self.story.layout.window)
        )
        return delay, weights @ np.arange(1, len(weights) + 1) / weights.sum()

    def _heading(
        self, values: Values, cases: np.ndarray, home: np.ndarray, known: np.ndarray
    ) -> steering.Heading | None:
        if not self.steers:
            return None
        return steering.heading(cases, home, known, *self._timing(values), self.story.layout.block)

    def log_density(self, inputs: Inputs, position: Array) -> Array:
        """The model's log density at a position, with the Jacobian, up to a constant."""
        sites, log_jacobian = self.sites(inputs, position)
        with TRACING:
            return log_density(self.story, (inputs.data,), {"lean": True}, sites)[0] + log_jacobian

    def describe(self, inputs: Inputs, position: Array) -> dict[str, Array]:
        """The sites that a fit keeps, at a position; and the steering's `aim`."""
        sites = self.sites(inputs, position)[0]
        with TRACING:
            trace = handlers.trace(handlers.substitute(self.story, sites)).get_trace(inputs.data)
        return kept_sites(trace) | ({"aim": sites["aim"]} if self.steers else {})

    def sites(self, inputs: Inputs, position: Array) -> tuple[dict[str, Array], Array]:
        """The values of the sample sites, and the log Jacobian.

        The deterministic sites that had to be worked out on the way come with them, which spares
        the model doing so again.
        """
        story, data = self.story, inputs.data
        sites, log_jacobian = self._parameters(inputs, position)
        own = self._split(position)
        sites |= {name: own[name] for name in story.structure.latents}
        if story.layout.exact:
            return sites, log_jacobian

        p = story.structure.lift(sites)
        course, size, effects = story.course(p), p["initial_infected"], {}
        if story.layout.quiet:
            sites["early_size"] = size = jnp.exp(own["early_size"][0])
            log_jacobian += own["early_size"][0]
        if "dispersion_spread" in own:
            effects["dispersion_spread"] = own["dispersion_spread"][0]
        if "delay_spread" in own:
            effects["delay_spread"], more = _delay_effects(p, data, own["delay_spread"][0])
            log_jacobian += more

        if self.steers:
            if "report_spread" in own:
                effects["report_spread"] = own["report_spread"][0]
            found, more = self._steered(
                inputs, p | story.structure.regional(p, effects), course, own
            )
            sites, log_jacobian = sites | found, log_jacobian + more
        else:
            level = story.structure.level(p, course.contact)
            if story.layout.large:
                aim = self._aim(inputs, p, effects)
                first, seen = story.first_infections(data, course, size), aim.seen / p["p_report"]
                guided = guiding.guide(course, first, level, data.block_of_step, aim, own["luck"])
                sites |= {"luck": guided.luck, "infections": guided.infections}
                log_jacobian += guided.log_jacobian
            else:
                arguments = story.path_arguments(data, course, size, level, own["luck"])
                sites |= {"luck": own["luck"], "infections": infection_path(*arguments)}
                seen = inputs.seen
            if "report_spread" in own:
                due = (seen * sites["infections"]).sum(axis=0)
                effects["report_spread"], more = _report_effects(
                    p, data, due, own["report_spread"][0]
                )
                log_jacobian += more
        return sites | {effects_of(spread): x for spread, x in effects.items()}, log_jacobian

    def _aim(self, inputs: Inputs, p: Values, effects: Values) -> guiding.Aim:
        """The totals of the reports, and how closely the share that is reported ties them down."""
        structure = self.story.structure
        regional = {**p, **structure.regional(p, effects)}
        seen = jax.grad(lambda x: (structure.due_reports(regional, x) * inputs.known).sum())(
            jnp.zeros(inputs.known.shape)
        )
        share, floor, spread = (p[x][0, 0] for x in ("p_report", "report_floor", "report_spread"))
        of_regions = spread * (share - floor) * (1 - share) / ((1 - floor) * share)
        regions = seen.shape[1]
        groups = np.eye(regions) if regions <= _MOST_GUIDED_REGIONS else np.ones((regions, 1))
        totals = inputs.data.counts.sum(axis=0) @ groups + _FEW_CASES
        excess = 1 + p["dispersion"][0, 0] ** 2
        if "relative_noise" in p:
            excess += p["relative_noise"][0, 0] ** 2 * inputs.typical
        slack = excess / totals + of_regions**2, excess / totals.sum() + of_regions**2 / regions
        return guiding.Aim(groups, totals, *slack, seen, inputs.cases / share)

    def _split(self, position: Array) -> dict[str, Array]:
        (shared, regional), own, at = self._shapes, {}, len(self.free)
        for name, size in shared.items():
            own[name], at = position[at : at + size], at + size
        rows, at = position[at:].reshape(len(self.story.structure.frame.regions), -1).T, 0
        for name, size in regional.items():
            own[name], at = rows[at : at + size], at + size
        return own

    def _parameters(self, inputs: Inputs, position: Array) -> tuple[dict[str, Array], Array]:
        priors, log_jacobian = self.story.priors, jnp.zeros(())
        values = {
            name: jnp.asarray(priors[name], float)
            for name in priors._names
            if name not in self.free
        }
        for i, name in enumerate(self.free):
            values[name], more = constrained(position[i], priors[name], *inputs.bounds[i])
            if not (name == "alpha0" and self.recasts(name)):
                log_jacobian += more
        if all(n in self.free and priors[n].bounds == (0, math.inf) for n in _NOISES):
            # Data fix the sum of the two variances, so the coordinates are that and their ratio.
            total, ratio = (values[name] for name in _NOISES)
            share = lax.rsqrt(1 + ratio**2 * inputs.typical)
            values |= {"dispersion": total * share, "relative_noise": total * share * ratio}
            log_jacobian += jnp.log(total) + 2 * jnp.log(share)
        factor = priors._to_unit_distance(values)
        values["alpha1"] = values["alpha1"] * factor
        if "alpha1" in self.free:
            log_jacobian += jnp.log(factor)
        if self.recasts("alpha0"):
            found, more = self._hazards(values, position[0])
            values, log_jacobian = values | found, log_jacobian + more
        return values, log_jacobian

    def _hazards(self, values: Values, coordinate: Array) -> tuple[dict[str, Array], Array]:
        """Data fix the growth rate, a thin curved ridge in the hazards and the infectious period.

        So that rate is the first coordinate, or under a walk log R0, and the second is the log
        ratio of alpha1 to alpha0.
        """
        structure, by_ratio = self.story.structure, self.recasts("alpha1")
        unit = {"alpha0": jnp.ones(()), "alpha1": values["alpha1"] if by_ratio else jnp.zeros(())}
        p = structure.lift({**values, **unit})
        course, found = self.story.course(p), {}
        if self.steers:
            log_alpha0, log_slope = coordinate - structure.log_r0(p, course.contact)[0, 0], 0.0
        else:
            lag, growth = (
                np.arange(1, self.story.layout.window + 1),
                coordinate * starts.GROWTH_UNIT,
            )
            discounted = course.infectiousness[:, 0] * jnp.exp(-growth * lag)
            radius = spectral_radius(course.population, course.contact)
            log_alpha0 = -jnp.log(discounted.sum() * radius)
            log_slope = jnp.log(starts.GROWTH_UNIT * (discounted @ lag) / discounted.sum())
            if by_ratio or self.story.priors.alpha1 == 0:
                found["early_growth"] = growth
        found["alpha0"] = jnp.exp(log_alpha0)
        if by_ratio:
            found["alpha1"] = values["alpha1"] * found["alpha0"]
        return found, log_slope + (2 if by_ratio else 1) * log_alpha0

    def _steered(
        self, inputs: Inputs, p: Values, course: Course, own: Values
    ) -> tuple[dict[str, Array], Array]:
        structure, frame = self.story.structure, self.story.structure.frame
        walk, several, zero = structure.transmission, "regional_steps" in own, np.zeros((1, 1))
        assert isinstance(walk, Walk) and inputs.heading
        shared_kept, shared_scale = walk._dynamics(p, frame, "walk")
        kept, scale = walk._dynamics(p, frame, "regional") if several else (zero, zero)
        weights = course.infectiousness[:, 0]
        dynamics = steering.Dynamics(
            log_r0=structure.log_r0(p, course.contact)[0, 0],
            shared_kept=shared_kept[0, 0],
            shared_scale=shared_scale[0, 0],
            regional_kept=kept[0, 0],
            regional_scale=scale[0, 0],
            progress=walk._progress(frame),
            gain=self.story.layout.block
            * weights.sum()
            / (weights @ np.arange(1, len(weights) + 1)),
            p_report=p["p_report"][0],
            excess=p["dispersion"][0] ** 2,
            relative_noise=p["relative_noise"][0],
        )
        first = self.story.first_infections(inputs.data, course, p["initial_infected"])
        coordinates = own["walk_steps"], own.get("regional_steps", 0 * own["luck"]), own["luck"]
        found = steering.steer(course, first, dynamics, inputs.heading, *coordinates)._asdict()
        log_jacobian = found.pop("log_jacobian")
        return found | {"infections": found["infections"][: frame.steps]}, log_jacobian


def _delay_effects(p: Values, data: Observations, u: Array) -> tuple[Array, Array]:
    """Each effect on the scale of its posterior, which avoids the funnel for any size of region."""
    totals = data.counts.sum(axis=0)
    error = _DELAY_VARIANCE * (1 + p["dispersion"][0] ** 2) / (totals + 1)
    spread = p["delay_spread"][0]
    scale = lax.rsqrt((1 + spread**2 / error) / (1 + _USUAL_SPREAD**2 / error))
    return scale * u, jnp.log(scale).sum()


def _report_effects(p: Values, data: Observations, due: Array, u: Array) -> tuple[Array, Array]:
    """A region's coordinate counts from the share that would match its total.

    So the other parameters can move without leaving the thin ridge on which the totals are right.
    """
    share, floor, spread = (p[name][0] for name in ("p_report", "report_floor", "report_spread"))
    totals = data.counts.sum(axis=0)
    weight = totals / (totals + _CASES_FOR_SHARE)
    log_share = weight * jnp.log((totals + 1) / (due + 1)) + (1 - weight) * jnp.log(share) + u
    # Its logit between the floor and 1. Within the data's error of either end, they no longer tell
    # shares apart, so there the distance from the end shrinks smoothly and never reaches 0.
    error = jnp.minimum(jnp.sqrt((1 + p["dispersion"][0] ** 2) / (totals + 1)), _MOST_ERROR)
    wanted = jnp.exp(log_share)
    above, rise = _soft_log(wanted - floor, error * jnp.maximum(floor, _LEAST_FLOOR))
    below, fall = _soft_log(1 - wanted, error)
    slope = wanted * (rise + fall)
    return (above - below - logit_above(share, floor)) / spread, jnp.log(slope / spread).sum()


def _soft_log(gap: Array, width: Array) -> tuple[Array, Array]:
    """The logarithm of a gap above `width`, continued linearly below it; and its slope."""
    x = gap / width
    log_soft = jnp.where(x < -30, x, jnp.log(softplus(jnp.maximum(x, -30))))
    return jnp.log(width) + log_soft, jnp.exp(log_sigmoid(x) - log_soft) / width
