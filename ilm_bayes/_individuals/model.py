"""The individual-level model of Deardon et al. (2010), for data on individuals."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epibase import InputError, read_contacts
from epibase._core import (
    MAX_SIMULATIONS,
    Settings,
    all_for_python,
    check_choice,
    check_range,
    some_of,
    suggest,
)
from ilm_bayes._individuals import population as _population
from ilm_bayes._individuals.data import TIMES, Individuals
from ilm_bayes._individuals.exposure import Exposure, expose
from ilm_bayes._individuals.hazards import Hazards
from ilm_bayes._individuals.patterns import Patterns
from ilm_bayes._individuals.reproduction import BasicReproduction
from ilm_bayes._model.outbreak import MAX_STEPS
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.contact import Exponential, Kernel, KernelPart, PowerLaw

_BY_NAME = {"power": PowerLaw, "exponential": Exponential}
_NETWORK = "network"
_MOST_CELLS = 2**28
# A group with over this share of everyone may be a code for having none.
_LARGE_GROUP = 0.4


@dataclass(frozen=True, eq=False)
class IndividualILM(Settings):
    """The individual-level model of an epidemic among known individuals.

    P(i is infected at t + 1) = 1 − exp(−susceptibility(i) × pressure(i, t) − sparks). The pressure
    is the sum, over those j who are infectious at t, of transmissibility(j) × kernel(i, j). The
    default kernel is `alpha` × distance to the power of −`beta`. Every method of the regional `ILM`
    but `Pmcmc` takes this model too.

    Attributes:
        population: The individuals. A simulation begins with their first cases, and draws its
            latent and infectious periods from theirs.
        kernel: Terms that add up, as a list or as text such as `"power+household"`. A term is
            `"power"`, `"exponential"` or a `parts.Kernel` of distance; a column whose equal values
            mark a group; or `"network"`. By default the power law, plus the network if there is
            one.
        network: A file or frame of `from, to` and perhaps `weight`.
        directed: Whether a contact in the network holds only from `from` to `to`.
        no_group: Values of a group's column that mean no group, as an empty one does.
        susceptibility: Columns in which its logarithm is linear.
        transmissibility: The same.
        sparks: Whether infections also come from outside.
        min_distance: Shorter distances are raised to this.

    Examples:
        >>> import pandas as pd
        >>> import epiweave as ew
        >>> plants = pd.DataFrame({"x": [0, 1, 2], "y": 0, "infected": [1, 2, None]})  # made up
        >>> model = ew.IndividualILM(ew.Individuals.read(plants))
        >>> model.simulate({"alpha": 0.5, "beta": 2}, count=100).shape
        (100, 3)

    References:
        Deardon R, Brooks SP, Grenfell BT, Keeling MJ, Tildesley MJ, Savill NJ, Shaw DJ, Woolhouse
        MEJ (2010). Inference for individual-level models of infectious diseases in large
        populations. *Statistica Sinica* 20, 239–261.
    """

    population: Individuals
    _: KW_ONLY
    kernel: Any = None
    network: Any = None
    directed: bool = False
    no_group: Sequence[str] = ()
    susceptibility: Sequence[str] = ()
    transmissibility: Sequence[str] = ()
    sparks: bool = False
    min_distance: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.population, Individuals):
            object.__setattr__(self, "population", Individuals.read(self.population))
        for name in ("no_group", "susceptibility", "transmissibility"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        check_range("min_distance", self.min_distance, 0)
        if self.network is not None:
            contacts = read_contacts(self.network)
            contacts.attrs.pop("places")
            object.__setattr__(self, "network", contacts)
        object.__setattr__(self, "kernel", self._terms())
        self._refuse_idle_settings()

    def _terms(self) -> tuple[Any, ...]:
        given, table = self.kernel, self.population.table
        if given is None:
            placed = self.network is None or "x" in table or "latitude" in table
            given = [
                term
                for term, wanted in (("power", placed), (_NETWORK, self.network is not None))
                if wanted
            ]
        if isinstance(given, str):
            given = [word.strip() for word in given.split("+")]
        terms = []
        for term in dict.fromkeys(given if isinstance(given, list | tuple) else [given]):
            if type(term) not in (PowerLaw, Exponential, Kernel):
                columns = [name for name in table if name not in (*TIMES, "x", "y")]
                check_choice("term of the kernel", term, [*_BY_NAME, _NETWORK, *columns])
            terms.append(_BY_NAME[term]() if term in _BY_NAME else term)
        if not terms or sum(isinstance(term, KernelPart) for term in terms) > 1:
            raise InputError(
                "The kernel needs a term, and takes at most one of distance. Pick one."
            )
        return tuple(terms)

    def _refuse_idle_settings(self) -> None:
        if (_NETWORK in self.kernel) != (self.network is not None) or (
            self.directed and self.network is None
        ):
            raise InputError(
                "A network needs both its file (--network) and the term network in the kernel, as "
                "in --kernel power+network."
            )
        labels = [_population.labels_of(self.population.table[name]) for name in self._groups]
        if idle := [x for x in self.no_group if not any((own == x).any() for own in labels)]:
            raise InputError(
                f"No group of the kernel is called {some_of(idle)}. Drop that --no-group."
            )

    @property
    def _groups(self) -> list[str]:
        return [term for term in self.kernel if isinstance(term, str) and term != _NETWORK]

    @property
    def notes(self) -> tuple[str, ...]:
        """What to keep in mind about its groups."""
        found = []
        for column in self._groups:
            labels = _population.labels_of(self.population.table[column])
            sizes = labels[~labels.isin(["", *self.no_group])].value_counts()
            if len(sizes) and sizes.iloc[0] > max(_LARGE_GROUP * len(labels), 20):
                found.append(
                    f"The {sizes.iloc[0]} with the {column} {sizes.index[0]!r} count as one group. "
                    f"If that value means none, say --no-group '{sizes.index[0]}'."
                )
        return all_for_python(found)

    @cached_property
    def _hazards(self) -> Hazards:
        table = self.population.table
        kernel = next((term for term in self.kernel if isinstance(term, KernelPart)), None)
        distances = _population.Distances(table, self.min_distance) if kernel else None
        if distances and distances.distinct[0] == 0 and isinstance(kernel, PowerLaw):
            i, j = np.argwhere(np.triu(distances.index == 0, 1))[0]
            raise InputError(
                f"Individuals {table.index[i]} and {table.index[j]} have the same coordinates, "
                "where the power law is infinite. Set a minimum distance (--min-distance "
                f"{distances.typical / 2:.2g}), or use --kernel exponential."
            )
        links = {
            f"alpha_{x}": _population.group_links(table, x, self.no_group) for x in self._groups
        }
        if self.network is not None:
            links[f"alpha_{_NETWORK}"] = _population.network_links(
                table.index, self.network, self.directed
            )
        return Hazards(
            len(table),
            kernel,
            distances,
            links,
            _population.design(table, self.susceptibility, "susceptibility"),
            _population.design(table, self.transmissibility, "transmissibility"),
            self.sparks,
        )

    @cached_property
    def _patterns(self) -> Patterns:
        return Patterns(self._hazards)

    @cached_property
    def _reproduction(self) -> BasicReproduction:
        return BasicReproduction(self._hazards, self.population)

    def __getstate__(self) -> dict[str, Any]:
        # Workers build the tables of pairs for themselves.
        return {name: value for name, value in vars(self).items() if name[0] != "_"}

    def _complete_priors(self, priors: Priors, steps: int) -> Priors:
        known, given = self._hazards.parameters, {}
        for name in priors._names:
            if name not in known:
                hint = "Allow them with --sparks." if name == "sparks" else suggest(name, known)
                raise InputError(
                    f"This model has no parameter {name!r}, so its prior would be ignored. {hint}"
                )
            given[name] = known[name].understand(name, priors[name])
        distances, distance = self._hazards.distances, priors.reference_distance
        if distance is None and distances and "beta" in known and "alpha" not in given:
            distance = distances.typical
        filled: dict[str, Any] = {name: x.prior for name, x in known.items()} | given
        return replace(
            Priors(**filled),
            reference_distance=distance or 1.0,
            _meanings={name: parameter.meaning for name, parameter in known.items()},
        )

    def _knows(self, name: str) -> bool:
        return name in self._hazards.parameters

    def _derive(self, draws: Mapping[str, np.ndarray], steps: int) -> dict[str, np.ndarray]:
        return {"R0": self._reproduction(draws)}

    def _observe_for(self, priors: Priors, data: Any) -> Individuals:
        data = data if isinstance(data, Individuals) else Individuals.read(data)
        ours, theirs = (x.table.drop(columns=list(TIMES)) for x in (self.population, data))
        if not ours.equals(theirs):
            raise InputError(
                "These individuals are not the model's. Make the model from the same table."
            )
        return data

    def _prepare(self, priors: Priors, data: Any) -> tuple[IndividualILM, Priors, Individuals]:
        data = self._observe_for(priors, data)
        priors = priors.scaled_to(self, data.steps)
        if not priors.free:
            raise InputError(
                "Every parameter is fixed, so there is nothing to fit. Free at least one."
            )
        if not self.sparks or priors["sparks"] == 0:
            self._check_sources(priors, data)
        return self, priors, data

    def _check_sources(self, priors: Priors, data: Individuals) -> None:
        infected, infectious, removed = data._times
        hazards = self._hazards
        links = [x for name, x in hazards.links.items() if priors[name] != 0]
        for i in np.argsort(infected, kind="stable")[: np.isfinite(infected).sum()]:
            if infected[i] <= data.start:
                continue
            sources = (infectious < infected[i]) & (infected[i] <= removed)
            if hazards.distances and priors["alpha"] != 0 and sources.any():
                continue
            if not any((x[[i]] @ sources).any() for x in links):
                nobody = "none of its contacts" if sources.any() else "nobody"
                raise InputError(
                    f"Individual {data.table.index[i]} is infected at "
                    f"{data._when(infected[i])}, but "
                    f"{nobody} is infectious in the step before, so it has no possible source. "
                    "Allow infection from outside (--sparks), or correct the times."
                )

    def _exposure(self, data: Individuals) -> Exposure:
        return expose(self._hazards, data)

    def numpyro_model(self, data: Any = None, priors: Priors | None = None) -> Callable[[], None]:
        """The exact likelihood and the priors as a NumPyro program, which is what `Nuts` samples.

        Args:
            data: An epidemic among the model's individuals; by default theirs.
            priors: By default `Priors()`.

        Returns:
            A model of no arguments. Each parameter is a site under its own name. The site
                `infected` has one term of the log likelihood for each individual; to draw new
                epidemics, use `simulate`.
        """
        from ilm_bayes._individuals.story import bind

        _, complete, data = self._prepare(
            priors or Priors(), data if data is not None else self.population
        )
        return bind(self._hazards, complete, self._exposure(data))

    def simulate(
        self,
        parameters: Mapping[str, Any] | pd.DataFrame,
        steps: int | None = None,
        *,
        count: int | None = None,
        seed: int = 0,
    ) -> np.ndarray:
        """Simulate the model exactly, from the population's first cases.

        Args:
            parameters: For each name one value, or one for each epidemic.
            steps: Steps to run, the start included. By default as many as the population has.
            count: How many epidemics; by default as many as there are values.
            seed: The same seed gives the same epidemics.

        Returns:
            The step of infection as `[epidemic, individual]`, infinite for never.
        """
        return self._simulate(parameters, self.population, steps, count, seed)[:, 0]

    def _simulate(
        self, parameters: Any, like: Individuals, steps: int | None, count: int | None, seed: int
    ) -> np.ndarray:
        from ilm_bayes._individuals.simulator import simulate

        known = self._hazards.parameters
        values = {name: x.neutral for name, x in known.items() if x.neutral is not None} | dict(
            parameters
        )
        for name, value in values.items():
            check_choice("parameter", name, known)
            known[name].check(name, value)
        if lacking := [name for name in known if name not in values]:
            raise InputError(f"The parameters lack {', '.join(lacking)}. Give a value for each.")
        count = max(np.size(x) for x in values.values()) if count is None else count
        check_range(
            "The number of epidemics",
            count,
            1,
            min(MAX_SIMULATIONS, _MOST_CELLS // (3 * self._hazards.size)),
            whole=True,
        )
        if odd := [name for name, x in values.items() if np.size(x) not in (1, count)]:
            raise InputError(f"Give {odd[0]} one value, or one for each of the {count} epidemics.")
        check_range(
            "steps", steps := like.steps if steps is None else steps, 1, MAX_STEPS + 1, whole=True
        )
        arrays = {
            name: np.broadcast_to(np.ravel(x), count).astype(float) for name, x in values.items()
        }
        return simulate(self._hazards, like, like.start + steps - 1, arrays, seed)

    def outbreak(
        self, parameters: Mapping[str, Any], steps: int | None = None, *, seed: int = 0
    ) -> Individuals:
        """Simulate one epidemic, ready for any method's `fit`.

        Args:
            parameters: One value for each name.
            steps: Steps to run, the start included. By default as many as the population has.
            seed: The same seed gives the same result.

        Returns:
            The model's individuals, with simulated times of infection and removal.
        """
        like = self.population
        times = self._simulate(parameters, like, steps, 1, seed)[0]
        return replace(
            like,
            table=like.table.assign(**dict(zip(TIMES, times, strict=True))),
            end=like.start + (steps or like.steps) - 1,
            notes=("These data are simulated.",),
            sources={},
        )
