"""Downloading the public data into one sub-folder per publisher."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epibase._core.errors import InputError, check_choice
from epibase._core.files import PathLike, atomic, csv_text
from epibase._core.tasks import Progress
from epibase._io import hubei as _hubei
from epibase._io.download import DownloadError, download
from epibase._io.vetting import flaw, no_data

logger = logging.getLogger(__name__)

_GITHUB = "https://raw.githubusercontent.com"
_JHU = f"{_GITHUB}/CSSEGISandData/COVID-19/master/csse_covid_19_data"
_JHU_SERIES = f"{_JHU}/csse_covid_19_time_series/time_series_covid19"
_OXCGRT = f"{_GITHUB}/OxCGRT/covid-policy-dataset/main/data"
_GOOGLE = "https://www.gstatic.com/covid19/mobility"
_OWID = f"{_GITHUB}/owid/covid-19-data/master/public/data"
_THE_PAPER = "839Studio/Novel-Coronavirus-Updates/3fa16b1eb8aaf6668000344b013e50931a87f632"


@dataclass(frozen=True)
class Publisher:
    """Whom to credit, and each file's address with some columns that it must have."""

    credit: str
    files: Mapping[str, Sequence[str]]


PUBLISHERS = {
    "jhu": Publisher(
        "JHU CSSE COVID-19 Data, CC BY 4.0",
        {
            f"{_JHU}/UID_ISO_FIPS_LookUp_Table.csv": ("UID", "Country_Region", "Population"),
            **{
                f"{_JHU_SERIES}_{count}_global.csv": ("Province/State", "Country/Region")
                for count in ("confirmed", "deaths", "recovered")
            },
            **{
                f"{_JHU_SERIES}_{count}_US.csv": ("Admin2", "Province_State")
                for count in ("confirmed", "deaths")
            },
        },
    ),
    "oxcgrt": Publisher(
        "Oxford COVID-19 Government Response Tracker, CC BY 4.0",
        {
            f"{_OXCGRT}/OxCGRT_compact_{level}_v1.csv": ("CountryName", "Date")
            for level in ("national", "subnational")
        },
    ),
    "google": Publisher(
        "Google COVID-19 Community Mobility Reports, under Google's terms (no open licence)",
        {f"{_GOOGLE}/Region_Mobility_Report_CSVs.zip": ("country_region", "date")},
    ),
    "owid": Publisher(
        "Our World in Data, CC BY 4.0",
        {f"{_OWID}/vaccinations/vaccinations.csv": ("location", "date", "people_vaccinated")},
    ),
    "nyt": Publisher(
        "The New York Times, for non-commercial use",
        {f"{_GITHUB}/nytimes/covid-19-data/master/us-states.csv": ("date", "state", "cases")},
    ),
    "hubei": Publisher(
        "The Paper and Sixth Tone, CC BY 4.0; coordinates from GeoNames, CC BY 4.0",
        # Its columns are checked when it is converted.
        {f"{_GITHUB}/{_THE_PAPER}/data.csv": ()},
    ),
}


def data_folder(path: PathLike | None = None) -> Path:
    """The folder that was given, else `EPIWEAVE_DATA`, else the user's cache."""
    if chosen := path or os.environ.get("EPIWEAVE_DATA"):
        return Path(chosen).expanduser()
    import platformdirs

    return platformdirs.user_cache_path("epiweave")


def fetch(
    *sources: str,
    folder: PathLike | None = None,
    mirror: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Download what the data folder lacks. A file appears only when it is complete and checked.

    A file that is already there is kept, unless it holds no data, as an error page does.

    Args:
        *sources: Any of `jhu`, `oxcgrt`, `google`, `owid`, `nyt` and `hubei`; all by default.
        folder: The data folder; by default `EPIWEAVE_DATA`, else the user's cache.
        mirror: A server that has the publishers' files as `<mirror>/<source>/<file name>`.
        progress: Called with a file's name, its bytes received, and its size (0 if unknown).

    Returns:
        The data folder, which has a sub-folder for each source.
    """
    for source in sources:
        check_choice("source", source.lower(), PUBLISHERS)
    if mirror is not None and not mirror.startswith(("http://", "https://")):
        raise InputError(f"The mirror is {mirror!r}; give an address that starts with https://.")
    root = data_folder(folder)
    for source in dict.fromkeys(map(str.lower, sources or PUBLISHERS)):
        try:
            for address, columns in PUBLISHERS[source].files.items():
                if mirror is not None:
                    address = f"{mirror.rstrip('/')}/{source}/{_name(address)}"
                if source == "hubei":
                    _fetch_hubei(address, root / source, progress)
                else:
                    _fetch_file(address, columns, root / source / _name(address), progress)
        except OSError as error:
            raise InputError(
                f"Cannot write to {root / source}: {error.strerror or error}. "
                "Pick another folder with --data."
            ) from error
    return root


def _name(address: str) -> str:
    return address.rpartition("/")[2]


def _fetch_file(
    address: str, columns: Sequence[str], path: Path, progress: Progress | None
) -> None:
    if _is_kept(path, columns):
        return
    try:
        with atomic(path) as scratch:
            _download_checked(address, columns, scratch, progress)
    except DownloadError as error:
        raise InputError(f"{error}, or put the file in {path.parent} yourself.") from error


def _is_kept(path: Path, columns: Sequence[str]) -> bool:
    if not path.is_file():
        return False
    if found := no_data(path):
        logger.warning("%s is %s, so it is fetched again.", path, found)
        return False
    # It may be the user's own edition, which nothing could bring back.
    if found := flaw(path, columns, unpack=False):
        logger.warning("%s is %s. It is kept; delete it to fetch it again.", path, found)
    return True


def _download_checked(
    address: str, columns: Sequence[str], path: Path, progress: Progress | None
) -> None:
    download(address, path, progress)
    if found := flaw(path, columns):
        sign_in = "If your network has a sign-in page, sign in and try again"
        remedy = sign_in if found == "a web page" else "Try later or with another --mirror"
        raise DownloadError(f"In place of the data, {address} sent {found}. {remedy}")


def _fetch_hubei(address: str, folder: Path, progress: Progress | None) -> None:
    def cases() -> pd.DataFrame:
        # The raw list stays out of the folder, where `read` would count its cases again.
        with tempfile.TemporaryDirectory() as scratch:
            raw = Path(scratch, _name(address))
            try:
                _download_checked(address, (), raw, progress)
            except DownloadError as error:
                raise InputError(f"{error}.") from error
            try:
                return _hubei.cumulative_cases(raw)
            except InputError as error:
                raise InputError(
                    f"{address} did not send The Paper's list of cases. {error} "
                    "Try later or with another --mirror."
                ) from error

    for name, make in (("hubei_cases.csv", cases), ("hubei_cities.csv", _hubei.cities)):
        if not _is_kept(folder / name, ("region",)):
            content = csv_text(make()).encode()
            with atomic(folder / name) as path:
                path.write_bytes(content)
