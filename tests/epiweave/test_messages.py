"""Every message in the source offers remedies that its readers have. Tables are made up."""

import ast
import functools
import inspect
import re
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
import typer

import epibase
import epiweave
import ilm_bayes
from epibase._core.remedies import flags_in, for_flags, for_python, in_python, sentences
from epibase._io.cells.hints import Keywords
from epiweave._cli.app import app
from epiweave._cli.ilm_flags import _OF_THE_MODEL, _OF_THE_TRANSMISSION
from ilm_bayes import parts

ROOT = Path(epibase.__file__).parents[1]
PACKAGES = ("epibase", "epiinfer", "epiweave", "hybrid", "ilm_bayes", "simlr_pgm")
FLAGS = {
    name: {
        flag[2:]: f"{x.metavar} {x.help}"
        for x in command.params
        for flag in (*x.opts, *x.secondary_opts)
        if flag.startswith("--")
    }
    for name, command in typer.main.get_command(app).commands.items()
}

READING = [name for name, flags in FLAGS.items() if "line-list" in flags]
FORECASTING = ["forecast", "backtest"]
FITTING = ["fit", "compare", "calibrate", "rt"]
METHODS = [getattr(ilm_bayes, x) for x in ("Nuts", "Svi", "Pmcmc", "Abc", "Classifier", "Neural")]
READERS = [epibase.read, Keywords, epiweave.model, epibase.EpiData.select, epibase.EpiData.until]
OF_FORECASTS = [*READERS, epibase.backtest, epibase.write_hubverse, epibase.FittedModel.forecast]
OF_REGIONS = [*READERS, *METHODS, ilm_bayes.ILM, ilm_bayes.Regions.read, ilm_bayes.compare]
OF_REGIONS += [ilm_bayes.Priors, ilm_bayes.Priors.paper, parts.Walk, parts.Steps, parts.Covariates]
OF_INDIVIDUALS = [ilm_bayes.Individuals.read, ilm_bayes.IndividualILM, Keywords, *METHODS]

# By the start of a path, the first that fits: the commands and the calls that show its messages.
AUDIENCES = {
    "epibase/_io/fetch": (["fetch"], [epibase.fetch]),
    "epibase/_io/download": (["fetch"], [epibase.fetch]),
    "epibase/_io/hub": (FORECASTING, OF_FORECASTS),
    "epibase/_io/undated/individuals": (["fit-individuals"], OF_INDIVIDUALS),
    "epibase/_io/undated": (["fit", "compare", "fit-individuals"], READERS),
    "epibase/_io/read/histories": (FORECASTING, READERS),
    "epibase/_io/cells": ([*READING, "fit-individuals"], READERS),
    "epibase/_io": (READING, READERS),
    "epibase/_data/editions": (FORECASTING, READERS),
    "epibase/_data": (READING, READERS),
    "epibase/_nowcast": (["nowcast"], [*READERS, epibase.nowcast]),
    "epibase/_core": ([*FITTING, "nowcast"], OF_REGIONS),
    "epibase/_forecast": ([*FORECASTING, "scenario"], OF_FORECASTS),
    "epibase": (FORECASTING, OF_FORECASTS),
    "ilm_bayes/_individuals": (["fit-individuals"], OF_INDIVIDUALS),
    "ilm_bayes/_rt": (["rt"], [*READERS, ilm_bayes.rt]),
    "ilm_bayes/_checks/fresh": (FITTING, OF_REGIONS),
    "ilm_bayes/_model": ([*FITTING, *FORECASTING], OF_REGIONS),
    "ilm_bayes/_structure": (FITTING, OF_REGIONS),
    "ilm_bayes": ([*FITTING, "fit-individuals"], OF_REGIONS),
    "epiinfer": ([*FITTING, "fit-individuals"], OF_REGIONS),
    "epiweave/_report/ilm": (["fit", "compare"], OF_REGIONS),
    "epiweave/_report": (
        [x for x in FLAGS if "out" in FLAGS[x]],
        [*OF_FORECASTS, *OF_REGIONS, epibase.nowcast, epiweave.write],
    ),
    "hybrid": ([*FORECASTING, "scenario"], OF_FORECASTS),
    "": (FORECASTING, OF_FORECASTS),
}
# These add what the flags are in Python, to their arguments or to all the text of a room.
TELLING = {
    "for_python",
    "all_for_python",
    "check_range",
    "as_date",
    "warn",
    "note",
    "refuse",
    "Caution",
    "judged",
}
TELLING_ROOMS = (
    "epibase/_io/cells",
    "epibase/_io/read",
    "epibase/_io/hub/checks",
    "epibase/_nowcast",
    "ilm_bayes/_checks",
    "epiinfer/_checks",
    "ilm_bayes/_individuals/checks",
    "epiweave",
)


