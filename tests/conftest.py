import os
from pathlib import Path

import pytest

# Compiling is most of what the samplers' tests do. Workers, commands and later runs share it.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".jax_cache"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data."""
    folder = os.environ.get("EPIWEAVE_DATA")
    if not folder:
        pytest.skip("needs real data: set EPIWEAVE_DATA to the data folder")
    return Path(folder).resolve()


def pytest_make_parametrize_id(val, argname):
    """Bytes may hold the time, as an archive's do, and each worker must collect the same ids."""
    return argname if isinstance(val, bytes) else None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has the data and every tool, so there a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("EPIWEAVE_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"Skips are not allowed here. {report.longrepr[-1]}"
    return report
