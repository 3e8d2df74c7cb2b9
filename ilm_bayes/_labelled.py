"""A fit as the labelled groups that ArviZ reads. This module imports xarray."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from ilm_bayes._fit import ILMFit


def _group(arrays: Mapping[str, np.ndarray], regions: tuple[str, ...]) -> xr.Dataset:
    group = xr.Dataset({n: (("chain", "draw", "region")[: x.ndim], x) for n, x in arrays.items()})
    labels = {d: list(regions) if d == "region" else np.arange(n) for d, n in group.sizes.items()}
    return group.assign_coords(labels)


def as_tree(fit: ILMFit) -> xr.DataTree:
    """Posterior, prior, predictive and observed data; for nuts, likelihood and statistics too."""
    outbreak, regions, predicted = fit.outbreak, fit.outbreak.regions, fit.predict()
    posterior = {name: fit._derived[name] for name in fit._shown}
    posterior |= {f"{name}_region": values for name, values in fit.regional.items()}
    # A report that totals several steps is compared with the simulated total.
    totals = outbreak._totals(predicted.to_numpy())
    predicted = predicted.copy(data=np.where(outbreak.spans > 1, totals, predicted))
    axes = {"date": outbreak.dates, "region": list(regions)}
    groups = {
        "posterior": _group(posterior, regions),
        "prior": _group({name: fit._prior_draws[name] for name in fit._shown}, regions),
        "posterior_predictive": predicted.to_dataset(),
        "observed_data": xr.Dataset({"cases": (tuple(axes), outbreak.counts)}, axes),
        "constant_data": xr.Dataset(
            {
                "population": ("region", fit.model.regions.population),
                "steps_in_report": (tuple(axes), outbreak.spans),
            },
            axes,
        ),
    }
    if fit.log_likelihood is not None:
        groups["log_likelihood"] = predicted.copy(data=fit.log_likelihood).to_dataset()
    if fit.sample_stats:
        groups["sample_stats"] = _group(fit.sample_stats, regions)
    groups["posterior"].attrs = {
        "inference_library": "epiweave",
        "method": fit.method,
        "days_in_step": outbreak.step,
    }
    return xr.DataTree.from_dict(groups)
