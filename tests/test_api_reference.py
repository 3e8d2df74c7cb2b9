"""The API reference has every public name once, describes its arguments, and its examples run."""

import doctest
import importlib
import inspect
import re
from collections import Counter
from pathlib import Path
from typing import Protocol

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = ("epibase", "epiinfer", "simlr_pgm", "ilm_bayes", "hybrid", "epiweave")
MODULES = (*PACKAGES, "epibase.cleaning", "epibase.scores", "ilm_bayes.parts")


def public_names():
    """Each public object under one name: `epiweave.read` stands as `epibase.read`."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value) and not any(value is x for x in found.values()):
                found[f"{module.__name__}.{name}"] = value
    return found


def public_callables():
    """The public functions and classes, and the public methods of those."""
    found = {name: value for name, value in public_names().items() if callable(value)}
    for name, owner in list(found.items()):
        for member, value in inspect.getmembers(owner) if inspect.isclass(owner) else ():
            function = getattr(value, "__func__", value)
            if member[0] != "_" and inspect.isfunction(function):
                found[f"{name}.{member}"] = function
    return found


def arguments_of(value):
    if inspect.isclass(value) and (Protocol in value.__bases__ or issubclass(value, Exception)):
        return []
    return [
        x for x in inspect.signature(value).parameters if x[0] != "_" and x not in ("self", "cls")
    ]


def described(value, section):
    body = re.search(rf"^{section}:\n((?:(?: +.*)?\n)+)", f"{inspect.getdoc(value)}\n", re.M)
    return re.findall(r"^    \**(\w+): \S", body[1], re.M) if body else []


def test_every_argument_is_described():
    lacking = [
        f"{name}: {argument}"
        for name, value in public_callables().items()
        for argument in arguments_of(value)
        if argument not in described(value, "Attributes" if inspect.isclass(value) else "Args")
    ]
    assert lacking == []


def test_every_function_with_arguments_describes_its_result():
    lacking = [
        name
        for name, value in public_callables().items()
        if not inspect.isclass(value)
        and arguments_of(value)
        and inspect.signature(value).return_annotation != "None"
        and "\nReturns:\n" not in inspect.getdoc(value)
    ]
    assert lacking == []


def test_a_result_is_one_item():
    """The manual makes a new bullet of each line under `Returns:` that is not indented further."""
    split = [
        name
        for name, value in public_callables().items()
        if re.search(r"^Returns:\n(    .*\n)+    \S", inspect.getdoc(value), re.M)
    ]
    assert split == []


def test_every_public_name_stands_on_one_page():
    pages = [page.read_text("utf-8") for page in ROOT.glob("docs/api/*.md")]
    entries = Counter(name for page in pages for name in re.findall(r"^::: (\S+)", page, re.M))
    assert entries == Counter(public_names().keys())


WITH_EXAMPLES = {
    name: value.__doc__
    for name, value in public_callables().items()
    if ">>>" in (value.__doc__ or "")
}


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_an_example_runs_as_it_stands(name, tmp_path, monkeypatch):
    monkeypatch.delenv("EPIWEAVE_DATA", raising=False)
    monkeypatch.chdir(tmp_path)
    # No names are given to it, so that it also works when it is copied.
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name], {}, name, None, None)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    assert not result.failed, "".join(report)
    assert list(tmp_path.iterdir()) == []
