"""Writes docs/api.md from the public signatures and docstrings: python docs/api_page.py"""

import ast
import dataclasses
import inspect
import re
import textwrap
from enum import Enum
from functools import cached_property
from pathlib import Path

import lagdual as ld

PAGE = Path(__file__).with_name("api.md")
MODULES = ld, ld.benders, ld.stochastic, ld.tsp, ld.spectral, ld.planes, ld.problems
HEAD = """# Python API

<!-- Written by docs/api_page.py. Change the docstrings, and run `make docs`. -->

The names on this page are public, and all else may change. A class that shows no arguments is made
by lagdual. [Results](results.md) and each application's page define the fields of results.
"""
# Their constructors are not public, and neither are the methods by which our parts call each other.
MADE_BY_LAGDUAL = re.compile(
    r".*Result|Relaxation|Inspection|StochasticProgram|Benders|Dual|Comparison|OracleReport"
    r"|Call|Iterate|Progress|StepOutcome|MasterProblem|MethodStart|TreeNode"
)
INTERNAL = {"start", "model_at", "of"}


def parameters(function):
    """The public ones by name, including those that `**options` passes on."""
    found = dict(inspect.signature(function).parameters)
    passed_on = getattr(function, "options", dict)()
    # `compare` fills in some of what it passes on, so its `**options` stay as they are.
    if passed_on and all(
        each.default is not each.empty or name in found for name, each in passed_on.items()
    ):
        found = {name: each for name, each in found.items() if each.kind != each.VAR_KEYWORD}
        for name, each in passed_on.items():
            found.setdefault(name, each.replace(kind=each.KEYWORD_ONLY))
    return {name: each for name, each in found.items() if name != "self" and name[0] != "_"}


def signature(name, function):
    plain = []
    for each in parameters(function).values():
        is_shown = each.default is each.empty or repr(each.default) == "()"
        is_shown = is_shown or isinstance(each.default, str | int | float | None)
        default = each.default if is_shown else ...
        plain.append(each.replace(annotation=each.empty, default=default))
    return f"`{name}{inspect.Signature(plain)}`".replace("=Ellipsis", "=...")


def markdown(docstring):
    """Sections such as `Args:` become lists, and other indented lines stay as code."""
    parts = []
    for paragraph in inspect.cleandoc(docstring or "").split("\n\n"):
        head, _, body = paragraph.partition("\n")
        if re.fullmatch(r"[A-Z]\w+:", head):
            entries = re.split(r"\n(?=\S)", textwrap.dedent(body))
            entries = (re.sub(r"^([\w*, ]+):", r"`\1`:", one_line(each)) for each in entries)
            paragraph = f"{head}\n\n" + "\n".join(f"- {each}" for each in entries)
        parts.append(paragraph)
    return "\n\n".join(parts)


def one_line(text):
    return " ".join((text or "").split())


def field_notes(kind):
    """The annotated attributes of a class, each with the string that follows it in the source."""
    body = ast.parse(textwrap.dedent(inspect.getsource(kind))).body[0].body
    for line, after in zip(body, [*body[1:], None], strict=True):
        if isinstance(line, ast.AnnAssign):
            yield line.target.id, after.value.value if isinstance(after, ast.Expr) else None


def members(kind):
    """The public fields, properties and methods, each as its label and its docstring."""
    found = {}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("lagdual"):
            continue
        found |= {name: (f"`{name}`", note) for name, note in field_notes(base)}
        for name in vars(base).keys() & set(dir(kind)):
            item = getattr(kind, name)
            if isinstance(item, property | cached_property):
                found[name] = f"`{name}`", inspect.getdoc(item)
            elif name[0] != "_" and (inspect.isfunction(item) or inspect.ismethod(item)):
                found[name] = signature(name, item), inspect.getdoc(item)
    return [found[name] for name in sorted(found) if name[0] != "_" and name not in INTERNAL]


def takes_arguments(name, item):
    is_plain = inspect.isclass(item) and issubclass(item, Exception | Enum)
    return callable(item) and not is_plain and not MADE_BY_LAGDUAL.fullmatch(name)


def entry(name, item):
    parts = [f"### {name}"]
    if takes_arguments(name, item):
        parts.append(signature(name, item))
    parts.append(markdown(item.__doc__))
    if not inspect.isclass(item):
        return parts
    if issubclass(item, Enum):
        return [*parts, "Values: " + ", ".join(f"`{each.value}`" for each in item) + "."]
    listed = members(item)
    in_signature = takes_arguments(name, item) and (
        dataclasses.is_dataclass(item) or issubclass(item, tuple)
    )
    shown = {f"`{each}`" for each in parameters(item)} if in_signature else set()
    if bare := [label for label, note in listed if not note and label not in shown]:
        parts.append(f"Members: {', '.join(bare)}.")
    short = [(label, note) for label, note in listed if note and "\n\n" not in note]
    parts.append("\n".join(f"- {label}: {one_line(note)}" for label, note in short))
    for label, note in listed:
        if note and "\n\n" in note:
            parts += [f"#### {name}.{re.search(r'[a-z_]+', label)[0]}", label, markdown(note)]
    return parts


def page():
    parts = [HEAD.strip()]
    for module in MODULES:
        parts.append(f"## {module.__name__}")
        for name in sorted(module.__all__, key=lambda name: (name[0].isupper(), name)):
            if not inspect.ismodule(item := getattr(module, name)):
                parts += entry(name, item)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
