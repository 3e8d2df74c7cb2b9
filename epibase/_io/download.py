"""One file over HTTP, tried again only when that can help."""

from __future__ import annotations

import math
import time
from pathlib import Path
from typing import TYPE_CHECKING

from epibase._core import limits
from epibase._core.errors import InputError
from epibase._core.tasks import Progress
from epibase._io.cells.containers import check_size

if TYPE_CHECKING:
    from requests import Response

_TRIES = 3
_TIMEOUT_SECONDS = 30
_LONGEST_WAIT_SECONDS = 120
_PASSING_STATUSES = (408, 429, 500, 502, 503, 504)


class DownloadError(InputError):
    """A download failed. The message ends in a remedy, to which the caller may add another."""


class _PassingError(DownloadError):
    """A failure that another try may mend, after `wait` seconds if the server named them."""

    def __init__(self, message: str, wait: int | None = None) -> None:
        super().__init__(message)
        self.wait = wait


def download(address: str, path: Path, progress: Progress | None) -> None:
    """Write what `address` holds to `path`."""
    name = address.rpartition("/")[2]
    for attempt in range(1, _TRIES + 1):
        try:
            return _try_once(address, name, path, progress)
        except _PassingError as error:
            if attempt == _TRIES:
                raise
            wait = max(attempt, error.wait or 0)
            if progress:
                progress(f"{name}: trying again in {wait} s", 0, 0)
            time.sleep(wait)


def _try_once(address: str, name: str, path: Path, progress: Progress | None) -> None:
    import requests

    try:
        with requests.get(address, stream=True, timeout=_TIMEOUT_SECONDS) as response:
            _check_status(address, response)
            _receive(response, name, path, progress)
    except requests.exceptions.SSLError as error:
        if "CERTIFICATE_VERIFY_FAILED" not in str(error):
            raise _broken(address) from error
        raise DownloadError(
            f"The certificate of {address} is not trusted. If your network inspects traffic, "
            "name its certificate file in REQUESTS_CA_BUNDLE"
        ) from error
    except (ValueError, requests.TooManyRedirects) as error:
        if isinstance(error, InputError):
            raise
        raise DownloadError(f"{address} leads to no file ({error}). Check the address") from error
    except requests.RequestException as error:
        raise _broken(address) from error


def _broken(address: str) -> _PassingError:
    return _PassingError(
        f"Cannot download {address}: you seem to be offline, or the connection broke "
        f"({_TRIES} tries). Finished files are kept; try again"
    )


def _check_status(address: str, response: Response) -> None:
    if response.status_code == 200:
        return
    answer = f"{address} answered {response.status_code}"
    if response.status_code in (404, 410):
        raise DownloadError(f"{answer}: the file is not there. Give a --mirror that has it")
    wait = _asked_wait(response)
    if wait is not None and wait > _LONGEST_WAIT_SECONDS:
        minutes = math.ceil(wait / 60)
        raise DownloadError(f"{answer} and asks for a pause. Try again in {minutes:,} minutes")
    if wait is not None or response.status_code in _PASSING_STATUSES:
        raise _PassingError(f"{answer} ({_TRIES} tries). Try later", wait)
    raise DownloadError(f"{answer} in place of the file. Give a --mirror that has it")


def _asked_wait(response: Response) -> int | None:
    """The seconds of `Retry-After`, which is a number or a date; None if absent or garbled."""
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    try:
        return math.ceil(Retry().parse_retry_after(response.headers.get("Retry-After", "")))
    except InvalidHeader:
        return None


def _receive(response: Response, name: str, path: Path, progress: Progress | None) -> None:
    # The length of a compressed answer is not the size of the file.
    length = response.headers.get("Content-Length", "")
    size = int(length) if length.isdecimal() and "Content-Encoding" not in response.headers else 0
    with path.open("wb") as file:
        for chunk in response.iter_content(2**16):
            check_size(name, max(file.tell() + len(chunk), size), limits.MAX_FILE_BYTES)
            file.write(chunk)
            if progress:
                progress(name, file.tell(), size)
