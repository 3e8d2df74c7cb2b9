"""Local and imported cases, apart or together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from epibase._data.data import EpiData


def without_origins(data: EpiData) -> EpiData:
    """The data as if they did not say which cases were imported."""
    return replace(data, _series={k: x for k, x in data._series.items() if k != "imported"})


def only_local(data: EpiData) -> EpiData | None:
    """The data whose `cases` leave out the imported ones; None if there are none."""
    if "imported" not in data.columns:
        return None
    local = data._reports("cases").copy()
    imported = data.daily("imported").reindex_like(local).fillna(0).clip(lower=0)
    if not imported.any(axis=None):
        return None
    after = np.arange(1, len(local) + 1)
    for region in local:
        so_far = np.r_[0, imported[region].cumsum()]
        within = so_far[after] - so_far[(after - data._periods("cases", region)).clip(min=0)]
        local[region] -= np.minimum(within.round(6), local[region].clip(lower=0))
    return replace(data, _series={**data._series, "cases": local})
