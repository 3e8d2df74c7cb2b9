"""The model's parameters: their names, meanings, limits and defaults."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from epibase._errors import InputError, check_choice

PAPER = ("alpha0", "alpha1", "beta", "gamma", "t_stop", "p_delay", "p_report")

EXTENSIONS = {
    "residual": 0.0,
    "initial_infected": 1.0,
    "delay_spread": 0.0,
    "report_spread": 0.0,
    "report_floor": 0.0,
    "dispersion": 0.0,
    "dispersion_spread": 0.0,
}
"""What this project adds, each with the value that gives the paper's model."""

NAMES = (*PAPER, *EXTENSIONS)

REGIONAL = {
    "p_delay": "delay_spread",
    "p_report": "report_spread",
    "dispersion": "dispersion_spread",
}
"""Parameters that may differ between regions, each with the parameter that scatters it."""

TRANSMISSION = ("alpha0", "alpha1", "beta", "gamma", "t_stop", "residual", "initial_infected")
SHARED = (*TRANSMISSION, *REGIONAL.values(), "report_floor")
"""Parameters with one value an epidemic, in the order of the compiled kernel's columns."""

PROBABILITIES = ("p_delay", "p_report", "residual", "report_floor")

MEANINGS = {
    "alpha0": "hazard per infectious person, within a region",
    "alpha1": "the same between regions, at distance 1",
    "beta": "power by which contact falls with distance",
    "gamma": "infectious period, in steps",
    "t_stop": "steps from the start until transmission stops",
    "p_delay": "chance a step that a waiting case is reported",
    "p_report": "share of infections ever reported",
    "residual": "share of transmission left after t_stop",
    "initial_infected": "infections at the start",
    "delay_spread": "regional scatter of logit p_delay",
    "report_spread": "regional scatter of logit p_report",
    "report_floor": "least p_report to which a region is scattered",
    "dispersion": "extra noise of a count, in units of its square root",
    "dispersion_spread": "regional scatter of log dispersion",
    "R0": "basic reproduction number",
    "growth_rate": "early growth of log cases a step",
}


def check_values(name: str, values: Any) -> None:
    """Refuse an unknown parameter, or values outside its limits."""
    check_choice("parameter", name, NAMES)
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is {values!r}; give numbers.") from error
    highest = 1.0 if name in PROBABILITIES else math.inf if name == "t_stop" else 1e300
    valid = (numbers > 0 if name == "gamma" else numbers >= 0) & (numbers <= highest)
    if not valid.all():
        rule = "from 0 to 1" if highest == 1 else "above 0" if name == "gamma" else "of 0 or more"
        raise InputError(f"{name} is {numbers[~valid].flat[0]:g}; give a number {rule}.")


def as_arrays(
    given: Mapping[str, Any], regions: tuple[str, ...], count: int | None
) -> dict[str, np.ndarray]:
    """Every parameter as an array: (count,), or (count, regions) for the regional ones."""
    values = {"t_stop": math.inf, "p_delay": 1.0, "p_report": 1.0, **EXTENSIONS, **dict(given)}
    arrays = {}
    for name, value in values.items():
        if name in REGIONAL and isinstance(value, Mapping):
            if lacking := [region for region in regions if region not in value]:
                raise InputError(f"{name} has no value for {lacking[0]}. Give one for each region.")
            value = [[value[region] for region in regions]]
        check_values(name, value)
        array = np.atleast_1d(np.asarray(value, dtype=float))
        arrays[name] = array[:, None] if name in REGIONAL and array.ndim == 1 else array
    if lacking := [name for name in NAMES if name not in arrays]:
        raise InputError(f"The parameters lack {', '.join(lacking)}. Give a value for each.")
    count = max(len(array) for array in arrays.values()) if count is None else count
    for name, array in arrays.items():
        shape = (count, len(regions)) if name in REGIONAL else (count,)
        try:
            arrays[name] = np.broadcast_to(array, shape)
        except ValueError as error:
            raise InputError(
                f"{name} has shape {np.shape(values[name])}. Give one value, or one for each of "
                f"the {count} epidemics."
            ) from error
    return arrays
