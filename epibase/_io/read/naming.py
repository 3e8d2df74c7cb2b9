"""Deciding which places of different files are one region, and what it is called."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from epibase._core.errors import InputError, some_of, suggest
from epibase._data.table import ONLY_REGION
from epibase._io.cells.headers import fold, name_key
from epibase._io.cells.hints import flag
from epibase._io.read.part import Part
from epibase._io.read.places import FIPS, SPELLINGS, Key, Place, key_of

_UNKNOWN = "?"
"""Stands for the country in the key of a user's region that no publisher knows."""

_SHIPS = ("diamondprincess", "mszaandam")


@dataclass
class _Region:
    """What all files say of one region, from the file of highest precedence to the lowest."""

    places: list[Place] = field(default_factory=list)
    with_values: list[Place] = field(default_factory=list)
    with_cases: list[Place] = field(default_factory=list)

    @property
    def name(self) -> str:
        named = (p.name for p in (*self.with_cases, *self.with_values, *self.places) if p.name)
        return next(named, ONLY_REGION)

    def spellings(self, key: Key) -> list[str]:
        given = [text for place in self.places for text in (place.name, *place.aliases) if text]
        return list(dict.fromkeys([*given, *SPELLINGS.get(key, ())]))

    def qualifier(self, key: Key) -> str:
        if key[0] == _UNKNOWN:
            return "yours"
        given = next((place.country for place in self.places if place.country), key[0].title())
        return SPELLINGS.get((key[0], ""), (given,))[0] if key[1] else "country"


def _gather(parts: Sequence[Part], keys: Sequence[Sequence[Key | None]]) -> dict[Key, _Region]:
    regions: dict[Key, _Region] = defaultdict(_Region)
    for part, listed in zip(parts, keys, strict=True):
        valued, counted = set(part.having(*part.columns)), set(part.with_cases())
        for i, (place, key) in enumerate(zip(part.places, listed, strict=True)):
            if key is not None:
                regions[key].places.append(place)
                if i in valued:
                    regions[key].with_values.append(place)
                if i in counted:
                    regions[key].with_cases.append(place)
    return dict(regions)


def _is_code(name: str) -> bool:
    return name.isdigit() or (len(name) <= 3 and name.isascii() and name not in ("US", "USA", "UK"))


class _Gazetteer:
    """Matches the names in a user's table to the publishers' regions."""

    def __init__(self, regions: dict[Key, _Region], notes: list[str]) -> None:
        self._regions, self._notes = regions, notes
        self._by_name: dict[str, list[Key]] = defaultdict(list)
        for key in dict.fromkeys([*regions, *SPELLINGS, ("georgia", "")]):
            region = regions.get(key, _Region())
            names = region.spellings(key) or [key[0]]
            if key not in regions:  # Two letters alone do not prove a US state.
                names = [name for name in names if len(name) > 2 or not key[1]]
            elif key in FIPS:
                names.append(FIPS[key])
            names += [f"{name} ({region.qualifier(key)})" for name in names[:1]]
            for name in dict.fromkeys(map(fold, names)):
                self._by_name[name].append(key)

    def _candidates(self, place: Place, coded: bool) -> list[Key]:
        names = [name for name in (place.name, *place.aliases) if coded or not _is_code(name)]
        found = list(dict.fromkeys(k for name in names for k in self._by_name.get(fold(name), ())))
        if place.within:
            country, inner = key_of(place.within)
            is_country = not inner and ((country, "") in self._regions or country == "us")
            known = fold(place.within) in self._by_name
            if is_country or known:
                return [key for key in found if key[0] == country]
        return found

    def match(self, label: str, places: Sequence[Place]) -> list[Key]:
        # Among NE, NW, SE and SW, SE is not Sweden: codes count only if nearly all are known.
        known = [fold(place.name) in self._by_name for place in places if _is_code(place.name)]
        coded = sum(known) >= 0.9 * len(known)
        options = [self._candidates(place, coded) for place in places]
        # An ambiguous name, such as Georgia, is of the same kind as the table's other regions.
        kinds = Counter(found[0][0] if found[0][1] else "" for found in options if len(found) == 1)
        keys: list[Key] = []
        taken: set[Key] = set()
        for place, found in zip(places, options, strict=True):
            if len(found) > 1:
                found = self._narrowed(label, place, found, kinds, len(places))
            own = (_UNKNOWN, name_key(place.name))
            keys.append(found[0] if found and found[0] not in taken else own)
            taken.add(keys[-1])
        renamed = [
            f"{place.name} = {self._regions[key].name}"
            for place, key in zip(places, keys, strict=True)
            if key in self._regions and fold(place.name) != fold(self._regions[key].name)
        ]
        if renamed:
            self._notes.append(f"{label}: joined {some_of(renamed)}.")
        published = [region.name for region in self._regions.values() if region.with_values]
        alone = [p.name for p, key in zip(places, keys, strict=True) if key not in self._regions]
        if published and alone:
            offer = suggest(alone[0], published)
            offer = f" {offer}" if offer.startswith("Did") else ""
            self._notes.append(f"{label}: no publisher's file has {some_of(alone)}.{offer}")
        return keys

    def _narrowed(
        self, label: str, place: Place, found: list[Key], kinds: Counter[str], size: int
    ) -> list[Key]:
        votes = {key: kinds[key[0] if key[1] else ""] for key in found}
        found = [key for key in found if votes[key] == max(votes.values())]
        if len(found) > 1 and size > 2 and not kinds["us"]:
            found = [key for key in found if key[0] != "us"] or found
        if len(found) > 1:
            known = [key for key in found if key in self._regions]
            found = [key for key in known if self._regions[key].with_values] or known
        if len(found) > 1:
            names = [f"{self._regions[k].name} ({self._regions[k].qualifier(k)})" for k in found]
            raise InputError(
                f"{label}: {place.name!r} could mean {' or '.join(map(repr, names))}. "
                "Write one of these in the table."
            )
        return found


