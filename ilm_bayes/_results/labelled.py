"""A fit as the labelled groups that ArviZ reads. This module imports xarray.

ArviZ takes every cell of a variable for an observation, so it gets `reports`, with an entry for
each report. `cases` has the same numbers by date and region, for people.
"""

from __future__ import annotations

import numpy as np
import xarray as xr

from epiinfer._seam import without_ties
from ilm_bayes._model.outbreak import Outbreak, as_reported
from ilm_bayes._simulator.job import covered

_DRAWS = ("chain", "draw")
_GRID = ("date", "region")


def _by_report(outbreak: Outbreak, grid: np.ndarray) -> xr.Dataset:
    """The cells of `[…, step, region]` at which there is a report."""
    t, k = np.nonzero(outbreak.spans)
    draws = dict(zip(_DRAWS, map(np.arange, grid.shape[:-2]), strict=False))
    labels = {
        "report": np.arange(len(t)),
        "report_date": ("report", outbreak.dates[t]),
        "report_region": ("report", np.array(outbreak.regions)[k]),
    }
    return xr.Dataset({"reports": ((*draws, "report"), grid[..., t, k])}, draws | labels)


def _with_grid(group: xr.Dataset, outbreak: Outbreak, grid: np.ndarray, seen: bool) -> xr.Dataset:
    """Add `cases`: unless it is to be `seen` by ArviZ, as a coordinate, which ArviZ passes over."""
    axes = {"date": outbreak.dates, "region": list(outbreak.regions)}
    cases = {"cases": ((*_DRAWS, *_GRID)[-grid.ndim :], grid)}
    group = group.assign_coords(axes)
    return group.assign(cases) if seen else group.assign_coords(cases)


def data_groups(
    outbreak: Outbreak,
    population: np.ndarray,
    predicted: np.ndarray,
    from_prior: np.ndarray,
    log_likelihood: np.ndarray | None,
) -> dict[str, xr.Dataset]:
    """The groups of the data, given simulated cases `[chain, draw, step, region]`."""
    counts, complete = np.nan_to_num(outbreak.counts).astype(int), bool(outbreak.spans.all())
    totals = as_reported(outbreak, predicted)
    # A report of several steps stands on the last, so the others hold none of it.
    grid = np.where(covered(outbreak.spans), totals, predicted)
    groups = {
        "observed_data": _with_grid(
            _by_report(outbreak, counts),
            outbreak,
            counts if complete else outbreak.counts,
            complete,
        ),
        "posterior_predictive": _with_grid(_by_report(outbreak, totals), outbreak, grid, True),
        "prior_predictive": _by_report(outbreak, as_reported(outbreak, from_prior)),
        "constant_data": xr.Dataset(
            {"population": ("region", population), "steps_in_report": (_GRID, outbreak.spans)},
            {"date": outbreak.dates, "region": list(outbreak.regions)},
        ),
    }
    if log_likelihood is not None:
        terms = without_ties(log_likelihood)
        groups["log_likelihood"] = _with_grid(_by_report(outbreak, terms), outbreak, terms, False)
        groups["log_likelihood"].attrs["note"] = (
            "Conditional on the latent path of infections, which is fitted to all reports. LOO "
            "from it checks the observation model, but cannot tell structures of transmission "
            "apart: use compare with holdout."
        )
    return groups


def add_reproduction(groups: dict[str, xr.Dataset], reproduction: xr.DataArray) -> None:
    """Put R by date into the posterior, and the dates that the data inform among the constants."""
    plain, regions = reproduction.drop_vars("informed"), groups["constant_data"].indexes["region"]
    own = plain[..., -len(regions) :].assign_coords(region=regions)
    groups["posterior"]["reproduction"] = own
    groups["posterior"]["reproduction_all"] = plain.isel(region=0, drop=True)
    informed = reproduction["informed"].to_numpy()[:, 0]
    groups["constant_data"]["reproduction_informed"] = ("date", informed)
