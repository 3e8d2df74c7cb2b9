"""The two-level individual-level model of Liu et al. (2021)."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from epibase import cleaning as presets
from epibase._cleaning import CleaningStep
from epibase._data import EpiData
from epibase._dates import DateLike, as_date
from epibase._errors import InputError, check_choice, check_range
from epibase._fitting import Settings
from epibase._limits import MAX_JOBS, MAX_SIMULATIONS
from epibase._tasks import child_rng
from ilm_bayes._outbreak import MAX_STEPS, Outbreak, lay_out
from ilm_bayes._parameters import REGIONAL, SHARED, as_arrays
from ilm_bayes._regions import Regions

_CHUNK_CELLS = 2**22
_MOST_CELLS = 2**30
_CELLS_PER_THREAD = 2**17


@dataclass(frozen=True, eq=False)
class ILM(Settings):
    """The model's structure: all that is assumed and not estimated.

    Attributes:
        regions: A `Regions`, or a file or frame for `Regions.read`.
        start: Step 0, on which the first people are infected. By default two weeks before the
            first case.
        origin: The region of those first infections. By default that of the first case; in a
            simulation, the first region.
        step: Days in a time step, 1 or 7. Rates and periods are in steps.
        latent_period: Whole steps between infection and infectiousness; 0 gives the paper's SIR.
        infectious_period: `"fixed"` at gamma steps, or `"geometric"` with mean gamma.
        cleaning: The repairs made to data before a fit.
    """

    regions: Regions
    _: KW_ONLY
    start: DateLike | None = None
    origin: str | None = None
    step: int = 1
    latent_period: int = 0
    infectious_period: Literal["fixed", "geometric"] = "fixed"
    cleaning: Sequence[CleaningStep] = presets.ILM

    def __post_init__(self) -> None:
        if not isinstance(self.regions, Regions):
            object.__setattr__(self, "regions", Regions.read(self.regions))
        if self.start is not None:
            object.__setattr__(self, "start", as_date(self.start, "The start"))
        if self.origin is not None:
            self.regions.index(self.origin)
        if self.step not in (1, 7):
            raise InputError(f"step is {self.step!r}; give 1 for days or 7 for weeks.")
        check_range("latent_period", self.latent_period, 0, 365, whole=True)
        check_choice("infectious period", self.infectious_period, ("fixed", "geometric"))

    def observe(self, data: EpiData | Outbreak) -> Outbreak:
        """Clean the data and lay them on the model's steps and regions, as every `fit` does."""
        outbreak = data if isinstance(data, Outbreak) else lay_out(self, data)
        if outbreak.regions != self.regions.names or outbreak.step != self.step:
            raise InputError(
                "This outbreak has other regions or another time step than the model. "
                "Make it with the same model."
            )
        return outbreak

    def simulate(
        self,
        parameters: Mapping[str, Any] | pd.DataFrame,
        steps: int,
        *,
        count: int | None = None,
        seed: int = 0,
        output: Literal["reports", "infections"] = "reports",
        origins: Sequence[str] | None = None,
        threads: int | None = None,
    ) -> np.ndarray:
        """Simulate equations 1 to 4 exactly; the result is `[epidemic, step, region]`.

        Args:
            parameters: For each name one value, or one for each epidemic. `p_delay`, `p_report`
                and `dispersion` also take a mapping by region or an (epidemic, region) array.
                Without `t_stop` transmission never stops; without `p_delay` and `p_report` every
                infection is reported at once.
            steps: Steps to run, step 0 included.
            count: How many epidemics; by default as many as there are values.
            seed: The same seed gives the same epidemics on any number of threads.
            output: Reported cases, or the new infections behind them.
            origins: Each epidemic's own region of origin.
            threads: By default one a core.
        """
        job = _Job(self, parameters, steps, count, seed, output, origins, threads)
        if job.count * steps * len(self.regions) > _MOST_CELLS:
            raise InputError(
                f"{job.count:,} epidemics would take over 4 GiB. Use `simulate_chunks`."
            )
        return job.run(0, job.count)

    def simulate_chunks(
        self, parameters: Mapping[str, Any] | pd.DataFrame, steps: int, **options: Any
    ) -> Iterator[np.ndarray]:
        """The epidemics of `simulate`, with the same options, in pieces of about 16 MB."""
        job = _Job(self, parameters, steps, **options)
        size = max(_CHUNK_CELLS // (steps * len(self.regions)), 1)
        return (job.run(i, min(i + size, job.count)) for i in range(0, job.count, size))

    def outbreak(self, parameters: Mapping[str, Any], steps: int, **options: Any) -> Outbreak:
        """One simulated outbreak, ready for any method's `fit`. Takes `simulate`'s options."""
        counts = self.simulate(parameters, steps, count=1, **options)[0]
        return Outbreak(
            regions=self.regions.names,
            origin=self.origin or self.regions.names[0],
            start=as_date(self.start or "2020-01-01"),
            step=self.step,
            counts=counts.astype(float),
            spans=np.ones(counts.shape, int),
            notes=("These data are simulated.",),
        )


class _Job:
    """Checked arguments of a simulation, any stretch of which can be run."""

    def __init__(
        self,
        model: ILM,
        parameters: Mapping[str, Any] | pd.DataFrame,
        steps: int,
        count: int | None = None,
        seed: int = 0,
        output: str = "reports",
        origins: Sequence[str] | None = None,
        threads: int | None = None,
        guide: np.ndarray | None = None,
    ) -> None:
        check_range("steps", steps, 1, 2 * MAX_STEPS, whole=True)
        check_choice("output", output, ("reports", "infections"))
        if count is not None:
            check_range("The number of epidemics", count, 1, MAX_SIMULATIONS, whole=True)
        self.threads = (os.cpu_count() or 1) if threads is None else threads
        check_range("threads", self.threads, 1, MAX_JOBS, whole=True)
        regions = model.regions
        self.values = as_arrays(dict(parameters), regions.names, count)
        self.count = len(self.values["alpha0"])
        if origins is None:
            first = regions.index(model.origin or regions.names[0])
            self.origins = np.broadcast_to(np.int64(first), self.count)
        elif len(origins) == self.count:
            position = {name: regions.index(name) for name in set(origins)}
            self.origins = np.array([position[name] for name in origins], np.int64)
        else:
            raise InputError(f"Give one origin for each of the {self.count} epidemics.")
        self.key = child_rng(seed, "epidemics").integers(2**64, dtype=np.uint64)
        self.guide = np.empty((self.count, 0, len(regions)), np.float32) if guide is None else guide
        self.model, self.steps, self.output = model, steps, output
        self.log_distances = regions._log_distances()

    def run(self, first: int, last: int) -> np.ndarray:
        from ilm_bayes._kernel import run_epidemics

        model = self.model
        out = np.empty((last - first, self.steps, len(model.regions)), np.int32)

        def fill(begin: int, end: int) -> None:
            rows = slice(begin, end)
            run_epidemics(
                self.key,
                begin,
                np.column_stack([self.values[name][rows] for name in SHARED]),
                *(np.array(self.values[name][rows], order="C") for name in REGIONAL),
                np.array(self.origins[rows]),
                np.array(self.guide[rows], np.float32, order="C"),
                model.regions.population,
                self.log_distances,
                int(model.latent_period),
                model.infectious_period == "geometric",
                self.output == "reports",
                out[begin - first : end - first],
            )

        pieces = min(out.size // _CELLS_PER_THREAD, 8 * self.threads, len(out))
        if pieces < 2 or self.threads == 1:
            fill(first, last)
        else:
            edges = np.linspace(first, last, pieces + 1).astype(int).tolist()
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(fill, edges[:-1], edges[1:]))
        return out


def simulate_guided(
    model: ILM, parameters: Mapping[str, Any], steps: int, guide: np.ndarray, seed: int
) -> np.ndarray:
    """Reports of epidemics whose expected infections follow `guide` for as long as it lasts."""
    job = _Job(model, parameters, steps, len(guide), seed, guide=guide)
    return job.run(0, job.count)
