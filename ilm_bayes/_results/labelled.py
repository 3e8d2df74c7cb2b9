"""A fit as the labelled groups that ArviZ reads. This module imports xarray."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr

from ilm_bayes._model.outbreak import Outbreak, as_reported


def _group(arrays: Mapping[str, np.ndarray], regions: tuple[str, ...]) -> xr.Dataset:
    group = xr.Dataset({n: (("chain", "draw", "region")[: x.ndim], x) for n, x in arrays.items()})
    labels = {d: list(regions) if d == "region" else np.arange(n) for d, n in group.sizes.items()}
    return group.assign_coords(labels)


def as_tree(
    method: str,
    outbreak: Outbreak,
    population: np.ndarray,
    posterior: Mapping[str, np.ndarray],
    prior: Mapping[str, np.ndarray],
    predicted: xr.DataArray,
    log_likelihood: np.ndarray | None,
    sample_stats: Mapping[str, np.ndarray],
    reproduction: xr.DataArray,
) -> xr.DataTree:
    """Posterior, prior, predictive and observed data; for nuts, likelihood and statistics too."""
    regions = outbreak.regions
    # A report that totals several steps is compared with the simulated total.
    totals = as_reported(outbreak, predicted.to_numpy())
    predicted = predicted.copy(data=np.where(outbreak.spans > 1, totals, predicted))
    axes = {"date": outbreak.dates, "region": list(regions)}
    groups = {
        "posterior": _group(posterior, regions),
        "prior": _group(prior, regions),
        "posterior_predictive": predicted.to_dataset(),
        "observed_data": xr.Dataset({"cases": (tuple(axes), outbreak.counts)}, axes),
        "constant_data": xr.Dataset(
            {
                "population": ("region", population),
                "steps_in_report": (tuple(axes), outbreak.spans),
            },
            axes,
        ),
    }
    plain = reproduction.drop_vars("informed")
    groups["posterior"]["reproduction"] = plain[..., -len(regions) :].assign_coords(
        region=list(regions)
    )
    groups["posterior"]["reproduction_all"] = plain.isel(region=0, drop=True)
    groups["constant_data"]["reproduction_informed"] = (
        "date",
        reproduction["informed"].to_numpy()[:, 0],
    )
    if log_likelihood is not None:
        groups["log_likelihood"] = predicted.copy(data=log_likelihood).to_dataset()
    if sample_stats:
        groups["sample_stats"] = _group(sample_stats, regions)
    groups["posterior"].attrs = {
        "inference_library": "epiweave",
        "method": method,
        "days_in_step": outbreak.step,
    }
    return xr.DataTree.from_dict(groups)
