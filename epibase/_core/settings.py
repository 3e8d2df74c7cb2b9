"""The base of models and methods."""

from __future__ import annotations

from dataclasses import fields

import pandas as pd

from epibase._core.display import summary_html
from epibase._core.store import Stored


class Settings(Stored):
    """A model: a frozen dataclass of settings, which a notebook shows as a table."""

    def _repr_html_(self) -> str:
        shown = {f.name: repr(getattr(self, f.name))[:160] for f in fields(self) if f.repr}  # type: ignore[arg-type]
        table = pd.DataFrame({"setting": list(shown), "value": list(shown.values())})
        return summary_html(type(self).__name__, table)
