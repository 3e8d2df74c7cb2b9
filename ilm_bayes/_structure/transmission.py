"""How transmission changes over time."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from epibase import InputError
from epibase._core import DateLike, StandardPrior, as_date, check_range, some_of
from ilm_bayes._structure.own import by_day, call_own, own_parameters, own_priors
from ilm_bayes._structure.parameters import MEANINGS, Parameter
from ilm_bayes._structure.part import Array, Frame, Latent, Part, Values, log_normal, namespace

# A change of transmission by a factor of four either way is two deviations.
_CHANGE_SPREAD = 0.7
# Few degrees of freedom allow a rare large step, such as a lockdown, among small ones.
_WALK_TAILS = 4.0
# Each knot adds two unknowns a region.
_MOST_KNOTS, _MOST_KNOTS_ALONE = 36, 1_000


class TransmissionPart(Part):
    """Gives the level of transmission: a factor on every hazard, which is 1 at the start."""

    name: ClassVar[str]

    def _level(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        """`[…, step, region or 1]`. Row t scales the hazard of infection in step t + 1."""
        raise NotImplementedError


@dataclass(frozen=True)
class Stop(TransmissionPart):
    """The paper's: transmission is constant up to `t_stop`, and `residual` times that after it."""

    name: ClassVar[str] = "stop"

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return {
            "t_stop": Parameter(
                StandardPrior("Uniform", (1.0, 1.5 * frame.steps)),
                MEANINGS["t_stop"],
                neutral=math.inf,
                time_power=1,
            ),
            "residual": Parameter(0.0, MEANINGS["residual"], high=1, neutral=0.0),
        }

    def _level(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        running = frame.share_before("t_stop", p["t_stop"], frame.moves)
        return p["residual"] + (1 - p["residual"]) * running


@dataclass(frozen=True, kw_only=True)
class Steps(TransmissionPart):
    """Transmission is multiplied by `factor_1`, `factor_2` and so on, at given or unknown dates.

    Attributes:
        dates: The first day of infection under each new level.
        changes: Without `dates`, how many changes there are. The first comes `wait_1` steps after
            the start, and the second `wait_2` steps after that.
    """

    name: ClassVar[str] = "steps"
    dates: Sequence[DateLike] = ()
    changes: int = 2

    def __post_init__(self) -> None:
        listed = [self.dates] if np.ndim(self.dates) == 0 else self.dates  # type: ignore[arg-type]
        dates = sorted({as_date(date, "A date of change") for date in listed})  # type: ignore[arg-type]
        object.__setattr__(self, "dates", tuple(dates))
        object.__setattr__(self, "changes", len(dates) or self.changes)
        check_range("changes", self.changes, 1, 50, whole=True)

    def _settled(self, frame: Frame, covariates: Mapping[str, np.ndarray]) -> Steps:
        for date in self.dates:
            if frame.step_of(date) <= 0:
                raise InputError(
                    f"The change on {date:%Y-%m-%d} is not after the start, "
                    f"{frame.start:%Y-%m-%d}. Leave it out, or set an earlier start."
                )
        return self

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        found = {}
        for i in range(1, self.changes + 1):
            when = f"on {self.dates[i - 1]:%Y-%m-%d}" if self.dates else f"at change {i}"
            found[f"factor_{i}"] = Parameter(
                log_normal(1.0, _CHANGE_SPREAD), f"factor on transmission {when}"
            )
            if not self.dates:
                # Changes at random times would be this far apart; the shape keeps two from merging.
                wait = StandardPrior("Gamma", (2.0, 2.0 * (self.changes + 1) / frame.steps))
                since = f"change {i - 1}" if i > 1 else "the start"
                found[f"wait_{i}"] = Parameter(
                    wait, f"steps from {since} to change {i}", time_power=1
                )
        return found

    def _level(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        level, time = 1.0, 0.0
        for i in range(1, self.changes + 1):
            time = frame.step_of(self.dates[i - 1]) if self.dates else time + p[f"wait_{i}"]
            before = frame.share_before(f"wait_{i}", time, frame.moves)
            level = level * (before + (1 - before) * p[f"factor_{i}"])
        return level


@dataclass(frozen=True, kw_only=True)
class Walk(TransmissionPart):
    """Log R follows a random walk that all regions share, plus a deviation for each region.

    Both are straight between knots. The shared walk has heavy-tailed steps and drifts back towards
    R = 1; the deviations drift back towards zero.

    Attributes:
        every: Steps between knots. By default a week, or two weekly steps; a fit to several regions
            takes longer blocks where it would need more than 36 knots.
    """

    name: ClassVar[str] = "walk"
    every: int | None = None

    def __post_init__(self) -> None:
        if self.every is not None:
            check_range("every", self.every, 1, 7 * 365, whole=True)

    def _block(self, frame: Frame) -> int:
        return self.every or (7 if frame.step == 1 else 2)

    def _settled(self, frame: Frame, covariates: Mapping[str, np.ndarray]) -> Walk:
        most = _MOST_KNOTS if len(frame.regions) > 1 else _MOST_KNOTS_ALONE
        fewest = math.ceil((frame.steps - 1) / most)
        return replace(self, every=self.every or max(self._block(frame), fewest))

    def _by_day(self, lead: int) -> Walk:
        return replace(self, every=self.every and 7 * self.every)

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        found = {
            "walk_scale": Parameter(log_normal(0.12, 0.4), "scale of a week's change in log R"),
            "walk_half_life": Parameter(6.0, "weeks in which log R halves", low=0.01, neutral=6.0),
        }
        if len(frame.regions) > 1:
            found["regional_scale"] = Parameter(
                log_normal(0.08, 0.4), "scale of a week's change in a region's deviation"
            )
            found["regional_half_life"] = Parameter(
                2.0, "weeks in which a region's deviation halves", low=0.01, neutral=2.0
            )
        return found

    def _latents(self, frame: Frame) -> dict[str, Latent]:
        knots, regions = math.ceil((frame.steps - 1) / self._block(frame)), len(frame.regions)
        regional = {"regional_steps": Latent((knots, regions))} if regions > 1 else {}
        return {"walk_steps": Latent((knots,), _WALK_TAILS), **regional}

    def _dynamics(self, p: Values, frame: Frame, which: str) -> tuple[Array, Array]:
        """From knot to knot, the share that is kept and the scale of the step."""
        weeks = self._block(frame) * frame.step / 7
        return 0.5 ** (weeks / p[f"{which}_half_life"]), p[f"{which}_scale"] * math.sqrt(weeks)

    def _progress(self, frame: Frame) -> np.ndarray:
        """How far the middle of each step of a block lies towards the block's end."""
        return (np.arange(self._block(frame)) + 0.5) / self._block(frame)

    def _autoregression(self, p: Values, frame: Frame, which: str, start: Array) -> Array:
        kept, scale = self._dynamics(p, frame, which)
        knot = np.arange(p[f"{which}_steps"].shape[-2] + 1)[:, None]
        age = knot - knot[1:].T
        memory = namespace(kept).where(age >= 0, kept ** age.clip(min=0), 0.0)
        return start * kept**knot + memory @ (scale * p[f"{which}_steps"])

    def _shared_knots(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        """`[…, knot, 1]`: the shared log R, from the start on."""
        return self._autoregression(p, frame, "walk", log_r0)

    def _level(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        log_r = self._shared_knots(p, frame, log_r0)
        if len(frame.regions) > 1:
            log_r = log_r + self._autoregression(p, frame, "regional", 0.0)
        block, within = np.divmod(frame.moves, self._block(frame))
        nearness = 1 - np.abs(block + self._progress(frame)[within] - np.arange(log_r.shape[-2]))
        return namespace(log_r).exp(nearness.clip(min=0) @ log_r - log_r0)


@dataclass(frozen=True, eq=False)
class Covariates(TransmissionPart):
    """Log transmission is linear in covariates such as policies, each with its `effect_<name>`.

    A covariate counts from its value at the start, and keeps its last value after the data.

    Attributes:
        names: Columns of the data. By default all but the counts.
        values: Each covariate as `[step]` or `[step, region]`, in place of those of the data.
    """

    name: ClassVar[str] = "covariates"
    names: Sequence[str] = ()
    values: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        names = [self.names] if isinstance(self.names, str) else self.names
        values = {k: np.asarray(v, float).reshape(len(v), -1) for k, v in self.values.items()}
        if unknown := [name for name, x in values.items() if not np.isfinite(x).all()]:
            raise InputError(f"The covariate {some_of(unknown)} has unknown values. Fill them.")
        object.__setattr__(self, "names", tuple(names or values))
        object.__setattr__(self, "values", values)

    def _settled(self, frame: Frame, covariates: Mapping[str, np.ndarray]) -> Covariates:
        known = {**covariates, **self.values}
        settled = Covariates(
            self.names, values={n: known[n] for n in self.names or known if n in known}
        )
        changing = {n: x for n, x in settled._changes(frame).items() if x.any()}
        if constant := [name for name in self.names if name not in changing] or (
            [] if changing else list(settled.names)
        ):
            raise InputError(
                f"The covariate {some_of(constant)} never changes during the outbreak, so its "
                "effect cannot be estimated. Leave it out, or choose another transmission."
            )
        return Covariates(values={name: known[name] for name in changing})

    def _by_day(self, lead: int) -> Covariates:
        return replace(self, values={n: x.repeat(7, axis=0)[lead:] for n, x in self.values.items()})

    def _changes(self, frame: Frame) -> dict[str, np.ndarray]:
        lacking = [name for name in self.names if name not in self.values]
        if lacking or not self.names:
            raise InputError(
                f"There are no values for {some_of(lacking) or 'any covariate'}. Add a file with "
                "such a column, or give Covariates(values={…})."
            )
        for name, x in self.values.items():
            if x.shape[1] not in (1, len(frame.regions)):
                raise InputError(f"{name} has {x.shape[1]} columns. Give one, or one a region.")
        rows = frame.moves[:, 0] + 1
        return {n: x[rows.clip(max=len(x) - 1)] - x[0] for n, x in self.values.items()}

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return {
            f"effect_{name}": Parameter(
                StandardPrior("Normal", (0.0, _CHANGE_SPREAD / float(np.abs(change).max() or 1))),
                f"change in log transmission for one unit of {name}",
                low=-math.inf,
            )
            for name, change in self._changes(frame).items()
        }

    def _level(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        total = sum(p[f"effect_{name}"] * x for name, x in self._changes(frame).items())
        return namespace(total).exp(total)


@dataclass(frozen=True, eq=False)
class Transmission(TransmissionPart):
    """Your own course of transmission.

    Attributes:
        function: Takes the steps 1, 2, … as a column, and then its parameters by name. Gives the
            factor on the hazard of infection in each step, as one column or as one a region. Write
            it with arithmetic and `jax.numpy`.
        priors: For each parameter a number, a NumPyro distribution or its text.

    Examples:
        >>> from ilm_bayes.parts import Transmission
        >>> fading = Transmission(lambda t, rate: 0.5 ** (rate * t), {"rate": "Exponential(20)"})
    """

    name: ClassVar[str] = "own"
    function: Callable[..., Any]
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "priors", own_priors(self.function, self.priors))

    def _parameters(self, frame: Frame) -> dict[str, Parameter]:
        return own_parameters(self.priors, "transmission")

    def _by_day(self, lead: int) -> Transmission:
        return replace(self, function=by_day(self.function, lead, first=1))

    def _level(self, p: Values, frame: Frame, log_r0: Array) -> Array:
        return call_own(self.function, frame.moves + 1.0, self.priors, p)
