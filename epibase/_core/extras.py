"""Optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from epibase._core.errors import InputError


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say which command installs it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise InputError(
            f"This needs the package {module.partition('.')[0]!r}, which is not installed. "
            f'In the epiweave checkout, run: pip install ".[{extra}]"'
        ) from error
