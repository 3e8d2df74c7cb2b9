"""Where the epidemic runs: populations, and the distances between them."""

from __future__ import annotations

import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import epibase
from epibase import InputError
from epibase._core import Stored, check_choice, check_range, some_of, summary_html

if TYPE_CHECKING:
    from collections.abc import Iterable

MAX_ILM_REGIONS = 5_000
NO_PLACE = (
    "The regions have no coordinates. Add `latitude` and `longitude`, or `x` and `y`, or give a "
    "distance matrix (distances, --distances), or give the ILM this table with flows (flows, "
    "--flows)."
)
EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Stored):
    """The regions of an ILM. Make them with `Regions.read`, or from arrays.

    Attributes:
        names: The regions' names.
        population: People in each.
        distances: `distances[k, j]` weighs infection of region k by region j; NaN if unknown.
    """

    names: tuple[str, ...]
    population: np.ndarray
    distances: np.ndarray

    def __post_init__(self) -> None:
        names = tuple(str(name) for name in self.names)
        population, distances = np.array(self.population, float), np.array(self.distances, float)
        check_range("The number of regions", len(names), 1, MAX_ILM_REGIONS)
        if len(set(names)) < len(names):
            raise InputError(f"A region's name is repeated in {some_of(names)}. Rename one.")
        if population.shape != (len(names),) or distances.shape != (len(names),) * 2:
            raise InputError(
                f"{len(names)} regions need as many populations and a square distance matrix, "
                f"not shapes {population.shape} and {distances.shape}."
            )
        for name, size in zip(names, population, strict=True):
            check_range(f"The population of {name}", float(size), 1, 2**31 - 1)
        np.fill_diagonal(distances, 0.0)
        for k, j in np.argwhere(np.isinf(distances) | (distances < 0))[:1]:
            raise InputError(
                f"The distance between {names[k]} and {names[j]} is {distances[k, j]:g}. Give a "
                "finite one of 0 or more."
            )
        object.__setattr__(self, "names", names)
        object.__setattr__(self, "population", population.round().astype(np.int64))
        object.__setattr__(self, "distances", distances)

    @classmethod
    def read(
        cls,
        source: str | os.PathLike[str] | pd.DataFrame,
        *,
        distances: str | os.PathLike[str] | pd.DataFrame | None = None,
        density_adjusted: bool = False,
        min_distance: float = 0.0,
        **reading: Any,
    ) -> Regions:
        """Read a table of `region`, `population`, and `latitude, longitude` or `x, y`.

        Args:
            source: A file or a frame. Latitudes and longitudes give great-circle kilometres.
            distances: A square labelled table, such as road distances, used instead.
            density_adjusted: Scale each population by its density relative to the most populous
                region, as Table 4 of the paper does. Needs `density_ratio` or `urban_area_km2`.
            min_distance: Shorter distances are raised to this.
            reading: Keywords of `epiweave.read`, such as `decimal`.

        Returns:
            The regions, in the table's order.
        """
        table = epibase.read_regions(source, **reading)
        given = None if distances is None else epibase.read_distances(distances, **reading)
        # An entry of `columns` is idle only if neither table has a use for it.
        told = [frame.attrs["warnings"] for frame in (table, given) if frame is not None]
        for warning in told[0]:
            if "changed nothing" in warning and any(
                x.startswith(warning.partition(":")[0]) for x in told[-1]
            ):
                warnings.warn(warning, stacklevel=2)
        return regions_from_tables(table, given, density_adjusted, min_distance)

    def select(self, names: Iterable[str]) -> Regions:
        """Keep some of the regions.

        Args:
            names: Those to keep.

        Returns:
            These regions, in the given order.
        """
        chosen = tuple(names)
        rows = [self.index(name) for name in chosen]
        distances = self.distances[np.ix_(rows, rows)]
        return replace(self, names=chosen, population=self.population[rows], distances=distances)

    def index(self, name: str) -> int:
        """Find a region.

        Args:
            name: Its exact name.

        Returns:
            Its position in `names`, from 0.
        """
        check_choice("region", name, self.names)
        return self.names.index(name)

    def to_frame(self) -> pd.DataFrame:
        """By region, its `population` and then a column of distances for each region."""
        table = pd.DataFrame(self.distances, pd.Index(self.names, name="region"), list(self.names))
        table.insert(0, "population", self.population, allow_duplicates=True)
        return table

    @cached_property
    def _log_distances(self) -> np.ndarray:
        return np.log(self.distances + np.eye(len(self)))

    @cached_property
    def _typical_distance(self) -> float:
        apart = self.distances[self.distances > 0]
        return float(np.median(apart)) if len(apart) else 1.0

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"Regions({some_of(self.names, 3)}; {self.population.sum():,} people)"

    def _repr_html_(self) -> str:
        return summary_html(repr(self), self.to_frame().iloc[:, :7])


def regions_from_tables(
    table: pd.DataFrame,
    given: pd.DataFrame | None = None,
    density_adjusted: bool = False,
    min_distance: float = 0.0,
    need_places: bool = True,
) -> Regions:
    """The regions of tables that `read_regions` and `read_distances` gave."""
    check_range("min_distance", min_distance, 0)
    check_range("The number of regions", len(table), 1, MAX_ILM_REGIONS)
    if given is None:
        matrix = _distances_between(table)
        if need_places and np.isnan(matrix).any():
            raise InputError(NO_PLACE)
    else:
        if lacking := [name for name in table.index if name not in given.index]:
            raise InputError(f"The distances lack {some_of(lacking)}. Add a row and a column.")
        matrix = given.loc[table.index, table.index].to_numpy(float)
    population = table["population"] * (_density_ratio(table) if density_adjusted else 1)
    return Regions(tuple(table.index), population.to_numpy(), np.maximum(matrix, min_distance))


def _distances_between(table: pd.DataFrame) -> np.ndarray:
    if {"latitude", "longitude"} <= set(table.columns):
        north, east = np.radians(table[["latitude", "longitude"]].to_numpy(float)).T
        haversine = (
            np.sin((north[:, None] - north) / 2) ** 2
            + np.cos(north[:, None]) * np.cos(north) * np.sin((east[:, None] - east) / 2) ** 2
        )
        return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(haversine.clip(0, 1)))
    if {"x", "y"} <= set(table.columns):
        x, y = table[["x", "y"]].to_numpy(float).T
        return np.hypot(x[:, None] - x, y[:, None] - y)
    return np.where(np.eye(len(table)), 0.0, np.nan)


def _density_ratio(table: pd.DataFrame) -> pd.Series:
    if "density_ratio" in table:
        return table["density_ratio"]
    if "urban_area_km2" not in table:
        raise InputError(
            "The density adjustment needs a `density_ratio` or `urban_area_km2` column in the "
            "regions table. Add one, or leave the adjustment off."
        )
    density = table["population"] / table["urban_area_km2"]
    return density / density[table["population"].idxmax()]
