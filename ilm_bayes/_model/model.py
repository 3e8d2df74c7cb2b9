"""The two-level individual-level model of Liu et al. (2021), with parts that can be swapped."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from epibase import EpiData, InputError, read_regions
from epibase import cleaning as presets
from epibase._core import DateLike, Settings, as_date, check_choice, check_range, for_python
from epibase.cleaning import CleaningStep
from ilm_bayes._model.arrivals import arrivals_of
from ilm_bayes._model.late import with_late_reports
from ilm_bayes._model.observing import lay_out, reports_weekly
from ilm_bayes._model.outbreak import MAX_STEPS, Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._model.weeks import notes_on_weeks, priors_in_days, weeks_are_harmless
from ilm_bayes._simulator.job import Job
from ilm_bayes._structure.contact import Exponential, Flows, Gravity, KernelPart, PowerLaw
from ilm_bayes._structure.growth import derive
from ilm_bayes._structure.part import Frame
from ilm_bayes._structure.regions import Regions, regions_from_tables
from ilm_bayes._structure.reporting import ReportingChange, ReportingPart, StillComing, Weekdays
from ilm_bayes._structure.structure import Structure
from ilm_bayes._structure.timing import GeometricDelay, Interval, Period
from ilm_bayes._structure.transmission import Covariates, Steps, Stop, TransmissionPart, Walk

_CHUNK_CELLS = 2**22
_MOST_CELLS = 2**30
_SIMULATED_START = "2020-01-01"
# The values of these depend on the length of a step.
_PER_STEP = ("alpha0", "alpha1", "gamma", "t_stop", "p_delay")


class _Unstated(int):
    """A step of one day that nobody asked for, and that weekly data may therefore replace."""


_DAY_UNLESS_WEEKLY = _Unstated(1)


@dataclass(frozen=True, eq=False)
class ILM(Settings):
    """The individual-level model (ILM) of an epidemic within and between regions.

    In each step a susceptible person is infected with probability 1 − exp(−hazard). The hazard sums
    over the infectious people: `alpha0` for each in the same region, and `alpha1` times the kernel
    for each in another. A share of the infections is reported, after a delay. This class holds what
    is assumed; `Priors` has the parameters, and a method such as `Nuts` fits them.

    Attributes:
        regions: A `Regions`, or a file or frame for `Regions.read`.
        start: Step 0, on which the first people are infected. By default two weeks before the
            first case.
        origin: The region of those first infections. By default that of the first case; in a
            simulation, the first region.
        step: Days in a time step, 1 or 7. Rates and periods are in steps. By default a day.
            For weekly data, what you give in steps counts in weeks, but a step is a week only if
            that is short beside the generation interval; `Outbreak.step` tells.
        latent_period: Whole steps between infection and infectiousness; 0, the default, gives the
            paper's SIR.
        infectious_period: `"fixed"` at gamma steps, the default, or `"geometric"` with mean gamma.
        cleaning: The repairs made to data before a fit; by default `epibase.cleaning.ILM`.
        transmission: `"stop"` (the paper's, and the default), `"walk"`, `"steps"`, `"covariates"`,
            or such a part from `ilm_bayes.parts`.
        kernel: `"power"` (the paper's, and the default), `"exponential"`, `"gravity"`, or a part.
        flows: A file or frame of `from, to, flow`, which then is the kernel.
        imports: If true, infections also come from outside, at `import_rate` a step.
        mixing: `"density"`: as in the paper, R is proportional to a region's population.
            `"frequency"`: it is not. By default the first with `stop` and a kernel of distance
            alone, and otherwise the second.
        generation_interval: In place of the infectious period: an `Interval`, or what makes one,
            such as `"Gamma(2.6, 0.4)"` days.
        delay: The delay distribution from infection to report, given in the same way. By default it
            is geometric, with the parameter `p_delay`.
        reporting: `"weekdays"`, `"change"`, such parts, or several of them; by default none.
        nowcast: If true, the default, allow for reports that are still to come, where the data have
            editions.

    Examples:
        >>> import epiweave as ew
        >>> towns = ew.Regions(("A", "B"), [50_000, 20_000], [[0, 10], [10, 0]])
        >>> model = ew.ILM(towns, transmission="walk", generation_interval="Gamma(2.6, 0.4)")
        >>> "walk_scale" in ew.Priors().scaled_to(model, steps=60).free
        True

    References:
        Liu Z, Deardon R, Fu Y, Ferdous T, Ware T, Cheng Q (2021). Estimating Parameters of
        Two-Level Individual-Level Models of the COVID-19 Epidemic Using Ensemble Learning
        Classifiers. *Frontiers in Physics* 8. doi:10.3389/fphy.2020.602722
    """

    regions: Regions
    _: KW_ONLY
    start: DateLike | None = None
    origin: str | None = None
    step: int = _DAY_UNLESS_WEEKLY
    latent_period: int = 0
    infectious_period: Literal["fixed", "geometric"] = "fixed"
    cleaning: Sequence[CleaningStep] = presets.ILM
    transmission: Any = "stop"
    kernel: Any = "power"
    flows: Any = None
    imports: bool = False
    mixing: Literal["density", "frequency"] | None = None
    generation_interval: Any = None
    delay: Any = None
    reporting: Any = ()
    nowcast: bool = True
    _shares: np.ndarray | None = field(default=None, repr=False)
    _arrivals: np.ndarray | None = field(default=None, repr=False)
    _step_is_unstated: bool = field(default=False, repr=False)

    def __post_init__(self) -> None:
        for name, value in self._understood().items():
            object.__setattr__(self, name, value)
        self.kernel._check(self.regions)
        if self.origin is not None:
            self.regions.index(self.origin)
        if self.step not in (1, 7):
            raise InputError(f"step is {self.step!r}; give 1 for days or 7 for weeks.")
        check_range("latent_period", self.latent_period, 0, 365, whole=True)
        check_choice("infectious period", self.infectious_period, ("fixed", "geometric"))
        if self.mixing is not None:
            check_choice("mixing", self.mixing, ("density", "frequency"))
        if self.generation_interval is not None:
            self._check_generation_interval()

    def _understood(self) -> dict[str, Any]:
        """The settings that may be given in a short form, in their full one."""
        kernel = _part("kernel", self.kernel, KernelPart, PowerLaw, Exponential, Gravity)
        if self.flows is not None:
            if type(kernel) not in (PowerLaw, Flows):
                raise InputError(f"Flows take the place of the {kernel.name} kernel. Give one.")
            kernel = self.flows if isinstance(self.flows, Flows) else Flows(self.flows)
        regions = self.regions
        if not isinstance(regions, Regions):
            regions = regions_from_tables(read_regions(regions), need_places=False)
        listed = self.reporting if isinstance(self.reporting, list | tuple) else [self.reporting]
        intervals = {name: getattr(self, name) for name in ("generation_interval", "delay")}
        return {
            "regions": regions,
            "start": None if self.start is None else as_date(self.start, "The start"),
            "transmission": _part(
                "transmission", self.transmission, TransmissionPart, Stop, Walk, Steps, Covariates
            ),
            "kernel": kernel,
            "flows": None,
            "reporting": tuple(
                _part("reporting", x, ReportingPart, Weekdays, ReportingChange) for x in listed
            ),
            "_step_is_unstated": isinstance(self.step, _Unstated),
            **{
                n: x if x is None or isinstance(x, Interval) else Interval(x)
                for n, x in intervals.items()
            },
        }

    def _check_generation_interval(self) -> None:
        if self.latent_period or self.infectious_period != "fixed":
            raise InputError(
                "A generation interval takes the place of latent_period and infectious_period. "
                "Give it or them."
            )
        interval = self.generation_interval
        if not interval._in_days and interval.given[0] > 0:
            raise InputError(
                f"The first weight of the generation interval is {interval.given[0]:.3g}, but it "
                "stands for 0 steps, in which nobody infects. Put a 0 before the weights."
            )

    @classmethod
    def _upgrade(cls, fields: dict[str, Any]) -> dict[str, Any]:
        return fields | {"step": _DAY_UNLESS_WEEKLY} if fields.get("_step_is_unstated") else fields

    @property
    def _mixing(self) -> Literal["density", "frequency"]:
        as_in_paper = isinstance(self.transmission, Stop) and self.kernel._per_head
        return self.mixing or ("density" if as_in_paper else "frequency")

    def _structure(self, steps: int, rounded: tuple[str, ...] = ()) -> Structure:
        start = as_date(self.start or _SIMULATED_START)
        changes = not isinstance(self.transmission, Stop)
        period = Period(self.latent_period, self.infectious_period == "geometric", firm=changes)
        return Structure(
            Frame(self.regions, int(self.step), start, steps, rounded),
            self.transmission,
            self.kernel,
            self.generation_interval or period,
            self.delay or GeometricDelay(firm=changes),
            self.reporting,
            by_frequency=self._mixing == "frequency",
            imports=self.imports,
            arrivals=self._arrivals,
        )

    def _complete_priors(self, priors: Priors, steps: int) -> Priors:
        return priors._filled_from(self._structure(steps))

    def _derive(self, draws: Mapping[str, np.ndarray], steps: int) -> dict[str, np.ndarray]:
        return derive(self._structure(steps), draws)

    def _knows(self, name: str) -> bool:
        """Whether it has such a parameter. A regression gets its effects from the data."""
        if isinstance(self.transmission, Covariates):
            return name.startswith("effect_") or replace(self, transmission=Steps())._knows(name)
        return name in self._structure(MAX_STEPS).parameters

    def observe(self, data: EpiData | Outbreak) -> Outbreak:
        """Clean the data and lay them on the model's steps and regions, as every `fit` does.

        Args:
            data: The cases. An `Outbreak` is only checked against the model.

        Returns:
            The counts as `[step, region]`, with notes on what was assumed.
        """
        return self._observe(data, self._step_for(Priors(), data))

    def _observe_for(self, priors: Priors, data: Any) -> Outbreak:
        """Like `observe`, but the paper's model keeps its days if anything is stated in steps."""
        stated = self.latent_period or any(priors[name] is not None for name in _PER_STEP)
        step = self._step_for(priors, data)
        if step and stated and isinstance(self.transmission, Stop) and priors._step != 7:
            outbreak = self._observe(data, None)
            note = for_python(
                "The data are weekly, but your priors count in days. For weeks, say --set step=7."
            )
            return replace(outbreak, notes=(*outbreak.notes, note))
        return self._observe(data, step)

    def _step_for(self, priors: Priors, data: EpiData | Outbreak) -> int | None:
        """The step for weekly data, if it is ours to choose."""
        if isinstance(data, Outbreak) or not self._step_is_unstated:
            return None
        if not reports_weekly(data, self.regions.names):
            return None
        harmless = self.latent_period or weeks_are_harmless(self.generation_interval, priors)
        return priors._step or (7 if harmless else 1)

    def _observe(self, data: EpiData | Outbreak, step_for_weeks: int | None) -> Outbreak:
        if isinstance(data, Outbreak):
            outbreak = data
        else:
            regression = self.transmission if isinstance(self.transmission, Covariates) else None
            outbreak = lay_out(
                data,
                self.regions,
                step_for_weeks or int(self.step),
                self.cleaning,
                self.start,
                self.origin,
                covariates=None if regression is None or regression.values else regression.names,
                changes=not isinstance(self.transmission, Stop),
            )
            if step_for_weeks:
                intervals = {"generation interval": self.generation_interval, "delay": self.delay}
                notes = (*outbreak.notes, *notes_on_weeks(step_for_weeks, intervals))
                outbreak = replace(outbreak, notes=notes, _in_weeks=step_for_weeks == 1)
            if self.nowcast:
                outbreak = with_late_reports(outbreak, data)
        if outbreak.regions != self.regions.names or not (
            outbreak.step == self.step or self._step_is_unstated
        ):
            raise InputError(
                "This outbreak has other regions or another time step than the model. "
                "Make it with the same model."
            )
        return outbreak

    def _by_day(self, lead: int) -> ILM:
        """The model with all that was given in weeks as days; see `Part._by_day`."""
        return replace(
            self,
            step=1,
            latent_period=7 * self.latent_period,
            transmission=self.transmission._by_day(lead),
            generation_interval=self.generation_interval and self.generation_interval._by_day(lead),
            delay=self.delay and self.delay._by_day(lead),
            reporting=[part._by_day(lead) for part in self.reporting],
        )

    def _prepare(self, priors: Priors, data: EpiData | Outbreak) -> tuple[ILM, Priors, Outbreak]:
        """The model with all settled that it takes from the data, complete priors, and the data."""
        outbreak = self._observe_for(priors, data)
        in_weeks = outbreak._in_weeks and self._step_is_unstated
        model = self._by_day(-outbreak.steps % 7) if in_weeks else self
        reporting = [part for part in model.reporting if not isinstance(part, StillComing)]
        # Cleaning is over, and a user's own step could not be stored with the result.
        model = replace(
            model,
            origin=outbreak.origin,
            start=outbreak.start,
            step=outbreak.step,
            cleaning=(),
            reporting=[*reporting, outbreak._late] if outbreak._late else reporting,
            _shares=outbreak._shares,
        )
        frame = model._structure(outbreak.steps).frame
        model = replace(
            model, transmission=model.transmission._settled(frame, outbreak._covariates)
        )
        if in_weeks and priors._step != 1:
            priors, notes = priors_in_days(priors, model._structure(outbreak.steps).parameters)
            outbreak = replace(outbreak, notes=tuple(dict.fromkeys([*outbreak.notes, *notes])))
        priors = priors.scaled_to(model, outbreak.steps)
        arrivals = arrivals_of(outbreak, model._structure(outbreak.steps), priors)
        model = replace(model, _arrivals=arrivals)
        if not priors.free and not model._structure(outbreak.steps).latents:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Free at least one."
            )
        return model, priors, outbreak

    def numpyro_model(
        self, data: EpiData | Outbreak, priors: Priors | None = None
    ) -> Callable[..., None]:
        """This model of these data as a NumPyro program, which is what `Nuts` samples.

        Args:
            data: The cases.
            priors: By default `Priors()`.

        Returns:
            A model that needs no arguments. Each parameter is a site under its own name, the counts
                are the site `reports`, and `infections` and `reproduction` are deterministic sites;
                all three are `[step, region]`. Called with `observe=False`, as through
                `Predictive`, it draws new reports. `ILMFit.from_draws` takes the draws of any
                sampler.

        Examples:
            >>> from numpyro import handlers
            >>> from ilm_bayes import task
            >>> easy = task("easy")
            >>> truth, outbreak = easy.outbreak()  # simulated
            >>> program = easy.model.numpyro_model(outbreak, easy.priors)
            >>> sites = handlers.trace(handlers.seed(program, 0)).get_trace()
            >>> sites["reports"]["value"].shape  # steps, regions
            (30, 2)
        """
        from ilm_bayes._model.story import bind

        model, complete, outbreak = self._prepare(priors or Priors(), data)
        return bind(model._structure(outbreak.steps), complete, outbreak)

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
        """Simulate epidemics from the exact stochastic model.

        Args:
            parameters: For each name one value, or one for each epidemic. `p_delay`, `p_report`
                and `dispersion` also take a mapping by region or an (epidemic, region) array.
                Without `t_stop` transmission never stops; without `p_delay` and `p_report` every
                infection is reported at once. The steps of a walk are drawn unless they are given.
            steps: Steps to run, step 0 included.
            count: How many epidemics; by default as many as there are values.
            seed: The same seed gives the same epidemics on any number of threads.
            output: Reported cases, or the new infections behind them.
            origins: Each epidemic's own region of origin.
            threads: By default one a core.

        Returns:
            Counts as `[epidemic, step, region]`.

        Examples:
            >>> import epiweave as ew
            >>> towns = ew.Regions(("A", "B"), [50_000, 20_000], [[0, 10], [10, 0]])
            >>> parameters = {"alpha0": 8e-6, "alpha1": 0, "beta": 1, "gamma": 5}
            >>> cases = ew.ILM(towns).simulate(parameters, steps=30, count=100, seed=1)
            >>> cases.shape
            (100, 30, 2)
            >>> int(cases[:, :, 1].sum())  # with alpha1 at 0, nothing reaches B
            0
        """
        job = self._job(
            parameters, steps, origins, count=count, seed=seed, output=output, threads=threads
        )
        if job.count * steps * len(self.regions) > _MOST_CELLS:
            raise InputError(
                f"{job.count:,} epidemics would take over 4 GiB. Use `simulate_chunks`."
            )
        return job.run(0, job.count)

    def simulate_chunks(
        self, parameters: Mapping[str, Any] | pd.DataFrame, steps: int, **options: Any
    ) -> Iterator[np.ndarray]:
        """The epidemics of `simulate`, in pieces of about 16 MB.

        Args:
            parameters: As for `simulate`.
            steps: Steps to run, step 0 included.
            **options: The keywords of `simulate`.

        Returns:
            An iterator over arrays `[epidemic, step, region]`.
        """
        job = self._job(parameters, steps, **options)
        size = max(_CHUNK_CELLS // (steps * len(self.regions)), 1)
        return (job.run(i, min(i + size, job.count)) for i in range(0, job.count, size))

    def _job(
        self, parameters: Any, steps: int, origins: Sequence[str] | None = None, **options: Any
    ) -> Job:
        check_range("steps", steps, 1, 2 * 7 * MAX_STEPS, whole=True)
        named = [self.origin or self.regions.names[0]] if origins is None else origins
        position = {name: self.regions.index(name) for name in set(named)}
        places = np.array([position[name] for name in named], np.int64)
        shares = self._shares if origins is None else None
        job = Job(self._structure(steps), dict(parameters), places, shares, **options)
        if origins is not None and len(origins) != job.count:
            raise InputError(f"Give one origin for each of the {job.count} epidemics.")
        return job

    def outbreak(self, parameters: Mapping[str, Any], steps: int, **options: Any) -> Outbreak:
        """Simulate one outbreak, ready for any method's `fit`.

        Args:
            parameters: One value for each name; see `simulate`.
            steps: Steps to run, step 0 included.
            **options: The keywords of `simulate` but `count`, such as `seed`.

        Returns:
            The outbreak, dated from the model's `start`, or else from 2020-01-01.
        """
        counts = self.simulate(parameters, steps, count=1, **options)[0]
        return Outbreak(
            regions=self.regions.names,
            origin=self.origin or self.regions.names[0],
            start=as_date(self.start or _SIMULATED_START),
            step=int(self.step),
            counts=counts.astype(float),
            spans=np.ones(counts.shape, int),
            notes=("These data are simulated.",),
            _shares=self._shares,
        )


def prepared(model: ILM, priors: Priors, data: EpiData) -> tuple[Priors, Outbreak]:
    """The complete priors and the outbreak that every method will work with."""
    return model._prepare(priors, data)[1:]


def _part(what: str, given: Any, kind: type, *named: Any) -> Any:
    """A part of this kind, given as itself or by its name."""
    if isinstance(given, kind):
        return given
    by_name = {part.name: part for part in named}
    if not isinstance(given, str):
        raise InputError(
            f"The {what} is {given!r}. Give one of {', '.join(by_name)}, or a part such as "
            f"ilm_bayes.parts.{what.capitalize()}(function, priors)."
        )
    check_choice(what, given, by_name)
    return by_name[given]()
