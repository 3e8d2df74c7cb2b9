"""Remedies that work for whoever reads them.

A message is written once, and names flags. Python's reader also gets the keywords that those stand
for, and a command leaves out each sentence that names a flag which it lacks. So a message begins
with a sentence of fact, and remedies share a sentence only if the same commands have them. A flag
in backticks is part of another command, and is left alone.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable

# The words that count as a flag's value, and not as the rest of the sentence.
_CHOICES = (
    "sum last zero unknown start end iso mmwr dmy mdy ymd count rate share percent cases "
    "walk steps stop covariates weekdays change exponential power nuts svi laplace pmcmc "
    "slow ensemble damped-trend bayes chain-ladder"
)
_QUOTED = r"""'[^']*'(?:"'"'[^']*')*|"[^"]*\""""
_WORD = r"[^\s,;:()]*[^\s,;:().]"
_FLAG = re.compile(
    rf"""`[^`]*`|(?<![\w'"/-])--(?P<name>[a-z][a-z-]*)(?: (?P<value>{_QUOTED}|"""
    rf"(?=[\w.-]*[=|+…]|\d|[A-Z]){_WORD}|(?:{'|'.join(_CHOICES.split())})(?![\w-])))?"
)
_SENTENCE = re.compile(rf"(?:{_FLAG.pattern}|.)+?(?:(?<=[.?])\s+|$)", re.DOTALL)
_FOR_PYTHON = re.compile(r" \(In Python: .*?\.\)| \([^()]* in Python\)", re.DOTALL)

# Any other flag is the keyword of its name. The first key that fits counts: `{key}` and `{value}`
# are the sides of a NAME=VALUE.
_IN_PYTHON = {
    "budget": "budgets=…",
    "change": "Steps(dates=…)",
    "column": "columns={{{key!r}: {value!r}}}",
    "covariate": "Covariates(names=…)",
    "data": "folder={given}",
    "first-region": "ILM(origin={given})",
    "hubverse": "write_hubverse(…)",
    "jobs": "executor=…",
    "method laplace": "Nuts(laplace=True)",
    "method": "{method}(…)",
    "model bayes": "model={given}",
    "model chain-ladder": "model={given}",
    "model": "model({given})",
    "no-group": "no_group={given}",
    "origin": "data.until({given})",
    "paper-model": "Priors.paper(…)",
    "prior": "Priors({key}={value})",
    "region": "data.select({given})",
    "set every": "Walk(every={value})",
    "set": "{key}={value}",
    "spike": "RedistributeSpikes(dates=…)",
    "where": "where={{{key!r}: {value!r}}}",
}
_WITHOUT_A_VALUE = {"column": "columns=…", "prior": "priors=…", "where": "where=…"}
_WITHOUT_A_VALUE |= {"method": "", "set": ""}
_SWITCHES = ("cumulative", "directed", "imports", "line-list", "nowcast", "sparks")


def flags_in(text: str) -> list[tuple[str, str]]:
    """The name of each flag in a message, and its value if one is given."""
    found = (match for match in _FLAG.finditer(text) if match["name"])
    return [(match["name"], match["value"] or "") for match in found]


def sentences(text: str) -> list[str]:
    """The sentences of a message, without what it says to Python's reader."""
    return [match[0] for match in _SENTENCE.finditer(_FOR_PYTHON.sub("", text))]


def in_python(name: str, given: str) -> str:
    """What a flag and its value are in Python."""
    if given[:1] in ("'", '"'):
        given = given[1:-1].replace("'\"'\"'", "'")
    key, equals, value = given.partition("=")
    if name in _WITHOUT_A_VALUE and not (given if name == "method" else equals):
        return _WITHOUT_A_VALUE[name]
    plain = given == "…" or re.fullmatch(r"\d[\d.]*(e[-+]?\d+)?|[A-Z]{3,}", given)
    literal = (given if plain else "|".join(map(repr, given.split("|")))) if given else "…"
    if template := _IN_PYTHON.get(f"{name} {key}") or _IN_PYTHON.get(name):
        return template.format(key=key, value=value, given=literal, method=given.capitalize())
    if name.startswith("no-") or name in _SWITCHES:
        name, literal = name.removeprefix("no-"), str(name in _SWITCHES)
    return f"{name.replace('-', '_')}={literal}"


def for_python(text: str) -> str:
    """The message, followed by what its flags are in Python."""
    bare = _FOR_PYTHON.sub("", text) if "--" in text else text
    spelt = dict.fromkeys(filter(None, (in_python(*flag) for flag in flags_in(bare))))
    return f"{bare} (In Python: {'; '.join(spelt)}.)" if spelt else text


def all_for_python(texts: Iterable[str]) -> tuple[str, ...]:
    """Notes or warnings, as a result keeps them."""
    return tuple(map(for_python, texts))


def for_flags(text: str, known: Collection[str]) -> str:
    """The message for a reader who has only the flags of these names."""
    if "--" not in text:
        return text
    if "set" not in known:
        # A setting may be a flag of its own, as `--draws` is.
        text = re.sub(r"--set ([a-z]+)=", lambda m: f"--{m[1]} " if m[1] in known else m[0], text)
    fact, *remedies = sentences(text)
    kept = [x for x in remedies if all(name in known for name, _ in flags_in(x))]
    return "".join([fact, *kept]).rstrip()
