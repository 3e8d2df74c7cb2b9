"""Outbreaks of one model and size share their geometry, and so their compiled code."""

from __future__ import annotations

import threading
from collections import OrderedDict
from dataclasses import replace
from typing import Any

from epibase import InputError
from epibase._core import fingerprint
from ilm_bayes._model.layout import Layout
from ilm_bayes._model.model import ILM
from ilm_bayes._model.priors import Priors
from ilm_bayes._model.story import Story
from ilm_bayes._problems.gradient.reparameterisation import Reparameterisation

_MOST_KEPT = 16
_KEPT: OrderedDict[Any, Reparameterisation] = OrderedDict()
_LOCK = threading.Lock()


def geometry_of(model: ILM, priors: Priors, layout: Layout, steps: int) -> Reparameterisation:
    """That of an earlier problem like this one, or else a new one."""
    structure = model._structure(steps)
    new = Reparameterisation(Story.of(structure, priors, layout))
    parts = (model.transmission, *model.reporting)
    dated = any(getattr(part, "dates", None) or getattr(part, "date", None) for part in parts)
    calendar = structure.frame.start if dated else structure.frame.start.weekday()
    try:
        undated = replace(model, start=None, origin=None, _shares=None)
        key = (fingerprint([undated, priors, calendar]), layout, steps)
    except InputError:
        return new
    with _LOCK:
        _KEPT[key] = _KEPT.pop(key, new)
        if len(_KEPT) > _MOST_KEPT:
            _KEPT.popitem(last=False)
        return _KEPT[key]
