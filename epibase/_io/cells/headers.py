"""What a column header means."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence

import pandas as pd

from epibase._data.table import COUNTS

ColumnMap = Mapping[str, str | Sequence[str]]

MOBILITY = {
    "retailandrecreation": "M1",
    "groceryandpharmacy": "M2",
    "parks": "M3",
    "transitstations": "M4",
    "workplaces": "M5",
    "residential": "M6",
}
REGION_LEVELS = ("region", "city", "county", "state", "country", "fips", "name")
"""In order of preference. Of city, county, state and country, each lies inside the next."""

_COUNT_WORDS = {
    "cases": "cases case confirmed confirmedcases casesconfirmed reportedcases casesreported "
    "confirm casecount casecounts infections positive positives positivecases covidcases "
    "covid19cases fälle faelle fallzahl anzahlfall cas casos casosconfirmados casi gevallen "
    "确诊 病例 确诊病例 确诊人数 病例数 確診",
    "deaths": "deaths death dead died deceased fatalities deathcount confirmeddeaths todesfälle "
    "todesfaelle tote décès muertes fallecidos defunciones óbitos decessi 死亡 死亡人数 死亡病例",
    "recovered": "recovered recoveries recoveredcases cured discharged genesen genesene guéris "
    "recuperados guariti 治愈 出院",
    "local": "local localcases caseslocal locallyacquired locallyacquiredcases localinfections "
    "autochthonous autochthonouscases autóctonos casosautóctonos casautochtones 本土 本土病例",
    "imported": "imported importedcases casesimported importedinfections travelassociated "
    "travelassociatedcases travelrelated travelrelatedcases overseasacquired importiert "
    "importados casosimportados casimportés 境外输入 输入病例",
}
_NEW_WORDS = "new daily dailynew weekly weeklynew incident inc perday neue nouveaux nuevos 新增"
_SUM_WORDS = (
    "cumulative cum cumul cumulated cumulativetotal accumulated todate acumulados 累计 累計"
)
_WORDS = {
    "date": "date day dates reportdate reporteddate datereported dateofreport reportingdate "
    "daterep observationdate specimendate onsetdate dateonset dateofonset datetime timestamp "
    "time timevalue ds weekending weekend weekenddate weekendingdate weekstart weekstarting "
    "weekstartdate weekbeginning weekcommencing weekof targetenddate datum meldedatum fecha data "
    "referencedate jour dia 日期 时间 报道时间 报告日期",
    "week": "week epiweek mmwrweek isoweek yearweek weeknumber weekno epidemiologicalweek "
    "isoyearweek weeknum wk meldewoche kalenderwoche kw woche semaine semana 周",
    "year": "year epiyear mmwryear isoyear meldejahr jahr année año 年",
    "month": "month monat mois mes 月",
    "as_of": "asof asofdate vintage issue issuedate",
    "region": "region regions regionname location locationname area areaname place geography geo "
    "geographicaggregation geovalue jurisdiction entity zone healthregion gebiet ort "
    "región regione 地区 区域",
    "city": "city cityname town municipality stadt ville ciudad 城市",
    "county": "county countyname district landkreis",
    "state": "state statename province provincename provincestate stateprovince prname "
    "bundesland kanton provincia estado 省份 省",
    "country": "country countryname countryregion countriesandterritories nation land pays "
    "país 国家",
    "fips": "fips fipscode statefips countyfips",
    "name": "name code regioncode regionid locationcode statecode countrycode isocode",
    "population": "population pop populationsize totalpopulation inhabitants residents einwohner "
    "bevölkerung habitants población 人口",
    "latitude": "latitude lat breite breitengrad latitud 纬度",
    "longitude": "longitude lon long lng länge längengrad longitud 经度",
    "x": "x easting",
    "y": "y northing",
    "active": "active activecases currentcases 现有确诊",
    "people_vaccinated": "peoplevaccinated",
    "people_fully_vaccinated": "peoplefullyvaccinated",
    "value": "value values count counts n number incidence observation anzahl "
    "oraclevalue metricvalue weeklycount",
    "variable": "variable metric indicator measure type casetype",
}
_IN_COMPANY = (
    ({"dates", "i"}, {"i": "cases"}),  # EpiEstim
    ({"adm0name", "denguetotal"}, {"denguetotal": "new_cases", "fullname": "region"}),  # OpenDengue
    ({"local", "imported"}, {"total": "cases"}),
)
"""Headers that have a meaning only beside certain others."""

_FORM = re.compile(f"^(new|cumulative|total)_(?=({'|'.join(COUNTS)})$)")
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\ufeff"))
_GUARDED = re.compile(r"""^'(?=[=+@0-9-])|^="(.*)"$""")


def fold(text: object) -> str:
    """Letters and digits only, in lower case and without accents."""
    return "".join(c for c in unicodedata.normalize("NFKD", str(text)).casefold() if c.isalnum())