class Message(NamedTuple):
    place: str
    text: str
    node: ast.AST
    tree: ast.AST
    commands: list
    calls: list


def text_of(node):
    if isinstance(node, ast.JoinedStr):
        return "".join(text_of(part) or "X" for part in node.values)
    return node.value if isinstance(node, ast.Constant) and isinstance(node.value, str) else ""


@functools.cache
def messages():
    """Each string outside docstrings. A command's own code can only be read on that command."""
    found = []
    for path in sorted(file for package in PACKAGES for file in (ROOT / package).rglob("*.py")):
        name = path.relative_to(ROOT).as_posix()
        if name.startswith(("epiweave/_cli", "epiweave/_studies", "epibase/_core/remedies")):
            continue
        audience = next(own for start, own in AUDIENCES.items() if name.startswith(start))
        tree = ast.parse(path.read_text("utf-8"))
        for parent in ast.walk(tree):
            for node in ast.iter_child_nodes(parent):
                node.parent = parent
                if text_of(node) and not isinstance(parent, ast.Expr | ast.JoinedStr):
                    found.append(
                        Message(f"{name}:{node.lineno}", text_of(node), node, tree, *audience)
                    )
    return found


def with_flags():
    found = [message for message in messages() if flags_in(message.text)]
    assert len(found) > 100
    return found


def takes(command, name, value):
    """Whether the command has the flag, and knows the value if that is a choice or a setting."""
    if name not in FLAGS[command]:
        return False
    if name == "set" and (setting := value.partition("=")[0]).islower():
        return setting in {*_OF_THE_MODEL, *_OF_THE_TRANSMISSION, *keywords_of(METHODS)}
    choices = value.split("|") if re.fullmatch("[a-z|-]+", value) else []
    if name == "model" and command in FORECASTING:
        return all(epiweave.model(choice) for choice in choices)
    return name == "wide" or all(choice in FLAGS[command][name] for choice in choices)


def keywords_of(calls):
    return {
        name
        for call in calls
        for name in (
            call.__annotations__ if call is Keywords else inspect.signature(call).parameters
        )
    }


def test_each_remedy_works_on_a_command_that_shows_it():
    faults = [
        f"{m.place}: --{name} {value}"
        for m in with_flags()
        for name, value in flags_in(m.text)
        if not any(takes(command, name, value) for command in m.commands)
    ]
    assert not faults, "\n".join(sorted(faults))


def opens_a_message(node):
    call = node.parent
    return isinstance(call, ast.Call) and isinstance(call.parent, ast.Raise)


def test_a_command_drops_no_remedy_that_it_has_and_keeps_none_that_it_lacks():
    faults = set()
    for m in with_flags():
        for command in m.commands:
            for number, sentence in enumerate(sentences(m.text)):
                had = {name in FLAGS[command] for name, _ in flags_in(sentence)}
                stays = number == 0 and opens_a_message(m.node)
                if len(had) > 1 or (stays and False in had):
                    faults.add(f"{m.place} on {command}: {sentence}")
    assert not faults, "\n".join(sorted(faults))


