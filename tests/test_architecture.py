"""The rules of docs/architecture.md that import-linter cannot state."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = ("epibase", "epiinfer", "simlr_pgm", "ilm_bayes", "hybrid", "epiweave")
FILES = {package: sorted((ROOT / package).rglob("*.py")) for package in PACKAGES}


def nodes(package):
    return [node for path in FILES[package] for node in ast.walk(ast.parse(path.read_bytes()))]


def test_no_folder_is_crowded():
    sizes = Counter(path.parent for paths in FILES.values() for path in paths)
    assert [folder for folder, size in sizes.items() if size > 20] == []


def test_few_private_modules_are_imported_across_packages():
    doors = set()
    for package in PACKAGES:
        for node in nodes(package):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] in PACKAGES:
                inner = [f"{node.module}.{x.name}" for x in node.names if x.name[0] == "_"]
                doors |= {
                    name
                    for name in (node.module, *inner)
                    if "._" in name and not name.startswith(package)
                }
    assert len(doors) <= 11, sorted(doors)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_reads_only_private_attributes_that_it_defines(package):
    defined, read = {"_replace", "_fields", "_make", "_asdict", "_exit"}, set()
    for node in nodes(package):
        if isinstance(node, ast.FunctionDef):
            defined.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            defined.add(node.id)
        elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[1] != "_":
            own = isinstance(node.value, ast.Name) and node.value.id == "self"
            (defined if own else read).add(node.attr)
    assert sorted(read - defined) == []


def test_epiinfer_names_no_parameter_of_a_model():
    from ilm_bayes._structure.parameters import DERIVED, NAMES

    of_docstrings = {id(x.value) for x in nodes("epiinfer") if isinstance(x, ast.Expr)}
    code = [x for x in nodes("epiinfer") if id(x) not in of_docstrings]
    words = {getattr(x, "attr", None) or getattr(x, "id", None) for x in code}
    words |= {x.value for x in code if isinstance(x, ast.Constant)}
    assert words & {*NAMES, *DERIVED, "luck", "walk_steps"} == set()
