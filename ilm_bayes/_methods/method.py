"""What the inference methods have in common."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

from epibase import EpiData, InputError
from epibase._core import Settings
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

    model: ILM
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        if not isinstance(self.model, ILM) or not isinstance(self.priors, Priors):
            raise InputError(f"{type(self).__name__} takes an ILM and then, if you like, Priors.")

    def _prepare(self, data: EpiData | Outbreak) -> tuple[ILM, Priors, Outbreak]:
        return self.model._prepare(self.priors, data)


def check_storage(draws: int, outbreak: Outbreak) -> None:
    """Refuse so many draws of the latent path that they would fill the memory."""
    if draws * outbreak.counts.size > _MOST_STORED_CELLS:
        raise InputError("The draws would take over 2 GiB for these data. Ask for fewer.")
