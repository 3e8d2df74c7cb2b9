"""The model of one triangle: fitting it, and drawing what is still to come."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from epibase._core.delays import StatedDelay
from epibase._core.errors import InputError, some_of
from epibase._core.priors import Prior
from epibase._nowcast.bayes.effects import Priors, default_priors
from epibase._nowcast.bayes.laplace import Laplace
from epibase._nowcast.bayes.posterior import Posterior
from epibase._nowcast.bayes.sampling import draw
from epibase._nowcast.bayes.streams import Stream, log_waiting, streams_of
from epibase._nowcast.triangle import Triangle

if TYPE_CHECKING:
    import xarray as xr

# By the days of a period: the editions that are fitted.
_EDITIONS = {1: 70, 7: 30}
# Time and memory allow so many cells in one region, and in all.
_MOST_CELLS, _MOST_CELLS_IN_ALL = 20_000, 150_000
# NumPy draws no Poisson count far above this.
_LARGEST_MEAN = 1e15


@dataclass(frozen=True, eq=False)
class Outlook:
    """What a posterior says of one region.

    Attributes:
        final: [draw, date]: what the open dates will come to.
        expected: [draw, date]: the means of their reports, before any is withdrawn.
        by_delay: [draw, delay]: the completeness of the last week's dates at each delay.
    """

    final: np.ndarray
    expected: np.ndarray
    by_delay: np.ndarray


def regions_that_fit(triangle: Triangle) -> int:
    """How many of such regions the model can take at once."""
    cells = triangle.last_editions(_EDITIONS[triangle.step]).totals[..., 0].size
    return _MOST_CELLS_IN_ALL // cells if cells <= _MOST_CELLS else 0


class TriangleModel:
    """The Bayesian model, with its data and priors."""

    def __init__(self, triangle: Triangle, delay: StatedDelay | None, priors: Priors) -> None:
        self.triangle = triangle.last_editions(_EDITIONS[triangle.step])
        self.reports, self.withdrawals = streams_of(self.triangle, delay)
        self.streams = [s for s in (self.reports, self.withdrawals) if s is not None]
        defaults = default_priors()
        if len(self.triangle.editions) == 1:
            # One edition cannot tell a delay from a turn of the curve, so the stated one must hold.
            defaults["delay_scale"] = 0.1
        defaults |= priors
        self.priors = {name: defaults[name] for s in self.streams for name in s.parameters}

    def program(self) -> Callable[..., None]:
        """The NumPyro model."""
        from epibase._nowcast.bayes.story import story

        def nowcast(observe: bool = True) -> None:
            """The model of a reporting triangle. With `observe=False` it draws new cells."""
            story(self.reports, self.withdrawals, self.priors, observe)

        return nowcast

    def laplace(self, draws: int, rng: np.random.Generator) -> Posterior:
        """Fit the streams, which share no parameter, one by one."""
        parts = [draw(Laplace(stream, self.priors), draws, rng) for stream in self.streams]
        sites = {name: values for part in parts for name, values in part.sites.items()}
        return Posterior(sites, all(part.converged for part in parts))

    def adopted(self, draws: Mapping[str, Any]) -> tuple[Posterior, int]:
        """Another sampler's draws of the program, and the number of its chains."""
        shapes: dict[str, tuple[int, ...]] = {
            e.name: stream.shape_of(e) for stream in self.streams for e in stream.effects
        }
        shapes |= {name: () for name, prior in self.priors.items() if isinstance(prior, Prior)}
        if lacking := [name for name in shapes if name not in draws]:
            raise InputError(f"The draws lack {some_of(lacking)}. Give every sample site.")
        leading = np.shape(draws["delay"])[:-2]
        for name, shape in shapes.items():
            if len(leading) not in (1, 2) or np.shape(draws[name]) != (*leading, *shape):
                raise InputError(
                    f"The draws of {name} have the shape {np.shape(draws[name])}, but one draw has "
                    f"{shape}. Give [draw, …] or [chain, draw, …], from the model of these data."
                )
        sites = {n: np.asarray(draws[n], float).reshape(-1, *shape) for n, shape in shapes.items()}
        fixed = {n: np.full(np.prod(leading), x) for n, x in self.priors.items() if n not in sites}
        return Posterior(sites | fixed), leading[0] if len(leading) == 2 else 1

    def outlook(self, posterior: Posterior, name: str, rng: np.random.Generator) -> Outlook:
        """Draw the region's reports and withdrawals, delay by delay, until all are final."""
        triangle, region = self.triangle, self.triangle.regions.index(name)
        dates = slice(-triangle.open_dates, None)
        predictor = posterior.predictor(self.reports, region, dates)
        expected = np.exp(predictor[..., 0])
        chances = -np.diff(np.exp(log_waiting(predictor)))
        excess = posterior.excess(self.reports)
        taken, fall_excess = np.zeros_like(chances), excess
        if self.withdrawals is not None:
            taken = np.exp(posterior.predictor(self.withdrawals, region, dates)).clip(max=1)
            fall_excess = posterior.excess(self.withdrawals)

        latest = triangle.latest_delay[dates, -1, region]
        so_far = np.nan_to_num(triangle.reported[dates, region]) * (latest >= 0)
        final, share, shares = np.tile(so_far, (len(expected), 1)), np.zeros_like(expected), []
        for d in range(triangle.longest + 1):
            due = latest < d
            if self.withdrawals is not None:
                held = final[:, due].clip(0)
                falls = _counts(held * taken[:, due, d], fall_excess[:, [d]], rng)
                final[:, due] -= np.minimum(falls, held)
            final[:, due] += _counts((expected * chances[..., d])[:, due], excess[:, [d]], rng)
            share = share * (1 - taken[..., d]) + chances[..., d]
            shares.append(share[:, -7 // triangle.step :].mean(axis=1))
        return Outlook(final, expected, (np.array(shares) / shares[-1]).T)

    def labelled(self, posterior: Posterior, outlooks: Mapping[str, Outlook]) -> xr.Dataset:
        """The free parameters, the expected totals and the delay, on `sample` and named axes."""
        import xarray as xr

        variables: dict[str, Any] = {
            name: ("sample", posterior.sites[name])
            for name, prior in self.priors.items()
            if isinstance(prior, Prior)
        }
        for name, axis, values in (
            ("expected", "date", [outlook.expected for outlook in outlooks.values()]),
            ("completeness", "days", [outlook.by_delay for outlook in outlooks.values()]),
        ):
            variables[name] = ("sample", axis, "region"), np.stack(values, axis=-1)
        coords = {
            "date": self.triangle.dates[-self.triangle.open_dates :],
            "days": self.triangle.delay_days,
            "region": list(outlooks),
        }
        if self.triangle.step == 1:
            coords["weekday"] = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
            coords["hazard_days"] = self.triangle.delay_days[:-1]
            variables |= _weekday_effects(self.reports, posterior)
        return xr.Dataset(variables, coords)


def _weekday_effects(reports: Stream, posterior: Posterior) -> dict[str, Any]:
    """On the log scale: of the date on its total, and of both dates on the odds of each hazard."""
    found: dict[str, Any] = {}
    for effect in reports.effects:
        if effect.name.endswith("weekday") and not effect.regional:
            values = posterior.sites[effect.name] @ effect.by_delay.T
            values = values - values.mean(axis=1, keepdims=True)
            axes, column = (
                (("weekday",), 0)
                if effect.name == "weekday"
                else (("weekday", "hazard_days"), slice(1, None))
            )
            found[f"{effect.name}_effect"] = ("sample", *axes), values[..., column]
    return found


def _counts(means: np.ndarray, excess: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.poisson(rng.gamma(1 / excess, means.clip(0) * excess).clip(max=_LARGEST_MEAN))