def words(text: str) -> str:
    """The words, numbers and percent signs of a header, apart and in lower case."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(fold(word) or word for word in re.findall(r"[^\W\d_]+|\d+|%", spaced))


def name_key(name: str) -> str:
    """The same for spellings of a name that differ in case, width, accents or a closing dot."""
    plain = re.sub("(?<=[a-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", name).casefold())
    return plain.rstrip(".") or plain


def tidy(cell: object) -> str:
    """A cell as a name: no stray spaces, no `.0` after a code, no spreadsheet guard."""
    if isinstance(cell, str) and cell.isascii() and (cell.isalnum() or not cell):
        return cell
    if cell is pd.NA or cell is pd.NaT:
        return ""
    if isinstance(cell, float):
        return "" if cell != cell else f"{cell:.15g}"
    text = "" if cell is None else unicodedata.normalize("NFC", str(cell))
    text = " ".join(text.translate(_INVISIBLE).split())
    return _GUARDED.sub(r"\1", text) if text[:1] in "'=" else text


def _vocabulary() -> dict[str, str]:
    known = {fold(word): name for name, words in _WORDS.items() for word in words.split()}
    for count, words in _COUNT_WORDS.items():
        for word in map(fold, words.split()):
            known[word] = count
            for kind, marks in (
                ("new", _NEW_WORDS),
                ("cumulative", _SUM_WORDS),
                ("total", "total"),
            ):
                for mark in marks.split():
                    known[mark + word] = known[word + mark] = f"{kind}_{count}"
    known["cumulative"] = "cumulative_cases"
    return known | {f"{place}percentchangefrombaseline": m for place, m in MOBILITY.items()}


_KNOWN = _vocabulary()
_POLICY = re.compile(
    r"(C[1-8]|H[1-8]|E[12])(?:M|EV)?(?:[_ ]+(?:school|workplace|cancel|restrictions|close|stay|"
    r"international|internal|movement|income|debt|public|testing|contact|emergency|investment|"
    r"facial|vaccination|protection).*)?",
    re.IGNORECASE,
)


def policy_code(header: str) -> str | None:
    """`C1` for any edition's spelling of that OxCGRT indicator."""
    match = _POLICY.fullmatch(header)
    return match[1].upper() if match else None


@functools.lru_cache(maxsize=4096)
def meaning(header: str) -> str | None:
    """The project's name for a header. Counts come as `new_`, `cumulative_`, `total_` or bare."""
    if len(header) > 80 or "%" in header:
        return None
    folded = fold(header)
    if re.fullmatch("m[1-6]", folded):
        return folded.upper()
    # A remark in brackets may go, unless it changes the unit.
    plain = fold(
        re.sub(r"[(\[](?![^)\]]*(per|000|rate|av|mill|thou|\bk\b))[^)\]]*[)\]]", "", header)
    )
    plain = re.sub("^(numberof|numof|noof|num|n(?=cases|deaths|local|imported))", "", plain)
    return _KNOWN.get(folded) or policy_code(header) or _KNOWN.get(plain)


def entries(mapping: ColumnMap | None) -> list[tuple[str, str]]:
    """The user's mapping as pairs. A name has several headers if files spell it differently."""
    return [
        (str(name), str(header))
        for name, given in (mapping or {}).items()
        for header in (given if isinstance(given, list | tuple) else [given])
    ]


def headed(header: Sequence[str], text: str) -> list[int]:
    """The columns that the user means by `text`: those spelt exactly so, or else the closest."""
    for key in (str, str.casefold, lambda x: fold(x) or x):
        if found := [i for i, own in enumerate(header) if key(own) == key(text)]:
            return found
    return []


def named_columns(header: Sequence[str], mapping: ColumnMap | None) -> dict[str, list[int]]:
    """The columns that the user's mapping gives each name. Either side may be the header."""
    found: dict[str, list[int]] = {}
    for ours, theirs in entries(mapping):
        if meaning(theirs) and not meaning(ours) and headed(header, ours):
            ours, theirs = theirs, ours
        name, said = meaning(ours) or ours, meaning(theirs) or ""
        # `cases=new_deaths` does not unsay that the counts are new.
        if name in COUNTS and family(said) in COUNTS:
            name = said.replace(family(said), name)
        found.setdefault(name, []).extend(headed(header, theirs))
    return found


def mapped(header: Sequence[str], mapping: ColumnMap | None) -> dict[int, str]:
    """The name that the user's mapping gives each position."""
    return {i: name for name, found in named_columns(header, mapping).items() for i in found}


def _by_origin(header: Sequence[str]) -> dict[int, str]:
    """A header such as `dengue_imported`, if `dengue_local` or `dengue_cases` stands beside it."""
    found = [i for i, text in enumerate(header) if "import" in text.lower()]
    if len(found) != 1:
        return {}
    spelt = [set(words(text).split()) for text in header]
    rest = spelt[found[0]] - {"imported", "imports", "cases"}
    if rest & {"deaths", "rate", "per", "%"} or not spelt[found[0]] & {"imported", "imports"}:
        return {}
    form = "cumulative_" if rest & {"cum", "cumulative"} else ""
    local = [i for i, own in enumerate(spelt) if own - {"cases"} == rest | {"local"}]
    if not local and rest | {"cases"} not in spelt:
        return {}
    return {found[0]: f"{form}imported"} | dict.fromkeys(local, f"{form}local")


def meanings(header: Sequence[str], mapping: ColumnMap | None) -> list[str | None]:
    """Each header's meaning. A column that the user mapped displaces one of the same meaning."""
    chosen = mapped(header, mapping)
    taken = {family(name) for name in chosen.values()}
    guessed, folded = [meaning(text) for text in header], [fold(text) for text in header]
    for company, known in _IN_COMPANY:
        # Beside S and R, an I is the number who are ill, and no new cases.
        if company <= set(folded) and "s" not in folded:
            guessed = [known.get(text, name) for text, name in zip(folded, guessed, strict=True)]
    for i, name in _by_origin(header).items():
        guessed[i] = guessed[i] or name
    return [
        chosen.get(i, "unused" if name and family(name) in taken else name)
        for i, name in enumerate(guessed)
    ]


def family(name: str) -> str:
    """`cases` for `new_cases` and its like; any other name as it is."""
    return _FORM.sub("", name)


def forms(count: str) -> tuple[str, ...]:
    """The names that a count may come under, in order of preference."""
    return (f"new_{count}", count, f"cumulative_{count}", f"total_{count}")
