"""From parameters to simulated epidemics: checks, the parts' arrays, and threads."""

from __future__ import annotations

import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

import numpy as np

from epibase import InputError
from epibase._core import MAX_JOBS, MAX_SIMULATIONS, check_choice, check_range, child_rng
from ilm_bayes._structure.parameters import REGIONAL
from ilm_bayes._structure.part import Values
from ilm_bayes._structure.structure import Structure
from ilm_bayes._structure.timing import Interval, Period

if TYPE_CHECKING:
    from ilm_bayes._simulator.kernel import Reports, Spread

# The work of one call of the kernel: enough to outweigh Python, and small enough for the cache.
_PIECE_CELLS = 2**18
# Each run of so many epidemics draws its walks from a stream of its own.
_LATENT_RUN = 64


def as_arrays(
    structure: Structure, given: Mapping[str, Any], count: int | None
) -> tuple[dict[str, np.ndarray], int]:
    """The values on a first axis of epidemics, of length 1 where they share one; and the count."""
    regions, latents = structure.frame.regions.names, structure.latents
    neutral = {n: x.neutral for n, x in structure.parameters.items() if x.neutral is not None}
    arrays = {}
    for name, value in {**neutral, **given}.items():
        if name in latents:
            arrays[name] = _latent(name, value, latents[name].shape)
            continue
        if name in REGIONAL and isinstance(value, Mapping):
            if lacking := [region for region in regions if region not in value]:
                raise InputError(f"{name} has no value for {lacking[0]}. Give one for each region.")
            value = [[value[region] for region in regions]]
        structure.check(name, value)
        arrays[name] = np.atleast_1d(np.asarray(value, dtype=float))
    if lacking := [name for name in structure.parameters if name not in arrays]:
        raise InputError(f"The parameters lack {', '.join(lacking)}. Give a value for each.")
    count = max(len(array) for array in arrays.values()) if count is None else count
    for name, array in arrays.items():
        rest = ((), (1,), (len(regions),)) if name in REGIONAL else ((),)
        if len(array) not in (1, count) or (name not in latents and array.shape[1:] not in rest):
            raise InputError(
                f"{name} has shape {array.shape}. Give one value, or one for each of "
                f"the {count} epidemics."
            )
    return arrays, count


