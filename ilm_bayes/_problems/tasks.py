"""Named simulated problems on which methods are measured."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epibase import InputError
from epibase._core import check_choice, child_seed
from ilm_bayes._model.model import ILM
from ilm_bayes._model.outbreak import Outbreak
from ilm_bayes._model.priors import Priors
from ilm_bayes._structure.regions import Regions

LEAST_CASES = 20
_TRIES_AN_OUTBREAK = 50


@dataclass(frozen=True, eq=False)
class Task:
    """A model and its priors, from which outbreaks with a known truth are simulated.

    Attributes:
        description: What it asks of a method.
        model: The model.
        priors: Its priors, with the defaults filled in.
        steps: The length of an outbreak.
        reference: The method whose posterior the others are measured by: the exact `pmcmc` where
            it is affordable, and else `nuts`.
    """

    description: str
    model: ILM
    priors: Priors
    steps: int
    reference: str

    def outbreak(self, number: int = 0, *, seed: int = 0) -> tuple[dict[str, float], Outbreak]:
        """One of the outbreaks that `calibrate` simulates for this task.

        Args:
            number: Which one, from 0.
            seed: The seed of the study.

        Returns:
            The true parameters by name, and the outbreak, which has at least 20 cases.
        """
        return draw_outbreak(self.model, self.priors, self.steps, LEAST_CASES, seed, number)


def draw_outbreak(
    model: ILM, priors: Priors, steps: int, least_cases: int, seed: int, number: int
) -> tuple[dict[str, float], Outbreak]:
    """Parameters from complete priors, and an outbreak of theirs that is large enough."""
    truths = priors.sample(_TRIES_AN_OUTBREAK, seed=child_seed(seed, "truth", number))
    for i, row in truths.iterrows():
        truth = {str(name): float(value) for name, value in row.items()}
        outbreak = model.outbreak(truth, steps, seed=child_seed(seed, "outbreak", number, i))
        if outbreak.counts.sum() >= least_cases:
            return truth, outbreak
    raise InputError(
        f"None of {_TRIES_AN_OUTBREAK} outbreaks from these priors reached {least_cases} cases. "
        "Raise the prior of alpha0, add steps, or lower least_cases."
    )


def _along_a_road(populations: list[int], kilometres: list[float]) -> Regions:
    places = np.array(kilometres)
    return Regions(
        tuple("ABC"[: len(places)]), np.array(populations), np.abs(places[:, None] - places)
    )


def _towns() -> Regions:
    return _along_a_road([50_000, 20_000, 30_000], [0, 10, -30])


def _easy() -> Task:
    model = ILM(_along_a_road([3_000, 2_000], [0, 10]))
    priors = Priors.paper(
        alpha0=f"LogNormal({math.log(0.38 / 3_000)}, 0.15)",
        alpha1=f"LogNormal({math.log(0.06 / 3_000)}, 0.5)",
        reference_distance=10.0,
        beta=1.0,
        gamma=5,
        t_stop="Uniform(10, 18)",
        p_delay="Beta(4, 8)",
        p_report="Beta(5, 5)",
        initial_infected=5,
    )
    text = "The paper's model in two villages: five parameters, and about a hundred cases."
    return Task(text, model, priors.scaled_to(model, 30), 30, "pmcmc")


def _medium() -> Task:
    model = ILM(_towns())
    priors = Priors.paper(
        alpha0=f"LogNormal({math.log(0.33 / 50_000)}, 0.25)",
        alpha1=f"LogNormal({math.log(0.04 / 50_000)}, 0.7)",
        reference_distance=20.0,
        beta="LogNormal(0.3, 0.35)",
        gamma="LogNormal(1.7, 0.25)",
        t_stop="Uniform(14, 28)",
        p_delay="Beta(4, 8)",
        p_report="Beta(5, 5)",
        initial_infected=5,
    )
    text = "The paper's model in three towns, with all its seven parameters."
    return Task(text, model, priors.scaled_to(model, 40), 40, "nuts")


def _hard() -> Task:
    model = ILM(_towns())
    text = "The default priors in three towns: wide, with noise and regional reporting."
    return Task(text, model, Priors().scaled_to(model, 45), 45, "nuts")


def _walk() -> Task:
    model = ILM(_towns(), transmission="walk")
    text = "The default priors in three towns whose R follows a random walk."
    return Task(text, model, Priors().scaled_to(model, 50), 50, "nuts")


TASKS: dict[str, Callable[[], Task]] = {
    "easy": _easy,
    "medium": _medium,
    "hard": _hard,
    "walk": _walk,
}


def task(name: str) -> Task:
    """A named simulated problem.

    Args:
        name: `easy`, `medium`, `hard` or `walk`.

    Returns:
        Its model, priors and length, for `calibrate`.

    Examples:
        >>> from ilm_bayes import task
        >>> truth, outbreak = task("easy").outbreak()  # simulated
        >>> outbreak.regions
        ('A', 'B')
    """
    check_choice("task", name, TASKS)
    return TASKS[name]()
