"""Who a region is, across the spellings of different publishers."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from epibase._io.cells.headers import fold

_STATES = """01 AL Alabama|02 AK Alaska|04 AZ Arizona|05 AR Arkansas|06 CA California
08 CO Colorado|09 CT Connecticut|10 DE Delaware|11 DC District of Columbia|12 FL Florida
13 GA Georgia|15 HI Hawaii|16 ID Idaho|17 IL Illinois|18 IN Indiana|19 IA Iowa|20 KS Kansas
21 KY Kentucky|22 LA Louisiana|23 ME Maine|24 MD Maryland|25 MA Massachusetts|26 MI Michigan
27 MN Minnesota|28 MS Mississippi|29 MO Missouri|30 MT Montana|31 NE Nebraska|32 NV Nevada
33 NH New Hampshire|34 NJ New Jersey|35 NM New Mexico|36 NY New York|37 NC North Carolina
38 ND North Dakota|39 OH Ohio|40 OK Oklahoma|41 OR Oregon|42 PA Pennsylvania|44 RI Rhode Island
45 SC South Carolina|46 SD South Dakota|47 TN Tennessee|48 TX Texas|49 UT Utah|50 VT Vermont
51 VA Virginia|53 WA Washington|54 WV West Virginia|55 WI Wisconsin|56 WY Wyoming
60 AS American Samoa|66 GU Guam|69 MP Northern Mariana Islands|72 PR Puerto Rico
74 UM Minor Outlying Islands|78 VI Virgin Islands"""
_STATE_ROWS = [entry.split(" ", 2) for entry in _STATES.replace("\n", "|").split("|")]
STATE_NAMES = {code: name for code, _, name in _STATE_ROWS}
"""By FIPS code."""

_COUNTRIES = (
    "US|USA|United States|United States of America",
    "United Kingdom|UK",
    "Korea, South|South Korea|Republic of Korea",
    "Czechia|Czech Republic",
    "Burma|Myanmar|Myanmar (Burma)",
    "Cabo Verde|Cape Verde",
    "Congo (Brazzaville)|Congo|Republic of the Congo",
    "Congo (Kinshasa)|Democratic Republic of Congo|Democratic Republic of the Congo",
    "Cote d'Ivoire|Ivory Coast",
    "Eswatini|Swaziland",
    "Bahamas|The Bahamas",
    "Gambia|The Gambia",
    "Holy See|Vatican",
    "Korea, North|North Korea",
    "Kyrgyzstan|Kyrgyz Republic",
    "Micronesia|Micronesia (country)",
    "North Macedonia|Macedonia",
    "Russia|Russian Federation",
    "Slovakia|Slovak Republic",
    "Taiwan*|Taiwan",
    "Timor-Leste|Timor|East Timor",
    "Turkey|Türkiye",
    "Vietnam|Viet Nam",
    "West Bank and Gaza|Palestine",
    "Faroe Islands|Faeroe Islands",
    "Falkland Islands (Malvinas)|Falkland Islands",
)
_SUBREGIONS = {
    "us": (
        "District of Columbia|Washington DC",
        "Virgin Islands|United States Virgin Islands|US Virgin Islands",
    ),
    "china": ("Macau|Macao",),
    "canada": (
        *("Alberta|AB", "British Columbia|BC", "Manitoba|MB", "New Brunswick|NB", "Nunavut|NU"),
        *("Newfoundland and Labrador|NL", "Northwest Territories|NT", "Nova Scotia|NS"),
        *("Ontario|ON", "Prince Edward Island|PE", "Quebec|QC", "Saskatchewan|SK", "Yukon|YT"),
    ),
}
# One publisher lists these as countries, another inside a country.
_INSIDE = {
    fold(name): country
    for country, names in (
        ("us", "Puerto Rico|Guam|American Samoa|Northern Mariana Islands"),
        ("us", "United States Virgin Islands|US Virgin Islands"),
        ("china", "Hong Kong|Macau|Macao"),
    )
    for name in names.split("|")
}

Key = tuple[str, str]
"""A folded country and a folded region inside it, which is empty for the country itself."""


def _spellings() -> dict[Key, tuple[str, ...]]:
    known: dict[Key, tuple[str, ...]] = {
        (fold(names.split("|")[0]), ""): tuple(names.split("|")) for names in _COUNTRIES
    }
    for country, groups in _SUBREGIONS.items():
        known |= {(country, fold(g.split("|")[0])): tuple(g.split("|")) for g in groups}
    for _, postal, name in _STATE_ROWS:
        known["us", fold(name)] = (*known.get(("us", fold(name)), (name,)), postal)
    return known


SPELLINGS = _spellings()
FIPS: dict[Key, str] = {("us", fold(n)): code for code, n in STATE_NAMES.items()}
FIPS["us", ""] = "US"
_USUAL = {
    (country if inner else "", fold(name)): inner or country
    for (country, inner), names in SPELLINGS.items()
    for name in names
}


@dataclass(frozen=True)
class Place:
    """A region as one file names it.

    Attributes:
        name: The file's spelling; empty if the table has no region column.
        country: The country that holds it, empty for a country, and None if the file is silent.
        aliases: Codes and other names that the file gives.
        population: As the file gives it.
        within: The larger region that a user's table names beside it.
    """

    name: str
    country: str | None = None
    aliases: tuple[str, ...] = ()
    population: float | None = None
    within: str = ""

    @property
    def key(self) -> Key | None:
        return None if self.country is None else key_of(self.name, self.country)


@functools.lru_cache(maxsize=2**15)
def key_of(name: str, country: str = "") -> Key:
    """The same key for every spelling of a country, or of a region in `country`."""
    inner, outer = fold(name), fold(country)
    outer = _USUAL.get(("", outer), outer) or _INSIDE.get(inner, "")
    inner = _USUAL.get((outer, inner), inner)
    return (outer, inner) if outer else (inner, "")


def hub_place(location: str) -> Place:
    """The place that a forecast hub's `location` means: `US`, a state's FIPS code, or itself."""
    if name := STATE_NAMES.get(location.zfill(2)):
        return Place(name, "US")
    if location.isdigit() and len(location) == 4:
        location = location.zfill(5)  # A county's code that lost its zero in a spreadsheet.
    return Place("US", "") if location.upper() == "US" else Place(location)
