"""R by region and date."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from epibase import QUANTILES
from epibase._core import Stored, check_choice, some_of, summary_html
from ilm_bayes._structure.structure import Structure

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

WHOLE = "all"
# R counts as informed once this share of the infections of its date could have been reported.
_LEAST_REPORTED = 0.75
# Contact matrices are made so many numbers at a time.
_BATCH_CELLS = 2**21


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Stored):
    """R by region and date of infection.

    Attributes:
        draws: On `(chain, draw, date, region)`. The first region, `all`, is the whole: the mean of
            the others by their infectious people. The coordinate `informed` is false where the
            reports say little: on the latest dates, and long before the first report.
        notes: What was assumed, and any reason for doubt.
    """

    draws: xr.DataArray
    notes: tuple[str, ...] = ()
    _problems: tuple[str, ...] = ()

    @classmethod
    def _of(
        cls,
        draws: np.ndarray,
        infectious: np.ndarray,
        dates: pd.Index,
        regions: Sequence[str],
        informed: np.ndarray,
    ) -> Reproduction:
        import xarray as xr

        informed, names = np.broadcast_to(informed, draws.shape[2:]), list(regions)
        if names != [WHOLE]:
            names = [f"{WHOLE} (region)" if name == WHOLE else name for name in names]
            draws = np.concatenate([of_the_whole(draws, infectious)[..., None], draws], axis=-1)
            informed, names = np.column_stack([informed.any(axis=1), informed]), [WHOLE, *names]
        axes = {
            "chain": np.arange(len(draws)),
            "draw": np.arange(draws.shape[1]),
            "date": dates,
            "region": names,
        }
        coords = axes | {"informed": (("date", "region"), informed)}
        return cls(xr.DataArray(draws, coords, tuple(axes), name="reproduction"))

    def to_frame(self) -> pd.DataFrame:
        """`region, date, quantile, value` at the hubs' 23 levels, as in `reproduction.csv`."""
        labels = self.draws.indexes
        return quantile_table(
            self.draws.to_numpy(), labels["date"], list(labels["region"])
        ).dropna()

    def summary(self) -> pd.DataFrame:
        """Each region's R on the last informed date, and the chance that it is below 1.

        Returns:
            By region: that `date`, the median `R`, `5%`, `95%` and `p_below_1`.
        """
        rows = {}
        for region in self.draws.indexes["region"]:
            own = self.draws.sel(region=region)
            last = own.isel(date=np.flatnonzero(own["informed"]).max(initial=0))
            values = last.to_numpy().astype(float)
            rows[region] = (
                pd.Timestamp(last["date"].item()),
                *np.quantile(values, [0.5, 0.05, 0.95]),
                (values < 1).mean(),
            )
        columns = ["date", "R", "5%", "95%", "p_below_1"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("region")

    def plot(self, *regions: str) -> Figure:
        """Draw R with its 50% and 90% intervals.

        Args:
            *regions: Those to draw; by default the whole and each region.

        Returns:
            A Matplotlib figure.
        """
        from ilm_bayes._results.plots import reproduction

        names = list(self.draws.indexes["region"])
        for region in regions:
            check_choice("region", region, names)
        return reproduction(self.draws, regions or (names[1:] if len(names) == 2 else names))

    def __repr__(self) -> str:
        return f"Reproduction({some_of(self.draws.indexes['region'], 3)})"

    def _repr_html_(self) -> str:
        return summary_html(repr(self), self.summary(), self.notes)


def by_region(
    structure: Structure, values: Mapping[str, np.ndarray], infections: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """R and the infectiousness that it weighs, each `[draw, step, region]`."""
    count, steps, regions = infections.shape
    reproduction, infectious = np.empty((2, *infections.shape), np.float32)
    batch = max(_BATCH_CELLS // (regions * max(regions, steps)), 1)
    for rows in (slice(first, first + batch) for first in range(0, count, batch)):
        p = structure.lift({name: x[rows] for name, x in values.items()}, batched=True)
        contact, new = structure.contact(p), infections[rows].astype(float)
        reproduction[rows] = structure.reproduction(p, contact, structure.level(p, contact), new)
        if (arriving := structure.arriving(p)) is not None:
            new = new + arriving
        # Step 0 has no infectious people yet, so its own infections stand in for them.
        pressure = np.concatenate([new[:, :1], structure.infectious(p, new)[:, :-1]], axis=1)
        infectious[rows] = pressure / structure.generation._total(p)
    return reproduction, infectious


def of_the_whole(reproduction: np.ndarray, infectious: np.ndarray) -> np.ndarray:
    """The mean over regions, by their infectious people; where there is nobody, the plain mean."""
    weights = infectious + np.float32(1e-9)
    return np.asarray(np.nansum(weights * reproduction, axis=-1) / np.nansum(weights, axis=-1))


def informed(
    structure: Structure, typical: Mapping[str, float], known: np.ndarray, complete: np.ndarray
) -> np.ndarray:
    """By step, whether the data can speak on R, given the steps with reports and how complete.

    They cannot on the latest steps, most of whose infections are still to be reported, nor on steps
    most of whose infections were due before the first report.
    """
    delay = np.ravel(structure.delay._probabilities(structure.lift(typical), structure.frame))
    by_lag, (first, last) = (
        np.cumsum(np.r_[0, delay]),
        (np.argmax(known), len(known) - 1 - np.argmax(known[::-1])),
    )

    def due_before(step: np.integer) -> np.ndarray:
        return by_lag[(step - np.arange(len(known))).clip(0, len(delay))]

    outstanding = np.convolve((1 - complete.clip(max=1))[::-1], delay)[: len(known)][::-1]
    return (due_before(last + 1) - outstanding >= _LEAST_REPORTED) & (
        due_before(first) <= _LEAST_REPORTED
    )


def quantile_table(draws: np.ndarray, dates: pd.Index, regions: list[str]) -> pd.DataFrame:
    """`region, date, quantile, value` from draws on `[chain, draw, date, region]`."""
    values = np.stack(
        [np.quantile(draws[..., k], QUANTILES, axis=(0, 1)).T for k in range(len(regions))]
    )
    index = pd.MultiIndex.from_product(
        [regions, dates, QUANTILES], names=["region", "date", "quantile"]
    )
    return pd.DataFrame({"value": values.ravel().astype(float)}, index).reset_index()


def problems_of(result: Reproduction) -> tuple[str, ...]:
    """The notes that are reasons for doubt."""
    return result._problems
