"""Which regions are fitted together, and which are sums of others."""

from __future__ import annotations

from epibase import EpiData
from epibase._forecast import at_origin

_RECENT_WEEKS = 4
_MOST_MISMATCH = 0.15


def pool_for(data: EpiData, size: int) -> EpiData:
    """The targets with their parts and siblings, topped up by population, cut at the origin."""
    known = at_origin(data)
    facts = known.regions[known.regions.index.isin([*known.having("cases"), *known.targets])]
    parents = set(facts.loc[list(known.targets), "parent"]) - {""}
    close = facts.index.isin([*known.targets, *parents])
    close |= facts["parent"].isin([*known.targets, *parents]).to_numpy()
    others = facts[~close].sort_values("population", ascending=False, kind="stable")
    return known.select(sorted([*facts.index[close], *others.index[: max(size - close.sum(), 0)]]))


def wholes_in(data: EpiData) -> dict[int, tuple[list[int], float]]:
    """For each region that its parts add up to: their positions, and its ratio to their sum."""
    recent = data.weekly().tail(_RECENT_WEEKS).sum()
    position = {region: i for i, region in enumerate(recent.index)}
    wholes = {}
    for region in position:
        parts = [part for part in data.children(region) if part in position]
        total = recent[parts].sum()
        if len(parts) > 1 and total > 0 and abs(recent[region] / total - 1) <= _MOST_MISMATCH:
            wholes[position[region]] = ([position[p] for p in parts], float(recent[region] / total))
    return wholes
