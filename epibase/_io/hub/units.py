"""Refusing a forecast whose unit is not its target's."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from epibase._core.errors import InputError
from epibase._data.kinds import COUNT, plural
from epibase._forecast.forecast import Forecast
from epibase._io.hub.clone import Hub
from epibase._io.read.meaning.kinds import named_kind


def check_hub_unit(kind: str, observed: ArrayLike, target: str, hub: Hub | None) -> None:
    """Refuse data of this kind and with these weekly values, if the target is something else."""
    wanted, values = _kind_of(target, hub), np.asarray(observed, float)
    values = values[values > 0]
    if wanted is not None and wanted != kind:
        raise _refusal(
            target, wanted, plural(kind), f" If they are {plural(wanted)}, say --kind {wanted}."
        )
    # A hub's folder has its data read as what the target is, whatever they are.
    if wanted == "share" and (values > 1).any():
        raise _refusal(target, wanted, f"values up to {values.max():g}")
    if wanted == COUNT and len(values) and values.max() < 1:
        raise _refusal(target, wanted, "fractions below 1")


def check_forecast_unit(forecast: Forecast, target: str, hub: Hub | None) -> None:
    """The same for a forecast. One that is made by hand counts by default, so its values tell."""
    if forecast.observed is not None:
        check_hub_unit(forecast.kind, forecast.observed["value"], target, hub)
    elif forecast.kind != COUNT:
        check_hub_unit(forecast.kind, (), target, hub)
    if _kind_of(target, hub) == "share" and (largest := forecast.table["value"].max()) > 1:
        raise _refusal(target, "share", f"values up to {largest:g}")


def _kind_of(target: str, hub: Hub | None) -> str | None:
    return (hub.kind if hub else None) or named_kind(target)


def _refusal(target: str, wanted: str, held: str, more: str = "") -> InputError:
    unit = "proportions from 0 to 1" if wanted == "share" else plural(wanted)
    return InputError(
        f"The target {target!r} takes {unit}, but the forecast is of {held}. Forecast data in "
        f"the target's unit, or name the target that these data are.{more}"
    )
