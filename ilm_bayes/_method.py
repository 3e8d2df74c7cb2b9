"""What the inference methods have in common."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

from epibase._data import EpiData
from epibase._errors import InputError
from epibase._fitting import Settings
from ilm_bayes._model import ILM
from ilm_bayes._outbreak import Outbreak
from ilm_bayes._priors import Priors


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
        return prepare(self.model, self.priors, data)


def prepare(model: ILM, priors: Priors, data: EpiData | Outbreak) -> tuple[ILM, Priors, Outbreak]:
    """The model with its origin settled, complete priors, and the data on the model's grid."""
    outbreak = model.observe(data)
    # Cleaning is over, and a user's own step could not be stored with the result.
    model = replace(model, origin=outbreak.origin, start=outbreak.start, cleaning=())
    priors = priors.scaled_to(model, outbreak.steps)
    if not priors.free:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Free at least one.")
    return model, priors, outbreak
