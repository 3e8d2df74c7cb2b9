"""What the inference methods have in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

from epibase import EpiData, InputError
from epibase._core import Settings, check_range
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors

_MOST_STORED_CELLS = 2**28


class Method(Protocol):
    """All that `compare` and `calibrate` ask of a method. A `name` attribute labels it."""

    def fit(self, data: Outbreak, *, seed: int = 0) -> Any:
        """Return an `ILMFit`, or draws by parameter name as a mapping or a frame."""


@dataclass(frozen=True, eq=False)
class BuiltIn(Settings):
    """The settings that every built-in method begins with."""

    name: ClassVar[str]
    # The settings that a budget scales, each with the least that it scales them to.
    _effort: ClassVar[Mapping[str, int]] = {}

    model: ILM
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        if not isinstance(self.model, ILM) or not isinstance(self.priors, Priors):
            raise InputError(f"{type(self).__name__} takes an ILM and then, if you like, Priors.")

    def with_budget(self, factor: float) -> Self:
        """This method with `factor` times its effort: its simulations, or else its steps."""
        check_range("A budget", factor, 0.001, 1_000)
        scaled = {
            name: max(round(getattr(self, name) * factor), min(least, getattr(self, name)))
            for name, least in self._effort.items()
        }
        return replace(self, **scaled)

    def _prepare(self, data: EpiData | Outbreak) -> tuple[ILM, Priors, Outbreak]:
        return self.model._prepare(self.priors, data)


def check_storage(draws: int, outbreak: Outbreak) -> None:
    """Refuse so many draws of the latent path that they would fill the memory."""
    if draws * outbreak.counts.size > _MOST_STORED_CELLS:
        raise InputError("The draws would take over 2 GiB for these data. Ask for fewer.")