def test_each_flag_stands_for_a_real_keyword_or_call():
    faults = []
    for m in with_flags():
        for flag in flags_in(m.text):
            spelt = in_python(*flag)
            callee, keyword = re.match(
                r"(?:(?:data\.)?([\w.]+)\()?(?:([a-z]\w*)=)?", spelt
            ).groups()
            calls = [
                x for x in m.calls if not callee or f".{x.__qualname__}".endswith(f".{callee}")
            ]
            # `Priors` takes the name of any parameter.
            if not calls or (keyword and callee != "Priors" and keyword not in keywords_of(calls)):
                faults.append(f"{m.place}: {spelt}")
    assert not faults, "\n".join(sorted(faults))


def reaches_python(node, tree, seen=()):
    """Whether the value is raised or told, or all uses of the name that holds it are."""
    holder = None
    while not isinstance(node, ast.stmt):
        node = node.parent
        if isinstance(node, ast.Call):
            if ast.unparse(node.func).rpartition(".")[2] in TELLING:
                return True
            if getattr(node.func, "attr", "") in ("append", "extend"):
                holder = ast.unparse(node.func.value)
    if isinstance(node, ast.Raise):
        return True
    if isinstance(node, ast.Assign | ast.AugAssign):
        target = node.targets[0] if isinstance(node, ast.Assign) else node.target
        holder = ast.unparse(target.value if isinstance(target, ast.Subscript) else target)
    elif isinstance(node, ast.Return):
        while not isinstance(node, ast.FunctionDef):
            node = node.parent
        holder = node.name
    if holder is None or holder in seen:
        return False
    uses = [x for x in ast.walk(tree) if holder in (getattr(x, "id", 0), getattr(x, "attr", 0))]
    return any(
        reaches_python(x, tree, (*seen, holder)) for x in uses if isinstance(x.ctx, ast.Load)
    )


def test_no_message_reaches_python_with_flags_alone():
    faults = [
        f"{m.place}: pass it through for_python"
        for m in with_flags()
        if not m.place.startswith(TELLING_ROOMS) and not reaches_python(m.node, m.tree)
    ]
    assert not faults, "\n".join(sorted(faults))


def test_no_setting_is_offered_to_python_alone():
    settings = "|".join(sorted(keywords_of(METHODS) | {*_OF_THE_MODEL, *_OF_THE_TRANSMISSION}))
    bare = re.compile(rf"(?<!-)\b[Ss]et ({settings})=|\(({settings})(, \w+)*\)\.|Raise \w+_\w+\.")
    faults = [f"{m.place}: name it as --set NAME=…" for m in messages() if bare.search(m.text)]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("remedy", "python"),
    [
        ("--column 'cases=St. Mary'\"'\"'s'", "columns={'cases': \"St. Mary's\"}"),
        ("--no-cumulative or --max-delay 14", "cumulative=False; max_delay=14"),
        ("--kind rate|share", "kind='rate'|'share'"),
        ("--kernel with a column", "kernel=…"),
        ("--set every=…, --method nuts", "Walk(every=…); Nuts(…)"),
    ],
)
def test_each_reader_gets_their_own_spelling(remedy, python):
    message = f"It is 1.5 in a--b. Try {remedy}. Or see `epiweave fit --imports`."
    told = for_python(message)
    assert told == for_python(told) == f"{message} (In Python: {python}.)"
    assert for_flags(told, [name for name, _ in flags_in(remedy)]) == message
    assert for_flags(told, ["seed"]) == "It is 1.5 in a--b. Or see `epiweave fit --imports`."


def test_a_setting_may_be_a_flag_of_its_own():
    assert for_flags("Too few. Try --set draws=….", ["draws"]) == "Too few. Try --draws …."


def test_python_can_follow_a_refusal_that_the_command_line_words_otherwise(run_cli, tmp_path):
    rows = {"date": "2024-01-06", "age": ["All ages", "old"], "region": "A", "cases": [30, 20]}
    pd.DataFrame(rows).to_csv(file := tmp_path / "a.csv", index=False)
    with pytest.raises(epibase.InputError) as refusal:
        epibase.read(file)
    keyword, value = re.search(r"In Python: (\w+)=(.*)\.\)", str(refusal.value)).groups()
    assert epibase.read(file, **{keyword: ast.literal_eval(value)}).to_frame()["cases"].item() == 30
    assert "Python" not in run_cli("read", file)[2]
