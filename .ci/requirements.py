"""Print what pyproject.toml asks for the tests, as a requirements file for pip.

Usage: python .ci/requirements.py lowest|newest [PACKAGE TO LEAVE OUT ...]
"""

import re
import sys
import tomllib
from pathlib import Path


def requirements(end: str, left_out: list[str]) -> list[str]:
    """The dependencies and the extras that the tests need; at `lowest`, held to their bounds."""
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    lines, waiting = [], [*project["dependencies"], "epiweave[test]"]
    for line in waiting:
        if own := re.fullmatch(r"epiweave\[(.*)\]", line):
            for extra in own[1].split(","):
                waiting += project["optional-dependencies"][extra]
        elif ">=" not in line:
            sys.exit(f"pyproject.toml: {line!r} has no lower bound. Give it one with >=.")
        elif re.split(r"[\[>]", line)[0] not in left_out:
            lines.append(line.replace(">=", "==", 1) if end == "lowest" else line)
    return lines


if __name__ == "__main__":
    if sys.argv[1:2] not in (["lowest"], ["newest"]):
        sys.exit(__doc__)
    print(*requirements(sys.argv[1], sys.argv[2:]), sep="\n")
