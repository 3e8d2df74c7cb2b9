"""The result of every inference method on data of regions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import EpiData, Forecast, InputError
from epibase._core import (
    all_for_python,
    check_choice,
    check_range,
    for_python,
)
from epibase._forecast import check_horizon
from epiinfer import Fit, Verdict
from epiinfer._seam import PLOTS_OF_DRAWS, Check, verdict_of
from ilm_bayes._checks.course import structure_checks
from ilm_bayes._checks.fresh import fresh_checks
from ilm_bayes._checks.origin import origin_check
from ilm_bayes._checks.step import step_check
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import MAX_STEPS, Outbreak, by_period
from ilm_bayes._model.priors import Priors
from ilm_bayes._results import predictive as _predictive
from ilm_bayes._results import reproduction as _reproduction
from ilm_bayes._results.reproduction import Reproduction
from ilm_bayes._simulator.job import covered
from ilm_bayes._structure.parameters import DERIVED, PAPER, REGIONAL
from ilm_bayes._structure.structure import Structure

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_NO_COURSE = (
    "{} estimates the scale of the random walk or of the weekday effects, but not their values, "
    "so R by date is only that of the closest simulations. Use nuts for it."
)
_ONLY_LOCAL = "This forecast is of local cases alone, with imports going on at their latest rate."


@dataclass(frozen=True, eq=False, repr=False)
class ILMFit(Fit):
    """Draws of the ILM's parameters, with all that is needed to judge and use them.

    Attributes:
        method: The method's name.
        model: The model, with its start and origin settled.
        priors: The priors, with their defaults filled in.
        outbreak: The cleaned data.
        draws: Each parameter as `[chain, draw]`, in the paper's units.
        seed: The fit's seed, which also fixes its predictive draws.
        seconds: Wall time of the fit.
        simulations: Epidemics simulated for the fit.
        gradients: Gradients of the likelihood taken for the fit.
        notes: The method's warnings.
        regional: Each region's own reporting parameters as `[chain, draw, region]` (nuts).
        infections: The latent path as `[chain, draw, step, region]` (nuts).
        log_likelihood: Of each report, given the latent path (nuts).
        sample_stats: The sampler's statistics (nuts).
        rounds: Each round's grid, class probabilities and held-out accuracy (classifier).
        point: The method's own estimate, if it has one (classifier).
    """

    method: str
    model: ILM
    priors: Priors
    outbreak: Outbreak
    draws: Mapping[str, np.ndarray]
    seed: int = 0
    seconds: float = 0.0
    simulations: int = 0
    gradients: int = 0
    notes: tuple[str, ...] = ()
    regional: Mapping[str, np.ndarray] = field(default_factory=dict)
    infections: np.ndarray | None = None
    log_likelihood: np.ndarray | None = None
    sample_stats: Mapping[str, np.ndarray] = field(default_factory=dict)
    rounds: pd.DataFrame | None = None
    point: Mapping[str, float] | None = None
    _variates: Mapping[str, np.ndarray] = field(default_factory=dict, kw_only=True)
    _own_checks: tuple[tuple[str, bool, str], ...] = field(default=(), kw_only=True)

    @classmethod
    def from_draws(
        cls,
        method: str,
        model: ILM,
        priors: Priors,
        data: EpiData | Outbreak,
        draws: Mapping[str, Any] | pd.DataFrame,
        **extras: Any,
    ) -> ILMFit:
        """Make a fit of the draws of your own method, or of any sampler run on `numpyro_model`.

        Args:
            method: A name for it.
            model: The model.
            priors: The priors.
            data: The cases.
            draws: Every free parameter as `[draw]` or `[chain, draw]`, in the paper's units. With
                the other sample sites of `ILM.numpyro_model`, as `MCMC.get_samples` gives them,
                the fit also has the latent path and the log likelihood.
            extras: Other attributes, such as `simulations` or `sample_stats`.

        Returns:
            A fit with the same checks and plots as a built-in method's.
        """
        model, priors, outbreak = model._prepare(priors, data)
        structure, given = (
            model._structure(outbreak.steps),
            {n: np.asarray(x) for n, x in dict(draws).items()},
        )
        shapes = {np.atleast_2d(given[name]).shape for name in priors._names if name in given}
        if set(priors.free) - set(given) or len(shapes) != 1 or 0 in (shape := shapes.pop()):
            raise InputError(f"{method} must give equally many draws of {', '.join(priors.free)}.")
        if "luck" in given:
            from ilm_bayes._model.replay import replay

            sites = replay(model.numpyro_model(outbreak, priors), given, shape)
            return cls._from_sites(method, model, priors, outbreak, sites, **extras)
        sites = {}
        for name, values in given.items():
            if name in structure.latents:
                sites[name] = values.reshape(*shape, *structure.latents[name].shape)
            else:
                structure.check(name, values)
                sites[name] = values.reshape(shape)
        return cls._from_sites(
            method, model, priors, outbreak, priors._complete(sites, shape) | sites, **extras
        )

    @classmethod
    def _from_sites(
        cls,
        method: str,
        model: ILM,
        priors: Priors,
        outbreak: Outbreak,
        sites: Mapping[str, np.ndarray],
        **extras: Any,
    ) -> ILMFit:
        latents = model._structure(outbreak.steps).latents
        found = {
            "regional": {n: sites[f"{n}_region"] for n in REGIONAL if f"{n}_region" in sites},
            "infections": sites.get("infections"),
            "log_likelihood": sites.get("log_likelihood"),
            "_variates": {name: sites[name] for name in latents if name in sites},
        }
        draws = {name: sites[name] for name in priors._names}
        return cls(method, model, priors, outbreak, draws, **found | extras)

    @cached_property
    def _structure(self) -> Structure:
        return self.model._structure(self.outbreak.steps)

    @property
    def _data(self) -> Outbreak:
        return self.outbreak

    @property
    def _shown(self) -> list[str]:
        """The paper's parameters, the other free ones, and what is derived."""
        return [*(n for n in self.priors._names if n in PAPER or n in self.priors.free), *DERIVED]

    @cached_property
    def _values(self) -> dict[str, np.ndarray]:
        """All that the simulator takes, with the draws on one axis."""
        every = {**self.draws, **self._variates, **self.regional}
        every |= {REGIONAL[name]: 0 * self.draws[REGIONAL[name]] for name in self.regional}
        return {name: x.reshape(-1, *x.shape[2:]) for name, x in every.items()}

    @property
    def _many(self) -> dict[str, np.ndarray]:
        return {f"{name} by region": x for name, x in self.regional.items()} | dict(self._variates)

    def _scores(self) -> dict[str, float]:
        fresh, replay = (self.check(conditional=flag) for flag in (False, True))
        return {
            "crps": fresh["crps"].mean(),
            "coverage_90": _predictive.coverage(fresh),
            "replay_crps": replay["crps"].mean(),
        }

    def verdict(self) -> Verdict:
        """Whether to trust this fit, in plain words. `Verdict.to_frame` has a row a check."""
        return verdict_of([*self._checks_of_r, *self._other_checks])

    @cached_property
    def _checks_of_r(self) -> list[Check]:
        """Those that bear on R by date, which fresh epidemics do not."""
        rows = [*self._method_checks, *step_check(self._structure, self._typical)]
        if not set(self._structure.latents) <= set(self._variates):
            rows.append(Check("variates", False, _NO_COURSE.format(self.method)))
        if self.infections is not None:
            paths = np.concatenate(self.infections)
            rows += structure_checks(
                self._structure, self.priors, self.outbreak, self._values, paths, self.method
            )
        return [*rows, _predictive.noise_check(self.check())]

    @cached_property
    def _other_checks(self) -> list[Check]:
        return [
            *fresh_checks(self.model, self.outbreak, self._values, self.seed),
            *origin_check(self.model, self.outbreak, self._values, self.seed),
            *self._prior_checks,
        ]

    def predict(self, ahead: int = 0, *, conditional: bool = True) -> xr.DataArray:
        """Posterior predictive draws of the reported cases, from the stochastic simulator.

        Args:
            ahead: Steps to run past the data; for weekly data, weeks.
            conditional: If true, replays: each follows its draw's fitted path of infections to the
                end of the data, or, for a method with no such path, is the closest of 20
                simulations. If false, fresh epidemics, which start from the first cases and share
                only the parameters with the data.

        Returns:
            Counts on `(chain, draw, date, region)`. Weekly data give weekly totals, unless you
                asked for daily steps.
        """
        import xarray as xr

        check_range("ahead", ahead, 0, MAX_STEPS, whole=True)
        by_step = self._by_step(ahead * self.outbreak._period, conditional)
        cases, dates = by_period(self.outbreak, by_step.copy())
        cases = cases.reshape(*self._shape, *cases.shape[1:])
        coords = {
            "chain": np.arange(cases.shape[0]),
            "draw": np.arange(cases.shape[1]),
            "date": dates,
            "region": list(self.outbreak.regions),
        }
        return xr.DataArray(cases, coords, tuple(coords), name="cases")

    def _by_step(self, ahead: int = 0, conditional: bool = True) -> np.ndarray:
        """The draws behind `predict`, as `[draw, step, region]`."""
        if (key := (ahead, conditional)) not in self._predicted:
            self._predicted[key] = self._replicate(ahead, conditional)
        return self._predicted[key]

    def _replicate(self, ahead: int, conditional: bool) -> np.ndarray:
        guide = None if self.infections is None else np.concatenate(self.infections)
        return _predictive.replicate(
            self.model, self.outbreak, self._values, guide, self.seed, ahead, conditional
        )

    @cached_property
    def _predicted(self) -> dict[tuple[int, bool], np.ndarray]:
        return {}

    def predictive(self, ahead: int = 0, *, conditional: bool = True) -> pd.DataFrame:
        """The quantiles of `predict`.

        Args:
            ahead: As for `predict`.
            conditional: Replays if true, and fresh epidemics if false; see `predict`.

        Returns:
            `region, date, quantile, value`, at the 23 levels of `QUANTILES`.
        """
        cases = self.predict(ahead, conditional=conditional)
        return _reproduction.quantile_table(
            cases.to_numpy(), cases.indexes["date"], list(self.outbreak.regions)
        )

    @cached_property
    def _reproduction_draws(self) -> tuple[np.ndarray, np.ndarray]:
        """R and the infectious people, each `[draw, step, region]`."""
        if self.infections is None:
            infections, variates = _predictive.closest_infections(
                self.model, self.outbreak, self._values, self.seed
            )
        else:
            infections, variates = np.concatenate(self.infections), {}
        return _reproduction.by_region(self._structure, self._values | variates, infections)

    @cached_property
    def _typical(self) -> dict[str, float]:
        return {name: float(np.median(x)) for name, x in self.draws.items()}

    @property
    def _timing(self) -> dict[str, str]:
        """A sentence each on the two intervals that were used, in days whatever the step."""
        p = self._structure.lift(self._typical)
        generation, delay = self._structure.generation_in_days(p), self._structure.delay_in_days(p)
        return {
            "generation_interval": f"The generation interval has {generation}.",
            "delay": f"The delay to a report has {delay}.",
        }

    @cached_property
    def _informed(self) -> np.ndarray:
        known, complete = covered(self.outbreak.spans), self.outbreak._completeness
        return _reproduction.informed(
            self._structure, self._typical, known.sum(axis=1) > 0, complete.mean(axis=1)
        )

    def _problems_of_r(self) -> tuple[str, ...]:
        """The failed checks that bear on R, which fresh epidemics do not."""
        return verdict_of(self._checks_of_r).problems

    def reproduction(self) -> Reproduction:
        """R by region and date of infection: the infections that one case would cause then.

        It allows for the level of transmission and for the susceptibles who are left, and counts
        infections in other regions too. A method with no latent path takes both from the replays of
        `predict`.
        """
        draws, infectious = (
            x.reshape(*self.draws["alpha0"].shape, *x.shape[1:]) for x in self._reproduction_draws
        )
        found = Reproduction._of(
            draws, infectious, self.outbreak.dates, self.outbreak.regions, self._informed[:, None]
        )
        return replace(found, notes=self._assumed)

    @property
    def _assumed(self) -> tuple[str, ...]:
        return all_for_python([*timing_notes(self), *self.outbreak.notes])

    def check(self, *, conditional: bool = True) -> pd.DataFrame:
        """A posterior predictive check of each region's reports.

        Args:
            conditional: Replays if true, and fresh epidemics if false; see `predict`.

        Returns:
            By region: the `observed` total, and the `median`, `5%` and `95%` of the simulated one;
                the number of `reports` at which the count or its 90% interval is above zero, and
                the share of those inside it, `coverage_90`; and the mean `crps`.
        """
        if conditional not in self._checked:
            draws = self._by_step(0, conditional)
            self._checked[conditional] = _predictive.check(self.outbreak, draws)
        return self._checked[conditional].copy()

    @cached_property
    def _checked(self) -> dict[bool, pd.DataFrame]:
        return {}

    def forecast(self, horizon: int = 4) -> Forecast:
        """Weekly cases for 1 to `horizon` weeks after the data, given the outbreak so far.

        Args:
            horizon: Weeks ahead.

        Returns:
            Quantiles and sample paths, for each region and week.
        """
        check_horizon(horizon)
        future = self._replicate(horizon * 7 // self.outbreak.step, True)[:, self.outbreak.steps :]
        notes = self.notes if self.outbreak._imported is None else (*self.notes, _ONLY_LOCAL)
        return _predictive.forecast(f"ilm-{self.method}", self.outbreak, future, notes)

    def to_xarray(self) -> xr.DataTree:
        """The groups that ArviZ expects.

        The data are `reports`, with one entry a report, and also `cases`, by `date` and `region`.
        """
        import xarray as xr

        from ilm_bayes._results import labelled

        outbreak = self.outbreak
        drawn = {name: self._prior_draws[name][0] for name in self.priors._names}
        groups = self._groups_of_draws() | labelled.data_groups(
            outbreak,
            self.model.regions.population,
            self._by_step().reshape(*self._shape, *outbreak.counts.shape).copy(),
            self.model.simulate(drawn, outbreak.steps, seed=self.seed)[None],
            self.log_likelihood,
        )
        for name, values in self.regional.items():
            groups["posterior"][f"{name}_region"] = (("chain", "draw", "region"), values)
        labelled.add_reproduction(groups, self.reproduction().draws)
        groups["posterior"].attrs["days_in_step"] = outbreak.step
        return xr.DataTree.from_dict(groups)

    def plot(
        self, kind: str = "predictive", names: Sequence[str] | None = None, *, ahead: int = 0
    ) -> Figure:
        """Draw the fit or its draws.

        Args:
            kind: `"predictive"`, replays over the data; `"reproduction"`, R by date; `"prior"`,
                each posterior over its prior; ArviZ's `"trace"`, `"rank"` or `"pair"`; or the
                classifier's `"rounds"`.
            names: The regions for the first two kinds, and else the parameters.
            ahead: How far `"predictive"` runs past the data, as for `predict`.

        Returns:
            A Matplotlib figure.
        """
        from ilm_bayes._results import plots as _plots

        check_choice("plot", kind, ("predictive", "reproduction", *PLOTS_OF_DRAWS))
        if kind == "reproduction":
            return self.reproduction().plot(*names or ())
        if kind != "predictive":
            return self._plot_draws(kind, names)
        for name in names or ():
            self.model.regions.index(name)
        return _plots.predictive(self.outbreak, self.predict(ahead), names or self.outbreak.regions)


def timing_notes(fit: ILMFit) -> list[str]:
    """The generation interval and the delay that a fit used, and where the first came from."""
    generation, delay = fit._timing.values()
    if fit.model.generation_interval is None:
        source = "estimated, mostly from its prior" if "gamma" in fit.priors.free else "assumed"
        generation += (
            f" It follows from the infectious period, which is {source}. R depends on it, so give "
            "your disease's with --generation-interval."
        )
    return [for_python(generation), delay]


def days_in_row(fit: ILMFit) -> int:
    """The days that one row of a fit's predictions covers."""
    return fit.outbreak.step * fit.outbreak._period
