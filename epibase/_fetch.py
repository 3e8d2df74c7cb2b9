"""Downloading the public data into one sub-folder per publisher."""

from __future__ import annotations

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from epibase import _hubei, _limits
from epibase._errors import InputError, check_choice
from epibase._files import PathLike, atomic, csv_text
from epibase._read.containers import check_size

Progress = Callable[[str, int, int], None]

_RETRIES = 2
_TIMEOUT_SECONDS = 30
_GITHUB = "https://raw.githubusercontent.com"
_JHU = f"{_GITHUB}/CSSEGISandData/COVID-19/master/csse_covid_19_data"
_JHU_SERIES = "confirmed_global deaths_global recovered_global confirmed_US deaths_US"
_OXCGRT = f"{_GITHUB}/OxCGRT/covid-policy-dataset/main/data"
_THE_PAPER = "839Studio/Novel-Coronavirus-Updates/3fa16b1eb8aaf6668000344b013e50931a87f632"


@dataclass(frozen=True)
class Publisher:
    """Whom to credit, and where the files are."""

    credit: str
    addresses: tuple[str, ...]


PUBLISHERS = {
    "jhu": Publisher(
        "JHU CSSE COVID-19 Data, CC BY 4.0",
        (
            f"{_JHU}/UID_ISO_FIPS_LookUp_Table.csv",
            *(
                f"{_JHU}/csse_covid_19_time_series/time_series_covid19_{series}.csv"
                for series in _JHU_SERIES.split()
            ),
        ),
    ),
    "oxcgrt": Publisher(
        "Oxford COVID-19 Government Response Tracker, CC BY 4.0",
        tuple(f"{_OXCGRT}/OxCGRT_compact_{level}_v1.csv" for level in ("national", "subnational")),
    ),
    "google": Publisher(
        "Google COVID-19 Community Mobility Reports, under Google's terms (no open licence)",
        ("https://www.gstatic.com/covid19/mobility/Region_Mobility_Report_CSVs.zip",),
    ),
    "owid": Publisher(
        "Our World in Data, CC BY 4.0",
        (f"{_GITHUB}/owid/covid-19-data/master/public/data/vaccinations/vaccinations.csv",),
    ),
    "nyt": Publisher(
        "The New York Times, for non-commercial use",
        (f"{_GITHUB}/nytimes/covid-19-data/master/us-states.csv",),
    ),
    "hubei": Publisher(
        "The Paper and Sixth Tone, CC BY 4.0; coordinates from GeoNames, CC BY 4.0",
        (f"{_GITHUB}/{_THE_PAPER}/data.csv",),
    ),
}


def data_folder(path: PathLike | None = None) -> Path:
    """The folder that was given, else `EPIWEAVE_DATA`, else the user's cache."""
    if chosen := path or os.environ.get("EPIWEAVE_DATA"):
        return Path(chosen).expanduser()
    import pooch

    return Path(pooch.os_cache("epiweave"))


def fetch(
    *sources: str,
    folder: PathLike | None = None,
    mirror: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Download what the data folder lacks. A file appears only when it is complete.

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
        addresses = PUBLISHERS[source].addresses
        if mirror is not None:
            addresses = tuple(f"{mirror.rstrip('/')}/{source}/{_name(x)}" for x in addresses)
        try:
            if source == "hubei":
                _fetch_hubei(addresses[0], root / source, progress)
            else:
                for address in addresses:
                    _download(address, root / source, progress)
        except OSError as error:
            raise InputError(
                f"Cannot write to {root / source}: {error.strerror or error}. "
                "Pick another folder with --data."
            ) from error
    return root


def _name(address: str) -> str:
    return address.rpartition("/")[2]


def _fetch_hubei(address: str, folder: Path, progress: Progress | None) -> None:
    def cases() -> pd.DataFrame:
        # The raw list stays out of the folder, where `read` would count its cases again.
        with tempfile.TemporaryDirectory() as scratch:
            return _hubei.cumulative_cases(_download(address, Path(scratch), progress, False))

    for name, make in (("hubei_cases.csv", cases), ("hubei_cities.csv", _hubei.cities)):
        if not (folder / name).exists():
            content = csv_text(make()).encode()
            with atomic(folder / name) as path:
                path.write_bytes(content)


class _Bar:
    """The part of tqdm's interface that pooch calls."""

    def __init__(self, name: str, progress: Progress | None) -> None:
        self.name, self.progress, self.done, self.total = name, progress, 0, 0

    def update(self, count: int) -> None:
        self.done += count
        check_size(self.name, max(self.done, self.total), _limits.MAX_FILE_BYTES)
        if self.progress:
            self.progress(self.name, min(self.done, self.total or self.done), self.total)

    def reset(self) -> None:
        self.done = 0

    def close(self) -> None:
        pass


@contextmanager
def _silenced(logger: logging.Logger) -> Iterator[None]:
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _download(address: str, folder: Path, progress: Progress | None, kept: bool = True) -> Path:
    import pooch
    import requests

    name = _name(address)
    if (folder / name).is_file():
        return folder / name

    def receive(url: str, scratch: str, cache: object) -> None:
        bar = _Bar(name, progress)
        pooch.HTTPDownloader(bar, 2**16, timeout=_TIMEOUT_SECONDS)(url, scratch, cache)
        with open(scratch, "rb") as file:
            if file.read(512).lstrip()[:1] in (b"", b"<"):
                raise InputError(
                    f"{url} sent a web page or nothing in place of the data. If your network "
                    "has a sign-in page, sign in and try again."
                )

    cache = pooch.create(
        folder, "", registry={name: None}, urls={name: address}, retry_if_failed=_RETRIES
    )
    by_hand = f", or put the file in {folder} yourself" if kept else ""
    try:
        with _silenced(pooch.get_logger()):
            return Path(cache.fetch(name, downloader=receive))
    except requests.HTTPError as error:
        status = getattr(error.response, "status_code", "an error")
        raise InputError(f"{address} answered {status}. Try later{by_hand}.") from error
    except requests.RequestException as error:
        raise InputError(
            f"Cannot download {address}: you seem to be offline, or the connection broke "
            f"({_RETRIES + 1} tries). Finished files are kept; try again{by_hand}."
        ) from error
