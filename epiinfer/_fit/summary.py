"""The table of a fit's estimates."""

from __future__ import annotations

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from epibase._core import import_arviz


def on_scale(values: np.ndarray, logarithmic: bool) -> np.ndarray:
    """The logarithm of a parameter that spans orders of magnitude; others as they are."""
    return np.log(np.maximum(values, 1e-300)) if logarithmic else values


def summarise(
    estimate: pd.Series,
    draws: Mapping[str, np.ndarray],
    prior_draws: Mapping[str, np.ndarray],
    logarithmic: Collection[str],
    *,
    has_chains: bool,
) -> pd.DataFrame:
    """The table behind `Fit.summary`."""
    table = pd.DataFrame({"estimate": estimate}).rename_axis("parameter")
    varying = [name for name in table.index if len(np.unique(prior_draws[name])) > 1]
    for name in table.index:
        values = draws[name]
        table.loc[name, ["5%", "95%"]] = np.quantile(values, [0.05, 0.95], method="nearest")
        if name in varying:
            after, before = (
                np.ptp(np.quantile(on_scale(x, name in logarithmic), [0.05, 0.95]))
                for x in (values, prior_draws[name])
            )
            table.loc[name, "width_vs_prior"] = after / before if before > 0 else np.nan
    if has_chains:
        import xarray as xr

        arviz = import_arviz()
        chains = xr.Dataset({name: (("chain", "draw"), draws[name]) for name in varying})
        measures = {"r_hat": arviz.rhat, "ess_bulk": arviz.ess}
        for column, measure in measures.items():
            enough = chains.sizes["draw"] >= 4 and (chains.sizes["chain"] > 1 or column != "r_hat")
            with np.errstate(all="ignore"):
                found = measure(chains) if enough else dict.fromkeys(varying, np.nan)
            table[column] = pd.Series({name: float(found[name]) for name in varying})
    return table
