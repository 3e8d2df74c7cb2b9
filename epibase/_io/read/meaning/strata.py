"""Finding the columns that tell apart rows of one region and date, and the totals among them."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epibase._io.cells.dates import readings
from epibase._io.cells.headers import fold
from epibase._io.cells.numbers import numeric_share
from epibase._io.cells.sheet import texts

_TOTAL = re.compile(
    r"(grand ?)?totals?\b.*|.* total|all(\b.*|ages)|alle|any|both\b.*|overall|combined|persons|"
    r"(ins)?gesamt|summe|tous\b.*|todos|ambos\b.*|_?t|0+ ?\+|合计|总计|全部"
)
_MEASURE = re.compile(
    "indicator|measure|metric|unit|variable|source|model|scenario|definition|outputtype|horizon"
)
# Totals may hold a few cases of no stratum, and a few dates may be off.
_TOLERANCE, _MOSTLY = 0.02, 0.9
# One or two dates may add up by chance.
_LEAST_DATES = 3
# Longer cells are remarks or links.
_LONGEST_LABEL = 80


@dataclass(frozen=True)
class Stratum:
    """A column that tells repeated rows apart.

    Attributes:
        total: The label whose rows hold the sum of the others, if there is one.
    """

    header: str
    labels: tuple[str, ...]
    total: str | None

    @property
    def dated(self) -> bool:
        """Whether the labels are dates, and so perhaps editions."""
        return all(readings(label) and not label.isdigit() for label in self.labels[:20])

    @property
    def parts(self) -> bool:
        """Whether the labels may be parts of a whole, unlike measures, sources or editions."""
        return not self.dated and not _MEASURE.search(fold(self.header))


def strata_of(values: np.ndarray, group: np.ndarray, others: pd.DataFrame) -> list[Stratum]:
    """The fewest columns of `others` that tell apart the rows within each `group`."""
    labels = {}
    for header, cells in others.items():
        own = texts(cells).reset_index(drop=True)
        numeric = numeric_share(cells) > 0.5
        # Measurements also differ from row to row, but codes come again on other dates.
        coded = not numeric or 2 * own.nunique() <= len(own)
        if coded and max(map(len, own.unique())) <= _LONGEST_LABEL:
            labels[header] = (numeric, own)
    chosen: dict[str, pd.Series] = {}
    split = group
    while labels and split.max() + 1 < len(split):
        finer = {h: _split(split, own) for h, (_, own) in labels.items()}
        useful = [h for h in finer if finer[h].max() > split.max()]
        if not useful:
            break
        best = min(useful, key=lambda h: (labels[h][0], -finer[h].max(), labels[h][1].nunique()))
        split, chosen[best] = finer[best], labels.pop(best)[1]
    strata = []
    for header, own in chosen.items():
        beside = group
        for other in (cells for name, cells in chosen.items() if name != header):
            beside = _split(beside, other)
        strata.append(Stratum(header, tuple(own.unique()), _total(values, beside, own)))
    return strata


def _split(group: np.ndarray, labels: pd.Series) -> np.ndarray:
    return pd.factorize(group.astype(np.int64) * len(labels) + pd.factorize(labels)[0])[0]


def _total(values: np.ndarray, group: np.ndarray, labels: pd.Series) -> str | None:
    """The label that says it is a total, or whose values are the sum of the others'."""
    sizes = pd.Series(values).groupby(labels).sum().sort_values(ascending=False)
    if named := [label for label in sizes.index if _TOTAL.fullmatch(label.casefold())]:
        # `T` or `Any` might also be a stratum like the others, but then hardly the largest.
        plain = len(named[0]) > 3 or named[0].casefold() == "all"
        if plain or named[0] == sizes.index[0]:
            return named[0]
    largest = (labels == sizes.index[0]).to_numpy()
    whole, rest = (np.bincount(group, np.where(rows, values, 0)) for rows in (largest, ~largest))
    agree = (np.abs(whole - rest) <= _TOLERANCE * whole)[whole + rest > 0]
    enough = len(sizes) > 2 and (len(agree) >= _LEAST_DATES or (whole == rest).all())
    return sizes.index[0] if enough and len(agree) and agree.mean() >= _MOSTLY else None
