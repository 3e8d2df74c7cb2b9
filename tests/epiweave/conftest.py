import sys

import pytest

import epibase
from epiweave._cli.app import main


@pytest.fixture
def run_cli(monkeypatch, capsys):
    """Run the command line in this process; return its status, output and errors."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["epiweave", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def cases_file(tmp_path):
    """The simulated example as a user's CSV."""
    path = tmp_path / "cases.csv"
    epibase.example().to_frame().to_csv(path, index=False)
    return path
