"""The README's and the manual's examples, and the notebooks, run as they are written."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
READING_DATA = [path for path in NOTEBOOKS if "EPIWEAVE_DATA" in path.read_text("utf-8")]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))


PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if code_of(page)]


# What the text of a page says that its examples print, in this order.
PRINTED = {
    "tutorial.md": ["with caution", "contradict constant growth", "The fit passes its checks"],
    "own-model.md": ["The fit passes its checks", "classifier"],
    "checks.md": ["with caution", "--transmission walk"],
}


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page, request, tmp_path, monkeypatch):
    if "EPIWEAVE_DATA" in code_of(page):
        monkeypatch.setenv("EPIWEAVE_DATA", str(request.getfixturevalue("data_folder")))
    else:
        monkeypatch.delenv("EPIWEAVE_DATA", raising=False)
    (tmp_path / "page.py").write_text(code_of(page), "utf-8")
    run = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert re.search(".*".join(PRINTED.get(page.name, [])), run.stdout, re.S), run.stdout


def outputs_of(path, folder):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=folder, timeout=900)
    return str([cell.get("outputs") for cell in notebook.cells])


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs(path, data_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("EPIWEAVE_DATA", str(data_folder))
    assert "image/png" in outputs_of(path, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", READING_DATA, ids=lambda path: path.stem)
def test_without_data_a_notebook_says_that_it_simulates(path, tmp_path, monkeypatch):
    monkeypatch.delenv("EPIWEAVE_DATA", raising=False)
    assert "these data are simulated" in outputs_of(path, tmp_path)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_small_has_its_outputs_and_uses_only_public_names(path):
    text = path.read_text("utf-8")
    assert len(text) < 800_000
    assert "image/png" in text
    assert not re.search(r"(epibase|epiinfer|epiweave|simlr_pgm|ilm_bayes|hybrid|\bew)\._", text)


@pytest.mark.parametrize("script", sorted(ROOT.glob("benchmarks/*.py")), ids=lambda path: path.stem)
def test_a_benchmark_imports_only_names_that_exist(script):
    """The scripts behind the manual's figures take too long to run here."""
    for node in ast.walk(ast.parse(script.read_text("utf-8"))):
        if not isinstance(node, ast.ImportFrom):
            continue
        if (sibling := script.with_name(f"{node.module}.py")).exists():
            assert all(x.name in sibling.read_text("utf-8") for x in node.names)
        else:
            exec(ast.unparse(node), {})
