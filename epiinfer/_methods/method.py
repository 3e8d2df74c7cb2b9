"""What the inference methods have in common."""

from __future__ import annotations

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self, TypedDict

from epibase import InputError
from epibase._core import PathLike, Progress, Settings, check_range
from epiinfer._problem.problem import Problem, kind_of, require_capability

_MOST_STORED_CELLS = 2**28


class Work(TypedDict, total=False):
    """Where a method's tasks run, who is told, and where they are kept."""

    executor: Executor | None
    progress: Progress | None
    checkpoint: PathLike | None


class Method(Protocol):
    """All that `compare` and `calibrate` ask of a method. A `name` attribute labels it."""

    def fit(self, data: Any, *, seed: int = 0) -> Any:
        """Estimate the parameters.

        Args:
            data: The data as the model takes them: for an ILM, an `Outbreak`.
            seed: Should fix all that is random.

        Returns:
            A `Fit`, or the draws of every free parameter by name, as a mapping or a frame.
        """


@dataclass(frozen=True, eq=False)
class BuiltIn(Settings):
    """The settings that every built-in method begins with."""

    name: ClassVar[str]
    # The capability that it asks of a problem.
    _needs: ClassVar[str]
    # The settings that a budget scales, each with the least that it scales them to.
    _effort: ClassVar[Mapping[str, int]] = {}

    model: Any
    priors: Any = None

    def __post_init__(self) -> None:
        kind = kind_of(self.model)
        require_capability(self.name, self._needs, kind.never)
        object.__setattr__(
            self, "priors", kind.priors_for(self.model, self.priors, **self._options)
        )

    @property
    def _options(self) -> dict[str, Any]:
        """Settings that it hands on to the model."""
        return {}

    def with_budget(self, factor: float) -> Self:
        """This method with more or less effort.

        Args:
            factor: From 0.001 to 1,000. It multiplies the simulations, or else the steps of the
                sampler or optimiser, down to a floor.

        Returns:
            A copy with those settings scaled.
        """
        check_range("A budget", factor, 0.001, 1_000)
        scaled = {
            name: max(round(getattr(self, name) * factor), min(least, getattr(self, name)))
            for name, least in self._effort.items()
        }
        return replace(self, **scaled)

    def fit(
        self,
        data: Any,
        *,
        seed: int = 0,
        executor: Executor | None = None,
        progress: Progress | None = None,
        checkpoint: PathLike | None = None,
    ) -> Any:
        """Estimate the parameters.

        Args:
            data: What the model takes: for an `ILM` an `EpiData` or an `Outbreak`, for an
                `IndividualILM` the `Individuals`, and for a model of your own arrays by name.
            seed: The same seed gives the same result, wherever the work runs.
            executor: Where a method simulates and trains. Chains run in threads instead.
            progress: Called with a label, the work done and the work in all.
            checkpoint: A folder that keeps that work, so that an interrupted run resumes.

        Returns:
            The model's kind of `Fit`.
        """
        began = time.perf_counter()
        work = Work(executor=executor, progress=progress, checkpoint=checkpoint)
        fit = self._run(self._problem_of(data), seed, work)
        return replace(fit, seed=seed, seconds=time.perf_counter() - began)

    def _problem_of(self, data: Any) -> Problem:
        problem = kind_of(self.model).of(self.model, self.priors, data, **self._options)
        require_capability(self.name, self._needs, problem.lacking)
        return problem

    def _run(self, problem: Problem, seed: int, work: Work) -> Any:
        raise NotImplementedError


def check_storage(draws: int, problem: Problem) -> None:
    """Refuse so many draws that they would fill the memory."""
    if draws * problem.cells > _MOST_STORED_CELLS:
        raise InputError("The draws would take over 2 GiB for these data. Ask for fewer.")
