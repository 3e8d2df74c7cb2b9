import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    """The folder of real data; without one, a skip, which CI turns into a failure."""
    folder = os.environ.get("EPIWEAVE_DATA")
    if folder:
        return Path(folder).resolve()
    reason = "needs real data: set EPIWEAVE_DATA to the folder that `epiweave fetch` fills"
    if os.environ.get("EPIWEAVE_REQUIRE_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)