def _place_unnamed(parts: Sequence[Part], keys: list[list[Key | None]], notes: list[str]) -> None:
    """Give each table without a region column the one region that it can belong to."""
    unnamed = [i for i, listed in enumerate(keys) if None in listed]
    if not unnamed:
        return
    regions = _gather(parts, keys)
    valued = [key for key, region in regions.items() if region.with_values]
    counted = [key for key in valued if regions[key].with_cases]
    if any(len(parts[i].with_cases()) for i in unnamed):
        options = valued or list(regions)
    else:
        options = counted or valued
    if len(options) > 1:
        raise InputError(
            f"{parts[unnamed[0]].label} has no region column, and the other files have "
            f"{len(options):,} regions ({some_of((regions[key].name for key in options), 3)}). "
            f"Add a `region` column, or name its region with {flag('region_name', 'NAME')}."
        )
    for i in unnamed:
        keys[i] = [options[0] if options else (_UNKNOWN, ONLY_REGION)]
        if options:
            notes.append(f"{parts[i].label}: taken to be about {regions[options[0]].name}.")


def name_regions(parts: Sequence[Part], notes: list[str]) -> tuple[list[list[int]], pd.DataFrame]:
    """Each part's places as rows of a table of regions; -1 for a place that is left out.

    `parts` come in order of precedence.
    """
    keys = [[place.key for place in part.places] for part in parts]
    gazetteer = None
    published = _gather(parts, keys)
    for part, listed in zip(parts, keys, strict=True):
        if own := [i for i, place in enumerate(part.places) if place.name and not place.key]:
            gazetteer = gazetteer or _Gazetteer(published, notes)
            matched = gazetteer.match(part.label, [part.places[i] for i in own])
            for i, key in zip(own, matched, strict=True):
                listed[i] = key
    _place_unnamed(parts, keys, notes)
    everywhere = _gather(parts, keys)
    regions = {key: region for key, region in everywhere.items() if region.with_values}
    _drop_idle_subregions(parts, keys, regions, notes)
    names = _distinct_names(regions)
    by_own_name = {name.casefold(): name for name in names.values()}
    rows = []
    for key, region in regions.items():
        parent = names.get((key[0], ""), "") if key[1] else ""
        parent = parent or by_own_name.get(region.places[0].within.casefold(), "")
        sizes = (place.population for place in region.places if place.population)
        aliases = tuple(text for text in region.spellings(key) if text != names[key])
        parent = "" if parent == names[key] else parent
        rows.append((names[key], next(sizes, None), parent, FIPS.get(key, ""), aliases))
    table = pd.DataFrame(rows, columns=["region", "population", "parent", "code", "aliases"])
    position: dict[Key | None, int] = {key: i for i, key in enumerate(regions)}
    return [[position.get(key, -1) for key in listed] for listed in keys], table.set_index("region")


def _drop_idle_subregions(
    parts: Sequence[Part],
    keys: list[list[Key | None]],
    regions: dict[Key, _Region],
    notes: list[str],
) -> None:
    """Google has some 1,900 subregions, which beside case counts would only fill the memory."""
    if not any(region.with_cases for region in regions.values()):
        return
    others = {
        k
        for p, listed in zip(parts, keys, strict=True)
        if p.publisher != "Google" and p.table is not None
        for k in listed
    }
    if idle := [key for key in regions if key[1] and key not in others]:
        notes.append(f"Google: left out {len(idle):,} subregions that no other file has.")
    for key in idle:
        del regions[key]


def _distinct_names(regions: dict[Key, _Region]) -> dict[Key, str]:
    """Of regions that share a name, only one that alone has cases keeps it plain."""
    sharing: dict[str, list[Key]] = defaultdict(list)
    for key, region in regions.items():
        sharing[name_key(region.name)].append(key)
    names = {}
    for group in sharing.values():
        counted = [key for key in group if regions[key].with_cases]
        for key in group:
            plain = len(group) == 1 or counted == [key] or key[0] in _SHIPS
            suffix = "" if plain else f" ({regions[key].qualifier(key)})"
            names[key] = regions[key].name + suffix
    return names