def _latent(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(value, float)
    array = array[None] if array.ndim == len(shape) else array
    if array.ndim != len(shape) + 1 or array.shape[2:] != shape[1:] or not np.isfinite(array).all():
        raise InputError(f"{name} has shape {np.shape(value)}. Give {shape} finite numbers.")
    return array[:, : shape[0]]


class Job:
    """Checked arguments of a simulation, any stretch of which can be run.

    Args:
        structure: The model on the steps to run.
        parameters: Their values. Variates that are not given, or not for long enough, are drawn.
        origins: The region of the first infections, for all epidemics or for each.
        shares: Each region's share of the first infections, in place of `origins`.
        guide: `[epidemic, step, region]` expected infections, for as long as it lasts.
    """

    def __init__(
        self,
        structure: Structure,
        parameters: Mapping[str, Any],
        origins: np.ndarray,
        shares: np.ndarray | None,
        *,
        count: int | None = None,
        seed: int = 0,
        output: str = "reports",
        threads: int | None = None,
        guide: np.ndarray | None = None,
    ) -> None:
        check_choice("output", output, ("reports", "infections"))
        if count is not None:
            check_range("The number of epidemics", count, 1, MAX_SIMULATIONS, whole=True)
        self.threads = (os.cpu_count() or 1) if threads is None else threads
        check_range("threads", self.threads, 1, MAX_JOBS, whole=True)
        self.values, self.count = as_arrays(structure, dict(parameters), count)
        self.structure, self.seed, self.output, self.origins = structure, seed, output, origins
        self.shares = np.empty(0) if shares is None else shares
        self.guide = np.empty((1, 0, len(structure.frame.regions))) if guide is None else guide
        self.key = child_rng(seed, "epidemics").integers(2**64, dtype=np.uint64)

    def variates(self, first: int, last: int) -> dict[str, np.ndarray]:
        """The latent variates of these epidemics, the same however the job is cut up."""
        found, runs = {}, range(first // _LATENT_RUN, -(-last // _LATENT_RUN))
        for name, latent in self.structure.latents.items():
            drawn = [latent.sample(_LATENT_RUN, child_rng(self.seed, name, run)) for run in runs]
            found[name] = np.concatenate(drawn)[first % _LATENT_RUN :][: last - first]
            if name in self.values:
                given = _rows(self.values[name], first, last)
                found[name][:, : given.shape[1]] = given
        return found

    def lifted(self, first: int, last: int) -> dict[str, np.ndarray]:
        """All values of these epidemics, as the parts take them."""
        own = {name: _rows(x, first, last) for name, x in self.values.items()}
        return self.structure.lift(own | self.variates(first, last), batched=True)

    def run(self, first: int, last: int) -> np.ndarray:
        """These epidemics, as `[epidemic, step, region]`."""
        from ilm_bayes._simulator.kernel import run_epidemics

        frame = self.structure.frame
        size = len(frame.regions)
        out = np.empty((last - first, frame.steps, size), np.int32)
        piece = max(_PIECE_CELLS // (size * max(frame.steps, size)), 1)

        def fill(begin: int) -> None:
            end = min(begin + piece, last)
            p = self.lifted(begin, end)
            run_epidemics(
                self.key,
                begin,
                self._spread(p, begin, end),
                self._reports(p),
                frame.regions.population,
                self._latent,
                self.output == "reports",
                out[begin - first : end - first],
            )

        begins = range(first, last, piece)
        if len(begins) < 2 or self.threads == 1:
            for begin in begins:
                fill(begin)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(fill, begins))
        return out

    def filter(
        self, counts: np.ndarray, spans: np.ndarray, particles: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each set of parameters, a particle filter's log likelihood of these reports.

        With it comes one path of infections `[set, step, region]`, drawn given the reports.
        """
        from ilm_bayes._simulator.particles import Seen, run_filter

        arrays = np.nan_to_num(counts).astype(np.int64), covered(spans), spans > 0
        seen, p = Seen(*map(np.ascontiguousarray, arrays)), self.lifted(0, self.count)
        model = (
            self._spread(p, 0, self.count),
            self._reports(p),
            self.structure.frame.regions.population,
            self._latent,
        )
        paths = np.zeros((self.count, *counts.shape), np.int32)

        def one(i: int) -> float:
            return float(run_filter(self.key, i, *model, seen, particles, paths[i]))

        with ThreadPoolExecutor(self.threads) as pool:
            return np.array(list(pool.map(one, range(self.count)))), paths

    @property
    def _latent(self) -> int:
        generation = self.structure.generation
        return int(generation.latent) if isinstance(generation, Period) else 0

    def _spread(self, p: Values, first: int, last: int) -> Spread:
        from ilm_bayes._simulator.kernel import Spread

        structure, generation, frame = (
            self.structure,
            self.structure.generation,
            self.structure.frame,
        )
        contact = structure.contact(p)
        weights = generation._infectiousness(p, frame, generation._longest(p, frame))
        level, outside = structure.level(p, contact), structure.import_hazard(p)
        if (arriving := structure.arriving(p)) is not None:
            visitors = structure.infectious(p, arriving)[..., :-1, :]
            outside = outside + level * (visitors @ np.swapaxes(contact, -1, -2))
        return Spread(
            initial=_plain(p["initial_infected"], 1),
            origin=np.array(_rows(self.origins, first, last)),
            shares=self.shares,
            contact=_plain(np.swapaxes(contact, -1, -2), 3),
            level=_plain(level, 3),
            infectiousness=_plain(weights, 2),
            recovery=_plain(1 / p["gamma"] if structure.geometric_period else np.zeros((1, 1)), 1),
            imported=_plain(outside, 3),
            guide=np.array(_rows(self.guide, first, last), np.float32, order="C"),
        )

    def _reports(self, p: Values) -> Reports:
        from ilm_bayes._simulator.kernel import Reports

        structure, unused = self.structure, np.zeros((1, 1))
        hazards = np.empty((1, 0))
        if isinstance(structure.delay, Interval):
            chances = _plain(structure.delay._probabilities(p, structure.frame), 2)
            left = np.cumsum(chances[:, ::-1], axis=1)[:, ::-1]
            hazards = np.ascontiguousarray(chances / np.maximum(left, 1e-300))
        scalars = ("delay_spread", "report_spread", "report_floor", "dispersion_spread")
        return Reports(
            delay_hazards=hazards,
            odds=_plain(structure.report_odds(p), 2),
            rhythm=_plain(structure.rhythm(p), 3),
            **{name: _plain(p.get(name, unused), 2) for name in REGIONAL},
            **{name: _plain(p.get(name, unused), 1) for name in scalars},
        )


def covered(spans: np.ndarray) -> np.ndarray:
    """`[step, region]`: whether a step is part of a report, given how many each one totals."""
    inside = spans > 0
    for t, k in np.argwhere(spans > 1):
        inside[t + 1 - spans[t, k] : t, k] = True
    return inside


def _rows(array: np.ndarray, first: int, last: int) -> np.ndarray:
    return array if len(array) == 1 else array[first:last]


def _plain(lifted: np.ndarray, axes: int) -> np.ndarray:
    """A part's array on so many axes, in the one layout that the kernel is compiled for."""
    array = np.array(lifted, float, order="C", ndmin=3)
    return array.reshape({1: (len(array),), 2: (len(array), -1), 3: array.shape}[axes])
