"""Priors, the same for every method."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epibase import InputError
from epibase._core import Prior, Stored, as_prior, check_range, child_rng, suggest, summary_html
from ilm_bayes._structure.parameters import EXTENSIONS, MEANINGS, NAMES, limits_of

if TYPE_CHECKING:
    from ilm_bayes._structure.structure import Structure


@dataclass(frozen=True, init=False, repr=False)
class Priors(Stored):
    """For each parameter a constant, a NumPyro distribution or its text, or None for the default.

    The parameters of other parts are keywords too, as in `Priors(walk_scale="HalfNormal(0.2)")`,
    and `priors["walk_scale"]` reads any of them. The defaults are scaled to the populations,
    distances and length of the data; `scaled_to` shows them. They let reporting vary between
    regions and from day to day, as real data do; `Priors.paper()` does not.

    Attributes:
        alpha0: The hazard a step that one infectious person puts on one susceptible in the same
            region. Under frequency mixing, that in the most populous region.
        alpha1: The same between regions, where the kernel is 1.
        beta: The power by which contact falls with distance.
        gamma: The infectious period, in steps; it is not a rate.
        t_stop: Steps from the start until transmission stops.
        p_delay: The probability a step that a case still to be reported is reported. The delay is
            geometric, with a mean of 1 / `p_delay` − 1 steps.
        p_report: The share of infections that is ever reported.
        residual: The share of transmission that is left after `t_stop`; by default 0.
        initial_infected: People infected at step 0.
        delay_spread: The standard deviation of logit `p_delay` between regions.
        report_spread: The same of logit `p_report`.
        report_floor: The least `p_report` of any region. A constant; by default the lower bound of
            the prior of `p_report`.
        dispersion: Overdispersion: the extra standard deviation of a count, in units of the square
            root of its mean.
        dispersion_spread: The standard deviation of log `dispersion` between regions.
        reference_distance: The prior of `alpha1` is that of `alpha1 * reference_distance**-beta`,
            the hazard at this distance. It is 1 if you give `alpha1`, else the typical distance
            between regions.

    Examples:
        >>> import epiweave as ew
        >>> priors = ew.Priors(gamma=5, p_report="Beta(5, 5)")
        >>> priors.free
        ('p_report',)
        >>> towns = ew.Regions(("A", "B"), [50_000, 20_000], [[0, 10], [10, 0]])
        >>> draws = priors.scaled_to(ew.ILM(towns), steps=40).sample(3)
        >>> draws["gamma"].tolist()
        [5.0, 5.0, 5.0]
    """

    alpha0: Any = None
    alpha1: Any = None
    beta: Any = None
    gamma: Any = None
    t_stop: Any = None
    p_delay: Any = None
    p_report: Any = None
    residual: Any = None
    initial_infected: Any = None
    delay_spread: Any = None
    report_spread: Any = None
    report_floor: float | None = None
    dispersion: Any = None
    dispersion_spread: Any = None
    reference_distance: float | None = None
    _others: Mapping[str, Any] = field(default_factory=dict, hash=False)
    _meanings: Mapping[str, str] = field(default_factory=dict, compare=False)
    # The days in a step of the model that they were scaled to, if they were.
    _step: int | None = field(default=None, compare=False)

    def __init__(
        self,
        *,
        alpha0: Any = None,
        alpha1: Any = None,
        beta: Any = None,
        gamma: Any = None,
        t_stop: Any = None,
        p_delay: Any = None,
        p_report: Any = None,
        residual: Any = None,
        initial_infected: Any = None,
        delay_spread: Any = None,
        report_spread: Any = None,
        report_floor: float | None = None,
        dispersion: Any = None,
        dispersion_spread: Any = None,
        reference_distance: float | None = None,
        **_more: Any,
    ) -> None:
        given, values = locals(), vars(self)
        for name in NAMES:
            prior = given[name]
            values[name] = None if prior is None else limits_of(name).understand(name, prior)
        values["reference_distance"] = reference_distance
        values["_meanings"] = _more.pop("_meanings", {})
        values["_step"] = _more.pop("_step", None)
        others = {**_more.pop("_others", {}), **_more}
        values["_others"] = {n: as_prior(n, x) for n, x in others.items() if x is not None}
        if self.report_floor is not None:
            check_range("report_floor", self.report_floor, 0, 0.999)
        if reference_distance is not None:
            check_range("reference_distance", reference_distance, 1e-9)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name) if name in NAMES else self._others.get(name)

    @classmethod
    def paper(cls, **priors: Any) -> Priors:
        """Priors for the paper's own model: every extension is off unless you name it.

        Args:
            **priors: As for `Priors`.

        Returns:
            Priors with one first infection, no transmission after the stop, no overdispersion and
                the same reporting in all regions.
        """
        return cls(**{**EXTENSIONS, **priors})

    def scaled_to(self, model: Any, steps: int) -> Priors:
        """Fill in every default, as each `fit` does.

        Args:
            model: An `ILM` or an `IndividualILM`.
            steps: The length of the outbreak, step 0 included.

        Returns:
            Priors with a constant or a distribution for each parameter of the model.
        """
        complete: Priors = model._complete_priors(self, steps)
        return complete

    def _filled_from(self, structure: Structure) -> Priors:
        known, given = structure.parameters, {}
        for name in self._names:
            if name in known:
                given[name] = known[name].understand(name, self[name])
            elif self[name] != EXTENSIONS.get(name):
                raise InputError(
                    f"This model has no parameter {name!r}, so its prior would be ignored. "
                    f"{suggest(name, known)}"
                )
        filled: dict[str, Any] = structure.default_priors(given) | given
        if "report_floor" not in given and isinstance(filled["p_report"], Prior):
            filled["report_floor"] = filled["p_report"].bounds[0]
        if self.dispersion == 0:
            filled |= {
                n: 0.0
                for n in ("dispersion_spread", "relative_noise")
                if n in known and n not in given
            }
        distance = self.reference_distance or (
            1.0 if "alpha1" in given else structure.reference_distance
        )
        if distance != 1 and "beta" not in known:
            raise InputError("reference_distance needs a kernel with beta. Leave it out.")
        meanings = {name: parameter.meaning for name, parameter in known.items()}
        return Priors(
            **filled, reference_distance=distance, _meanings=meanings, _step=structure.frame.step
        )

    @property
    def _at_reference(self) -> str | None:
        """The parameter whose prior is stated at the reference distance."""
        return "alpha1" if self.alpha1 is not None else "alpha" if "alpha" in self._others else None

    @property
    def _names(self) -> tuple[str, ...]:
        return tuple(name for name in (*NAMES, *self._others) if self[name] is not None)

    @property
    def free(self) -> tuple[str, ...]:
        """The parameters that have a distribution."""
        return tuple(name for name in self._names if isinstance(self[name], Prior))

    def sample(self, count: int, *, seed: int = 0) -> pd.DataFrame:
        """Draw from the priors. Call `scaled_to` first.

        Args:
            count: How many draws.
            seed: The same seed gives the same result.

        Returns:
            A row a draw and a column a parameter, constants included, as `simulate` takes them.
                `alpha1` is that at distance 1.
        """
        regional = (self.alpha0, self.alpha1, self.p_report, self.report_floor)
        of_individuals = self._meanings and "alpha0" not in self._meanings
        if self.reference_distance is None or (None in regional and not of_individuals):
            raise InputError("Some parameters have no prior yet. Call `scaled_to(model, steps)`.")
        draws = {n: self[n].sample(count, child_rng(seed, "prior", n)) for n in self.free}
        return pd.DataFrame(self._complete(draws, (count,)))

    def _complete(self, free: Mapping[str, Any], shape: tuple[int, ...]) -> dict[str, np.ndarray]:
        """Add the constants, and take alpha1 from the reference distance to distance 1."""
        values = {n: np.full(shape, free[n] if n in free else self[n]) for n in self._names}
        if name := self._at_reference:
            values[name] = values[name] * self._to_unit_distance(values)
        return values

    @property
    def _medians(self) -> dict[str, np.ndarray]:
        """Every parameter, with the free ones at the medians of their priors."""
        return self._complete({name: self[name].quantile(0.5) for name in self.free}, ())

    def _stated(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The free parameters as their priors state them: alpha1 at the reference distance."""
        stated = dict(values)
        if scaled := self._at_reference:
            stated[scaled] = values[scaled] / self._to_unit_distance(values)
        return {name: np.asarray(stated[name]) for name in self.free}

    def _scores(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The free parameters as normal scores, in which each prior is a standard normal."""
        return {name: self[name].normal_score(x) for name, x in self._stated(values).items()}

    def _from_scores(self, scores: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter, from the normal scores `[draw, free parameter]`."""
        free = {name: self[name].at_score(z) for name, z in zip(self.free, scores.T, strict=True)}
        return self._complete(free, (len(scores),))

    def _log_densities(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """The log prior of each free parameter, in the paper's units."""
        found = {name: self[name].log_density(x) for name, x in self._stated(values).items()}
        if (scaled := self._at_reference) in found:
            found[scaled] = found[scaled] - np.log(self._to_unit_distance(values))
        return found

    def _to_unit_distance(self, values: Mapping[str, Any]) -> Any:
        """The factor from the hazard at the reference distance to alpha1."""
        return (self.reference_distance or 1.0) ** values.get("beta", 0.0)

    def to_frame(self) -> pd.DataFrame:
        """By `parameter`, its `prior` as text and its `meaning`."""
        meanings = self._meanings or {n: MEANINGS.get(n, "") for n in (*NAMES, *self._others)}
        texts = [
            "default" if p is None else str(p) if isinstance(p, Prior) else f"fixed at {p:g}"
            for p in (self[name] for name in meanings)
        ]
        index = pd.Index(list(meanings), name="parameter")
        table = pd.DataFrame({"prior": texts, "meaning": list(meanings.values())}, index)
        if self.reference_distance not in (None, 1.0):
            table.loc[self._at_reference, "prior"] += f" × {self.reference_distance:.4g}^beta"
        return table

    def __repr__(self) -> str:
        return f"Priors({', '.join(f'{name}={self[name]}' for name in self._names)})"

    def _repr_html_(self) -> str:
        return summary_html("Priors", self.to_frame())


def priors_by_model(models: Sequence[Any], priors: Priors) -> list[Priors]:
    """For each model the priors, less those of parameters that only the other models have."""
    known = [{name for name in priors._names if model._knows(name)} for model in models]
    foreign: list[dict[str, Any]] = [dict.fromkeys(set().union(*known) - own) for own in known]
    return [replace(priors, **names) for names in foreign]
