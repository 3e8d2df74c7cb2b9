"""Whether the model's step is short beside the generation interval."""

from __future__ import annotations

from epiinfer._seam import Check
from ilm_bayes._structure.part import Values
from ilm_bayes._structure.structure import Structure
from ilm_bayes._structure.timing import Interval

# The steps may move an R of 2 by this share.
_MOST_ERROR = 0.1


def step_check(structure: Structure, typical: Values) -> list[Check]:
    """A failed check if rounding the generation interval to whole steps changes R; else none."""
    interval, step, p = structure.generation, structure.frame.step, structure.lift(typical)
    if not isinstance(interval, Interval) or interval._error_of_steps(p, step) <= _MOST_ERROR:
        return []
    remedy = "Only the side of 1 on which it lies can be trusted."
    remedy += " Take daily steps (--set step=1)." if step > 1 else ""
    text = (
        f"A step of a {structure.frame.unit} is too long for this generation interval. Nobody "
        f"infects in their own step, so it became one with {structure.generation_in_days(p)}, and "
        f"R lies too far from 1. {remedy}"
    )
    return [Check("step", False, text)]
